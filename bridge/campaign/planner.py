"""Decides on each next task of a campaign."""

from __future__ import annotations

import random
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from bridge.campaign.imports import Imports
from bridge.campaign.schedule import FIRST_SLICE_SECONDS, Arm, Schedule, choose_arm, choose_unit
from bridge.campaign.standing import Standing
from bridge.campaign.tasks import CarveTask, FuzzTask, ImportTask, Knowledge, MutateTask, Task
from bridge.errors import BridgeError
from bridge.slots.store import DamagedUnit
from bridge.triage.project import Project
from bridge.triage.results import SEED

MUTANTS_PER_SEED = 10  # as in the paper
# The time for perturbing in one task.
SEED_CARVING_SECONDS, LATER_CARVING_SECONDS = 2.0, 0.5
PAPER_SLICE_SECONDS, LONGEST_MUTATION_SECONDS = 0.5, 1.0
_PARENTS_PER_TASK = 8


@dataclass(frozen=True)
class Plan:
    schedule: Schedule = Schedule.ADAPTIVE
    focus: tuple[int, ...] = ()
    imports: tuple[Path, ...] = ()
    seed: int = 0
    disk_mb: int = 4096


class Planner:
    def __init__(self, project: Project, plan: Plan) -> None:
        self._project, self._plan, self._graph = project, plan, project.graph
        self._results = project.results
        seeds = project.workspace.index.rows("SELECT id, mutated FROM inputs WHERE origin = ? ORDER BY rowid", SEED)
        if not seeds:
            raise BridgeError("there is no seed to start from", "Give an input on which the program ends.")
        self._unmutated = [seed for seed, mutated in seeds if not mutated]
        self._imports = Imports(plan.imports, self._results.input(seeds[0][0]))
        self._rng = random.Random(plan.seed)
        self.standing = Standing(project, plan.focus, plan.disk_mb, self._rng)

    def next_task(self, seconds_left: float) -> Task:
        # A long run is started only once the whole of it has been earned.
        long_runs = self.standing.accounts.long_run_seconds - self._project.settings.timeout
        knowledge = Knowledge(self.standing.reached, tuple(self._results.signatures), long_runs, seconds_left)
        seed = self._rng.randrange(1, 1 << 31)
        if self._unmutated:
            parents, self._unmutated = self._unmutated[:_PARENTS_PER_TASK], self._unmutated[_PARENTS_PER_TASK:]
            return MutateTask(knowledge, 0, seed, tuple(map(self._results.input, parents)), MUTANTS_PER_SEED)
        if imported := self._imports.take():
            return ImportTask(knowledge, 0, seed, imported, self._imports.seed)
        stand_ins = [function for function in self._stand_ins().values() if function is not None]
        wanted = {*self._plan.focus, *stand_ins} if self._plan.focus else None
        arms = self.standing.arms.eligible(stand_ins if self._plan.focus else None)
        has_no_unit = arms == [self.standing.arms.mutation]
        is_due = has_no_unit or self.standing.accounts.may_carve or self._plan.schedule is Schedule.PAPER
        if is_due or any(map(self.standing.frontier.is_pending, wanted or ())):
            task = self._carve_task(knowledge, seed, wanted)
            if task:
                return task
        arm = choose_arm(self._plan.schedule, arms)
        return self._fuzz_task(knowledge, seed, arm) if arm.units else self._mutate_task(knowledge, seed, arm)

    def _carve_task(self, knowledge: Knowledge, seed: int, wanted: set[int] | None) -> CarveTask | None:
        main = self._graph.index.get("main")

        def merit(function: int) -> float:
            if wanted is not None and function not in wanted:
                return 0
            return 1e9 if function == main else self.standing.prospects.of(function)

        lead = None if self.standing.corpora.is_full else self.standing.frontier.take(merit)
        if not lead:
            return None
        input_id, functions, is_seed = lead
        self.standing.carving.update(functions)
        seconds = min(SEED_CARVING_SECONDS if is_seed else LATER_CARVING_SECONDS, knowledge.seconds_left)
        calls = self._project.settings.calls if is_seed else 1
        return CarveTask(knowledge, seconds, seed, self._results.input(input_id), tuple(functions), calls)

    def _mutate_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> MutateTask:
        seconds = (
            FIRST_SLICE_SECONDS if self.standing.carving else min(arm.effort.slice_seconds, LONGEST_MUTATION_SECONDS)
        )
        arm.booked_seconds += seconds
        inputs = self._results.input_ids()
        # Newer inputs more often.
        parents = (inputs[int(len(inputs) * self._rng.random() ** 0.5)] for _ in range(_PARENTS_PER_TASK))
        return MutateTask(knowledge, seconds, seed, tuple(map(self._results.input, parents)))

    def _fuzz_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> Task:
        unit = choose_unit(arm, self.standing.arms.efforts)
        try:
            context = self._project.units.context(unit).data
        except DamagedUnit as error:
            self.standing.drop(unit, error.fact)
            return self.next_task(knowledge.seconds_left)
        effort = self.standing.arms.effort(unit.id)
        seconds = effort.slice_seconds if self._plan.schedule is Schedule.ADAPTIVE else PAPER_SLICE_SECONDS
        arm.booked_seconds += seconds
        corpus, unjudged = self.standing.corpora.take(unit)
        # Rewarding near misses in comparisons finds magic numbers, but slows the engine and swells its corpus.
        by_value = any(slot.is_number for slot in unit.slots) and effort.slices % 2 == 1
        misses, carved_from = Counter(self.standing.misses.get(unit.id)), self._results.input(unit.input)
        return FuzzTask(
            knowledge, seconds, seed, unit, context, carved_from, corpus, unjudged, misses, self._plan.focus, by_value
        )

    def _stand_ins(self) -> dict[int, int | None]:
        """For each focus function, the one that is fuzzed: itself, or its nearest caller with a slot."""

        def may_be_fuzzed(function: int) -> bool:
            return (
                self.standing.arms.has_units(function)
                or self.standing.frontier.is_pending(function)
                or function in self.standing.carving
            )

        return {n: next(filter(may_be_fuzzed, (n, *self._graph.callers(n))), None) for n in self._plan.focus}

    def unreached_focus(self) -> list[str]:
        unreached = (function for function in self._plan.focus if not self.standing.prospects.covered_share(function))
        return [f"no seed reaches {self._graph.symbols[function].c_name}" for function in unreached]

    def indirect_focus(self) -> list[str]:
        symbols = self._graph.symbols
        return [
            f"{symbols[n].c_name} {'has no slot' if self.standing.prospects.covered_share(n) else 'was never reached'}"
            + (f"; its caller {symbols[other].c_name} was fuzzed" if other is not None else "")
            for n, other in self._stand_ins().items()
            if other != n
        ]
