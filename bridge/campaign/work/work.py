"""The interface of all work that a campaign can give its time to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from bridge.campaign.scheduler.aim import Aim
from bridge.campaign.scheduler.schedule import Arm, Schedule
from bridge.campaign.store import Store
from bridge.campaign.tasks import Result, Task
from bridge.checks.sources import Check
from bridge.engines.libfuzzer import LibFuzzer
from bridge.triage.results import Gain
from bridge.triage.verdicts import Detector
from bridge.workspace.tables.inputs import Origin

T = TypeVar("T", bound=Task)


@dataclass(frozen=True)
class Plan:
    schedule: Schedule = Schedule.ADAPTIVE
    focus: tuple[int, ...] = ()
    imports: tuple[Path, ...] = ()
    seed: int = 0
    disk_mb: int = 4096
    engine: str = LibFuzzer.name
    aim: Aim | None = None  # its changed functions are in the focus
    detectors: tuple[Detector, ...] = ()
    checks: tuple[Check, ...] = ()


class Work(ABC, Generic[T]):
    def __init__(self, store: Store, plan: Plan) -> None:
        self._store, self._plan, self._project, self._results = store, plan, store.project, store.results

    @abstractmethod
    def arms(self) -> list[Arm]:
        """What it has on offer now."""

    @abstractmethod
    def absorb(self, task: T, result: Result) -> list[Gain]:
        """Stores what one of its tasks has brought. That of a lost worker has an empty result."""

    def _accept(self, result: Result, origin: Origin) -> list[Gain]:
        return [self._results.accept(judgement, origin, parent) for judgement, parent in result.judgements]

    @property
    def _has_entry_point(self) -> bool:
        """A focus that names `main` means it alone, with no gateway. The paper knows no entry point beside a focus."""
        focus, is_adaptive = self._plan.focus, self._plan.schedule is Schedule.ADAPTIVE
        return not focus or (is_adaptive and (bool(self._plan.aim) or self._store.entry_point.function not in focus))

    @property
    def _checked_functions(self) -> set[int]:
        """With a focus, a check runs only if its function is fuzzed anyway."""
        is_wanted = not self._plan.focus or self._plan.aim
        return {self._project.graph.index[check.symbol] for check in self._plan.checks if is_wanted}

    @property
    def _callers_of_change(self) -> set[int]:
        return self._plan.aim.callers if self._plan.aim else set()

    def _fuzzed_for_focus(self) -> dict[int, int | None]:
        """For each focus function, the one that is fuzzed: itself, or its nearest caller with a slot."""

        def may_be_fuzzed(function: int) -> bool:
            has_whole_runs = function == self._store.entry_point.function and function in self._plan.focus
            return has_whole_runs or bool(self._store.units.get(function)) or self._store.frontier.is_pending(function)

        graph = self._project.graph
        return {n: next(filter(may_be_fuzzed, (n, *graph.callers(n))), None) for n in self._plan.focus}
