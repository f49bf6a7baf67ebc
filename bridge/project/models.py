"""Learns the run that another fuzzer's files go into: its arguments, and the other files that the program reads."""

from __future__ import annotations

import os
import re
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from bridge.engines.entries import Urgency, is_in_corpus, read_entry, urgency_of
from bridge.errors import BridgeError
from bridge.library.model import Library
from bridge.project.corpus import main_source
from bridge.project.diagnosis import audit_seed, diagnose
from bridge.project.project import Project
from bridge.system.coverage import Coverage
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.system.inputs import InputFile, Source, SourceKind, SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Access
from bridge.system.run import Run
from bridge.workspace.tables.inputs import Origin

# image.jp2, and AFL++'s id:000000,time:0,orig:image.jp2
_EXTENSION = re.compile(r"\.[A-Za-z]\w{0,7}$")
_MOST_EXTENSIONS = 24
# So many files are tried, for one that the program accepts.
_MOST_MODELS = 6
# So many more are run to see whether they make it read anything else, for at most so long.
_SAMPLED_FILES, _SAMPLING_SECONDS = 200, 10.0


@dataclass(frozen=True)
class Model:
    input: str
    source: Source  # that each file takes the place of
    passes: bool


class Models:
    """One for each extension. Without an `invocation` they are the workspace's seeds."""

    def __init__(self, invocation: Invocation | None, paths: Sequence[str]) -> None:
        self._invocation, self._model = invocation, cache(self._find)
        self._paths = sorted(paths, key=_unlikeliness)
        self._suffixes = [suffix for suffix, _ in Counter(filter(None, map(_extension, paths))).most_common()]
        if invocation:
            words = invocation.arguments
            given = [found[1] for word in words if (found := re.search(rf"{PLACEHOLDER}(\.\w+)$", word))]
            words = tuple(word.replace(PLACEHOLDER + "".join(given[:1]), PLACEHOLDER) for word in words)
            self._invocation = replace(invocation, arguments=words, fuzzed=(PLACEHOLDER,), fixed_arguments=True)
            self._is_placed = any(PLACEHOLDER in word for word in words)
            self._suffixes = given[:1] or self._suffixes[: _MOST_EXTENSIONS * self._is_placed]

    def first_runs(self) -> list[Invocation]:
        return [self._run_of(path) for path in self._paths[:1] if self._invocation]

    def of(self, project: Project, path: str) -> Model:
        return self._model(project, _driver_of(project.library, path) if project.library else self._suffix(path))

    def _suffix(self, path: str) -> str:
        """A file with none, or with a rare one, gets the commonest."""
        return _extension(path) if _extension(path) in self._suffixes else "".join(self._suffixes[:1])

    def _run_of(self, path: str) -> Invocation:
        assert self._invocation
        if self._is_placed:
            return replace(self._invocation, seed=Path(path), name="input" + self._suffix(path))
        return replace(self._invocation, stdin=Path(path))

    def _find(self, project: Project, suffix: str) -> Model:
        if self._invocation:
            paths = [path for path in self._paths if self._suffix(path) == suffix]
            run, source = self._discover(project, paths[:_MOST_MODELS])
            run = self._completed(project, run, source, paths)
            project.results.add_input(run.input, Coverage() if run.stop else run.coverage, Origin.SEED)
            return Model(run.input.id, source, run.passed)
        if not (seeds := [project.results.input(row.id) for row in project.workspace.index.inputs.seeds()]):
            raise BridgeError("the workspace has no seed to show how the program runs", "Name it: -- ./PROGRAM @@")
        seed = next((seed for seed in seeds if suffix and main_source(seed).key.endswith(suffix)), seeds[0])
        return Model(seed.id, main_source(seed), project.executor.run(seed).passed)

    def _discover(self, project: Project, paths: Sequence[str]) -> tuple[Run, Source]:
        executor, runs = project.executor, list[Run]()
        for path in paths:
            runs.append(self._run_of(path).discover(executor).run)
            if runs[-1].stop or (runs[-1].passed and not runs[-1].status):
                break
        run = max(runs, key=lambda run: (not run.stop, run.passed, len(run.input.files), not run.status))
        invocation, all_pass = self._run_of(paths[runs.index(run)]), all(other.passed for other in runs)
        diagnosis = diagnose(executor, audit_seed(executor, run.input), "the program", []) if all_pass else None
        if diagnosis and diagnosis.is_hopeless:
            raise BridgeError(diagnosis.fact, diagnosis.advice)
        if diagnosis:
            project.tell(f"warning: {diagnosis}")
        if source := invocation.source_of_seed(run.input):
            return run, source
        fact = f"the program did not open {invocation.seed}, which it was given as {invocation.seed_name}"
        if all_pass:
            raise BridgeError(fact, "Check its arguments. If it needs an extension, give that: @@.png")
        project.tell(f"warning: {fact}")
        with_it = _with_files(replace(run.input, files=(InputFile(invocation.seed_name),)), run.input)
        return executor.run(with_it), Source(SourceKind.FILE, invocation.seed_name)

    def _completed(self, project: Project, run: Run, source: Source, paths: Sequence[str]) -> Run:
        """With the user's files that only some of the inputs make the program read."""
        executor, model, asked = project.executor, run.input, set[str]()
        deadline = time.monotonic() + _SAMPLING_SECONDS
        for path in paths[:: 1 + len(paths) // _SAMPLED_FILES]:
            if time.monotonic() > deadline or (data := read_entry(path)) is None or urgency_of(path) is Urgency.SLOW:
                continue
            tried = executor.run(model.with_sources({source: data}), min(run.timeout, 1), Want.PINNED | Want.PATHS)
            accesses = tried.journal.paths(executor.server.folder)
            read = {name for access, name in accesses if access is not Access.WRITE and not os.path.isabs(name)}
            if any(map(os.path.exists, read - asked - {file.name.rstrip("/") for file in model.files} - {"."})):
                further = self._run_of(path).discover(executor).run.input
                model = _with_files(replace(model, arguments=further.arguments), further)
            asked |= read
        return run if model == run.input else executor.run(model)


def _driver_of(library: Library, path: str) -> str:
    """Its name is also that of its input file."""
    names = [driver.name for driver in library.drivers]
    if not (found := names if len(names) == 1 else [name for name in names if name in os.path.abspath(path)]):
        advice = f"Put it into a folder with its driver's name, such as {names[0]}/. `list` shows the drivers."
        raise BridgeError(f"it is not known which driver {path} is for", advice)
    return found[0]


def _with_files(system_input: SystemInput, other: SystemInput) -> SystemInput:
    files = {file.name: file for file in (*other.files, *system_input.files)}
    return replace(system_input, files=tuple(files[name] for name in sorted(files)))


def _unlikeliness(path: str) -> tuple[bool, bool, bool]:
    """To pass."""
    return urgency_of(path) is Urgency.SLOW, not is_in_corpus(path), urgency_of(path) is Urgency.FAILURE


def _extension(path: str) -> str:
    return found[0] if (found := _EXTENSION.search(path)) else ""
