"""Decides on each next task of a campaign."""

from __future__ import annotations

import random
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from bridge.campaign.corpus.imports import Imports
from bridge.campaign.scheduler.schedule import FIRST_SLICE_SECONDS, Arm, Schedule, choose_arm, choose_unit
from bridge.campaign.state import CampaignState
from bridge.campaign.tasks import CarveTask, FuzzTask, ImportTask, Knowledge, MutateTask, Task
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.slots.store import DamagedUnit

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
        seeds = project.workspace.index.inputs.seeds()
        if not seeds:
            raise BridgeError("there is no seed to start from", "Give an input on which the program ends.")
        self._unmutated = [seed.id for seed in seeds if not seed.mutated]
        self._imports = Imports(plan.imports, self._results.input(seeds[0].id))
        self._rng = random.Random(plan.seed)
        self.state = CampaignState(project, plan.focus, plan.disk_mb, self._rng)

    def next_task(self, seconds_left: float) -> Task:
        # A long run is started only once the whole of it has been earned.
        long_runs = self.state.statistics.long_run_seconds - self._project.settings.timeout
        knowledge = Knowledge(self.state.reached, tuple(self._results.signatures), long_runs, seconds_left)
        seed = self._rng.randrange(1, 1 << 31)
        if self._unmutated:
            parents, self._unmutated = self._unmutated[:_PARENTS_PER_TASK], self._unmutated[_PARENTS_PER_TASK:]
            return MutateTask(knowledge, 0, seed, tuple(map(self._results.input, parents)), MUTANTS_PER_SEED)
        if imported := self._imports.take():
            return ImportTask(knowledge, 0, seed, imported, self._imports.seed)
        fuzzed = [function for function in self._fuzzed_for_focus().values() if function is not None]
        wanted = {*self._plan.focus, *fuzzed} if self._plan.focus else None
        arms = self.state.arms.eligible(fuzzed if self._plan.focus else None)
        has_no_unit = arms == [self.state.arms.mutation]
        is_due = has_no_unit or self.state.statistics.may_carve or self._plan.schedule is Schedule.PAPER
        if is_due or any(map(self.state.frontier.is_pending, wanted or ())):
            task = self._carve_task(knowledge, seed, wanted)
            if task:
                return task
        arm = choose_arm(self._plan.schedule, arms)
        return self._fuzz_task(knowledge, seed, arm) if arm.units else self._mutate_task(knowledge, seed, arm)

    def _carve_task(self, knowledge: Knowledge, seed: int, wanted: set[int] | None) -> CarveTask | None:
        def merit(function: int) -> float:
            if wanted is not None and function not in wanted:
                return 0
            return self.state.entry_point.carving_merit(function, self.state.reachability.of(function))

        lead = None if self.state.corpora.is_full else self.state.frontier.take(merit)
        if not lead:
            return None
        input_id, functions, is_seed = lead
        self.state.carving.update(functions)
        seconds = min(SEED_CARVING_SECONDS if is_seed else LATER_CARVING_SECONDS, knowledge.seconds_left)
        calls = self._project.settings.calls if is_seed else 1
        return CarveTask(knowledge, seconds, seed, self._results.input(input_id), tuple(functions), calls)

    def _mutate_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> MutateTask:
        seconds = FIRST_SLICE_SECONDS if self.state.carving else min(arm.stats.slice_seconds, LONGEST_MUTATION_SECONDS)
        arm.booked_seconds += seconds
        inputs = self._results.input_ids()
        # Newer inputs more often.
        parents = (inputs[int(len(inputs) * self._rng.random() ** 0.5)] for _ in range(_PARENTS_PER_TASK))
        return MutateTask(knowledge, seconds, seed, tuple(map(self._results.input, parents)))

    def _fuzz_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> Task:
        unit = choose_unit(arm, self.state.arms.all_stats)
        try:
            context = self._project.units.context(unit).data
        except DamagedUnit as error:
            self.state.drop(unit, error.fact)
            return self.next_task(knowledge.seconds_left)
        stats = self.state.arms.stats(unit.id)
        seconds = stats.slice_seconds if self._plan.schedule is Schedule.ADAPTIVE else PAPER_SLICE_SECONDS
        arm.booked_seconds += seconds
        corpus, unjudged = self.state.corpora.take(unit)
        # Rewarding near misses in comparisons finds magic numbers, but slows the engine and swells its corpus.
        value_profile = any(slot.is_number for slot in unit.slots) and stats.slices % 2 == 1
        misses, carved_from = Counter(self.state.misses.get(unit.id)), self._results.input(unit.input)
        return FuzzTask(
            knowledge,
            seconds,
            seed,
            unit,
            context,
            carved_from,
            corpus,
            unjudged,
            misses,
            self._plan.focus,
            value_profile,
        )

    def _fuzzed_for_focus(self) -> dict[int, int | None]:
        """For each focus function, the one that is fuzzed: itself, or its nearest caller with a slot."""

        def may_be_fuzzed(function: int) -> bool:
            return (
                self.state.arms.has_units(function)
                or self.state.frontier.is_pending(function)
                or function in self.state.carving
            )

        return {n: next(filter(may_be_fuzzed, (n, *self._graph.callers(n))), None) for n in self._plan.focus}

    def unreached_focus(self) -> list[str]:
        unreached = (function for function in self._plan.focus if not self.state.reachability.covered_share(function))
        return [f"no seed reaches {self._graph.symbols[function].c_name}" for function in unreached]

    def indirect_focus(self) -> list[str]:
        symbols = self._graph.symbols
        return [
            f"{symbols[n].c_name} {'has no slot' if self.state.reachability.covered_share(n) else 'was never reached'}"
            + (f"; its caller {symbols[other].c_name} was fuzzed" if other is not None else "")
            for n, other in self._fuzzed_for_focus().items()
            if other != n
        ]
