"""From the chosen places to a unit's slots, and to the layout of the buffers that hold its strings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bridge.carving.context import ARGUMENTS
from bridge.carving.strings import StdString
from bridge.carving.view import Bytes
from bridge.slots.inference.choose import Group
from bridge.slots.inference.subject import FittedSlot, Subject
from bridge.slots.model import Buffer, Growth, Region, Slot

# How far past a pointer into a buffer a string's end is looked for.
_LONGEST_NEIGHBOUR = 4096


@dataclass(frozen=True)
class _Tenant:
    """A string in a buffer."""

    slot: int
    fitted: FittedSlot
    place: Bytes

    @property
    def end(self) -> int:
        return self.place.offset + len(self.fitted.slot.recorded)


def assemble(
    subject: Subject, groups: Sequence[Group], streams: Sequence[Slot]
) -> tuple[tuple[Slot, ...], tuple[Buffer, ...]]:
    pairs = [(_merge(group), group) for group in groups] + [(slot, []) for slot in streams]
    pairs.sort(key=lambda pair: _place_in_entry(pair[0]))
    tenants: dict[int | StdString, list[_Tenant]] = defaultdict(list)
    padded: dict[int, dict[int, Region]] = defaultdict(dict)  # by object and slot
    for number, (_, group) in enumerate(pairs):
        for fitted in group:
            if isinstance(fitted.place, Bytes):
                tenants[fitted.place.string or fitted.place.object].append(_Tenant(number, fitted, fitted.place))
            for target, factor in fitted.paddings:
                padded[target][number] = Region(number, subject.call.context.size(target), factor)
    buffers = [buffer for listed in tenants.values() for buffer in _buffers(subject, listed)]
    slots = tuple(_within_room(slot, number, buffers) for number, (slot, _) in enumerate(pairs))
    for target, regions in padded.items():
        if target != ARGUMENTS and all(buffer.object != target for buffer in buffers):
            size = subject.call.context.size(target)
            buffers.append(Buffer(target, Growth.EXACT, size, size, tuple(regions.values())))
    return slots, tuple(buffers)


def _place_in_entry(slot: Slot) -> int:
    """Values of a fixed size come first, and the longest string last, where it needs no separator."""
    return len(slot.recorded) if slot.is_resizable else -1


def _merge(group: Group) -> Slot:
    """One slot for all copies of a value. A number must fit into the narrowest."""
    slots = [fitted.slot for fitted in group]
    model = min(slots, key=lambda slot: slot.max_size) if slots[0].is_number else slots[0]
    companions = {(c.object, c.offset): c for slot in slots for c in slot.companions}
    sinks = tuple(slot.sinks[0] for slot in slots)
    domain = slots[0].domain if model.integer_range == slots[0].integer_range else model.domain
    return replace(model, name=slots[0].name, sinks=sinks, companions=tuple(companions.values()), domain=domain)


def _within_room(slot: Slot, number: int, buffers: Sequence[Buffer]) -> Slot:
    limits = (
        len(slot.recorded) + buffer.end - buffer.used
        for buffer in buffers
        if buffer.growth is Growth.FIXED and any(region.slot == number for region in buffer.regions)
    )
    return replace(slot, max_size=min((slot.max_size, *limits)))


def _buffers(subject: Subject, tenants: list[_Tenant]) -> Iterator[Buffer]:
    """One for all of an object if it can move, and else one for each of its arrays."""
    number, tenants = tenants[0].place.object, sorted(tenants, key=lambda tenant: tenant.place.offset)
    if string := tenants[0].place.string:
        regions = tuple(Region(tenant.slot, tenant.place.offset) for tenant in tenants)
        yield Buffer(number, Growth.ROOMY, string.end, string.text.offset + string.room, regions, string=string)
        return
    mover = next((tenant.fitted for tenant in tenants if tenant.fitted.growth is not Growth.FIXED), None)
    growth, capacities = (mover.growth, mover.capacities) if mover else (Growth.FIXED, ())
    by_end: dict[int, list[_Tenant]] = defaultdict(list)
    for tenant in tenants:
        by_end[subject.call.context.size(number) if mover else _end_of_room(subject, tenant)].append(tenant)
    for end, sharing in by_end.items():
        used = sharing[-1].end + sharing[-1].fitted.slot.sinks[0].terminated
        if growth is Growth.EXACT:
            used = end
        elif any(tenant.fitted.slot.is_resizable for tenant in sharing):
            used = _end_of_contents(subject, number, used, end)
        regions = tuple(Region(tenant.slot, tenant.place.offset) for tenant in sharing)
        yield Buffer(number, growth, min(used, end), end, regions, capacities)


def _end_of_room(subject: Subject, tenant: _Tenant) -> int:
    """A value stays in its array unless the program itself overruns that, and it never grows over a pointer."""
    context, number = subject.call.context, tenant.place.object
    end = context.size(number) if tenant.fitted.overruns else tenant.place.end
    return min((end, *(offset for offset in context.pointers(number) if offset >= tenant.end)))


def _end_of_contents(subject: Subject, number: int, used: int, end: int) -> int:
    """What lies behind the last value and still matters: more of the input, and strings that something points to."""
    context, matcher = subject.call.context, subject.matcher
    behind = context.read(number, used, min(end - used, matcher.longest_source))
    if following := matcher.longest_prefix(behind.rstrip(b"\0")):
        used += following + 1
    for offset in sorted(context.offsets_pointed_to(number)):
        text = context.read(number, offset, min(end - offset, _LONGEST_NEIGHBOUR)) if used <= offset < end else b""
        if offset == used or text.find(b"\0") > 0:
            used = offset + text.find(b"\0") + 1
    return used
