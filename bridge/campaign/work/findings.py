"""Work on findings: making their inputs smaller, and trying the fixes of those that are gone."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial

from bridge.campaign.scheduler.schedule import Arm, Kind
from bridge.campaign.store import Store
from bridge.campaign.tasks import FixTask, Fuzzed, MinimizeTask, Result, WholeRuns
from bridge.campaign.work.fuzzing import Fuzzing
from bridge.campaign.work.work import Plan, Work
from bridge.engines.blind import Blind
from bridge.project.corpus import main_source
from bridge.slots.store import DamagedUnit
from bridge.triage.results import Gain, Results
from bridge.triage.verdicts import Finding

# For the input of a new bug, and for that of another way to a known one.
MINIMIZING_SECONDS, _VARIANT_SECONDS = 0.6, 0.1
_LONGEST_MINIMIZING_SECONDS, _LATER_TURN_PRIOR = 20.0, 0.1
# Short, so that the engine comes back to the fixed input before it has wandered far.
FIX_SECONDS, _FIX_TURN_SECONDS = 6.0, 1.0


def minimize_task(results: Results, finding: Finding, seconds: float) -> MinimizeTask:
    seed = results.input(finding.seed) if finding.seed else None
    return MinimizeTask(seconds, finding.id, finding.failure, results.finding_input(finding), seed)


class Minimizing(Work[MinimizeTask]):
    """Each crash has one turn. That which a finding shows has ever longer and rarer ones, until it is done."""

    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, plan)
        self._held: set[str] = set()  # crashes that a worker has, or that do not show now

    def arms(self) -> list[Arm]:
        shown = self._store.shown_crashes
        due = (f for f in self._store.crashes if not (f.is_minimal or f.gone or f.doubt or f.id in self._held))
        wanted = [finding for finding in due if finding.id in shown or not finding.minimizing_seconds]
        if not (finding := min(wanted, key=lambda f: (f.minimizing_seconds, f.id not in shown), default=None)):
            return []
        spent, first = finding.minimizing_seconds, MINIMIZING_SECONDS if finding.id in shown else _VARIANT_SECONDS
        seconds = min(first + spent, _LONGEST_MINIMIZING_SECONDS)
        prior = _LATER_TURN_PRIOR if spent >= MINIMIZING_SECONDS else 1
        return [Arm(Kind.MINIMIZING, "minimizing", seconds, partial(self._task, finding, seconds), prior)]

    def _task(self, finding: Finding, seconds: float) -> MinimizeTask | None:
        self._held.add(finding.id)
        return minimize_task(self._results, finding, seconds) if self._results.sound_input(finding) else None

    def absorb(self, task: MinimizeTask, result: Result) -> list[Gain]:
        if result.smaller:
            self._results.shrink(task.finding, task.input, result.smaller, task.seconds)
            self._held.discard(task.finding)
            self._store.read_findings()
        return []


class Fixes(Work[FixTask]):
    """Engines start from a fixed finding's input alone: on its unit, and on those that take the whole input."""

    def __init__(self, store: Store, plan: Plan, fuzzing: Fuzzing) -> None:
        super().__init__(store, plan)
        self._fuzzing, self._turns = fuzzing, dict[str, int]()

    def arms(self) -> list[Arm]:
        main = self._store.entry_point.function
        if (self._plan.focus and not self._plan.aim) or (main is not None and self._store.frontier.is_pending(main)):
            return []
        fixed = (finding for finding in self._store.crashes if finding.fixed_input)
        due = (f for f in fixed if self._seconds_had(f) < (_FIX_TURN_SECONDS if f.variant_of else FIX_SECONDS))
        finding = min(due, key=self._seconds_had, default=None)
        return [Arm(Kind.FIXES, "trying fixes", _FIX_TURN_SECONDS, partial(self._task, finding))] if finding else []

    def _seconds_had(self, finding: Finding) -> float:
        return max(finding.fix_seconds, self._turns.get(finding.id, 0) * _FIX_TURN_SECONDS)

    def _task(self, finding: Finding) -> FixTask | None:
        turn = self._turns[finding.id] = self._turns.get(finding.id, 0) + 1
        try:
            starts = self._starts(finding)
        except DamagedUnit:  # its own next turn tells the user
            return None
        if not starts:
            return None
        fuzzed, entry = starts[(turn - 1) % len(starts)]
        if not (task := self._fuzzing.task(fuzzed, _FIX_TURN_SECONDS)):
            return None
        task = replace(task, corpus=(entry,), mutator_state=b"", keeps_domains=False)
        return FixTask(**{field.name: getattr(task, field.name) for field in fields(task)}, finding=finding.id)

    def _starts(self, finding: Finding) -> list[tuple[Fuzzed, bytes]]:
        store, project = self._store, self._project
        assert finding.fixed_input
        fixed, starts = self._results.input(finding.fixed_input), list[tuple[Fuzzed, bytes]]()
        source = main_source(fixed)
        for unit in (unit for function in store.entry_point.priors for unit in store.units[function]):
            seed = self._results.input(unit.input)
            is_exact = source in seed.sources and seed.with_sources({source: fixed.read(source)}) == fixed
            if unit.whole_source == source and is_exact:
                starts.append((unit, fixed.read(source)))
        if not starts and store.entry_point.function is not None:
            starts += (
                (unit, store.corpora.entry_for(unit, fixed)) for unit in store.units[store.entry_point.function][:1]
            )
            can_run_whole = self._plan.engine != Blind.name and not fixed.terminal and fixed.read(source)
            starts += [(WholeRuns(fixed.id, source), fixed.read(source))] * bool(can_run_whole)
        if own := next((unit for unit in store.all_units() if unit.id == finding.unit), None):
            starts.insert(1, (own, project.runnable(own).entry(finding.values)))
        return starts

    def absorb(self, task: FixTask, result: Result) -> list[Gain]:
        if (finding := self._results.stored(task.finding)).fixed_input:
            seconds, runs = finding.fix_seconds + result.engine_seconds, finding.fix_executions + result.executions
            self._results.update(replace(finding, fix_seconds=seconds, fix_executions=runs))
            self._store.read_findings()
        return self._fuzzing.absorb(task, result)
