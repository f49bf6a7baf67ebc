"""Picks a unit's slots among the places that hold input: groups the copies of a value, and drops what conflicts.

Each further slot thins out the fuzzing, so a unit gets at most eight. A value that cannot be confirmed, such as a
keyword, is kept only if the call has no better one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from bridge.slots.codecs.strings import RAW, STRING
from bridge.slots.inference.subject import FittedSlot
from bridge.slots.model import SlotKind
from bridge.system.jobs import ROOT_ARGUMENTS

# Each further slot thins out the fuzzer's attention, and makes it less likely that all of an entry lifts.
MAX_SLOTS = 8
MAX_UNREAD_SLOTS = 3
# Of the places that a call reads, so many are tried on it to see which it depends on.
MAX_CANDIDATES = 48

Group = list[FittedSlot]  # the sinks of one slot


class _Claims:
    """The memory that a slot already writes."""

    def __init__(self) -> None:
        self._extents: dict[int, list[range]] = defaultdict(list)

    def add(self, number: int, offset: int, size: int) -> None:
        self._extents[number].append(range(offset, offset + size))

    def overlap(self, number: int, offset: int, size: int) -> bool:
        return any(extent.start < offset + size and offset < extent.stop for extent in self._extents[number])


def choose(found: Sequence[FittedSlot], has_streams: bool) -> list[Group]:
    """Best first, and more than a unit keeps if the call reads more. Unconfirmed places count only where the call reads
    nothing better."""
    confirmed = [fitted for fitted in found if fitted.slot.confirmed]
    if has_streams or any(fitted.place.read for fitted in confirmed):
        found = confirmed
    claims = _Claims()
    for companion in (companion for fitted in found for companion in fitted.slot.companions):
        claims.add(companion.object, companion.offset, companion.width)
    groups: dict[object, Group] = {}
    for fitted in sorted(found, key=_priority):
        sink, key = fitted.slot.sinks[0], _sameness(fitted)
        extent = sink.object, sink.offset, sink.width or len(fitted.slot.recorded) + sink.terminated
        if not claims.overlap(*extent) and (key in groups or _is_worth_a_slot(fitted, list(groups.values()))):
            groups.setdefault(key, []).append(fitted)
            claims.add(*extent)
    return list(groups.values())


def _priority(fitted: FittedSlot) -> tuple[bool, bool, int, bool]:
    slot, route = fitted.slot, fitted.slot.sinks[0].route
    depth = len(route.steps) - (not slot.is_number)
    return not fitted.place.read, route.root != ROOT_ARGUMENTS, depth, slot.is_number


def _sameness(fitted: FittedSlot) -> object:
    """Equal for places that can take one value."""
    slot = fitted.slot
    codec = RAW.name if slot.codec == STRING.name else slot.codec
    return slot.spans, codec, slot.is_resizable, slot.kind, slot.kind is SlotKind.FLOAT and slot.max_size


def _is_worth_a_slot(fitted: FittedSlot, groups: Sequence[Group]) -> bool:
    if len(groups) >= (MAX_CANDIDATES if fitted.place.read else MAX_SLOTS):
        return False
    if fitted.place.read:
        return True
    leaders = [group[0] for group in groups]
    # An unread copy of part of another slot's span could only contradict it.
    contradicts = any(a.overlaps(b) for leader in leaders for a in leader.slot.spans for b in fitted.slot.spans)
    is_end_pointer = not fitted.slot.is_number and any(_ends_at(other, fitted) for group in groups for other in group)
    return not contradicts and not is_end_pointer and sum(not f.place.read for f in leaders) < MAX_UNREAD_SLOTS


def _ends_at(value: FittedSlot, other: FittedSlot) -> bool:
    end = value.place.offset + len(value.slot.recorded)
    return not value.slot.is_number and (value.place.object, end) == (other.place.object, other.place.offset)
