"""What all kinds of work in a campaign share, and what a new input or a new unit changes in that."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from bridge.campaign.corpus.corpora import Corpora
from bridge.campaign.scheduler.entry_point import EntryPoint, narrowed
from bridge.campaign.scheduler.frontier import Frontier
from bridge.campaign.scheduler.reachability import Reachability
from bridge.campaign.tasks import Fuzzed
from bridge.project.corpus import main_source
from bridge.project.grammar import Grammar
from bridge.project.project import Project
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.store import DamagedUnit
from bridge.triage.results import Gain
from bridge.triage.verdicts import Category

_DISK_CHECK_SECONDS = 30
_MAX_CAVEAT_CHARACTERS = 200
# A stretched input makes slow units, and is slow to carve.
_LONGEST_LEAD_BYTES, _LONGEST_LEAD_IN_SEEDS = 4096, 4


class Store:
    def __init__(self, project: Project, disk_mb: int, is_aimed: bool = False) -> None:
        """A campaign that `is_aimed` at a change carves no unit just for the queue's earlier rows."""
        self.project, self._graph, self._disk_mb = project, project.graph, disk_mb
        self.index, self.results = project.workspace.index, project.results
        self.reached = self.results.reached
        self.reachability, self.entry_point = Reachability(self._graph, self.reached), EntryPoint(self._graph)
        self.corpora, self.grammar = Corpora(project), Grammar(project.results, project.codecs)
        self.units: dict[int, list[Unit]] = defaultdict(list)  # that can be fuzzed, by function
        self._warned, self._next_disk_check, self._longest_lead = set[str](), 0.0, _LONGEST_LEAD_BYTES
        self._started = self._grown = time.monotonic()
        units = project.units.all()
        self.add_units(units)
        carvings = {(unit.call.function, unit.input) for unit in units}
        self.frontier = Frontier(self._graph, Counter(function for function, _ in carvings))
        self.read_findings()
        self.awaited = self._add_awaited_leads(set() if is_aimed else self.results.queue.units_awaited())
        self._find_leads()
        self.check_disk()

    def read_findings(self) -> None:
        self.crashes = self.results.findings(Category.CRASH)
        heads = (finding for finding in self.crashes if not finding.variant_of)
        self.shown_crashes = {self.results.worst(finding, self.crashes).id for finding in heads}

    def _add_awaited_leads(self, for_queue: set[str]) -> set[int]:
        """The functions of the outdated units that a fix is to be tried on, or that rows of the queue wait for."""
        ids = for_queue | {f.unit for f in self.crashes if f.fixed_input and not f.fix_seconds}
        awaited: set[int] = set()
        for unit in (unit for unit in self.project.units.outdated() if unit.id in ids):
            self.frontier.add_seed(unit.input, functions := self._carvable([unit.symbol]))
            awaited |= functions
        return awaited

    def _find_leads(self) -> None:
        """What the seeds have not been carved for on this build, and where an earlier campaign got to without that."""
        rows, seeds, outdated = self.index.inputs.all(), [], defaultdict[str, set[str]](set)
        for input_id, symbol, _ in self.index.outdated.all():
            outdated[input_id].add(symbol)
        for row in rows:
            owed = self._carvable(outdated[row.id])
            carved = (set(self._graph.functions) if row.carved is None else self._carvable(row.carved)) - owed
            if not row.is_seed or row.leads:
                self.frontier.add(row.id, (self._carvable(row.leads) | owed) - carved)
            elif row.carved is not None or owed:
                seed = self.results.input(row.id)
                coverage = self.project.executor.run(seed).coverage if len(rows) > 1 else self.results.seed_coverage
                seeds.append((seed, self.frontier.functions_in(coverage), carved))
                self._longest_lead = max(self._longest_lead, _LONGEST_LEAD_IN_SEEDS * seed.size)
        # One unit of `main` serves all seeds that differ in their main stream alone.
        commands = set[str]()
        for seed, functions, carved in sorted(seeds, key=lambda item: -len(item[1])):
            command = seed.with_sources({main_source(seed): b""}).id
            self.frontier.add_seed(
                seed.id, functions - carved - {self.entry_point.function if command in commands else None}
            )
            commands.add(command)

    def _carvable(self, symbols: Iterable[str]) -> set[int]:
        numbers = (self._graph.index.get(symbol, -1) for symbol in symbols)
        return {n for n in numbers if n in self._graph.functions and not self._graph.functions[n].obstacle}

    def follow_up(self, gains: Sequence[Gain], finder: Fuzzed | None) -> None:
        """A new input is a lead for carving, and the units that take a whole input go on from it."""
        if any(gain.finding for gain in gains):
            self.read_findings()
        before, self.reached = self.reached, self.results.reached
        if self.reached != before:
            self.reachability.update(self.reached)
        found = [(gain.input, gain.new.entered()) for gain in gains if gain.input and gain.new.entered()]
        for system_input, edges in found:
            self._grown = time.monotonic()
            if system_input.size <= self._longest_lead and (functions := self.frontier.functions_in(edges)):
                self.frontier.add(system_input.id, functions)
                self.index.inputs.set_leads(system_input.id, (self._graph.symbols[n].name for n in functions))
        self.corpora.add_inputs([system_input.id for system_input, _ in found], finder)

    @property
    def has_stalled(self) -> bool:
        """Whether about the last third of the campaign has brought no new edge."""
        return time.monotonic() - self._grown > 1 + (self._grown - self._started) / 2

    def add_units(self, units: Sequence[Unit]) -> None:
        self.grammar.add_units(units)
        for unit in (unit for unit in units if unit.is_fuzzable and not unit.falls_short):
            if not any(_is_same(other, unit) for other in self.units[unit.call.function]):
                self.units[unit.call.function].append(unit)
            try:
                if self.corpora.follow_inputs(unit) and (narrow := narrowed(unit)):
                    context = self.project.units.context(unit).data
                    self.add_units(self.project.units.add(CarvedUnit(u, context) for u in narrow))
            except DamagedUnit as error:
                self.drop(unit, error.fact)
        self.entry_point.choose_gateway(self.all_units())

    def update_unit(self, unit: Unit) -> None:
        self.project.units.update(unit)
        self.units[unit.call.function] = [unit if old.id == unit.id else old for old in self.units[unit.call.function]]

    def all_units(self) -> Iterable[Unit]:
        return (unit for units in self.units.values() for unit in units)

    def drop(self, unit: Unit, problem: str) -> None:
        self.units[unit.call.function] = [other for other in self.units[unit.call.function] if other.id != unit.id]
        self.entry_point.choose_gateway(self.all_units())
        self.warn(f"unit {unit.id} of {unit.function} is left out: {problem}")

    def warn(self, caveat: str, label: str = "warning") -> None:
        if caveat not in self._warned:
            self._warned.add(caveat)
            self.project.tell(f"{label}: {caveat}")
            self.project.store_caveats(" ".join(caveat.split())[:_MAX_CAVEAT_CHARACTERS])

    def check_disk(self) -> None:
        if time.monotonic() >= self._next_disk_check:
            self._next_disk_check = time.monotonic() + _DISK_CHECK_SECONDS
            self.corpora.is_full = self.project.workspace.size() > self._disk_mb << 20
            if self.corpora.is_full:
                self.warn(f"the workspace has passed {self._disk_mb} MB: no more units or entries are stored")


def _is_same(one: Unit, other: Unit) -> bool:
    """A call that takes the whole input may be carved twice: as a gateway, and with the other calls of its function."""
    is_same_call = (one.call, one.input, one.whole_source) == (other.call, other.input, other.whole_source)
    is_same_target = one.is_target and other.is_target and one.whole_source == other.whole_source
    return one.id == other.id or (is_same_call and bool(one.whole_source)) or is_same_target
