"""Gathers from the workspace what the work on a failure needs: on rows of the queue, or on an unconfirmed crash."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bridge.carving.replay import replay
from bridge.engines.entries import read_entry
from bridge.project.project import Project
from bridge.slots.codecs.numbers import BINARY, DECIMAL
from bridge.slots.model import CarvedUnit, Slot, SlotKind, Span, Unit
from bridge.slots.repair.layers import contents_of
from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.triage.examine import Batch
from bridge.triage.queue import Step
from bridge.triage.search import CrashTarget
from bridge.triage.verdicts import UnconfirmedCrash

MOST_FIELDS = 48
# Where no unit has a slot, so many bytes around the crash's own slots are taken for fields like them.
_NEAR_BYTES = 64
_WIDE = {codec.name for codec in BINARY}


def batch_of(project: Project, step: Step, ids: Sequence[str]) -> Batch:
    results = project.results
    rows = tuple(filter(None, map(results.queue.get, ids)))
    unit = next((project.units.get(row.unit) for row in rows if not row.lift.judgement), None)
    names = {*(row.seed for row in rows), unit and unit.input}
    seeds: dict[str | None, SystemInput] = {name: results.input(name) for name in names if isinstance(name, str)}
    carved = CarvedUnit(unit, project.units.context(unit).data) if unit else None
    return Batch(step, rows, seeds, carved, frozenset(results.queue.tried))


def target_of(project: Project, crash: UnconfirmedCrash, attempt: int) -> CrashTarget | None:
    """The first attempt is on the unit that failed. Later ones take turns with the function's units of other calls and
    inputs, which get the same values. None if the unit is gone."""
    unit, entry = project.units.get(crash.unit), read_entry(project.workspace.unconfirmed / crash.id)
    if not unit or entry is None:
        return None
    units = [other for other in project.units.all() if other.is_fuzzable]
    twins = [unit, *(other for other in units if other.symbol == unit.symbol and other.id != unit.id)]
    if (twin := twins[attempt % len(twins)]) is not unit:
        unit, entry = twin, _entry_for(project, twin, unit, entry)
    seed = project.results.input(unit.input)
    kin = [other for other in units if other.input == unit.input]
    carved = (CarvedUnit(one, project.units.context(one).data) for one in (unit, *_callers(project, unit, kin)))
    return CrashTarget(crash.failure, seed, next(carved), entry, _fields(project, seed, unit, kin), tuple(carved))


def _entry_for(project: Project, twin: Unit, unit: Unit, entry: bytes) -> bytes:
    (played,) = replay(project.executor, project.runnable(unit).file(), [entry], Coverage())
    changed = {s.name: value for s, value in zip(unit.slots, played.values, strict=True) if value != s.recorded}
    values = ((slot, changed.get(slot.name, slot.recorded)) for slot in twin.slots)
    return project.runnable(twin).entry([v if s.min_size <= len(v) <= s.max_size else s.recorded for s, v in values])


def _callers(project: Project, unit: Unit, kin: Sequence[Unit]) -> list[Unit]:
    """The nearest one that has slots in common with the unit, and then the one that best takes the whole input."""
    nearness = {function: place for place, function in enumerate(project.graph.callers(unit.call.function))}
    callers = sorted(
        (u for u in kin if u.call.function in nearness and u.faithful), key=lambda u: nearness[u.call.function]
    )
    sharing = [u for u in callers if any(theirs.is_like(own) for theirs in u.slots for own in unit.slots)]
    sources = {span.source.outermost for slot in unit.slots for span in slot.spans}
    whole = [u for u in callers if u.retains and {u.whole_source} == sources]
    return [*sharing[:1], *sorted(whole, key=lambda u: -u.retains)[:1]]


def _fields(project: Project, seed: SystemInput, unit: Unit, kin: Sequence[Unit]) -> tuple[Slot, ...]:
    known = (slot for other in kin for slot in other.slots if slot.kind is SlotKind.INTEGER and slot.confirmed)
    guessed = (field for slot in unit.slots for field in _fields_near(project, seed, slot))
    taken = [span for slot in unit.slots if slot.is_number for span in slot.spans]
    fields: list[Slot] = []
    for slot in (*sorted(known, key=lambda slot: -slot.max_size), *guessed):
        if len(fields) < MOST_FIELDS and not any(map(slot.spans[0].overlaps, taken)):
            fields.append(replace(slot, sinks=()))
            taken.append(slot.spans[0])
    return tuple(fields)


def _fields_near(project: Project, seed: SystemInput, slot: Slot) -> Iterator[Slot]:
    span = slot.spans[0]
    data, width = contents_of(seed, span.source, project.codecs), span.end - span.start
    first, last = max(0, span.start - _NEAR_BYTES), min(len(data), span.end + _NEAR_BYTES)
    if slot.codec in _WIDE:
        codec, size = project.codecs.number_codec(slot.codec), width
        places = [(at, at + width) for at in range(first + (span.start - first) % width, last - width + 1, width)]
    else:
        codec, size = DECIMAL, 4
        places = [found.span() for found in DECIMAL.token.finditer(data, first, last) if len(found[0]) < 10]
    for start, end in places:
        recorded = int(codec.decode(data[start:end])).to_bytes(size, "little")
        if not span.overlaps(near := Span(span.source, start, end)):
            yield Slot(str(near), SlotKind.INTEGER, (near,), codec.name, recorded, size, size)
