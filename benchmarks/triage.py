"""Triages and minimizes the crashes of AFL++: `python -m benchmarks.triage SUBJECT...`."""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import inside
from benchmarks.builds import Builds
from benchmarks.contenders import AFL_SWITCHES, lay_out, seed_words
from benchmarks.sandbox import confined, run_on_core
from benchmarks.subjects import load_subject
from benchmarks.tables import markdown
from bridge.campaign.work.findings import MINIMIZING_SECONDS
from bridge.project.corpus import main_source
from bridge.system.discover import PLACEHOLDER
from bridge.system.folders import read_input
from bridge.toolchain.cache import Cache

_LONGEST_SECONDS = 3600
_HEAD = ("Subject", "Files", "Findings", "`triage`", "Plain runs", "Ratio", "Size ÷ `afl-tmin`'s")


class Trial:
    """All runs are on one core."""

    def __init__(self, builds: Builds, folder: Path) -> None:
        self._builds, self._subject, self._folder = builds, builds.subject, folder
        self._core = min(os.sched_getaffinity(0))
        folder.mkdir(parents=True, exist_ok=True)
        for place in (folder, folder / "cwd"):
            lay_out(self._subject, place)

    def crashes(self, seconds: int) -> list[Path]:
        """From AFL++ on the whole program, and on the harness of `main`, where it meets many more. They are kept."""
        whole, saved, subject = self._folder / "afl", self._folder / "saved", self._subject
        if not saved.exists():
            limits = "-V", seconds, "-m", "none", "-t", "1000+"
            self._afl(seconds, "afl-fuzz", *limits, "-i", subject.folder / "seeds", "-o", whole)
            self._bridge("-w", "emitted", "record", "--function=main", *seed_words(subject))
            emitted = json.loads(self._bridge("-w", "emitted", "emit", "--json", "--engine=afl", "--function=main"))
            harness = emitted["harnesses"][0]
            command = [harness["command"][0], "-V", str(seconds), *harness["command"][1:]]
            variables = harness["env"] | {"CARVE_FAILURES": str(saved), "AFL_NO_UI": "1"}
            run_on_core(self._core, command, Path(harness["directory"]), seconds, variables)
        return sorted((*whole.glob("default/crashes/id:*"), *saved.glob("crash-*")))

    def _afl(self, seconds: float, *words: object) -> None:
        subject, given = self._subject, list(map(str, words))
        given += ["-f", subject.seed_name] * subject.reads_file
        arguments = (word.replace(PLACEHOLDER, subject.seed_name) for word in subject.arguments)
        command = confined([*given, "--", self._builds.afl(False), *arguments], self._folder)
        run_on_core(self._core, command, self._folder, seconds, dict.fromkeys((*AFL_SWITCHES, "AFL_FAST_CAL"), "1"))

    def plain_seconds(self, files: list[Path]) -> float:
        """To run each once on a plain ASan build that names its frames."""
        shutil.rmtree(folder := self._folder / "plain", ignore_errors=True)
        folder.mkdir()
        inputs = [self._subject.system_input(file.read_bytes()) for file in files]
        job = inside.CrashJob(self._builds.for_crashes(), inputs, self._builds.clang.symbolizer or "")
        command, started = confined(inside.command_for(job, folder), folder), time.monotonic()
        run_on_core(self._core, command, folder, _LONGEST_SECONDS, {})
        return time.monotonic() - started

    def triage(self, files: list[Path]) -> tuple[Any, float]:
        """In a new workspace. The seconds are without its turns of minimizing."""
        for given in (files[:1], files):  # the first compiles
            shutil.rmtree(self._folder / ".carve", ignore_errors=True)
            program = f"{self._subject.program}", *self._subject.arguments
            words = [word.replace(PLACEHOLDER, PLACEHOLDER + self._subject.seeds[0].suffix) for word in program]
            started = time.monotonic()
            document = json.loads(self._bridge("triage", "--json", "--timeout=2", *map(str, given), "--", *words))
        unfinished = sum(not finding["minimal"] for finding in document["findings"])
        return document, time.monotonic() - started - MINIMIZING_SECONDS * unfinished

    def _bridge(self, *words: str) -> bytes:
        command = ["taskset", "-c", str(self._core), "carve-bridge", *words]
        return subprocess.run(command, cwd=self._folder, stdout=subprocess.PIPE, timeout=_LONGEST_SECONDS).stdout

    def minimized_sizes(self, findings: list[Any], seconds: float) -> Iterator[tuple[int, int]]:
        """For each finding, its bytes after `minimize` and after afl-tmin."""
        for finding in findings:
            start, theirs = self._folder / "start", self._folder / "smallest"
            folder = Path(finding["input"])
            first = read_input(earlier if (earlier := folder.with_name("unminimized")).exists() else folder)
            start.write_bytes(first.read(main_source(first)))
            shutil.copy(start, theirs)
            self._afl(seconds, "timeout", "-s", "INT", seconds, "afl-tmin", "-m", "none", "-i", start, "-o", theirs)
            self._bridge("minimize", "--time", str(seconds - MINIMIZING_SECONDS), finding["id"])
            ours = read_input(folder)
            yield len(ours.read(main_source(ours))), theirs.stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="+", help="folders with a case.toml, or programs of corpora/")
    parser.add_argument("--seconds", type=int, default=60, help="for AFL++ to find crashes")
    parser.add_argument("--minimize", type=int, default=7, help="so many findings of each")
    parser.add_argument("--minimize-seconds", type=float, default=10)
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="keeps the builds and the crashes")
    options = parser.parse_args()
    work, rows = options.work.resolve(), []
    os.environ.setdefault("CARVE_CACHE", str(work / "cache"))
    for word in options.subjects:
        subject = load_subject(word, work)
        trial = Trial(Builds(subject, Cache(Path(os.environ["CARVE_CACHE"]))), work / subject.name / "triage")
        if not (files := trial.crashes(options.seconds)):
            print(f"{subject.name}: AFL++ has found no crash")
            continue
        (document, ours), plain = trial.triage(files), trial.plain_seconds(files)
        sizes = trial.minimized_sizes(document["findings"][: options.minimize], options.minimize_seconds)
        ratios = [max(small, 1) / max(theirs, 1) for small, theirs in sizes]
        times = f"{ours:.1f} s", f"{plain:.1f} s", f"{ours / plain:.2f}"
        size = f"{median(ratios):.2f}" if ratios else ""
        rows.append([subject.name, str(len(files)), str(len(document["findings"])), *times, size])
    print(*markdown(_HEAD, rows), sep="\n")


if __name__ == "__main__":
    main()
