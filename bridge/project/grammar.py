"""Gathers what inner units have learnt of the input, for the units that take all of it."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from bridge.engines.guide.fields import Field, fields_of
from bridge.slots.codecs.registry import Registry
from bridge.slots.model import Slot, Span, Unit
from bridge.slots.repair.rewrite import edits_for
from bridge.system.inputs import Source, Unliftable
from bridge.triage.results import Results
from bridge.triage.verdicts import Lift

# Each further field thins out the mutations of the others. Those of the newest inputs are kept.
MOST_FIELDS = 256
_VALUES_PER_FIELD, _LONGEST_VALUE_BYTES = 16, 1024


class Grammar:
    def __init__(self, results: Results, codecs: Registry) -> None:
        self._results, self._codecs = results, codecs
        # Both by input.
        self._slots: dict[str, dict[tuple[str, Span], Slot]] = defaultdict(dict)
        self._useful: dict[str, dict[Span, deque[bytes]]] = defaultdict(dict)
        self._fields: dict[tuple[str, Source], list[Field]] = {}

    def add_units(self, units: Iterable[Unit]) -> None:
        for unit in units:
            self._slots[unit.input] |= {(slot.name, slot.spans[0]): slot for slot in unit.slots}
            self._forget(unit.input)

    def add_lifts(self, unit: Unit, lifts: Sequence[Lift]) -> None:
        """Their values took the unit into new code. One that did not arrive here may do so in another input."""
        if not lifts or unit.whole_source:
            return
        seed, useful = self._results.input(unit.input), self._useful[unit.input]
        for lift in lifts:
            for slot, value in zip(unit.slots, lift.values, strict=False):
                with suppress(Unliftable):
                    if value != slot.recorded and len(value) <= _LONGEST_VALUE_BYTES:
                        text = edits_for(slot, value, seed, self._codecs)[0].text
                        useful.setdefault(slot.spans[0], deque(maxlen=_VALUES_PER_FIELD)).append(text)
        self._forget(unit.input)

    def fields_for(self, source: Source | None) -> tuple[Field, ...]:
        """For entries that are the whole of this source."""
        fields: dict[Field, Field] = {}
        for input_id in self._slots if source else ():
            assert source
            for field in self._of(input_id, source):
                bare = replace(field, values=())
                values = (*fields.pop(bare, bare).values, *field.values)[-_VALUES_PER_FIELD:]
                fields[bare] = replace(field, values=values)
        return tuple(fields.values())[-MOST_FIELDS:]

    def _of(self, input_id: str, source: Source) -> list[Field]:
        if (input_id, source) not in self._fields:
            slots = [slot for slot in self._slots[input_id].values() if slot.spans[0].source == source]
            data = self._results.input(input_id).read(source) if slots else b""
            self._fields[input_id, source] = fields_of(data, slots, self._useful[input_id])
        return self._fields[input_id, source]

    def _forget(self, input_id: str) -> None:
        self._fields = {key: fields for key, fields in self._fields.items() if key[0] != input_id}
