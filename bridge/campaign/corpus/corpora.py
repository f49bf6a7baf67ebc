"""A campaign's entries. The units of a function that decode entries alike have one corpus between them."""

from __future__ import annotations

import os
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

from bridge.campaign.scheduler.entry_point import takes_every_input
from bridge.engines.emit import add_entries, converted
from bridge.project.project import Project
from bridge.slots.model import SlotKind, Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.inputs import SourceKind, SystemInput
from bridge.triage.entries import read_entry

# An engine runs its whole corpus at each start.
MOST_ENTRIES = 4000


class Corpora:
    def __init__(self, project: Project, rng: random.Random) -> None:
        self._project, self._rng = project, rng
        self._entries: dict[str, dict[bytes, None]] = {}  # by layout, oldest first
        self._judged: dict[str, int] = defaultdict(int)  # for each unit, how many of its layout's entries it has run
        self._followers: dict[str, RunnableUnit] = {}  # by layout
        self.is_full = False  # at the disk limit, entries are kept only in memory

    def take(self, unit: Unit, most: int | None = None) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
        """The entries to start an engine with, and those of them that are new to this unit."""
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
        if unit.layout in self._followers or not self._takes_whole_input(unit):
            return False
        runnable = self._followers[unit.layout] = self._project.runnable(unit)
        results = self._project.results
        known = results.input_ids() if not self._of(unit) else []
        self.add(unit, (_closest_entry(runnable, results.input(input_id)) for input_id in known))
        return True

    def _takes_whole_input(self, unit: Unit) -> bool:
        """A file, or standard input. An argument says too little about the rest."""
        sources = self._project.results.input(unit.input).sources
        return takes_every_input(unit) or any(
            slot.is_resizable
            and slot.spans[0].source.kind in (SourceKind.FILE, SourceKind.STDIN)
            and slot.recorded == sources.get(slot.spans[0].source)
            for slot in unit.slots
        )

    def add_inputs(self, inputs: Sequence[SystemInput], finder: Unit | None) -> None:
        for layout, runnable in self._followers.items():
            if not finder or finder.layout != layout:
                self.add(runnable.unit, (_closest_entry(runnable, system_input) for system_input in inputs))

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
