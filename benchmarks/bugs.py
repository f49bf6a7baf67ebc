"""Which bugs a contender has found, by the same rule for all: one ASan build runs all that it has kept.

Failures are one bug if they are blamed on one function, or if the rules of docs/findings.md join them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

from benchmarks import inside
from benchmarks.builds import Builds
from benchmarks.results import Crash, Result
from benchmarks.sandbox import confined, run_on_core
from bridge.system import reports
from bridge.system.blame import Blame
from bridge.system.inputs import SystemInput
from bridge.system.symbolizer import Symbolizer

Timed = Sequence[tuple[float, SystemInput]]


def crashes_on(builds: Builds, binary: Path, inputs: Timed, folder: Path, core: int) -> list[Crash]:
    """The first for each way of failing."""
    inputs = sorted(inputs, key=lambda timed: timed[0])
    folder.mkdir()
    command = confined(inside.command_for(inside.CrashJob(binary, [item for _, item in inputs]), folder), folder)
    run_on_core(core, command, folder, len(inputs) * inside.SECONDS_PER_RUN, {})
    names, found = {builds.graph.symbols[number].c_name for number in builds.graph.functions}, dict[str, Crash]()
    with closing(Symbolizer(builds.clang.symbolizer or "llvm-symbolizer")) as symbolizer:

        def own_frames(stack: Sequence[reports.RawFrame]) -> tuple[reports.Frame, ...]:
            named = (frame for raw in stack if raw.module == str(binary) for frame in symbolizer.name(raw))
            return tuple(frame for frame in named if frame.function.partition("(")[0] in names)

        blame = Blame(builds.graph, own_frames)
        # report-12.3456
        for number, path in sorted((int(path.stem.partition("-")[2]), path) for path in folder.glob("report-*")):
            report = path.read_text(errors="replace")
            if (kind := reports.kind_of(report)) and (
                failure := blame.failure(kind, reports.first_stack(report), report)
            ).place:
                name = failure.marks[0].replace("|", " in ") if kind == "stack-overflow" else failure.place.function
                found.setdefault(failure.signature, Crash(inputs[number][0], name, [name, *failure.marks]))
    return list(found.values())


def bugs_of(runs: Iterable[Result]) -> dict[str, dict[tuple[str, int], Crash]]:
    """For each bug of one subject, its first crash in each contender's each run that has one."""
    crashes = [((run.contender, run.repeat), crash) for run in runs for crash in run.crashes]
    groups: list[set[str]] = []
    for _, crash in crashes:
        joined = [group for group in groups if not group.isdisjoint(crash.marks)]
        groups = [group for group in groups if group not in joined] + [set(crash.marks).union(*joined)]
    bugs: dict[str, dict[tuple[str, int], Crash]] = defaultdict(dict)
    for group in groups:
        own = [(run, crash) for run, crash in crashes if crash.name in group]
        for run, crash in sorted(own, key=lambda item: (item[1].is_target_only, item[1].seconds)):
            bugs[min(crash.name for _, crash in own)].setdefault(run, crash)
    return dict(sorted(bugs.items()))
