"""The options of `record` and `fuzz` that describe the user's runs."""

from __future__ import annotations

import math
import re
import shlex
import tokenize
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import click

from bridge.cli.options import F, function_option, sandbox_option, was_typed
from bridge.cli.output import tell
from bridge.engines.dictionary import read_dictionary
from bridge.errors import BridgeError
from bridge.library.from_tests import NothingToFuzz
from bridge.library.model import LibraryOptions
from bridge.project.fuzz_targets import runs_of_target
from bridge.project.libraries import takes_input, unrecorded_runs, write_drivers
from bridge.project.project import Project, find_program
from bridge.project.seeds import Seed, invocations_of, models_first
from bridge.project.suite import Suite
from bridge.slots.codecs.registry import load_codecs
from bridge.suite.command import run_tests
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.system.inputs import MAX_INPUT_BYTES
from bridge.workspace.program import is_recorded
from bridge.workspace.settings import Matching, Settings
from bridge.workspace.workspace import Workspace

_DEFAULTS = Settings()
_OF_ONE_RUN = ("stdin", "seeds", "env", "tty", "fuzz_file", "fixed_file", "fixed_args", "send", "send_to")
_OF_A_LIBRARY = ("input", "library", "public")
_JUDGING = ("env", "ubsan", "leaks", "timeout", "memory_mb", "sandbox")
_POSITIVE = click.IntRange(min=1)

_RUN_OPTIONS = (
    click.option("--stdin", type=Path, metavar="FILE", help="The program's standard input."),
    click.option(
        "--seeds",
        type=Path,
        multiple=True,
        metavar="PATH",
        help="A file or a folder of inputs, each put in the place of @@, or else on standard input.",
    ),
    click.option(
        "--suite",
        metavar="COMMAND",
        help="A shell command, such as 'make check'. Its runs of the program are the seeds. With no program, "
        "it tests a library, and its calls become drivers. It runs once, as you would run it: outside the sandbox.",
    ),
    click.option(
        "--input", multiple=True, metavar="FUNCTION:PARAMETER", help="This argument of a library is input. Repeatable."
    ),
    click.option("--library", multiple=True, metavar="PATTERN", help="These source files are the library. Repeatable."),
    click.option("--public", multiple=True, metavar="PATTERN", help="These headers are its public ones. Repeatable."),
    click.option(
        "--env", multiple=True, metavar="NAME=VALUE", help="A variable that is part of the input. Repeatable."
    ),
    click.option(
        "--send",
        type=Path,
        multiple=True,
        metavar="FILE",
        help="One message that a peer sends to the program's socket, or @@. Repeatable.",
    ),
    click.option("--send-to", metavar="SOCKET", help="Which of several gets them: 8080, udp, udp:53 or a path."),
    click.option("--tty/--no-tty", help="Type the standard input into a pseudo-terminal."),
    click.option(
        "--fuzz-file", multiple=True, metavar="PATTERN", help="Fuzz only these of the files that the run reads."
    ),
    click.option("--fixed-file", multiple=True, metavar="PATTERN", help="Never change these files."),
    click.option("--fixed-args/--no-fixed-args", default=None, help="Never change the arguments. --send implies it."),
    function_option,
    click.option("--ubsan/--no-ubsan", default=None, help="Count UndefinedBehaviorSanitizer's errors as failures."),
    click.option("--leaks/--no-leaks", default=None, help="Count leaks of the whole program as failures."),
    click.option(
        "--matching",
        type=click.Choice([m.value for m in Matching]),
        help="`substring` takes slots as the paper does, unconfirmed.",
    ),
    click.option("--codec", type=Path, multiple=True, metavar="FILE", help="A Python file with codecs of your own."),
    click.option("--dict", type=Path, multiple=True, metavar="FILE", help="A dictionary, as libFuzzer takes them."),
    click.option(
        "--calls", type=_POSITIVE, help=f"Units kept for each function and input.  [default: {_DEFAULTS.calls}]"
    ),
    click.option(
        "--max-context-mb",
        type=click.IntRange(1, 1024),
        help=f"A larger context is cut short.  [default: {_DEFAULTS.max_context_mb}]",
    ),
    click.option(
        "--max-context-objects",
        type=click.IntRange(16, 10_000_000),
        help=f"The same, in objects.  [default: {_DEFAULTS.max_context_objects}]",
    ),
    click.option(
        "--max-len",
        type=click.IntRange(1, MAX_INPUT_BYTES),
        metavar="BYTES",
        help=f"How long a slot may grow.  [default: {_DEFAULTS.max_len}]",
    ),
    click.option(
        "--timeout",
        type=click.FloatRange(0.01, 86400),
        metavar="SECONDS",
        help=f"A longer run hangs.  [default: {_DEFAULTS.timeout:g}]",
    ),
    click.option(
        "--memory-mb",
        type=click.IntRange(64, 1 << 24),
        help=f"The limit for one run.  [default: {_DEFAULTS.memory_mb}]",
    ),
    sandbox_option,
    click.argument("program", nargs=-1, type=click.UNPROCESSED, metavar="-- PROGRAM [ARG]..."),
)


