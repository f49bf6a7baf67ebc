"""Which bugs a contender has found, by the same rule for all: the function in which an ASan build fails."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from benchmarks import inside
from benchmarks.builds import Builds
from benchmarks.sandbox import confined, run_on_core
from bridge.system import reports
from bridge.system.inputs import SystemInput
from bridge.system.symbolizer import Symbolizer


def distinct_bugs(builds: Builds, crashes: Sequence[SystemInput], folder: Path, core: int) -> list[str]:
    """A crash that the ASan build does not repeat is none. All overflows of the stack count as one."""
    binary, bugs = builds.for_crashes(), set()
    folder.mkdir()
    command = confined(inside.command_for(inside.CrashJob(binary, list(crashes)), folder), folder)
    run_on_core(core, command, folder, len(crashes) * inside.SECONDS_PER_RUN, {})
    with closing(Symbolizer(builds.clang.symbolizer or "llvm-symbolizer")) as symbolizer:
        for report in (path.read_text(errors="replace") for path in folder.glob("report-*")):
            frames = (named for raw in reports.first_stack(report) for named in symbolizer.name(raw))
            own = (frame.function for frame in frames if frame.file.endswith(".i"))
            if kind := reports.kind_of(report):
                bugs.add(kind if kind == "stack-overflow" else next(own, kind))
    return sorted(bugs)
