"""Makes a system input of a captured run, by learning which of its variables and files it needs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from bridge.suite.capture import CapturedRun, TouchedPath
from bridge.suite.relocation import Relocation
from bridge.system.discover import MAX_ROUNDS, Discovered, Invocation
from bridge.system.executor import Executor
from bridge.system.inputs import InputFile, SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Access, Record
from bridge.system.run import Run
from bridge.toolchain.plugins import SHARED_LIBRARY

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# libc looks these up where the runtime does not see it, and every run has the last two.
_UNSEEN = re.compile(r"LC_[A-Z]+|LANG|LANGUAGE|TZ|POSIXLY_CORRECT|HOME|TMPDIR")
_SHELLS_OWN = ("_", "PWD", "OLDPWD", "SHLVL", "PATH")
_SANITIZERS_OWN = {"ASAN_OPTIONS", "LD_PRELOAD"}
# The variant has probes and ASan, and the test's run had neither.
_SLOWDOWN, _LEAST_SECONDS = 200, 1.0


@dataclass(frozen=True)
class SuiteSeed:
    captured: CapturedRun
    options: Invocation  # the user's, on what is fuzzed
    inherited: Mapping[str, str]  # the variables that the test command started with
    input: SystemInput | None = None  # once it is settled

    def replay(self, executor: Executor, asked: set[str]) -> Run:
        """For its coverage, in few runs. `asked` gathers the variables that the program has asked for so far."""
        return _Replay(self, executor).with_variables(asked)

    @property
    def as_captured(self) -> SystemInput:
        """For another build than the executor's, of which it is not known what it needs."""
        moved = _Moved(self)
        return moved.with_variables_named(moved.set_by_tests - _SANITIZERS_OWN)

    def settled(self, executor: Executor) -> SuiteSeed:
        """With no more in its input than it needs."""
        replay = _Replay(self, executor)
        run = replay.without_idle_files(replay.without_idle_variables(replay.with_variables(set())))
        return replace(self, input=run.input)

    def discover(self, executor: Executor) -> Discovered:
        replay = _Replay(self, executor)
        run = executor.run(self.input or replay.with_variables(set()).input, want=Want.PINNED | Want.PATHS)
        origins, patterns = replay.origins, (*self.options.fuzzed, *self.options.fixed)
        matched = {p for p in patterns if any(self.options.matches(p, *pair) for pair in origins.items())}
        loaded = run.journal.libraries(executor.server.folder)
        libraries = [(library, origins.get(os.path.normpath(library.name), library.name)) for library in loaded]
        return Discovered(run, [], matched, [], libraries)


class _Moved:
    """A captured run in a folder of its own."""

    def __init__(self, seed: SuiteSeed) -> None:
        self._seed, captured = seed, seed.captured
        given = {name: value for name, value in captured.variables if _NAME.fullmatch(name)}
        moved = Relocation(captured, (*captured.words[1:], *(v for n, v in given.items() if n not in _SHELLS_OWN)))
        self._variables, self._moved, touched = given, moved, dict(moved.files())
        self.origins = {name: os.path.normpath(os.path.join(captured.folder, t.path)) for name, t in touched.items()}
        self._start = SystemInput(
            tuple(os.fsencode(moved.word(word)) for word in captured.words[1:]),
            moved.contents(captured.stdin),
            tuple(self._file(name, touched[name]) for name in sorted(touched)),
            terminal=captured.terminal,
            fixed_arguments=seed.options.fixed_arguments,
        )
        self.set_by_tests = {n for n, value in given.items() if seed.inherited.get(n) != value and n not in _SHELLS_OWN}

    def with_variables_named(self, names: Iterable[str]) -> SystemInput:
        variables = tuple((name, os.fsencode(self._moved.word(self._variables[name]))) for name in sorted(names))
        return replace(self._start, variables=variables)

    def _file(self, name: str, item: TouchedPath) -> InputFile:
        is_input = item.is_read and not item.is_folder and not SHARED_LIBRARY.fullmatch(name)
        is_fuzzed = is_input and self._seed.options.fuzzes(name, self.origins[name])
        return InputFile(name, self._moved.contents(item.data or b""), is_fuzzed)


class _Replay(_Moved):
    def __init__(self, seed: SuiteSeed, executor: Executor) -> None:
        super().__init__(seed)
        self._executor, self._guessed = executor, set(filter(self._may_matter, self._variables))

    def with_variables(self, asked: set[str]) -> Run:
        """One variable may lead the program to ask for another."""
        for _ in range(MAX_ROUNDS):
            names = self._guessed | asked.intersection(self._variables)
            run = self._attempt(self.with_variables_named(names))
            if not (missed := (set(run.journal.texts(Record.UNSET_VARIABLE)) & self._variables.keys()) - names):
                break
            asked.update(missed)
        return run

    def without_idle_variables(self, run: Run) -> Run:
        """Of those that were guessed, all at once and then one by one."""
        for idle in (self._guessed, *({name} for name in sorted(self._guessed) if len(self._guessed) > 1)):
            rest = tuple(variable for variable in run.input.variables if variable[0] not in idle)
            run = self._simpler(run, replace(run.input, variables=rest))
        return run

    def without_idle_files(self, run: Run) -> Run:
        """Such as those that are read in place, by a path that is compiled in. A library may open one unseen."""
        if 0 not in run.journal.numbers(Record.DESCRIPTOR):
            run = self._simpler(run, replace(run.input, stdin=b""))
        paths = run.journal.paths(self._executor.folder_without_probes)
        if any(access in (Access.LIST, Access.WALK, Access.GLOB) for access, _ in paths):
            return run
        seen = {path for _, path in paths}
        kept = tuple(file for file in run.input.files if file.name in seen or file.name.endswith("/"))
        return self._simpler(run, replace(run.input, files=kept))

    def _simpler(self, run: Run, less: SystemInput) -> Run:
        if run.stop or less == run.input:
            return run
        other = self._attempt(less)
        is_alike = (other.status, other.kind, other.coverage.entered()) == (
            run.status,
            run.kind,
            run.coverage.entered(),
        )
        return other if is_alike else run

    def _attempt(self, system_input: SystemInput) -> Run:
        seconds = _LEAST_SECONDS + _SLOWDOWN * self._seed.captured.seconds
        return self._executor.run_without_probes(system_input, seconds, Want.PINNED | Want.PATHS)

    def _may_matter(self, name: str) -> bool:
        """Though it is not asked for by name. A program that walks `environ`, as awk does, has that in its input."""
        is_the_tests = name in self.set_by_tests
        if _UNSEEN.fullmatch(name):
            return is_the_tests or name != "HOME"
        texts = (*self._start.arguments, self._start.stdin, *(file.data for file in self._start.files))
        return is_the_tests and any(name.encode() in text for text in texts)
