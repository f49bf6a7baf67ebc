"""Finds out which of a unit's slots its call depends on, by running it with other values in each."""

from __future__ import annotations

from bridge.carving.replay import BrokenUnit, Replay, replay
from bridge.slots.inference.values import with_neighbour
from bridge.slots.model import Slot
from bridge.slots.plan import RunnableUnit
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor


def influences(executor: Executor, runnable: RunnableUnit, deadline: float) -> dict[Slot, int]:
    """For each slot, in how many different ways its other values make the call go or end."""
    slots, recorded = runnable.unit.slots, runnable.recorded
    changes = [(number, value) for number, slot in enumerate(slots) for value in _other_values(slot)]
    entries = [runnable.entry((*recorded[:number], value, *recorded[number + 1 :])) for number, value in changes]
    try:
        replays = replay(executor, runnable.file(), [runnable.entry(recorded), *entries], Coverage(), deadline)
    except BrokenUnit:  # it is listed as not faithful, with the cause
        return {}
    ways: dict[Slot, set[object]] = {slot: set() for slot in slots}
    for (number, _), played in zip(changes, replays[1:], strict=False):
        ways[slots[number]].add(_course(played))
    return {slot: len(courses - set(map(_course, replays[:1]))) for slot, courses in ways.items()}


def _other_values(slot: Slot) -> list[bytes]:
    if slot.is_number:
        number, bits = slot.number(slot.recorded), 8 * slot.max_size
        return [slot.value_of(other) for other in (number + 1, 0, -1, 1 << bits // 2, (1 << bits - 1) - 1)]
    places = {0, len(slot.recorded) // 2, len(slot.recorded) - 1} if slot.recorded else set()
    changed = [with_neighbour(slot.recorded, at, None) for at in places]
    return [*changed, bytes(len(slot.recorded)), *([b"", 2 * slot.recorded] if slot.is_resizable else [])]


def _course(played: Replay) -> object:
    """A result alone counts once, however many values it has: a copy of a slot differs for each."""
    return played.ending, played.edges, played.result == 0
