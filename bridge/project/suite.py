"""Chooses, from all runs that the project's tests have made, a few that take the same edges."""

from __future__ import annotations

import os
import shlex
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bridge.printable import counted
from bridge.project.project import Project
from bridge.suite.capture import CapturedRun
from bridge.suite.command import Tests
from bridge.suite.seeds import SuiteSeed
from bridge.system.coverage import Coverage, cover
from bridge.system.discover import Invocation
from bridge.system.executor import Run
from bridge.toolchain.plugins import SHARED_LIBRARY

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
        executor, seeds, started = project.executor, self.seeds, time.monotonic()
        failing: dict[str, SuiteSeed] = {}
        stopped: list[CapturedRun] = []
        astray: list[CapturedRun] = []
        edges: dict[int, int] = {}

        def replays() -> Iterator[tuple[int, Coverage]]:
            told = started
            for number, seed in enumerate(seeds):
                if edges and time.monotonic() - started > seconds:
                    return
                if time.monotonic() - told > _PROGRESS_SECONDS:
                    told = time.monotonic()
                    project.tell(f"replaying the tests' runs: {number:,} of {len(seeds):,}")
                run = seed.discover(executor).run
                edges[number] = run.coverage.edge_count
                if run.stop:
                    stopped.append(seed.captured)
                elif run.failed:
                    failing.setdefault(executor.failure(run.kind, run.report).signature, seed)
                else:
                    astray.extend([seed.captured] * _ends_otherwise(run, seed.captured))
                    yield number, run.coverage.entered()

        chosen = [seeds[number] for number in sorted(cover(replays()), key=lambda number: -edges[number])]
        chosen += failing.values()
        executor.take_caveats()
        caveats = [
            *self.tests.caveats,
            *_about(stopped, "left out, for want of time or memory in the sandbox"),
            *_about(astray, "ended with another status in the sandbox, and may lack a part of their input"),
            *_about([seed.captured for seed in seeds[len(edges) :]], "left out, since half of --time was used up"),
        ]
        for caveat in project.store_caveats(*caveats):
            project.tell(f"warning: {caveat}")
        project.tell(f"the tests made {counted(self.tests.count, 'run')}: {counted(len(chosen), 'seed')} kept")
        return chosen or seeds[:1]


def command_line(run: CapturedRun) -> str:
    line = shlex.join([*map(os.path.basename, run.words[:1]), *run.words[1:]]).replace("\n", "\\n")
    return line if len(line) <= _SHOWN_CHARACTERS else line[:_SHOWN_CHARACTERS] + "..."


def _size_of(run: CapturedRun) -> tuple[int, tuple[str, ...], bytes]:
    """With more that makes the order the same, however parallel tests have finished."""
    return sum(map(len, (run.stdin, *run.words, *(item.data or b"" for item in run.touched)))), run.words, run.stdin


def _ends_otherwise(run: Run, captured: CapturedRun) -> bool:
    return captured.status not in (None, os.waitstatus_to_exitcode(run.status))


def _about(runs: Sequence[CapturedRun], what: str) -> list[str]:
    return [f"{counted(len(runs), 'run')} of the tests {what}, such as: {command_line(runs[0])}"] if runs else []
