"""Where a campaign stands, and what the result of a task changes in that."""

from __future__ import annotations

import random
import time
from collections import Counter
from collections.abc import Sequence

from bridge.campaign.corpus.corpora import Corpora
from bridge.campaign.scheduler.arms import Arms
from bridge.campaign.scheduler.entry_point import EntryPoint, narrowed
from bridge.campaign.scheduler.exploration import Exploration
from bridge.campaign.scheduler.floor import floor_units, why_floor
from bridge.campaign.scheduler.frontier import Frontier
from bridge.campaign.scheduler.reachability import Reachability
from bridge.campaign.scheduler.schedule import FuzzStats
from bridge.campaign.scheduler.targets import Targets
from bridge.campaign.statistics import CampaignStatistics
from bridge.campaign.tasks import CarveTask, FuzzTask, ImportTask, MutateTask, Result, SearchTask, Task
from bridge.project.grammar import Grammar
from bridge.project.project import Project
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.store import DamagedUnit
from bridge.system.coverage import Coverage
from bridge.triage.results import Gain
from bridge.triage.verdicts import Category
from bridge.workspace.tables.inputs import Origin

# In edges.
FINDING_GAIN = 20.0
# For each edge that another finds in a function to which the unit has opened the way.
OPENERS_GAIN = 0.25
# Each has 64 KB.
_MOST_MEMORIES = 128
_DISK_CHECK_SECONDS = 30
# An error may come of one entry. A unit that has so many is the cause itself.
_MOST_ERRORS = 3
_MAX_CAVEAT_CHARACTERS = 200
_ORIGINS = {CarveTask: Origin.PROBE, ImportTask: Origin.IMPORT}


