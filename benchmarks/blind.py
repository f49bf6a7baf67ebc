"""A campaign against blind mutation, on any command: `python -m benchmarks.blind SECONDS WORD...`.

The words are those of `carve-bridge record`, so the program may be a server, which the other contenders cannot run.
"""

from __future__ import annotations

import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from itertools import cycle
from pathlib import Path

from benchmarks.tables import markdown
from bridge.campaign.builds import Builds
from bridge.campaign.stages.mutation import best_mutator, mutate
from bridge.campaign.statistics import FuzzStats
from bridge.engines.catalog import WHOLE_RUN_ENGINE
from bridge.project.project import Project
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.target import WITHOUT_PROBES
from bridge.triage.verdicts import Category
from bridge.workspace import serial
from bridge.workspace.workspace import Workspace

_COMPILING_SECONDS = 900
_HEAD = ["Program", "Seeds' edges", "Gained blindly", "By a campaign", "Ratio", "Lifts that arrive", "Crashes"]


def _run(workspace: Path, seconds: float, *words: str) -> None:
    command = ["carve-bridge", "-w", str(workspace), *words]
    subprocess.run(command, stdout=subprocess.DEVNULL, timeout=seconds + _COMPILING_SECONDS, check=False)


def blind_coverage(project: Project, seconds: float) -> Coverage:
    """Mutants of the seeds, behind the same fork server, with no feedback."""
    target = project.executor.target.with_build(WITHOUT_PROBES, project.build.binary_without_probes)
    seeds = [project.results.input(row.id) for row in project.workspace.index.inputs.seeds()]
    rng, reached, end = random.Random(1), Coverage(), time.monotonic() + seconds
    with closing(Executor(target)) as executor:
        for seed, timeout in cycle([(seed, executor.run_without_probes(seed).timeout) for seed in seeds]):
            run = executor.run_without_probes(mutate(seed, rng, best_mutator(), project.codecs), timeout)
            reached |= run.coverage if run.passed else Coverage()
            if time.monotonic() > end:
                break
    return reached


def measure(seconds: float, words: list[str], folder: Path) -> list[str]:
    os.environ.setdefault("CARVE_CACHE", str(folder / "cache"))
    _run(folder / "warm", 0, "record", "--function=main", "--matching=substring", *words)
    with closing(Project(Workspace(folder / "warm"), print)) as project:
        Builds(project, WHOLE_RUN_ENGINE).wait()  # compiling is no part of either's time
        blind = blind_coverage(project, seconds)
    _run(folder / "campaign", seconds, "fuzz", "--jobs=1", f"--time={seconds}", *words)
    with closing(Project(Workspace(folder / "campaign"), print)) as project:
        seeds, stored = project.results.seed_coverage, project.workspace.index.fuzzing_stats.all()
        gains = [(reached - seeds).edge_count for reached in (blind, project.results.reached)]
        inner = (unit.id for unit in project.units.all() if unit.symbol != "main" and unit.id in stored)
        stats = [serial.loads(FuzzStats, stored[unit]) for unit in inner]
        arrived = f"{sum(unit.arrived for unit in stats)} of {sum(unit.lifts for unit in stats)}"
        crashes = sum(not finding.variant_of for finding in project.results.findings(Category.CRASH))
        ratio = f"{gains[1] / max(1, gains[0]):.1f}"
        return [project.build.program.path.name, *map(str, (seeds.edge_count, *gains, ratio, arrived, crashes))]


def main() -> int:
    if len(sys.argv) < 3 or not sys.argv[1].isdigit():
        print(__doc__, file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory() as name:
        print("\n".join(markdown(_HEAD, [measure(int(sys.argv[1]), sys.argv[2:], Path(name))])))
    return 0


if __name__ == "__main__":
    sys.exit(main())
