"""Checks, before any long work, that a seed's run read its input and got somewhere."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Access, Record
from bridge.system.run import Run

_SHOWN_LINES, _SHOWN_CHARACTERS = 5, 300
_MOST_NAMED = 4
_STANDARD_INPUT = ("/dev/stdin", "/dev/fd/0", "/proc/self/fd/0", "/dev/tty")
SERVER_ADVICE = "If it is a server or a client, give what its peer sends: --send FILE, once for each message."
# not a tty; must be run in a terminal
_WANTS_TERMINAL = re.compile(r"(?i)\btty\b|terminal")


@dataclass(frozen=True)
class Diagnosis:
    fact: str
    advice: str
    is_hopeless: bool  # the program gave up before it looked at its input

    def __str__(self) -> str:
        return "\n  ".join([self.fact, *self.advice.splitlines()])


def audit_seed(executor: Executor, seed: SystemInput) -> Run:
    return executor.audit(seed, Want.PINNED | Want.PATHS | Want.ERRORS)


def diagnose(executor: Executor, run: Run, name: str, named_files: list[str]) -> Diagnosis | None:
    """`run` is from `audit_seed`. `named_files` are those among its arguments that the user has."""
    paths = run.journal.paths(executor.audit_folder)
    opened = {path for access, path in paths if access is Access.READ}
    reads_stdin = 0 in run.journal.numbers(Record.DESCRIPTOR) or not opened.isdisjoint(_STANDARD_INPUT)
    has_data = any(data for source, data in run.input.sources.items() if source.kind.is_stream)
    is_read = (reads_stdin and bool(run.input.stdin)) or any(file.fuzzed for file in run.input.files)
    is_sent = run.journal.delivery().sent > 0
    if not run.passed or ((is_sent or (is_read and run.input.messages is None)) and not run.status):
        return None
    is_read |= is_sent
    is_ignored = (has_data or bool(named_files)) and not (has_data and _matters(executor, run.input))
    code = os.waitstatus_to_exitcode(run.status)
    ending = f"exits with status {code}" if code >= 0 else f"is ended by signal {-code}"
    is_hopeless = is_ignored and not is_read and code != 0
    if run.input.messages and not is_sent:
        endpoint, is_hopeless = run.journal.delivery().endpoint, not is_read
        missing = f"reading from its socket ({endpoint})" if endpoint else "serving or connecting a socket"
        fact = f"{name} {ending if code else 'ends or waits'} without {missing}, so it gets no message"
    elif (
        _lacks_peer(run)
        and (code or not has_data)
        and not all(r.is_routine for r in run.refusals if r.call == "socket")
    ):
        fact, is_hopeless = f"{name} {ending} after the sandbox has refused it a socket", is_ignored or not has_data
        is_hopeless &= code != 0 and not is_read
    elif is_ignored and not is_read:
        fact = f"{name} {ending} without reading {', '.join(named_files[:_MOST_NAMED]) or 'its standard input'}"
    elif is_ignored and code:
        fact = f"{name} {ending}, just as with an empty input: the program may refuse it"
    elif code and run.output.strip():
        fact = f"{name} {ending}, so it may not get far"
    else:
        return None
    errors = os.fsdecode(run.output).strip()
    lines = [f"| {line[:_SHOWN_CHARACTERS]}" for line in errors.splitlines()[-_SHOWN_LINES:]]
    lacks_stdin = reads_stdin and not run.input.stdin
    advice = [*(["Its error output ends with:", *lines] if lines else []), *_remedies(run, paths, errors, lacks_stdin)]
    return Diagnosis(fact, "\n".join(advice), is_hopeless)


def _lacks_peer(run: Run) -> bool:
    return run.input.messages is None and any(refusal.call == "socket" for refusal in run.refusals)


def _matters(executor: Executor, system_input: SystemInput) -> bool:
    """Whether the run goes otherwise once its files and standard input are empty."""
    blank = system_input.with_sources({source: b"" for source in system_input.sources if source.kind.is_stream})
    full = executor.run(system_input, want=Want.PINNED | Want.OUTPUT)
    empty = executor.run(blank, full.timeout, Want.PINNED | Want.OUTPUT)
    return (full.coverage, full.status, full.output) != (empty.coverage, empty.status, empty.output)


def _remedies(run: Run, paths: list[tuple[Access, str]], errors: str, lacks_stdin: bool) -> Iterator[str]:
    """The likeliest first."""
    if _lacks_peer(run) and (not all(r.is_routine for r in run.refusals if r.call == "socket") or "socket" in errors):
        yield SERVER_ADVICE
    if len(endpoints := list(dict.fromkeys(run.journal.texts(Record.ENDPOINT)))) > 1:
        yield f"It has several sockets. Choose one with --send-to: {'; '.join(endpoints)}"
    unset = list(dict.fromkeys(run.journal.texts(Record.UNSET_VARIABLE)))
    suspects = [name for name in unset if name in errors] or [name for name in unset if name in os.environ] or unset
    if suspects:
        names = ", ".join(suspects[-_MOST_NAMED:])
        yield f"It looked for {names}. A run has only the variables that you give: --env {suspects[-1]}=VALUE"
    if grave := [str(r) for r in run.refusals if not r.is_routine and not (r.call == "socket" and _lacks_peer(run))]:
        yield f"The sandbox refused {', '.join(grave[:_MOST_NAMED])}. Turn that off, or have it write in this folder."
    wanted = dict.fromkeys(path for access, path in paths if access in (Access.READ, Access.LIST))
    if missing := [path for path in wanted if not os.path.lexists(path) and os.path.basename(path) in errors]:
        yield f"It did not find {', '.join(missing[-_MOST_NAMED:])}. Paths count from the current folder."
    if lacks_stdin:
        yield "It read its standard input, which is empty: give one with --stdin FILE."
    if _WANTS_TERMINAL.search(errors) and not run.input.terminal:
        yield "If it needs a terminal, add --tty."
    yield "Check that the same command works in a shell, and use a seed that the program accepts."