class CampaignState:
    def __init__(
        self, project: Project, focus: tuple[int, ...], disk_mb: int, rng: random.Random, has_floor: bool
    ) -> None:
        self._project, self._graph, self._disk_mb = project, project.graph, disk_mb
        self._index, self._results = project.workspace.index, project.results
        self.reached = self._results.reached
        self.reachability = Reachability(self._graph, self.reached)
        self._edges_of_worth = self.reachability.edges_near(focus or self._graph.functions)
        self.entry_point = EntryPoint(self._graph)
        self.arms = Arms(self._index, self.reachability, self.entry_point)
        self.statistics = CampaignStatistics(self._index, bool(focus))
        self.corpora = Corpora(project, rng)
        self.grammar = Grammar(project.results, project.codecs)
        self.exploration, self.targets = Exploration(), Targets()
        self.memories: dict[str, bytes] = {}  # by unit, for its mutator; the most recent last
        self.postponed: dict[str, tuple[bytes, ...]] = {}  # by unit, the failing entries that are still to be lifted
        self._openers: dict[int, Unit] = {}  # for a function, the inner unit whose values first led to it
        self.misses: dict[str, Counter[tuple[int, int]]] = {}  # by unit, for its lifter
        self.carving: set[int] = set()  # the functions of the tasks that are running
        self.executions = 0  # of units, in this campaign
        self._errors: Counter[str] = Counter()  # by unit
        self._has_floor, self._is_floor_due, self._floor = has_floor, has_floor, set[str]()
        self._next_disk_check = 0.0
        units = project.units.all()
        self._add_units(units)
        carvings = {(unit.call.function, unit.input) for unit in units}
        self.frontier = Frontier(self._graph, Counter(function for function, _ in carvings))
        self._find_leads()
        self._lay_floor()
        self._check_disk()

    def _find_leads(self) -> None:
        """What the seeds have not been carved for, and where an earlier campaign got to without carving."""
        seeds = len(self._index.inputs.seeds())
        for row in self._index.inputs.all():
            carved = self._numbers_of(row.carved or ())
            if not row.is_seed:
                self.frontier.add(row.id, (self._numbers_of(row.leads) - carved) & self._graph.functions.keys())
            elif row.carved is not None:
                self.frontier.add_seed(row.id, self.frontier.functions_in(self._coverage_of(row.id, seeds)) - carved)

    def _lay_floor(self) -> None:
        """Once it is known what the units of `main` can do."""
        main = self.entry_point.function
        if not self._is_floor_due or main is None or main not in self._graph.functions:
            return
        if self.frontier.is_pending(main) or main in self.carving:
            return
        self._is_floor_due = False
        mains = [unit for unit in self.arms.units_of(main) if not unit.is_floor]
        rows = self._index.inputs.seeds()
        if any(unit.does_all for unit in mains):  # it may do as well on the other seeds, once those are carved
            rows = [row for row in rows if row.carved is None or "main" in row.carved]
        seeds = (self._results.input(row.id) for row in rows)
        units = [unit for unit in floor_units(self._graph, seeds, mains) if unit.id not in self._floor]
        if units and not self._floor:
            note = why_floor(self._project.units.of_functions(["main"]))
            self._project.tell(f"note: {note}")
            self._project.store_caveats(note[:_MAX_CAVEAT_CHARACTERS])
        self._floor.update(unit.id for unit in units)
        self._add_units(units)

    def _coverage_of(self, seed: str, seed_count: int) -> Coverage:
        if seed_count == 1:
            return self._results.seed_coverage
        return self._project.executor.run(self._results.input(seed)).coverage

    def _numbers_of(self, symbols: Sequence[str]) -> set[int]:
        return {self._graph.index[symbol] for symbol in symbols if symbol in self._graph.index}

    def absorb(self, task: Task, result: Result) -> list[Gain]:
        """A task whose worker was lost has an empty result."""
        with self._index.transaction():
            gains = self._store(task, result)
            self._follow_up(task, gains)
            self.statistics.add(task, result)
            self._credit(task, result, gains)
            self._project.store_caveats(*result.caveats.elements())
            self._lay_floor()
        self.executions += result.executions
        for gain in gains:
            if gain.finding:
                self._project.write_unit_test(gain.finding)
        self._check_disk()
        return gains

    def _store(self, task: Task, result: Result) -> list[Gain]:
        gains: list[Gain] = []
        if isinstance(task, FuzzTask):
            gains = self._results.accept_lifts(task.unit, result.lifts)
            self.corpora.add(task.unit, result.entries)
            self.grammar.add_lifts(task.unit, result.lifts)
            self.misses[task.unit.id] = result.misses
            self.postponed |= {task.unit.id: result.postponed} if result.postponed else {}
            self._remember(task.unit, result.memory)
            self._errors[task.unit.id] += bool(result.internal_error)
            if result.internal_error and self._errors[task.unit.id] == _MOST_ERRORS:
                self.drop(task.unit, f"its tasks fail with {result.internal_error.kind}")
            if result.problem:
                self.drop(task.unit, result.problem)
        elif isinstance(task, SearchTask):
            gains = self._results.accept_lifts(task.target.unit.unit, result.lifts)
            if result.problem:
                self._warn(f"the search for a crash of {task.target.unit.unit.function} was given up: {result.problem}")
        elif isinstance(task, CarveTask):
            names = [self._graph.symbols[function].name for function in task.functions]
            self._add_units(self._project.add_units(task.input.id, names, result.units))
            self.carving.difference_update(task.functions)
            self._is_floor_due |= self._has_floor and "main" in names
        elif isinstance(task, MutateTask) and task.each:
            self._index.inputs.mark_mutated(seed.id for seed in task.parents)
        origin = _ORIGINS.get(type(task), Origin.MUTATION)
        return gains + [self._results.accept(judgement, origin, parent) for judgement, parent in result.judgements]

    def _remember(self, unit: Unit, memory: bytes) -> None:
        self.memories.pop(unit.id, None)
        self.memories[unit.id] = memory
        if len(self.memories) > _MOST_MEMORIES:
            del self.memories[next(iter(self.memories))]

    def _follow_up(self, task: Task, gains: Sequence[Gain]) -> None:
        """A new input is a lead for carving, and the units that take a whole input go on from it."""
        before, self.reached = self.reached, self._results.reached
        if self.reached != before:
            self.reachability.update(self.reached)
        for gain in gains:
            if gain.input and (functions := self.frontier.functions_in(gain.new.entered())):
                self.frontier.add(gain.input.id, functions)
                self._index.inputs.set_leads(gain.input.id, (self._graph.symbols[n].name for n in functions))
        finder = task.unit if isinstance(task, FuzzTask) else None
        self.corpora.add_inputs([gain.input for gain in gains if gain.input and gain.new.entered()], finder)

    def _credit(self, task: Task, result: Result, gains: Sequence[Gain]) -> None:
        # A failure is confirmed once, whoever comes upon it, so that time says nothing about the next slice.
        seconds = (result.seconds or task.seconds) - result.confirming_seconds - result.long_run_seconds
        seconds, worth = max(seconds, 0), sum(_worth(gain, self._edges_of_worth) for gain in gains)
        is_exploring = isinstance(task, CarveTask) or (isinstance(task, FuzzTask) and task.is_trial)
        self.exploration.add(seconds, worth, is_exploring)
        self.targets.add(seconds, isinstance(task, SearchTask))
        self._credit_openers(task.unit if isinstance(task, FuzzTask) else None, gains)

        def update(stats: FuzzStats) -> None:
            stats.add(seconds, worth)
            stats.engine_seconds += result.engine_seconds
            stats.executions += result.executions
            stats.lifts += len(result.lifts)
            stats.arrived += sum(bool(lift.arrived) for lift in result.lifts)

        if isinstance(task, FuzzTask):
            self.arms.settle(task.unit, task.seconds, update)
        elif isinstance(task, MutateTask) and not task.each:
            self.arms.settle(None, task.seconds, update)

    def _credit_openers(self, finder: Unit | None, gains: Sequence[Gain]) -> None:
        for edge in (edge for gain in gains for edge in (gain.new & self._edges_of_worth).entered().edges()):
            function = self._graph.locate_edge(edge)[0]
            if finder and not finder.retains and edge == self._graph.edges[function].start:
                self._openers[function] = finder
            elif (opener := self._openers.get(function)) and (not finder or finder.symbol != opener.symbol):
                self.arms.credit(opener, OPENERS_GAIN)

    def _add_units(self, units: Sequence[Unit]) -> None:
        self.arms.add(units)
        self.grammar.add_units(units)
        for unit in units:
            try:
                if (
                    unit.is_fuzzable
                    and not unit.falls_short
                    and self.corpora.follow_inputs(unit)
                    and (narrow := narrowed(unit))
                ):
                    context = self._project.units.context(unit).data
                    self._add_units(self._project.units.add(CarvedUnit(u, context) for u in narrow))
            except DamagedUnit as error:
                self.drop(unit, error.fact)

    def drop(self, unit: Unit, problem: str) -> None:
        self.arms.drop(unit)
        self._is_floor_due = self._has_floor
        self.postponed.pop(unit.id, None)
        self._warn(f"unit {unit.id} of {unit.function} is left out: {problem}")

    def _warn(self, caveat: str) -> None:
        self._project.tell(f"warning: {caveat}")
        self._project.store_caveats(" ".join(caveat.split())[:_MAX_CAVEAT_CHARACTERS])

    def _check_disk(self) -> None:
        if time.monotonic() < self._next_disk_check:
            return
        self._next_disk_check = time.monotonic() + _DISK_CHECK_SECONDS
        is_full = self._project.workspace.size() > self._disk_mb << 20
        if is_full and not self.corpora.is_full:
            self._warn(f"the workspace has passed {self._disk_mb} MB: no more units or entries are stored")
        self.corpora.is_full = is_full


def _worth(gain: Gain, edges: Coverage) -> float:
    is_new_bug = gain.finding and gain.finding.category is Category.CRASH and not gain.finding.variant_of
    return (FINDING_GAIN if is_new_bug else 0) + (gain.new & edges).edge_count
