"""A campaign's entries. The units of a function that decode entries alike have one corpus between them."""

from __future__ import annotations

import os
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache

from bridge.campaign.scheduler.entry_point import takes_every_input
from bridge.engines.emit import add_entries, converted
from bridge.project.project import Project
from bridge.slots.model import SlotKind, Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.inputs import SourceKind, SystemInput
from bridge.triage.entries import read_entry

# An engine runs its whole corpus at each start.
MOST_ENTRIES = 4000
_KEPT_INPUTS = 1024


class Corpora:
    def __init__(self, project: Project, rng: random.Random) -> None:
        self._project, self._rng = project, rng
        self._entries: dict[str, dict[bytes, None]] = {}  # by layout, oldest first
        self._judged: dict[str, int] = defaultdict(int)  # for each unit, how many of its layout's entries it has run
        # By the layout of units that take a whole input: the system inputs that are still to become its entries.
        self._unfollowed: dict[str, list[str]] = {}
        self._input = lru_cache(_KEPT_INPUTS)(project.results.input)
        self.is_full = False  # at the disk limit, entries are kept only in memory

    def take(self, unit: Unit, most: int | None = None) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
        """The entries to start an engine with, and those of them that are new to this unit."""
        self._follow(unit)
        entries = list(self._of(unit))
        fresh = entries[self._judged[unit.id] :][-MOST_ENTRIES:]
        self._judged[unit.id] = len(entries)
        most = min(most or MOST_ENTRIES, MOST_ENTRIES)
        if len(entries) > most:
            # Most entries only take known edges more often. Those that found an edge must not go with them.
            some, fruitful = most // 4, self._project.results.fruitful(entries)
            others = self._rng.sample(entries[:-some], some) + entries[-some:]
            entries = list(dict.fromkeys(self._rng.sample(fruitful, min(len(fruitful), most)) + others))
        return tuple(entries), tuple(fresh)

    def add(self, unit: Unit, entries: Iterable[bytes]) -> None:
        known = self._of(unit)
        up_to_date = self._judged[unit.id] == len(known)
        new = [entry for entry in entries if entry not in known]
        known |= dict.fromkeys(new)
        if up_to_date:
            self._judged[unit.id] = len(known)
        if not self.is_full:
            add_entries(self._project.workspace.corpus_folder(unit.function, unit.layout), new)

    def follow_inputs(self, unit: Unit) -> bool:
        """If the unit takes a whole input, its corpus gets the system inputs that others find, from now on.

        Returns whether that begins here.
        """
        if unit.layout in self._unfollowed or not self._takes_whole_input(unit):
            return False
        self._unfollowed[unit.layout] = [] if self._of(unit) else self._project.results.input_ids()
        return True

    def _follow(self, unit: Unit) -> None:
        """Only when its turn comes, since most such units never get one."""
        if ids := self._unfollowed.get(unit.layout):
            self._unfollowed[unit.layout], runnable = [], self._project.runnable(unit)
            self.add(unit, (_closest_entry(runnable, self._input(input_id)) for input_id in ids))

    def _takes_whole_input(self, unit: Unit) -> bool:
        """A file, standard input or the messages. An argument says too little about the rest."""
        sources = self._project.results.input(unit.input).sources
        return takes_every_input(unit) or any(
            slot.is_resizable
            and slot.spans[0].source.kind in (SourceKind.FILE, SourceKind.STDIN, SourceKind.SOCKET)
            and slot.recorded == sources.get(slot.spans[0].source)
            for slot in unit.slots
        )

    def add_inputs(self, inputs: Sequence[SystemInput], finder: Unit | None) -> None:
        for layout, ids in self._unfollowed.items():
            if not finder or finder.layout != layout:
                ids += (system_input.id for system_input in inputs)

    def _of(self, unit: Unit) -> dict[bytes, None]:
        if unit.layout not in self._entries:
            entries = self._stored(unit)
            for old in self._project.units.of_functions([unit.symbol], stale=True) if not entries else ():
                if old.shape == unit.shape:
                    entries = entries or list(converted(self._stored(old), old, unit))
            self._entries[unit.layout] = dict.fromkeys(entries)
        return self._entries[unit.layout]

    def _stored(self, unit: Unit) -> list[bytes]:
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
