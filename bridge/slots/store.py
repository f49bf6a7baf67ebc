"""The units of a workspace: rows in the index, and a compressed context for each."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

from bridge.carving.context import Context
from bridge.errors import BridgeError
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.succession import shared_slots
from bridge.workspace import serial
from bridge.workspace.files import write_atomically
from bridge.workspace.tables.units import StoredUnit
from bridge.workspace.workspace import Workspace


class DamagedUnit(BridgeError):
    def __init__(self, unit_id: str, cause: object) -> None:
        super().__init__(f"unit {unit_id} is damaged: {cause}", "Carve it anew with: carve-bridge record --again")


class UnitStore:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._index = workspace, workspace.index

    def add(self, carved: Iterable[CarvedUnit]) -> list[Unit]:
        """Returns those that were kept: a unit like one from another input is not."""
        kept = []
        for item in carved:
            unit = item.unit
            # One that has kept the id of an earlier build is known by the rest.
            same = (
                one
                for one in self.of_functions([unit.symbol])
                if replace(one, id=unit.id, history=unit.history) == unit
            )
            if known := self.get(unit.id) or next(same, None):
                kept.append(known)
            elif not self._index.units.has_like(unit.likeness, but_for_input=unit.input):
                self.put(item)
                kept.append(unit)
        return kept

    def put(self, item: CarvedUnit) -> None:
        unit = item.unit
        write_atomically(self._workspace.context_file(unit.id), zlib.compress(item.context, 1))
        self.update(unit)

    def update(self, unit: Unit) -> None:
        self._index.units.put(StoredUnit(unit.id, serial.dumps(unit)), unit.symbol, unit.input, unit.likeness)

    def outdated(self, input_id: str | None = None, symbols: Collection[str] | None = None) -> list[Unit]:
        """The units of an earlier build that are still to be carved again. A damaged one is carved from nothing."""
        outdated, units = self._index.outdated, []
        for symbol, unit_id in outdated.of_input(input_id) if input_id else [row[1:] for row in outdated.all()]:
            with suppress(DamagedUnit):
                units += [self.get(unit_id, stale=True)] if symbols is None or symbol in symbols else []
        return list(filter(None, units))

    def heir_of(self, old: Unit) -> Unit | None:
        """The current unit that has most of the slots of a stale one, best of all on the same input and bytes."""

        def kinship(unit: Unit) -> tuple[int, bool, int]:
            spans = {slot.spans[0] for slot in unit.slots} & {slot.spans[0] for slot in old.slots}
            return len(shared_slots(old, unit)), unit.input == old.input, len(spans)

        kin = [unit for unit in self.of_functions([old.symbol]) if unit.is_fuzzable and shared_slots(old, unit)]
        return max(kin, key=kinship, default=None)

    def all(self, stale: bool = False) -> list[Unit]:
        """By function, best first."""
        rows = self._index.units.all(stale)
        return sorted((_parse(*row) for row in rows), key=lambda unit: (unit.function, unit.symbol, unit.rank, unit.id))

    def of_functions(self, symbols: Iterable[str], stale: bool = False) -> list[Unit]:
        units = (_parse(*row) for symbol in symbols for row in self._index.units.of_function(symbol, stale))
        return sorted(units, key=lambda unit: (unit.rank, unit.id))

    def get(self, unit_id: str, stale: bool = False) -> Unit | None:
        row = self._index.units.get(unit_id, stale)
        return _parse(*row) if row else None

    def named(self, word: str) -> Unit:
        """By the start of its id, or the best one of a function."""
        ids, symbols = self._index.units.ids(word), self._index.functions.symbols_named(word)
        units = self.of_functions(symbols) or [unit for unit in map(self.get, ids) if unit]
        if len(units) > 1 and not symbols:
            raise BridgeError(f"{word} could be any of {', '.join(ids[:8])}", "Give more of the id.")
        if units:
            return units[0]
        raise BridgeError(f"there is no unit {word}", "See them with: carve-bridge list")

    def context(self, unit: Unit) -> Context:
        try:
            return Context(zlib.decompress(self._workspace.context_file(unit.id).read_bytes()))
        except (OSError, zlib.error, ValueError) as error:
            raise DamagedUnit(unit.id, error) from error

    def mark_stale(self, keeps_slots: bool = True) -> None:
        with self._index.transaction():
            self._index.outdated.add_all_units()
            self._index.units.mark_all_stale()
            if not keeps_slots:
                self._index.units.forget_histories()
        for path in self._workspace.units.glob("*"):
            path.unlink()


def _parse(unit_id: str, data: str) -> Unit:
    try:
        return serial.loads(Unit, data)
    except ValueError as error:
        raise DamagedUnit(unit_id, error) from error
