"""A campaign's entries. The units of a function that decode entries alike have one corpus between them."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

from bridge.campaign.scheduler.entry_point import takes_every_input
from bridge.campaign.tasks import Fuzzed
from bridge.engines.emit import add_entries
from bridge.engines.entries import read_entry
from bridge.project.project import Project
from bridge.slots.model import SlotKind, Unit
from bridge.slots.plan import RunnableUnit
from bridge.slots.succession import converted, shared_slots
from bridge.system.inputs import SourceKind, SystemInput

# An engine runs its whole corpus at each start.
MOST_ENTRIES = 4000
_KEPT_INPUTS = 1024


class Corpora:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._entries: dict[str, dict[bytes, bool]] = {}  # by layout, oldest first, and whether each had a new edge
        self._judged: dict[str, int] = defaultdict(int)  # for each unit, how many of its layout's entries it has run
        # By the layout of units that take a whole input: the system inputs that are still to become its entries.
        self._unfollowed: dict[str, list[str]] = {}
        self._input = lru_cache(_KEPT_INPUTS)(project.results.input)
        self.is_full = False  # at the disk limit, entries are kept only in memory

    def take(self, unit: Fuzzed, most: int | None = None) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
        """The entries for an engine to have, and those of them that are new to this unit."""
        self._follow(unit)
        entries, most = list(known := self._of(unit)), min(most or MOST_ENTRIES, MOST_ENTRIES)
        fresh = entries[self._judged[unit.id] :][-MOST_ENTRIES:]
        self._judged[unit.id] = len(entries)
        if len(entries) > most:
            # Most entries only take known edges more often. Those that found an edge must not go with them.
            fruitful = [entry for entry in entries if known[entry]][-MOST_ENTRIES:]
            entries = list(dict.fromkeys(fruitful + entries[-(most // 2) :]))
        return tuple(entries), tuple(fresh)

    def add(self, unit: Fuzzed, entries: Mapping[bytes, bool]) -> None:
        known = self._of(unit)
        up_to_date = self._judged[unit.id] == len(known)
        new = [entry for entry in entries if entry not in known]
        known |= {entry: is_fruitful or known.get(entry, False) for entry, is_fruitful in entries.items()}
        if up_to_date:
            self._judged[unit.id] = len(known)
        if not self.is_full:
            add_entries(self._project.workspace.corpus_folder(unit.function, unit.layout), new)

    def follow_inputs(self, unit: Fuzzed) -> bool:
        """If the unit takes a whole input, its corpus gets the seeds, and the inputs that others find from now on.

        Returns whether that begins here.
        """
        if unit.layout in self._unfollowed or (isinstance(unit, Unit) and not self._takes_whole_input(unit)):
            return False
        rows, fixed = (
            self._project.workspace.index.inputs.all(),
            {f.fixed_input for f in self._project.results.findings()},
        )
        self._unfollowed[unit.layout] = [row.id for row in rows if row.is_seed or row.id in fixed or not self._of(unit)]
        return True

    def _follow(self, unit: Fuzzed) -> None:
        """Only when its turn comes, since most such units never get one."""
        if ids := self._unfollowed.get(unit.layout):
            self._unfollowed[unit.layout], inputs = [], map(self._input, ids)
            if isinstance(unit, Unit):
                entries = map(partial(_closest_entry, self._project.runnable(unit)), inputs)
                self.add(unit, dict.fromkeys(entries, True))
            else:
                self.add(
                    unit, {one.read(unit.whole_source): True for one in inputs if unit.whole_source in one.sources}
                )

    def entry_for(self, unit: Unit, system_input: SystemInput) -> bytes:
        return _closest_entry(self._project.runnable(unit), system_input)

    def _takes_whole_input(self, unit: Unit) -> bool:
        """A file, standard input or the messages. An argument says too little about the rest."""
        sources = self._project.results.input(unit.input).sources
        return takes_every_input(unit) or any(
            slot.is_resizable
            and slot.spans[0].source.kind in (SourceKind.FILE, SourceKind.STDIN, SourceKind.SOCKET)
            and slot.recorded == sources.get(slot.spans[0].source)
            for slot in unit.slots
        )

    def add_inputs(self, inputs: Sequence[str], finder: Fuzzed | None) -> None:
        for layout, ids in self._unfollowed.items():
            if not finder or finder.layout != layout:
                ids += inputs

    def _of(self, unit: Fuzzed) -> dict[bytes, bool]:
        if unit.layout not in self._entries:
            entries = self._stored(unit)
            if isinstance(unit, Unit) and not entries:
                stale = {old.layout: old for old in self._project.units.of_functions([unit.symbol], stale=True)}
                kin = (old for old in stale.values() if shared_slots(old, unit))
                entries = list(dict.fromkeys(converted(one, old, unit) for old in kin for one in self._stored(old)))
                add_entries(self._project.workspace.corpus_folder(unit.function, unit.layout), entries)
            fruitful = self._project.results.fruitful(entries) if entries else []
            self._entries[unit.layout] = dict.fromkeys(entries, False) | dict.fromkeys(fruitful, True)
        return self._entries[unit.layout]

    def _stored(self, unit: Fuzzed) -> list[bytes]:
        paths = sorted(
            self._project.workspace.corpus_folder(unit.function, unit.layout).glob("[0-9a-f]*"), key=os.path.getmtime
        )
        return [entry for entry in map(read_entry, paths) if entry is not None]


def _closest_entry(runnable: RunnableUnit, system_input: SystemInput) -> bytes:
    """The entry that comes closest to a whole system input, so that a unit goes on from what others have found."""
    seed, values = runnable.seed, []
    extra = max(0, len(system_input.arguments) - len(seed.arguments))
    for slot in runnable.unit.slots:
        span, value = slot.spans[0], slot.recorded
        if slot.kind is SlotKind.ARGUMENTS:
            value = b"".join(word + b"\0" for word in system_input.arguments[:extra])
        elif span.source.kind is SourceKind.ARGV and slot.recorded == seed.read(span.source):
            value = next(iter(system_input.arguments[extra + int(span.source.key) - 1 :]), b"")
        elif slot.recorded == seed.read(span.source):
            value = system_input.sources.get(span.source, value)
        values.append(value if slot.min_size <= len(value) <= slot.max_size else slot.recorded)
    return runnable.entry(values)
