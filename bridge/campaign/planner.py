"""Has the scheduler choose among all work on offer, and tells it what each task has cost and brought.

With the paper's schedule, each seed gets ten mutants and all is carved. Each turn then goes to the function that has
run on the fewest entries, and among equals to the one with the lowest coverage.
"""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bridge.campaign.scheduler.schedule import (
    BUG_REWARD,
    SIDE_EDGE_REWARD,
    VARIANT_REWARD,
    WARNING_REWARD,
    Arm,
    Kind,
    RunningTask,
    Schedule,
    Scheduler,
)
from bridge.campaign.statistics import Statistics
from bridge.campaign.store import Store
from bridge.campaign.tasks import (
    Artifacts,
    CarveTask,
    DetectorTask,
    FixTask,
    FuzzTask,
    ImportTask,
    MinimizeTask,
    MutateTask,
    Result,
    SearchTask,
    Task,
    TriageTask,
    WarningTask,
)
from bridge.campaign.work.carving import Carving
from bridge.campaign.work.detecting import Detecting
from bridge.campaign.work.findings import Fixes, Minimizing
from bridge.campaign.work.fuzzing import Fuzzing
from bridge.campaign.work.system import ImportWork, Mutation
from bridge.campaign.work.triage import Search, Triage
from bridge.campaign.work.work import Plan, Work
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.triage.results import Gain
from bridge.triage.verdicts import Category

_CLOSING = (Kind.NEW_FAILURES, Kind.MINIMIZING)
# The work whose time is counted apart.
_SHARES: dict[type, str] = {Carving: "carving seconds", Detecting: "warning seconds"}


class Planner:
    def __init__(self, project: Project, plan: Plan) -> None:
        if not project.workspace.index.inputs.seeds():
            raise BridgeError("there is no seed to start from", "Give an input on which the program ends.")
        self._project, self._plan, self._rng = project, plan, random.Random(plan.seed)
        self.store = store = Store(project, plan.disk_mb, bool(plan.aim))
        self.statistics = Statistics(store.index, bool(plan.focus))
        self.executions = 0  # of units, in this campaign
        self._scheduler, self._bookings = Scheduler(self.statistics.by_name), dict[int, RunningTask]()
        near = (*plan.focus, *(plan.aim.approaches(store.reached) if plan.aim else ()))
        self._rewarded_edges = store.reachability.edges_near(near or project.graph.functions)
        for function, inputs in plan.aim.leads() if plan.aim else ():
            store.frontier.put_first(function, inputs)
        self.fuzzing, self.carving = Fuzzing(store, plan, self.statistics.by_name), Carving(store, plan)
        self.triage, self.intake = Triage(store, plan), ImportWork(store, plan)
        self._mutation, self._search = Mutation(store, plan), Search(store, plan)
        self._minimizing, self._fixes = Minimizing(store, plan), Fixes(store, plan, self.fuzzing)
        self._detecting = Detecting(store, plan)
        self._work: dict[type[Task], Work[Any]] = {
            FuzzTask: self.fuzzing,
            CarveTask: self.carving,
            TriageTask: self.triage,
            MinimizeTask: self._minimizing,
            FixTask: self._fixes,
            SearchTask: self._search,
            MutateTask: self._mutation,
            ImportTask: self.intake,
            **dict.fromkeys(DetectorTask.__subclasses__(), self._detecting),
        }

    def note_builds(self, artifacts: Artifacts) -> None:
        self._detecting.has_checked_build = artifacts.can_inspect
        self.fuzzing.lacks_checks = artifacts.lacks_checks
        if why := artifacts.why_no_checked_build:
            self.store.warn(f"only failed calls can give warnings, since {why}")

    @property
    def needs_checked_build(self) -> bool:
        return self._detecting.needs_checked_build

    def next_task(self, can_confirm: bool = True, is_closing: bool = False) -> Task | None:
        """At the close there is time only to judge new failures, and for their first minimizing."""
        while arms := [
            arm for arm in self._arms(can_confirm) if not is_closing or (arm.kind in _CLOSING and arm.prior == 1)
        ]:
            booking = self._scheduler.choose(arms)
            if task := booking.arm.task():
                seed = self._rng.randrange(1, 1 << 31)
                self._bookings[seed] = booking
                return replace(
                    task, seed=seed, known=self.store.reached, signatures=tuple(self.store.results.signatures)
                )
            self._scheduler.settle(booking, 0, 0)
        return None

    def _arms(self, can_confirm: bool) -> list[Arm]:
        always = [*self.intake.arms(), *((*self.triage.arms(), *self._minimizing.arms()) if can_confirm else ())]
        if self._plan.schedule is Schedule.PAPER:
            mutation = self._mutation
            first, *_ = mutation.first_mutants() or self.carving.arms() or self.fuzzing.least_run() or mutation.arms()
            return [*always, replace(first, kind=Kind.ENTRY_POINT)]
        turns = self.fuzzing.arms()
        # Each unit has its first turn before more are carved.
        has_untried = any(arm.kind is Kind.EXPLORING for arm in turns)
        carvings = [arm for arm in self.carving.arms() if arm.kind is not Kind.EXPLORING or not has_untried]
        mutants = [] if self._plan.focus and turns else self._mutation.arms()
        return [
            *always,
            *carvings,
            *self._fixes.arms(),
            *turns,
            *self._search.arms(),
            *mutants,
            *self._detecting.arms(),
        ]

    def absorb(self, task: Task, result: Result) -> list[Gain]:
        """A task whose worker was lost has an empty result."""
        store, work = self.store, self._work[type(task)]
        # Minimizing moves files between its transactions.
        moves_files = isinstance(task, MinimizeTask | WarningTask)
        gains = work.absorb(task, result) if moves_files else []
        with store.index.transaction():
            gains += work.absorb(task, result) if not moves_files else []
            store.follow_up(gains, task.fuzzed if isinstance(task, FuzzTask) else None)
            names: Sequence[str] = ()
            if booking := self._bookings.pop(task.seed, None):
                per_edge = (
                    1
                    if booking.arm.kind in (Kind.ENTRY_POINT, Kind.AIMED, Kind.FOCUS, Kind.CHECKS)
                    else SIDE_EDGE_REWARD
                )
                reward = sum(self._reward(g, per_edge) for g in gains if not (g.finding and work is self.triage))
                self._scheduler.settle(booking, result.seconds or task.seconds, reward)
                names = booking.arm.kind.key, booking.arm.name
            self.statistics.add(result, *names, share=_SHARES.get(type(work), ""))
            self._project.store_caveats(*result.caveats.elements())
        self.executions += result.executions
        self._detecting.follow(gains, result.seconds)
        for warning in result.warnings:
            store.warn(warning)
        for gain in gains:
            if gain.finding:
                self._project.write_unit_test(gain.finding)
            if gain.finding and work is self.triage:
                self._scheduler.credit(gain.finding.unit or "", self._reward(gain))
        store.check_disk()
        return gains

    def _reward(self, gain: Gain, per_edge: float = 1) -> float:
        if gain.finding and gain.finding.category is Category.CRASH:
            return VARIANT_REWARD if gain.finding.variant_of else BUG_REWARD
        if gain.finding and gain.finding.category is Category.WARNING and not gain.finding.variant_of:
            return WARNING_REWARD
        return per_edge * (gain.new & self._rewarded_edges).edge_count

    def unreached_focus(self) -> list[str]:
        unreached = (function for function in self._plan.focus if not self.store.reachability.covered_share(function))
        return [self._project.graph.symbols[function].c_name for function in unreached]
