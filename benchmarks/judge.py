"""Branch coverage by llvm-cov, on a plain build and from system inputs alone."""

from __future__ import annotations

import json
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import inside
from benchmarks.builds import Builds
from benchmarks.sandbox import confined, run_on_core
from bridge.processes import run_tool
from bridge.system.inputs import SystemInput

# When coverage is looked at, as shares of the run's time. The seeds count at zero.
CHECKPOINTS = (0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1)
#   parse.c:lookup:
#     Hash: 0x0000000000000018
#     Counters: 1
#     Function count: 12
_FUNCTION = re.compile(r"^  (?:.*[:;])?(\w+):\n(?:    .*\n)*?    Function count: (\d+)", re.MULTILINE)


@dataclass(frozen=True)
class Measured:
    curve: list[int]  # branches covered by each checkpoint
    branches: int
    focus_calls: int


def measure(
    builds: Builds, inputs: Sequence[tuple[float, SystemInput]], seconds: float, folder: Path, core: int
) -> Measured:
    subject, binary = builds.subject, builds.coverage()
    batches: list[list[SystemInput]] = [[] for _ in CHECKPOINTS]
    batches[0] = [subject.system_input(seed) for seed in subject.peer_seeds()]
    for when, system_input in inputs:
        if when <= seconds:
            batches[max(1, bisect_left(CHECKPOINTS, when / seconds))].append(system_input)
    folder.mkdir()
    command = confined(inside.command_for(inside.ReplayJob(binary, batches), folder), folder)
    run_on_core(core, command, folder, len(inputs) * inside.SECONDS_PER_RUN, {})

    profdata, cov = (builds.clang.tool(name) or name for name in ("llvm-profdata", "llvm-cov"))
    merged, curve, totals = folder / "merged", [], {}
    profiles: list[Path] = []
    for number in range(len(CHECKPOINTS)):
        # A run that was killed while it wrote can leave a profile that cannot be read.
        if (new := list(folder.glob(f"profiles/{number}/*.profraw"))) or not number:
            profiles += new
            run_tool([profdata, "merge", "--failure-mode=all", *profiles, "-o", merged], "merge the profiles")
            summary = run_tool([cov, "export", "--summary-only", binary, f"--instr-profile={merged}"], "count branches")
            totals = json.loads(summary)["data"][0]["totals"]["branches"]
        curve.append(totals["covered"])
    calls: Counter[str] = Counter()
    for name, count in _FUNCTION.findall(
        run_tool([profdata, "show", "--all-functions", merged], "count calls").decode()
    ):
        calls[name] += int(count)
    return Measured(curve, totals["count"], sum(calls[name] for name in subject.focus))
