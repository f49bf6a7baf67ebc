"""Carving: of `main` first, then of the functions in focus, or else of those with the most uncovered code in reach."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

from bridge.campaign.scheduler.schedule import Arm, Kind
from bridge.campaign.tasks import CarveTask, Result
from bridge.campaign.work.work import Work
from bridge.triage.results import Gain
from bridge.workspace.tables.inputs import Origin

# The time for perturbing in one task.
SEED_CARVING_SECONDS, LATER_CARVING_SECONDS = 2.0, 0.5


class Carving(Work[CarveTask]):
    def arms(self) -> list[Arm]:
        store, focus, main = self._store, self._plan.focus, self._store.entry_point.function
        leads = set() if store.corpora.is_full else store.frontier.functions
        first = leads & {main} if self._has_entry_point else set()
        in_focus = leads & {*focus, *self._fuzzed_for_focus().values()} - first
        awaited = set(filter(store.frontier.is_pending, in_focus))
        wanted = (in_focus | leads & self._callers_of_change if focus else leads) - first
        offers = {Kind.AIMED if self._plan.aim else Kind.ENTRY_POINT: first} | (
            {Kind.FOCUS: awaited} if awaited else {Kind.EXPLORING: wanted}
        )
        offers[Kind.FIXES] = set(filter(store.frontier.is_pending, (leads & store.awaited) - first))
        offers[Kind.CHECKS] = (leads & self._checked_functions) - first
        return [self._arm(kind, among) for kind, among in offers.items() if among]

    def _arm(self, kind: Kind, among: Collection[int]) -> Arm:
        """What fuzzing has to wait for is counted as free, so it comes first."""
        is_awaited = kind not in (Kind.EXPLORING, Kind.FIXES) and any(map(self._store.frontier.is_pending, among))
        return Arm(
            kind, f"carving for {kind.key}", LATER_CARVING_SECONDS * (not is_awaited), partial(self._task, among)
        )

    def _task(self, among: Collection[int]) -> CarveTask:
        store = self._store
        input_id, functions, is_seed = store.frontier.take({n: store.reachability.of(n) for n in among})
        return CarveTask(
            SEED_CARVING_SECONDS if is_seed else LATER_CARVING_SECONDS,
            self._results.input(input_id),
            tuple(functions),
            self._project.settings.calls if is_seed else 1,
            with_gateways=self._has_entry_point and store.entry_point.function in functions,
            earlier=tuple(self._project.units.outdated(input_id, self._names(functions))),
        )

    def _names(self, functions: Collection[int]) -> list[str]:
        return [self._project.graph.symbols[function].name for function in functions]

    def absorb(self, task: CarveTask, result: Result) -> list[Gain]:
        names = self._names(task.functions)
        self._store.add_units(self._project.add_units(task.input.id, names, result.units))
        self._store.frontier.done.update(task.functions)
        return self._accept(result, Origin.PROBE)
