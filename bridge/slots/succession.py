"""How a unit takes the place of one of an earlier build, slot by slot.

A unit's id stands for the layout of its entries. A fuzzer that still runs goes on writing the old layout into the old
folder. If the id stayed when the slots change, those entries could not be told from new ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from bridge.slots.model import BOUND, UNBOUND, CarvedUnit, Slot, Unit

_WAYS_TO_MATCH: tuple[Callable[[Slot, Slot], bool], ...] = (
    lambda old, new: old.name == new.name,
    lambda old, new: old.spans[0] == new.spans[0],
    lambda old, new: old.spans[0].overlaps(new.spans[0]),
)


def shared_slots(old: Unit, new: Unit) -> dict[int, int]:
    """For each slot of the new unit that the old one has too, its number there."""
    found: dict[int, int] = {}
    for matches in _WAYS_TO_MATCH[: None if old.input == new.input else 1]:
        for number, slot in enumerate(new.slots):
            free = (n for n, other in enumerate(old.slots) if n not in found.values() and other.kind is slot.kind)
            if (
                number not in found
                and (same := next((n for n in free if matches(old.slots[n], slot)), None)) is not None
            ):
                found[number] = same
    return found


def converted(entry: bytes, old: Unit, new: Unit) -> bytes:
    """A slot that the old unit lacks gets its recorded value."""
    if old.layout == new.layout or _reads_alike(old, new):
        return entry
    first, values, shared = (
        entry[:1] or BOUND if old.has_domains else UNBOUND,
        _split(old, entry[old.has_domains :]),
        shared_slots(old, new),
    )

    def value(number: int, slot: Slot) -> bytes:
        if number not in shared:
            return slot.recorded
        other, given = old.slots[shared[number]], values[shared[number]]
        if slot.is_number and slot.max_size != other.max_size:
            return slot.value_of(other.number(given))
        return given if slot.is_resizable else (given + slot.recorded[len(given) :])[: slot.max_size]

    return first * new.has_domains + new.joined([value(number, slot) for number, slot in enumerate(new.slots)])


def _split(unit: Unit, data: bytes) -> list[bytes]:
    """As runtime/executor/decode.c does."""
    values, is_used_up = list[bytes](), False
    for number, slot in enumerate(unit.slots, 1):
        if is_used_up:
            value = slot.recorded
        elif slot.is_resizable:
            value, separator, data = data.partition(unit.separator) if number < len(unit.slots) else (data, b"", b"")
            is_used_up = not separator
        else:
            value, is_used_up = data[: slot.max_size] + slot.recorded[len(data) :], len(data) < slot.max_size
            data = data[slot.max_size :]
        values.append(value)
    return values


def _reads_alike(old: Unit, new: Unit) -> bool:
    """Whether each entry means the same to both, whatever their slots are called."""

    def outline(unit: Unit) -> object:
        return [(s.codec, 0 if s.is_resizable else s.max_size) for s in unit.slots], unit.separator, unit.has_domains

    return outline(old) == outline(new) and shared_slots(old, new) == {n: n for n in range(len(new.slots))}


def with_earlier_ids(carved: Sequence[CarvedUnit], earlier: Sequence[Unit]) -> list[CarvedUnit]:
    """A unit keeps the id, and so the harness, of an earlier one whose entries it can read."""
    free = [old for old in earlier if all(item.unit.id != old.id for item in carved)]
    named = []
    for item in carved:
        unit, is_known = item.unit, any(item.unit.id == old.id for old in earlier)
        fitting = [old for old in free if old.symbol == unit.symbol and not is_known and _reads_alike(old, unit)]
        if old := max(
            fitting, key=lambda old: [s.spans for s in old.slots] == [s.spans for s in unit.slots], default=None
        ):
            free.remove(old)
        named.append(replace(item, unit=replace(unit, id=old.id)) if old else item)
    return named
