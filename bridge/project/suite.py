"""Chooses, from all runs that the project's tests have made, a few that take the same edges."""

from __future__ import annotations

import os
import shlex
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from queue import SimpleQueue
from typing import TypeVar

from bridge.printable import counted
from bridge.processes import usable_cores
from bridge.project.project import Project
from bridge.suite.capture import CapturedRun
from bridge.suite.command import Tests
from bridge.suite.seeds import SuiteSeed
from bridge.system.coverage import Coverage, cover
from bridge.system.discover import Invocation
from bridge.system.executor import Executor
from bridge.system.run import Run
from bridge.system.server import Stop
from bridge.system.target import WITHOUT_PROBES
from bridge.toolchain.plugins import SHARED_LIBRARY

T = TypeVar("T")

_STOPPED = {
    Stop.OUT_OF_TIME: "left out as too slow with ASan (see --timeout)",
    Stop.OUT_OF_MEMORY: "left out as too large with ASan (see --memory-mb)",
}
_ASTRAY = "ended with another status in the sandbox, and may lack a part of their input"
_LATE = "left out, since half of --time was used up"
# Of all their runs. With probes, those take some fifty times as long.
_SLOW_TESTS_SECONDS = 2.0
# A slower one is kept only for edges that no quick one takes.
_SLOW_RUN_SECONDS = 0.5
# So many results may wait, each with the coverage of the whole program.
_BATCH_RUNS = 256
_PROGRESS_SECONDS = 15
_SHOWN_CHARACTERS = 80


@dataclass(frozen=True)
class Suite:
    tests: Tests
    options: Invocation

    @property
    def seeds(self) -> list[SuiteSeed]:
        """The smallest first."""
        return [SuiteSeed(run, self.options, self.tests.variables) for run in sorted(self.tests.runs, key=_size_of)]

    @property
    def loading_seeds(self) -> list[SuiteSeed]:
        """One for each set of libraries that a run has opened."""
        loading = {
            frozenset(item.path for item in seed.captured.touched if SHARED_LIBRARY.fullmatch(item.path)): seed
            for seed in self.seeds
        }
        return [seed for libraries, seed in loading.items() if libraries]

    def reduced(self, project: Project, seconds: float) -> list[SuiteSeed]:
        """With one for each way of failing, and the one with the most edges first. `seconds` bounds the replays."""
        seeds, deadline, asked = self.seeds, time.monotonic() + seconds, set[str]()
        with closing(_Replayers(project, seeds)) as replayers:
            reduction = _Reduction(project, seeds)
            chosen = reduction.choose(
                replayers.map(lambda seed, executor: seed.replay(executor, asked), seeds), deadline
            )
            settled = list(replayers.map(SuiteSeed.settled, chosen or seeds[:1]))
        for caveat in project.store_caveats(*self.tests.caveats, *reduction.caveats()):
            project.tell(f"warning: {caveat}")
        project.tell(f"the tests made {counted(self.tests.count, 'run')}: {counted(len(chosen), 'seed')} kept")
        return settled


class _Reduction:
    def __init__(self, project: Project, seeds: Sequence[SuiteSeed]) -> None:
        self._project, self._seeds = project, seeds
        self._edges: list[int] = []  # of each that was replayed
        self._covered, self._slow = Coverage(), list[tuple[int, Coverage]]()
        self._failing: dict[str, SuiteSeed] = {}
        self._troubled: dict[str, list[CapturedRun]] = defaultdict(list)

    def choose(self, runs: Iterable[Run], deadline: float) -> list[SuiteSeed]:
        numbers = sorted(cover(self._quick(runs, deadline)), key=lambda number: -self._edges[number])
        numbers += cover((number, coverage - self._covered) for number, coverage in self._slow)
        self._troubled[_LATE] += (seed.captured for seed in self._seeds[len(self._edges) :])
        return [*(self._seeds[number] for number in numbers), *self._failing.values()]

    def caveats(self) -> Iterator[str]:
        for what, runs in self._troubled.items():
            if runs:
                yield f"{counted(len(runs), 'run')} of the tests {what}, such as: {command_line(runs[0])}"

    def _quick(self, runs: Iterable[Run], deadline: float) -> Iterator[tuple[int, Coverage]]:
        told = time.monotonic()
        for number, (seed, run) in enumerate(zip(self._seeds, runs, strict=True)):
            self._edges.append(run.coverage.edge_count)
            if run.stop:
                self._troubled[_STOPPED[run.stop]].append(seed.captured)
            elif run.failed:
                self._failing.setdefault(self._project.executor.failure(run.kind, run.report).signature, seed)
            else:
                if seed.captured.status not in (None, os.waitstatus_to_exitcode(run.status)):
                    self._troubled[_ASTRAY].append(seed.captured)
                if run.seconds > _SLOW_RUN_SECONDS:
                    self._slow.append((number, run.coverage.entered()))
                else:
                    self._covered |= run.coverage
                    yield number, run.coverage.entered()
            if time.monotonic() > deadline:
                return
            if time.monotonic() - told > _PROGRESS_SECONDS:
                told = time.monotonic()
                self._project.tell(f"replaying the tests' runs: {number:,} of {len(self._seeds):,}")


class _Replayers:
    """An executor for each core. If the runs are many or slow, the variant without probes is worth its compile."""

    def __init__(self, project: Project, seeds: Sequence[SuiteSeed]) -> None:
        target = project.executor.target
        if sum(seed.captured.seconds for seed in seeds) > _SLOW_TESTS_SECONDS:
            target = target.with_build(WITHOUT_PROBES, project.build.binary_without_probes)
        self._pool, self._idle = ThreadPoolExecutor(usable_cores()), SimpleQueue[Executor]()
        for _ in range(usable_cores()):
            self._idle.put(Executor(target, project.graph))

    def map(self, work: Callable[[SuiteSeed, Executor], T], seeds: Sequence[SuiteSeed]) -> Iterator[T]:
        def do(seed: SuiteSeed) -> T:
            executor = self._idle.get()
            try:
                return work(seed, executor)
            finally:
                self._idle.put(executor)

        for start in range(0, len(seeds), _BATCH_RUNS):
            yield from self._pool.map(do, seeds[start : start + _BATCH_RUNS])

    def close(self) -> None:
        try:
            self._pool.shutdown(cancel_futures=True)
        finally:
            while not self._idle.empty():
                self._idle.get().close()


def command_line(run: CapturedRun) -> str:
    line = shlex.join([*map(os.path.basename, run.words[:1]), *run.words[1:]]).replace("\n", "\\n")
    return line if len(line) <= _SHOWN_CHARACTERS else line[:_SHOWN_CHARACTERS] + "..."


def _size_of(run: CapturedRun) -> tuple[int, tuple[str, ...], bytes]:
    """With more that makes the order the same, however parallel tests have finished."""
    return sum(map(len, (run.stdin, *run.words, *(item.data or b"" for item in run.touched)))), run.words, run.stdin
