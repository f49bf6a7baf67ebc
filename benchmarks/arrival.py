"""Measures the share of lifts whose values arrive: `python -m benchmarks.arrival [SUBJECT]...`.

A subject is recorded once for each way of matching. Functions with slots are picked at even steps from their sorted
names, libFuzzer runs the best unit of each for a fixed number of inputs, and `watch --once` lifts what it has left.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.subjects import EXAMPLES, Subject, load_subject
from bridge.errors import BridgeError
from bridge.slots.codecs.strings import ARGUMENTS, STREAM
from bridge.workspace.settings import Matching

PLANTED = ("ledger", "packet", "records")
_COMMAND_SECONDS = 900
# Proving a hang says nothing about arrival, so it is kept short.
_HANG_SECONDS = 1
# A few units are slow enough to meet this before their count of inputs.
_ENGINE_SECONDS = 10


@dataclass(frozen=True)
class Tally:
    arrived: int
    lifts: int

    @staticmethod
    def of(units: Sequence[dict[str, Any]]) -> Tally:
        return Tally(sum(unit["arrived"] for unit in units), sum(unit["lifts"] for unit in units))

    def __str__(self) -> str:
        return f"{self.arrived / self.lifts:.0%} of {self.lifts}" if self.lifts else "no lifts"


@dataclass(frozen=True)
class Experiment:
    subject: Subject
    matching: Matching
    workspace: Path

    def run(self, functions: int, runs: int) -> list[dict[str, Any]]:
        """Returns the units as `list --json` has them afterwards."""
        subject = self.subject
        shutil.rmtree(self.workspace, ignore_errors=True)
        options = [f"--matching={self.matching.value}", *(f"--seeds={seed}" for seed in subject.seeds)]
        options.append(f"--timeout={_HANG_SECONDS}")
        options += (f"--env={name}={value}" for name, value in subject.variables)
        self._bridge("record", *options, "--", str(subject.program), *subject.arguments)
        names = sorted({unit["function"] for unit in self._units() if unit["slots"] and unit["faithful"]})
        for name in spread(names, functions):
            emitted = json.loads(self._bridge("emit", "--engine=libfuzzer", f"--function={name}", "--json"))
            _fuzz(emitted["harnesses"][0], runs)
        self._bridge("watch", "--once")
        return self._units()

    def _units(self) -> list[dict[str, Any]]:
        return list(json.loads(self._bridge("list", "--json"))["units"])

    def _bridge(self, *words: str) -> str:
        command = ["carve-bridge", "-w", str(self.workspace), *words]
        done = subprocess.run(
            command, cwd=self.subject.folder, capture_output=True, text=True, errors="replace", timeout=_COMMAND_SECONDS
        )
        if done.returncode > 1:
            raise BridgeError(f"{words[0]} failed on {self.subject.name}", done.stderr.strip())
        return done.stdout


def spread(names: Sequence[str], most: int) -> list[str]:
    count = min(most, len(names))
    return [names[step * len(names) // count] for step in range(count)]


def _fuzz(harness: dict[str, Any], runs: int) -> None:
    subprocess.run(
        [*harness["command"], "-seed=1", f"-runs={runs}", f"-max_total_time={_ENGINE_SECONDS}"],
        cwd=harness["directory"],
        env=os.environ | harness["env"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_COMMAND_SECONDS,
    )


def _has_streams(unit: dict[str, Any]) -> bool:
    return any(slot["codec"] in (STREAM.name, ARGUMENTS.name) for slot in unit["slots"])


def _row(name: str, confirmed: Sequence[dict[str, Any]], substring: Sequence[dict[str, Any]]) -> str:
    in_memory = [unit for unit in confirmed if not _has_streams(unit)]
    return f"| {name} | {Tally.of(confirmed)} | {Tally.of(in_memory)} | {Tally.of(substring)} |"


def table_lines(subjects: Iterable[Subject], work: Path, functions: int, runs: int) -> Iterable[str]:
    yield "| Program | Default | Default, units without stream slots | `--matching substring` |"
    yield "| --- | --- | --- | --- |"
    totals: dict[Matching, list[dict[str, Any]]] = {matching: [] for matching in Matching}
    for subject in subjects:
        units = {m: Experiment(subject, m, work / f"{subject.name}-{m.value}").run(functions, runs) for m in Matching}
        for matching, listed in units.items():
            totals[matching] += listed
        yield _row(subject.name, units[Matching.CONFIRMED], units[Matching.SUBSTRING])
    yield _row("All", totals[Matching.CONFIRMED], totals[Matching.SUBSTRING])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="*", help="folders with a case.toml and seeds/, or programs of corpora/")
    parser.add_argument("--functions", type=int, default=5, help="of each subject")
    parser.add_argument("--runs", type=int, default=3000, help="inputs for each function")
    parser.add_argument("--work", type=Path, default=Path("build/arrival"), help="keeps the builds and the workspaces")
    options = parser.parse_args()
    work = options.work.resolve()
    os.environ.setdefault("CARVE_CACHE", str(work / "cache"))
    try:
        subjects = [load_subject(word, work) for word in options.subjects or (*PLANTED, *EXAMPLES)]
        for line in table_lines(subjects, work, options.functions, options.runs):
            print(line, flush=True)
    except BridgeError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
