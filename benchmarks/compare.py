"""Runs the contenders side by side: `python -m benchmarks.compare [--quick] [SUBJECT]...`."""

from __future__ import annotations

import argparse
import os
import queue
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

from benchmarks.bugs import crashes_on
from benchmarks.builds import Builds
from benchmarks.contenders import CONTENDERS, Round, prepare
from benchmarks.judge import measure
from benchmarks.results import Result, append_result, read_results
from benchmarks.subjects import EXAMPLES, load_subject
from benchmarks.tables import table_lines
from bridge.errors import BridgeError
from bridge.system.scratch import scratch_parent
from bridge.toolchain.cache import Cache

QUICK_SECONDS, QUICK_SUBJECTS = 10, ("jsmn", "stb_image", "pngcheck")


def run_round(builds: Builds, contender: str, repeat: int, seconds: int, core: int) -> Result:
    with tempfile.TemporaryDirectory(prefix="carve-round-", dir=scratch_parent()) as name:
        round_ = Round(builds, Path(name), core, seconds, repeat + 1)
        entry = CONTENDERS[contender](round_)
        builds = entry.builds or builds
        measured = measure(builds, entry.inputs, seconds, Path(name, "judge"), core)
        bugs = crashes_on(builds, builds.for_crashes(), [*entry.inputs, *entry.crashes], Path(name, "bugs"), core)
        if contender == "expert" and builds.subject.target:
            files = [
                (when, replace(item, arguments=(builds.subject.seed_name.encode(),))) for when, item in entry.crashes
            ]
            own = crashes_on(builds, builds.for_crashes(with_target=True), files, Path(name, "target"), core)
            bugs += (replace(crash, is_target_only=True) for crash in own)
    figures = {"focus_calls": measured.focus_calls, **round_.footprint, **entry.figures}
    name = builds.subject.name
    return Result(name, contender, repeat, seconds, measured.branches, measured.curve, figures, entry.unit_speeds, bugs)


def compare(words: list[str], contenders: list[str], seconds: int, repeats: int, jobs: int, work: Path) -> list[Result]:
    """Runs that the work folder has a result for are not run again."""
    os.environ.setdefault("CARVE_CACHE", str(work / "cache"))
    cache, stored = Cache(Path(os.environ["CARVE_CACHE"]), print), work / f"results-{seconds}s.jsonl"
    subjects = [Builds(load_subject(word, work), cache) for word in words]
    entered = [(builds, name) for builds in subjects for name in prepare(builds, contenders, work)]
    wanted = {(builds.subject.name, name, repeat): builds for repeat in range(repeats) for builds, name in entered}
    done = {(result.subject, result.contender, result.repeat) for result in read_results(stored)}
    cores: queue.SimpleQueue[int] = queue.SimpleQueue()
    for core in islice(cycle(sorted(os.sched_getaffinity(0))), jobs):
        cores.put(core)

    def run(key: tuple[str, str, int]) -> None:
        core = cores.get()
        try:
            result = run_round(wanted[key], key[1], key[2], seconds, core)
        finally:
            cores.put(core)
        append_result(stored, result)
        print(f"{result.subject} {result.contender} {result.repeat + 1}: {result.curve[-1]} branches", flush=True)

    pool = ThreadPoolExecutor(cores.qsize())
    try:
        list(pool.map(run, (key for key in wanted if key not in done)))
    finally:
        pool.shutdown(cancel_futures=True)
    results = {(result.subject, result.contender, result.repeat): result for result in read_results(stored)}
    return [results[key] for key in wanted]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="*", help="folders with a case.toml, or programs of corpora/")
    parser.add_argument("--quick", action="store_true", help=f"one run of {QUICK_SECONDS} s, and no duktape")
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--jobs",
        type=int,
        default=len(os.sched_getaffinity(0)),
        help="runs at a time; more than there are cores share them",
    )
    parser.add_argument("--contenders", nargs="+", choices=list(CONTENDERS), default=list(CONTENDERS))
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="keeps the builds and the results")
    parser.add_argument("--brief", action="store_true", help="only the tables and the headline for the manual")
    parser.add_argument("--plot", type=Path, help="a picture of coverage over time; needs matplotlib")
    options = parser.parse_args()
    seconds, repeats = (QUICK_SECONDS, 1) if options.quick else (options.seconds, options.repeats)
    subjects = options.subjects or list(QUICK_SUBJECTS if options.quick else EXAMPLES)
    options.work.mkdir(parents=True, exist_ok=True)
    try:
        results = compare(subjects, options.contenders, seconds, repeats, options.jobs, options.work.resolve())
    except BridgeError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print("", *table_lines(results, options.brief), sep="\n")
    if options.plot:
        from benchmarks.plots import plot

        plot(results, options.plot)
    return 0


if __name__ == "__main__":
    sys.exit(main())