def run_options(function: F) -> F:
    """What describes the user's runs. The command gets them as keyword arguments, for `RunOptions`."""
    for option in reversed(_RUN_OPTIONS):
        function = option(function)
    return function


def judging_options(function: F) -> F:
    """Those of them that say what counts as a failure."""
    function = run_options(function)
    function.__click_params__ = [p for p in function.__click_params__ if p.name in _JUDGING]  # type: ignore[attr-defined]
    return function


def changes_in(given: dict[str, Any]) -> dict[str, Any]:
    """To the workspace's settings."""
    changes = {one.name: given[one.name] for one in fields(Settings) if given.get(one.name) is not None}
    if math.isnan(changes.get("timeout", 0)):
        raise BridgeError("--timeout is not a number", "Give the seconds, such as --timeout 10.")
    if "matching" in changes:
        changes["matching"] = Matching(changes["matching"])
    if given.get("codec"):
        changes["codecs"] = tuple(map(_read_codecs, given["codec"]))
    if given.get("dict"):
        changes["dictionary"] = tuple(token for path in given["dict"] for token in read_dictionary(path))
    return changes


def variables_in(given: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    return tuple(map(_variable, given["env"]))


@dataclass(frozen=True)
class RunOptions:
    program: str | None
    invocations: list[Invocation]
    changes: dict[str, Any]  # to the workspace's settings
    suite: Suite | None = None
    suite_command: tuple[str, Invocation] | None = None  # with what the other options say of its runs
    wishes: LibraryOptions = field(default_factory=LibraryOptions)

    def with_suite_run(self, workspace: Workspace, sandbox: bool) -> RunOptions:
        """It comes before the program is read, since tests may link that anew."""
        if not self.suite_command:
            runs = [] if self.program else unrecorded_runs(workspace)
            return replace(self, program=str(workspace.library), invocations=runs) if runs else self
        (command, options), program = self.suite_command, find_program(self.program) if self.program else None
        tell(f"running the tests, outside the sandbox: {command}")
        tests = run_tests(command, program, dict(options.variables))
        is_wished = not program or bool(self.wishes.words)
        if program and not is_wished:
            if (
                self.invocations
                or (is_recorded(workspace) and not workspace.library.exists())
                or takes_input(tests, program)
            ):
                return replace(self, suite=Suite(tests, options))
            tell(f"note: no run of {self.program} takes input, so it is traced as the test of a library")
        try:
            runs = write_drivers(tests, self.wishes, workspace, self.changes, sandbox, tell)
        except NothingToFuzz as error:
            if is_wished or workspace.library.exists():
                raise
            tell(f"warning: {error}")
            return replace(self, suite=Suite(tests, options))
        return replace(self, program=str(workspace.library), invocations=runs)

    @property
    def loading_seeds(self) -> list[Seed]:
        """Those that may load a plugin."""
        return [*models_first(self.invocations)[0], *(self.suite.loading_seeds if self.suite else ())]

    def seeds(self, project: Project, seconds: float = math.inf) -> list[Seed]:
        return [*self.invocations, *(self.suite.reduced(project, seconds) if self.suite else ())]

    @staticmethod
    def parse(given: dict[str, Any], goes_on: bool) -> RunOptions:
        """With `goes_on`, the workspace has a program, and a suite that only carve.toml names is not run again."""
        changes = changes_in(given)
        typed = [name for name in _OF_ONE_RUN if was_typed(name)]
        wishes = _wishes_in(given)
        if given["suite"] is not None and not given["suite"].strip():
            raise BridgeError("--suite is empty", "Give the command that runs your tests: --suite 'make check'")
        if not given["program"] or (wishes.words and not given["suite"]):
            command = _command_of_program(given, typed) if given["program"] else _suite_alone(given, typed, goes_on)
            suite = (command, Invocation(variables=variables_in(given))) if command else None
            return RunOptions(None, [], changes, None, suite, wishes)
        if given["send_to"] and not given["send"]:
            raise BridgeError("--send-to was given, but no message", "Give each with --send FILE.")
        if not any(PLACEHOLDER in str(word) for word in (*given["program"], *given["send"])):
            # Both would give standard input, so one that was typed takes the place of the other in carve.toml.
            for name, other, nothing in (("stdin", "seeds", ()), ("seeds", "stdin", None)):
                if name in typed and other not in typed:
                    given = given | {other: nothing}
        invocation = Invocation(
            arguments=given["program"][1:],
            stdin=given["stdin"],
            variables=variables_in(given),
            terminal=given["tty"],
            fuzzed=given["fuzz_file"],
            fixed=given["fixed_file"],
            fixed_arguments=bool(given["send"]) if given["fixed_args"] is None else given["fixed_args"],
            messages=given["send"],
            send_to=given["send_to"] or "",
        )
        program, seeds = given["program"][0], given["seeds"]
        if given["suite"] is None and (runs := runs_of_target(find_program(program), invocation, seeds, tell)):
            return RunOptions(program, invocations_of(runs.invocation, runs.seeds), runs.changes | changes)
        invocations = invocations_of(invocation, seeds)
        if given["suite"] is None:
            return RunOptions(program, invocations, changes)
        has_own_run = any((invocation.arguments, invocation.stdin, invocation.messages, given["seeds"]))
        options = replace(invocation, messages=(), fixed_arguments=bool(given["fixed_args"]))
        return RunOptions(
            given["program"][0], invocations * has_own_run, changes, None, (given["suite"], options), wishes
        )


def _suite_alone(given: dict[str, Any], typed: list[str], goes_on: bool) -> str:
    """The command that tests a library. Empty if none is to be run."""
    if name := next((name for name in typed if name != "env" or not given["suite"]), ""):
        flag = "--" + name.replace("_", "-")
        raise BridgeError(f"{flag} was given, but no program", f"Name it last: {flag} ... -- ./PROGRAM")
    flag = next(filter(was_typed, _OF_A_LIBRARY), "")
    if flag and not given["suite"]:
        raise BridgeError(f"--{flag} was given, but no tests", f"Name them too: --suite 'make check' --{flag} ...")
    return str(given["suite"] or "") if was_typed("suite") or flag or not goes_on else ""


def _command_of_program(given: dict[str, Any], typed: list[str]) -> str:
    """The program is the one test of a library."""
    if name := next((name for name in typed if name not in ("stdin", "env")), ""):
        fact = f"--{name.replace('_', '-')} is for a program that is fuzzed, and this one is traced as a library's test"
        raise BridgeError(fact, "Leave it out, or give a command that makes those runs, with --suite.")
    command = shlex.join([str(find_program(given["program"][0])), *given["program"][1:]])
    return command + f" < {shlex.quote(str(given['stdin']))}" * bool(given["stdin"])


def _wishes_in(given: dict[str, Any]) -> LibraryOptions:
    if wrong := next((wish for wish in given["input"] if not re.fullmatch(r".*[^:]:\w+", wish)), None):
        raise BridgeError(f"--input {wrong} is not FUNCTION:PARAMETER", "For example: --input parse_text:source")
    return LibraryOptions(*(tuple(given[name]) for name in ("library", "public", "input")))


def _variable(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise BridgeError(f"--env {text} is not NAME=VALUE", "A name holds letters, digits and underscores.")
    return name, value


def _read_codecs(path: Path) -> str:

    try:
        with tokenize.open(path) as file:
            text = file.read()
    except (SyntaxError, UnicodeDecodeError) as error:
        raise BridgeError(f"{path} is not Python source in UTF-8", "Save it as UTF-8.") from error
    load_codecs(text, str(path))
    return text
