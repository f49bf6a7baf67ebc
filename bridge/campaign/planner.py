"""Decides on each next task of a campaign."""

from __future__ import annotations

import random
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bridge.campaign.corpus.imports import Imports
from bridge.campaign.scheduler.schedule import FIRST_SLICE_SECONDS, Arm, Schedule, choose_arm, choose_unit
from bridge.campaign.state import CampaignState
from bridge.campaign.tasks import CarveTask, FuzzTask, ImportTask, Knowledge, MutateTask, SearchTask, Task
from bridge.carving.replay import BrokenUnit
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.project.targets import target_of
from bridge.slots.store import DamagedUnit

MUTANTS_PER_SEED = 10  # as in the paper
# The time for perturbing in one task.
SEED_CARVING_SECONDS, LATER_CARVING_SECONDS = 2.0, 0.5
PAPER_SLICE_SECONDS, LONGEST_MUTATION_SECONDS = 0.5, 1.0
_PARENTS_PER_TASK = 8
# The first mutants of a suite's hundreds of seeds must not hold up all else.
_TASKS_BETWEEN_FIRST_MUTANTS = 6


@dataclass(frozen=True)
class Plan:
    schedule: Schedule = Schedule.ADAPTIVE
    focus: tuple[int, ...] = ()
    imports: tuple[Path, ...] = ()
    seed: int = 0
    disk_mb: int = 4096
    has_floor: bool = True


class Planner:
    def __init__(self, project: Project, plan: Plan) -> None:
        self._project, self._plan, self._graph = project, plan, project.graph
        self._results = project.results
        seeds = project.workspace.index.inputs.seeds()
        if not seeds:
            raise BridgeError("there is no seed to start from", "Give an input on which the program ends.")
        self._unmutated = [seed.id for seed in seeds if not seed.mutated]
        self._tasks_to_wait = 0
        self._imports = Imports(plan.imports, self._results.input(seeds[0].id))
        self._rng = random.Random(plan.seed)
        self.state = CampaignState(project, plan.focus, plan.disk_mb, self._rng, plan.has_floor)

    def next_task(self, seconds_left: float) -> Task:
        # A long run is started only once the whole of it has been earned.
        statistics, signatures = self.state.statistics, tuple(self._results.signatures)
        long_runs = statistics.long_run_seconds - self._project.settings.timeout
        knowledge = Knowledge(self.state.reached, signatures, long_runs, seconds_left, statistics.confirming_seconds)
        seed = self._rng.randrange(1, 1 << 31)
        is_adaptive = self._plan.schedule is Schedule.ADAPTIVE
        # The first execution waits for no more than it needs.
        must_wait = self._tasks_to_wait > 0 or any(map(self.state.frontier.is_pending, self._entry_point()))
        self._tasks_to_wait -= 1
        if self._unmutated and not (is_adaptive and must_wait):
            self._tasks_to_wait = _TASKS_BETWEEN_FIRST_MUTANTS
            parents, self._unmutated = self._unmutated[:_PARENTS_PER_TASK], self._unmutated[_PARENTS_PER_TASK:]
            seconds = FIRST_SLICE_SECONDS * len(parents) * is_adaptive
            return MutateTask(knowledge, seconds, seed, tuple(map(self._results.input, parents)), MUTANTS_PER_SEED)
        if imported := self._imports.take():
            return ImportTask(knowledge, 0, seed, imported, self._imports.seed)
        if is_adaptive and (search := self._search_task(knowledge, seed)):
            return search
        return self._carving_or_slice(knowledge, seed)

    def _carving_or_slice(self, knowledge: Knowledge, seed: int) -> Task:
        state, focus, is_paper = self.state, self._plan.focus, self._plan.schedule is Schedule.PAPER
        fuzzed = [function for function in self._fuzzed_for_focus().values() if function is not None]
        wanted = {*focus, *fuzzed, *self._entry_point()}
        arms = state.arms.eligible(fuzzed if focus else None, with_entry_point=bool(self._entry_point()))
        trials = [arm for arm in arms if arm.is_untried and arm.weight in (None, 1) and state.exploration.is_due]
        must_carve = is_paper or arms == [state.arms.mutation] or any(map(state.frontier.is_pending, wanted))
        may_carve = must_carve or (state.exploration.may_carve and not trials)
        if may_carve and (task := self._carve_task(knowledge, seed, wanted if focus else None)):
            return task
        unfinished = [arm for arm in arms if any(unit.id in state.postponed for unit in arm.units)]
        arm = choose_arm(self._plan.schedule, arms if is_paper else unfinished or trials or arms)
        return self._fuzz_task(knowledge, seed, arm) if arm.units else self._mutate_task(knowledge, seed, arm)

    def _entry_point(self) -> list[int]:
        """`main`, unless the focus names it, and so means it alone. The paper knows none beside a focus."""
        main, focus = self.state.entry_point.function, self._plan.focus
        return [] if main is None or main in focus or (focus and self._plan.schedule is Schedule.PAPER) else [main]

    def _search_task(self, knowledge: Knowledge, seed: int) -> SearchTask | None:
        if not self.state.targets.has_time:
            return None
        crashes = {crash.id: crash for crash, _ in self._results.unconfirmed_crashes()}
        while due := self.state.targets.take(list(crashes)):
            crash, attempt, seconds = due
            with suppress(DamagedUnit, BrokenUnit):  # the unit's own next slice tells the user
                if target := target_of(self._project, crashes[crash], attempt):
                    return SearchTask(knowledge, seconds, seed, target)
        return None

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
        with_gateways = any(main in functions for main in self._entry_point())
        return CarveTask(
            knowledge, seconds, seed, self._results.input(input_id), tuple(functions), calls, with_gateways
        )

    def _mutate_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> MutateTask:
        seconds = FIRST_SLICE_SECONDS if self.state.carving else min(arm.stats.slice_seconds, LONGEST_MUTATION_SECONDS)
        arm.booked_seconds += seconds
        inputs = self._results.input_ids()
        # Newer inputs more often.
        parents = (inputs[int(len(inputs) * self._rng.random() ** 0.5)] for _ in range(_PARENTS_PER_TASK))
        return MutateTask(knowledge, seconds, seed, tuple(map(self._results.input, parents)))

    def _fuzz_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> Task:
        unfinished = (unit for unit in arm.units if unit.id in self.state.postponed)
        unit = next(unfinished, None) or choose_unit(arm, self.state.arms.all_stats)
        try:
            context = self._project.units.context(unit).data
        except DamagedUnit as error:
            self.state.drop(unit, error.fact)
            return self.next_task(knowledge.seconds_left)
        stats = self.state.arms.stats(unit.id)
        seconds = stats.slice_seconds if self._plan.schedule is Schedule.ADAPTIVE else PAPER_SLICE_SECONDS
        arm.booked_seconds += seconds
        is_trial, arm.is_untried = arm.is_untried and arm.weight is None, False
        corpus, unjudged = self.state.corpora.take(unit, stats.most_entries(seconds))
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
            self.state.grammar.fields_for(unit),
            self.state.memories.get(unit.id, b""),
            is_trial,
            self.state.postponed.pop(unit.id, ()),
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
