"""Decides on each next task of a campaign, and takes in its result."""

from __future__ import annotations

import json
import random
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.campaign.accounts import Accounts
from bridge.campaign.arms import Arms, narrowed
from bridge.campaign.corpora import Corpora
from bridge.campaign.frontier import Frontier
from bridge.campaign.imports import Imports
from bridge.campaign.prospects import Prospects
from bridge.campaign.schedule import FIRST_SLICE_SECONDS, Arm, Effort, Schedule, choose_arm, choose_unit
from bridge.campaign.tasks import CarveTask, FuzzTask, ImportTask, Knowledge, MutateTask, Result, Task
from bridge.errors import BridgeError
from bridge.slots.carve import CarvedUnit
from bridge.slots.model import Unit
from bridge.slots.store import DamagedUnit
from bridge.system.coverage import Coverage
from bridge.triage.project import ALL_FUNCTIONS, Project
from bridge.triage.results import IMPORT, MUTATION, PROBE, SEED, Gain
from bridge.triage.verdicts import Category

MUTANTS_PER_SEED = 10  # as in the paper
# The time for perturbing in one task.
SEED_CARVING_SECONDS, LATER_CARVING_SECONDS = 2.0, 0.5
PAPER_SLICE_SECONDS, LONGEST_MUTATION_SECONDS = 0.5, 1.0
# In edges.
FINDING_GAIN = 20.0
_PARENTS_PER_TASK = 8
_DISK_CHECK_SECONDS = 30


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
        self._index, self._results = project.workspace.index, project.results
        seeds = self._index.rows("SELECT id, mutated FROM inputs WHERE origin = ? ORDER BY rowid", SEED)
        if not seeds:
            raise BridgeError("there is no seed to start from", "Give an input on which the program ends.")
        self._unmutated = [seed for seed, mutated in seeds if not mutated]
        self._imports = Imports(plan.imports, self._results.input(seeds[0][0]))
        self._rng = random.Random(plan.seed)
        self.reached = self._results.reached
        self._prospects = Prospects(self._graph, self.reached)
        self._edges_of_worth = self._prospects.edges_near(plan.focus or self._graph.functions)
        self._arms, self._accounts = Arms(self._index, self._prospects), Accounts(self._index, bool(plan.focus))
        self._corpora = Corpora(project, self._rng)
        self._misses: dict[str, Counter[tuple[int, int]]] = {}
        self._carving: set[int] = set()
        self._next_disk_check = 0.0
        units = project.units.all()
        self._add_units(units)
        carvings = {(unit.call.function, unit.input) for unit in units}
        self._frontier = Frontier(self._graph, Counter(function for function, _ in carvings))
        self._find_leads()

    def _find_leads(self) -> None:
        """What the seeds have not been carved for, and where an earlier campaign got to without carving."""
        rows = self._index.rows("SELECT id, origin, carved, leads FROM inputs ORDER BY rowid")
        for input_id, origin, *listed in rows:
            carved, leads = ({self._graph.index.get(name, name) for name in json.loads(text)} for text in listed)
            if origin == SEED and ALL_FUNCTIONS not in carved:
                called = self._frontier.functions_in(self._project.lab.run(self._results.input(input_id)).coverage)
                self._frontier.add_seed(input_id, called - carved)
            elif origin != SEED:
                self._frontier.add(input_id, (leads - carved) & self._graph.functions.keys())

    def next_task(self, seconds_left: float) -> Task:
        # A long run is started only once the whole of it has been earned.
        long_runs = self._accounts.long_run_seconds - self._project.settings.timeout
        knowledge = Knowledge(self.reached, tuple(self._results.signatures), long_runs, seconds_left)
        seed = self._rng.randrange(1, 1 << 31)
        if self._unmutated:
            parents, self._unmutated = self._unmutated[:_PARENTS_PER_TASK], self._unmutated[_PARENTS_PER_TASK:]
            return MutateTask(knowledge, 0, seed, tuple(map(self._results.input, parents)), MUTANTS_PER_SEED)
        if imported := self._imports.take():
            return ImportTask(knowledge, 0, seed, imported, self._imports.seed)
        stand_ins = [function for function in self._stand_ins().values() if function is not None]
        wanted = {*self._plan.focus, *stand_ins} if self._plan.focus else None
        arms = self._arms.eligible(stand_ins if self._plan.focus else None)
        is_due = self._accounts.may_carve or self._plan.schedule is Schedule.PAPER or arms == [self._arms.mutation]
        if is_due or any(map(self._frontier.is_pending, wanted or ())):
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
            return 1e9 if function == main else self._prospects.of(function)

        lead = None if self._corpora.is_full else self._frontier.take(merit)
        if not lead:
            return None
        input_id, functions, is_seed = lead
        self._carving.update(functions)
        seconds = min(SEED_CARVING_SECONDS if is_seed else LATER_CARVING_SECONDS, knowledge.seconds_left)
        calls = self._project.settings.calls if is_seed else 1
        return CarveTask(knowledge, seconds, seed, self._results.input(input_id), tuple(functions), calls)

    def _mutate_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> MutateTask:
        seconds = FIRST_SLICE_SECONDS if self._carving else min(arm.effort.slice_seconds, LONGEST_MUTATION_SECONDS)
        arm.booked_seconds += seconds
        inputs = self._results.input_ids()
        # Newer inputs more often.
        parents = (inputs[int(len(inputs) * self._rng.random() ** 0.5)] for _ in range(_PARENTS_PER_TASK))
        return MutateTask(knowledge, seconds, seed, tuple(map(self._results.input, parents)))

    def _fuzz_task(self, knowledge: Knowledge, seed: int, arm: Arm) -> Task:
        unit = choose_unit(arm, self._arms.efforts)
        try:
            context = self._project.units.context(unit).data
        except DamagedUnit as error:
            self._drop(unit, error.fact)
            return self.next_task(knowledge.seconds_left)
        effort = self._arms.effort(unit.id)
        seconds = effort.slice_seconds if self._plan.schedule is Schedule.ADAPTIVE else PAPER_SLICE_SECONDS
        arm.booked_seconds += seconds
        corpus, unjudged = self._corpora.take(unit)
        # Rewarding near misses in comparisons finds magic numbers, but slows the engine and swells its corpus.
        by_value = any(slot.is_number for slot in unit.slots) and effort.slices % 2 == 1
        misses, carved_from = Counter(self._misses.get(unit.id)), self._results.input(unit.input)
        return FuzzTask(
            knowledge, seconds, seed, unit, context, carved_from, corpus, unjudged, misses, self._plan.focus, by_value
        )

    def _stand_ins(self) -> dict[int, int | None]:
        """For each focus function, the one that is fuzzed: itself, or its nearest caller with a slot."""

        def may_be_fuzzed(function: int) -> bool:
            return self._arms.has_units(function) or self._frontier.is_pending(function) or function in self._carving

        return {n: next(filter(may_be_fuzzed, (n, *self._graph.callers(n))), None) for n in self._plan.focus}

    def unreached_focus(self) -> list[str]:
        unreached = (function for function in self._plan.focus if not self._prospects.covered_share(function))
        return [f"no seed reaches {self._graph.symbols[function].c_name}" for function in unreached]

    def indirect_focus(self) -> list[str]:
        symbols = self._graph.symbols
        return [
            f"{symbols[n].c_name} {'has no slot' if self._prospects.covered_share(n) else 'was never reached'}"
            + (f"; its caller {symbols[other].c_name} was fuzzed" if other is not None else "")
            for n, other in self._stand_ins().items()
            if other != n
        ]

    def absorb(self, task: Task, result: Result) -> list[Gain]:
        """A task whose worker was lost has an empty result."""
        with self._index.transaction():
            gains = self._store(task, result)
            self._follow_up(task, gains)
            self._accounts.add(task, result)
            self._credit(task, result, gains)
        for gain in gains:
            if gain.finding:
                self._project.write_unit_test(gain.finding)
        self._check_disk()
        return gains

    def _store(self, task: Task, result: Result) -> list[Gain]:
        gains: list[Gain] = []
        if isinstance(task, FuzzTask):
            gains = self._results.accept_lifts(task.unit, result.lifts)
            self._corpora.add(task.unit, result.entries)
            self._misses[task.unit.id] = result.misses
            if result.problem:
                self._drop(task.unit, result.problem)
        elif isinstance(task, CarveTask):
            names = [self._graph.symbols[function].name for function in task.functions]
            self._add_units(self._project.add_units(task.input.id, names, result.units))
            self._carving.difference_update(task.functions)
        elif isinstance(task, MutateTask) and task.each:
            self._index.run_many("UPDATE inputs SET mutated = 1 WHERE id = ?", [(seed.id,) for seed in task.parents])
        origin = PROBE if isinstance(task, CarveTask) else IMPORT if isinstance(task, ImportTask) else MUTATION
        return gains + [self._results.accept(judgement, origin, parent) for judgement, parent in result.judgements]

    def _follow_up(self, task: Task, gains: Sequence[Gain]) -> None:
        """A new input is a lead for carving, and the units that take a whole input go on from it."""
        before, self.reached = self.reached, self._results.reached
        if self.reached != before:
            self._prospects.update(self.reached)
        for gain in gains:
            if gain.input and (functions := self._frontier.functions_in(gain.new.entered())):
                self._frontier.add(gain.input.id, functions)
                names = json.dumps([self._graph.symbols[function].name for function in functions])
                self._index.run("UPDATE inputs SET leads = ? WHERE id = ?", names, gain.input.id)
        finder = task.unit if isinstance(task, FuzzTask) else None
        self._corpora.add_inputs([gain.input for gain in gains if gain.input and gain.new.entered()], finder)

    def _credit(self, task: Task, result: Result, gains: Sequence[Gain]) -> None:
        def update(effort: Effort) -> None:
            effort.add(result.seconds or task.seconds, sum(_worth(gain, self._edges_of_worth) for gain in gains))
            effort.engine_seconds += result.engine_seconds
            effort.executions += result.executions
            effort.lifts += len(result.lifts)
            effort.arrived += sum(bool(lift.arrived) for lift in result.lifts)

        if isinstance(task, FuzzTask):
            self._arms.settle(task.unit, task.seconds, update)
        elif isinstance(task, MutateTask) and not task.each:
            self._arms.settle(None, task.seconds, update)

    def _add_units(self, units: Sequence[Unit]) -> None:
        self._arms.add(units)
        for unit in units:
            try:
                if unit.is_fuzzable and self._corpora.follow_inputs(unit) and unit.symbol == "main":
                    context = self._project.units.context(unit).data
                    self._add_units(self._project.units.add(CarvedUnit(u, context) for u in narrowed(unit)))
            except DamagedUnit as error:
                self._drop(unit, error.fact)

    def _drop(self, unit: Unit, problem: str) -> None:
        self._arms.drop(unit)
        self._project.tell(f"warning: unit {unit.id} of {unit.function} is left out: {problem}")

    def _check_disk(self) -> None:
        if time.monotonic() < self._next_disk_check:
            return
        self._next_disk_check = time.monotonic() + _DISK_CHECK_SECONDS
        is_full = self._project.workspace.size() > self._plan.disk_mb << 20
        if is_full and not self._corpora.is_full:
            self._project.tell(
                f"warning: the workspace has passed {self._plan.disk_mb} MB: no more units or entries are stored"
            )
        self._corpora.is_full = is_full


def _worth(gain: Gain, edges: Coverage) -> float:
    found = FINDING_GAIN if gain.finding and gain.finding.category is Category.CRASH else 0
    return found + (gain.new & edges).edge_count
