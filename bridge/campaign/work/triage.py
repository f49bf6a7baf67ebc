"""Work on failures: the rows of the queue, and the search for crashes that no lift has confirmed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bridge.campaign.scheduler.schedule import Arm, Kind
from bridge.campaign.store import Store
from bridge.campaign.tasks import Result, SearchTask, TriageTask
from bridge.campaign.work.work import Plan, Work
from bridge.carving.replay import BrokenUnit
from bridge.checks.sources import checks_for
from bridge.project.targets import batch_of, target_of
from bridge.slots.store import DamagedUnit
from bridge.triage.queue import Step
from bridge.triage.results import Gain
from bridge.triage.verdicts import UnconfirmedCrash

_KINDS = {
    Step.NEW: Kind.NEW_FAILURES,
    Step.AGAIN: Kind.FURTHER_FAILURES,
    Step.SLOW: Kind.SLOW_INPUTS,
    Step.PROVE: Kind.HANGS,
}
_BATCH_SECONDS = 0.25
FIRST_SEARCH_SECONDS, LONGEST_SEARCH_SECONDS = 0.75, 10.0


class Triage(Work[TriageTask]):
    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, plan)
        self._held: set[str] = set()  # rows that a worker has, or that this campaign cannot judge

    def arms(self) -> list[Arm]:
        seconds = {Step.PROVE: self._project.settings.timeout}
        # No search takes up a violation that its first lift has missed, so its other entries share the checks' time.
        has_missed = self._plan.checks and any(
            one.failure.is_of_check for one, _ in self._results.unconfirmed_crashes()
        )
        kinds = _KINDS | ({Step.AGAIN: Kind.CHECKS} if has_missed else {})
        return [
            Arm(kinds[step], step.value, seconds.get(step, _BATCH_SECONDS), partial(self._task, step, ids))
            for step, ids in self._results.queue.batches(but=self._held).items()
        ]

    def _task(self, step: Step, ids: Sequence[str]) -> TriageTask | None:
        self._held.update(ids)
        try:
            batch = batch_of(self._project, step, ids)
            checks = checks_for(self._plan.checks, batch.unit.unit) if batch.unit else ()
            return TriageTask(_BATCH_SECONDS, replace(batch, checks=checks))
        except DamagedUnit as error:
            self._store.warn(f"failing entries have to wait: {error.fact}")
            return None

    def absorb(self, task: TriageTask, result: Result) -> list[Gain]:
        """Rows that have cost a worker or met an error would do so again, and wait for the next campaign."""
        if result.problem:
            self._store.warn(f"failing entries have to wait: {result.problem}")
        gains = self._results.settle(result.rows)
        if result.rows != list(task.batch.rows):
            self._held.difference_update(row.id for row in result.rows)
        return gains


class Search(Work[SearchTask]):
    """No crash is given up, but each search makes the next one rarer and longer."""

    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, plan)
        self._attempts: Counter[str] = Counter()
        self._held: set[str] = set()  # crashes that a worker has, or whose unit cannot be run

    def arms(self) -> list[Arm]:
        stored = (crash for crash, _ in self._results.unconfirmed_crashes() if not crash.failure.is_of_check)
        crashes = [crash for crash in stored if crash.id not in self._held]
        if not crashes:
            return []
        crash = min(crashes, key=lambda crash: (self._attempts[crash.id], not crash.arrived))
        attempt = self._attempts[crash.id]
        seconds = min(FIRST_SEARCH_SECONDS * (1 + attempt / 2), LONGEST_SEARCH_SECONDS)
        return [Arm(Kind.SEARCH, "searching", seconds, partial(self._task, crash, seconds), 1 / (1 + attempt))]

    def _task(self, crash: UnconfirmedCrash, seconds: float) -> SearchTask | None:
        self._held.add(crash.id)
        self._attempts[crash.id] += 1
        with suppress(DamagedUnit, BrokenUnit):  # the unit's own next turn tells the user
            if target := target_of(self._project, crash, self._attempts[crash.id] - 1):
                return SearchTask(seconds, crash.id, target)
        return None

    def absorb(self, task: SearchTask, result: Result) -> list[Gain]:
        unit = task.target.unit.unit
        if result.problem:
            self._store.warn(f"the search for a crash of {unit.function} was given up: {result.problem}")
        else:
            self._held.discard(task.crash)
        return [gain for lift in result.lifts for gain in self._results.accept_search(task.crash, unit, lift)]
