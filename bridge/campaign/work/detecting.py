"""The search for warnings, which has a fixed share of the time since it brings no coverage."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from bridge.campaign.corpus.backlogs import CallBacklog, InputBacklog
from bridge.campaign.scheduler.schedule import Arm, Kind
from bridge.campaign.store import Store
from bridge.campaign.tasks import (
    DetectorTask,
    FailCallsTask,
    InspectTask,
    Result,
    SurveyTask,
    Task,
    WarningTask,
)
from bridge.campaign.work.work import Plan, Work
from bridge.project.warnings import settle_warning
from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.triage.results import Gain
from bridge.triage.verdicts import Category, Detector, Finding
from bridge.workspace.tables.inputs import Origin

MOST_SHARE = 0.09
_TASK_SECONDS = 0.2
# A failed call may send the program into an endless loop.
_LEAST_PATIENCE_SECONDS, _SLOWDOWN = 0.05, 5
_MOST_MINIMIZING_SECONDS = 3.0
_SURVEY_PRIOR, _FAILING_PRIOR, _MINIMIZING_PRIOR, _LATER_TURN_PRIOR = 0.25, 0.4, 0.1, 0.02
_EXTREMES_PRIOR = 0.2


class Detecting(Work[DetectorTask]):
    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, plan)
        self.has_checked_build = False
        self._inspected = InputBacklog(store.index, (one for one in plan.detectors if one is not Detector.FAILED_CALLS))
        self._varied = InputBacklog(store.index, self._inspected.detectors, " of extremes")
        self._surveyed = InputBacklog(store.index, (one for one in plan.detectors if one is Detector.FAILED_CALLS))
        self._calls, self._held = CallBacklog(store.index), set[str]()
        self._allowance = 0.0
        self._read_warnings()
        store.index.facts.set_detectors([detector.value for detector in plan.detectors])

    def _read_warnings(self) -> None:
        stored = self._results.findings(Category.WARNING)
        self._warnings = [one for one in stored if not one.gone and Detector.of(one.failure) in self._plan.detectors]

    def follow(self, gains: Iterable[Gain], seconds: float) -> None:
        """Any task has taken so long, and has brought these."""
        self._allowance += MOST_SHARE * seconds
        for gain in gains:
            if gain.input:
                for backlog in (self._inspected, self._varied, self._surveyed):
                    backlog.add(gain.input.id, gain.new.edge_count)

    @property
    def needs_checked_build(self) -> bool:
        """Not before it has the time for a task, so a short campaign compiles nothing for it."""
        return self._allowance >= _TASK_SECONDS and bool(self._inspected.detectors)

    def arms(self) -> list[Arm]:
        if self._allowance < _TASK_SECONDS:
            return []
        usable = [
            w for w in self._warnings if w.id not in self._held and (self.has_checked_build or w.failure.failed_call)
        ]
        stale = next((warning for warning in usable if warning.failed_on and not warning.doubt), None)
        large = (w for w in usable if not (w.is_minimal or w.variant_of or w.doubt or w.failed_on))
        next_large = min(large, key=lambda warning: warning.minimizing_seconds, default=None)
        offers: list[tuple[str, Callable[[], Task | None], float]] = []
        if stale:
            offers.append(("replaying warnings", partial(self._warning_task, stale, False), 1))
        if self._inspected and self.has_checked_build:
            offers.append(("inspecting", partial(self._inspect_task, self._inspected), 1))
        elif self._varied and self.has_checked_build:
            offers.append(("inspecting extremes", partial(self._inspect_task, self._varied), _EXTREMES_PRIOR))
        if self._surveyed:
            offers.append(("surveying calls", self._survey_task, _SURVEY_PRIOR))
        if self._calls and self._surveyed.detectors:
            offers.append(("failing calls", self._fail_task, _FAILING_PRIOR))
        if next_large and next_large.minimizing_seconds < _MOST_MINIMIZING_SECONDS:
            prior = _LATER_TURN_PRIOR if next_large.minimizing_seconds else _MINIMIZING_PRIOR
            offers.append(("minimizing warnings", partial(self._warning_task, next_large, True), prior))
        best = max((prior for _, _, prior in offers), default=1)
        return [
            Arm(Kind.WARNINGS, name, _TASK_SECONDS, partial(self._paid, task), p / best) for name, task, p in offers
        ]

    def _paid(self, make: Callable[[], Task | None]) -> Task | None:
        task = make()
        self._allowance -= task.seconds if task else 0
        return task

    @property
    def _marks(self) -> frozenset[str]:
        return frozenset(warning.current.marks[0] for warning in self._warnings if not warning.doubt)

    def _seed_of(self, input_id: str) -> SystemInput:
        return self._results.input(self._store.index.inputs.seed_of(input_id))

    def _inspect_task(self, backlog: InputBacklog) -> InspectTask:
        inputs = tuple((self._results.input(one), self._seed_of(one)) for one in backlog.take())
        return InspectTask(_TASK_SECONDS, inputs, backlog.detectors, self._marks, backlog is self._varied)

    def _survey_task(self) -> SurveyTask:
        return SurveyTask(
            _TASK_SECONDS, tuple(map(self._results.input, self._surveyed.take())), frozenset(self._calls.known)
        )

    def _fail_task(self) -> FailCallsTask:
        taken = self._calls.take()
        inputs = {one: self._results.input(one) for one in {input_id for _, input_id, _ in taken}}
        calls = ((call, inputs[one], _LEAST_PATIENCE_SECONDS + _SLOWDOWN * seconds) for call, one, seconds in taken)
        return FailCallsTask(_TASK_SECONDS, tuple(calls), self._marks)

    def _warning_task(self, warning: Finding, minimizes: bool) -> WarningTask | None:
        self._held.add(warning.id)
        if not (start := self._results.sound_input(warning)):
            return None
        seconds = min(_TASK_SECONDS + warning.minimizing_seconds * minimizes, self._allowance)
        seed = self._results.input(warning.seed) if warning.seed else None
        return WarningTask(seconds, warning.id, warning.current, start, seed, minimizes)

    def absorb(self, task: DetectorTask, result: Result) -> list[Gain]:
        results, facts, gains = self._results, self._store.index.facts, []
        self._allowance += task.seconds - (result.seconds or task.seconds)
        if isinstance(task, WarningTask):
            self._absorb_warning(task, result)
        else:
            gains = [results.add_warning(*found) for found in result.incidents] + self._accept(result, Origin.MUTATION)
        if isinstance(task, InspectTask):
            backlog = self._varied if task.varies else self._inspected
            backlog.settle([system_input.id for system_input, _ in task.inputs], result.done)
        elif isinstance(task, SurveyTask):
            self._surveyed.settle([system_input.id for system_input in task.inputs], result.done)
            for call, input_id, seconds in result.calls:
                self._calls.add(call, input_id, seconds)
        elif isinstance(task, FailCallsTask):
            self._calls.settle([call.id for call, _, _ in task.calls], result.done)
            facts.set_after_failed_calls((Coverage.from_bytes(facts.after_failed_calls()) | result.coverage).to_bytes())
        if gains or isinstance(task, WarningTask):
            self._read_warnings()
        return gains

    def _absorb_warning(self, task: WarningTask, result: Result) -> None:
        if result.smaller:
            self._results.shrink(task.warning, task.input, result.smaller, task.seconds)
            self._held.discard(task.warning)
        elif result.done:
            again = result.incidents[0][0] if result.incidents else None
            settle_warning(self._project, self._results.stored(task.warning), again, result.problem)
            self._held.discard(task.warning)
