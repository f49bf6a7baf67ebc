"""Makes a system input of a captured run, by learning which of its variables and files it needs."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from bridge.suite.capture import CapturedRun
from bridge.suite.relocation import Relocation
from bridge.system.discover import MAX_ROUNDS, Discovered, Invocation
from bridge.system.executor import Executor, Run
from bridge.system.inputs import InputFile, SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Access, Record
from bridge.toolchain.plugins import SHARED_LIBRARY

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# libc looks these up where the runtime does not see it, and every run has the last two.
_UNSEEN = re.compile(r"LC_[A-Z]+|LANG|LANGUAGE|TZ|POSIXLY_CORRECT|HOME|TMPDIR")
_SHELLS_OWN = ("_", "PWD", "OLDPWD", "SHLVL", "PATH")
# The variant has probes and ASan, and the test's run had neither.
_SLOWDOWN, _LEAST_SECONDS = 200, 1.0


@dataclass(frozen=True)
class SuiteSeed:
    captured: CapturedRun
    options: Invocation  # the user's, on what is fuzzed
    inherited: Mapping[str, str]  # the variables that the test command started with

    def discover(self, executor: Executor) -> Discovered:
        captured = self.captured
        variables = {name: value for name, value in captured.variables if _NAME.fullmatch(name)}
        own = {n: v for n, v in variables.items() if self.inherited.get(n) != v and n not in _SHELLS_OWN}
        moved = Relocation(captured, (*captured.words[1:], *(v for n, v in variables.items() if n not in _SHELLS_OWN)))
        origins = {name: os.path.normpath(os.path.join(captured.folder, item.path)) for name, item in moved.files()}
        files = {
            name: InputFile(
                name, moved.contents(item.data or b""), item.is_read and self._is_fuzzed(name, origins[name])
            )
            for name, item in moved.files()
        }
        start = SystemInput(
            tuple(os.fsencode(moved.word(word)) for word in captured.words[1:]),
            moved.contents(captured.stdin),
            tuple(files[name] for name in sorted(files)),
            terminal=captured.terminal,
            fixed_arguments=self.options.fixed_arguments,
        )

        def attempt(system_input: SystemInput) -> Run:
            return executor.run(system_input, _LEAST_SECONDS + _SLOWDOWN * captured.seconds, Want.PINNED | Want.PATHS)

        def with_variables(run: Run, names: set[str]) -> Run:
            added = {name: os.fsencode(moved.word(variables[name])) for name in names}
            return attempt(replace(run.input, variables=tuple(sorted((dict(run.input.variables) | added).items()))))

        run = attempt(start)
        if (likely := _likely_variables(start, variables, own)) and not _goes_alike(
            other := with_variables(run, likely), run
        ):
            run = _without_idle_variables(other, attempt)
        for _ in range(MAX_ROUNDS):
            missed = set(run.journal.texts(Record.UNSET_VARIABLE)) & variables.keys() - dict(run.input.variables).keys()
            if not missed:
                break
            run = with_variables(run, missed)
        run = _without_idle_files(run, executor.server.folder, attempt)
        patterns = (*self.options.fuzzed, *self.options.fixed)
        matched = {p for p in patterns if any(self.options.matches(p, *pair) for pair in origins.items())}
        loaded = run.journal.libraries(executor.server.folder)
        libraries = [(library, origins.get(os.path.normpath(library.name), library.name)) for library in loaded]
        return Discovered(run, [], matched, [], libraries)

    def _is_fuzzed(self, name: str, origin: str) -> bool:
        return not name.endswith("/") and not SHARED_LIBRARY.fullmatch(name) and self.options.fuzzes(name, origin)


def _likely_variables(start: SystemInput, variables: Mapping[str, str], own: Mapping[str, str]) -> set[str]:
    """Those that are not asked for by name. A program that walks `environ`, as awk does, has the name in its input."""
    texts = (*start.arguments, start.stdin, *(file.data for file in start.files))
    named = {name for name in own if any(name.encode() in text for text in texts)}
    return named | {name for name in variables if _UNSEEN.fullmatch(name) and (name != "HOME" or name in own)}


def _goes_alike(one: Run, other: Run) -> bool:
    return (one.status, one.kind, one.coverage.entered()) == (other.status, other.kind, other.coverage.entered())


def _without_idle_variables(run: Run, attempt: Callable[[SystemInput], Run]) -> Run:
    for variable in run.input.variables:
        if (rest := tuple(other for other in run.input.variables if other != variable)) and _goes_alike(
            fewer := attempt(replace(run.input, variables=rest)), run
        ):
            run = fewer
    return run


def _without_idle_files(run: Run, folder: str, attempt: Callable[[SystemInput], Run]) -> Run:
    """Such as those that are read in place, by a path that is compiled in. A library may open one unseen."""
    paths = run.journal.paths(folder)
    if run.stop or any(access in (Access.LIST, Access.WALK, Access.GLOB) for access, _ in paths):
        return run
    seen = {path for _, path in paths}
    kept = tuple(file for file in run.input.files if file.name in seen or file.name.endswith("/"))
    if kept != run.input.files and _goes_alike(fewer := attempt(replace(run.input, files=kept)), run):
        return fewer
    return run
