"""A campaign, put together from what the user asks for."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bridge.campaign.builds import Builds
from bridge.campaign.endings import Ending
from bridge.campaign.loop import Progress, run_campaign
from bridge.campaign.planner import Planner
from bridge.campaign.scheduler.aim import Aim
from bridge.campaign.scheduler.focus import focus_functions
from bridge.campaign.scheduler.schedule import Schedule
from bridge.campaign.work.work import Plan
from bridge.campaign.workers.pool import LocalPool, Pool
from bridge.errors import BridgeError
from bridge.printable import some
from bridge.processes import usable_cores
from bridge.project.checks import unchecked
from bridge.project.project import Project
from bridge.triage.verdicts import Detector
from bridge.workspace.settings import Settings


@dataclass(frozen=True)
class Request:
    """The options of `fuzz` that `record` does not have."""

    jobs: int | None
    cluster: str | None
    seed: int | None
    engine: str
    schedule: str
    functions: Sequence[str]
    files: Sequence[str]
    imports: tuple[Path, ...]
    disk_mb: int
    no_warn: Sequence[str]

    @staticmethod
    def parse(given: dict[str, Any]) -> Request:
        request = Request(**{field.name: given[field.name] for field in fields(Request)})
        for folder in request.imports:
            if folder.exists() and not folder.is_dir():
                raise BridgeError(f"--import {folder} is not a folder", "Give single files with --seeds.")
        return request

    def detectors(self, settings: Settings) -> tuple[Detector, ...]:
        """What makes findings needs no detector. The paper has none."""
        off = {*self.no_warn, *[Detector.UNDEFINED.value] * settings.ubsan, *[Detector.LEAKS.value] * settings.leaks}
        is_off = "all" in off or self.schedule == Schedule.PAPER.value
        return tuple(detector for detector in Detector if detector.value not in off and not is_off)

    def focus(self, project: Project) -> tuple[int, ...]:
        return tuple(focus_functions(project, self.functions, self.files))


class Campaign:
    """Make it once the seeds are recorded."""

    def __init__(
        self, project: Project, request: Request, focus: tuple[int, ...], builds: Builds, aim: Aim | None = None
    ) -> None:
        self._project, self._request, self._builds = project, request, builds
        seed = random.getrandbits(32) if request.seed is None else request.seed
        detectors = request.detectors(project.settings)
        if request.cluster is not None:
            if set(detectors) - {Detector.FAILED_CALLS}:
                builds.start_checked()
            builds.wait()  # each of its workers is sent the builds once
        focus = tuple(dict.fromkeys((*focus, *(aim.changed if aim else ()))))
        schedule = Schedule(request.schedule)
        plan = Plan(
            schedule, focus, request.imports, seed, request.disk_mb, request.engine, aim, detectors, builds.checks
        )
        project.set_damaged_inputs_aside()
        self._planner = Planner(project, plan)
        for folder in request.imports:
            if not folder.exists():
                project.tell(f"note: {folder} is not there yet; inputs are taken from it once it is")
        if unreached := self._planner.unreached_focus():
            project.tell(f"note: no seed reaches {some(unreached)}")

    def run(self, ending: Ending, show: Callable[[Progress], None]) -> list[str]:
        """Returns what the user should know of the focus functions."""
        with closing(self._pool()) as pool:
            run_campaign(self._project, self._planner, self._builds, pool, ending.deadline, ending.interrupted, show)
        self._project.write_unit_tests()
        for sentence in unchecked(self._project, self._builds.checks):
            self._planner.store.warn(sentence)
        return self._planner.fuzzing.indirect_focus()

    def why_nothing_was_fuzzed(self) -> BridgeError | None:
        """After a run. Blind mutants of the whole input alone are too few to vouch for a program."""
        planner = self._planner
        if planner.executions:
            return None
        if planner.fuzzing.arms() or any(map(planner.store.frontier.is_pending, self._project.graph.functions)):
            return BridgeError("the time ran out before any function was fuzzed", "Start it again, with more --time.")
        return BridgeError(
            "no function could be fuzzed, so the lack of findings says nothing",
            "See why with: carve-bridge list --functions\n"
            "If the program is the test of a library, name it so: carve-bridge fuzz --suite ./PROGRAM",
        )

    def _pool(self) -> Pool:
        if self._request.cluster is None:
            return LocalPool(self._request.jobs or usable_cores())
        from bridge.campaign.workers.cluster import ClusterPool  # asyncio is slow to load

        return ClusterPool(self._request.cluster, self._request.jobs, self._project.tell)
