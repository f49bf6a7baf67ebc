"""The slots that need no trial: the unread rest of each stream that a call reads, more arguments for main, and the
block in which a fuzz target gets the whole input."""

from __future__ import annotations

from dataclasses import replace

from bridge.carving.context import ARGUMENTS, DescriptorKind
from bridge.slots.codecs import strings
from bridge.slots.inference.subject import FittedSlot, Subject, companion_of, resizable
from bridge.slots.model import Growth, Sink, Slot, SlotKind, Span
from bridge.system.inputs import MESSAGES, MORE_ARGUMENTS, Source, SystemInput


def stream_slots(subject: Subject, is_main: bool) -> list[Slot]:
    seed, slots = subject.matcher.input, []
    if is_main and not seed.fixed_arguments:
        spans = (Span(MORE_ARGUMENTS, 0, 0),)
        slots.append(Slot("argv", SlotKind.ARGUMENTS, spans, strings.ARGUMENTS.name, b"", 0, 0))
    for name, start in _positions(subject).items():
        source = seed.stream_named(name)
        is_given = source in seed.sources and name in subject.call.context.unchanged_files
        if is_given and start <= len(seed.read(source)):
            slots.append(_stream_slot(seed, source, start))
    return [resizable(slot, subject.max_len) for slot in slots]


def target_slot(subject: Subject) -> FittedSlot | None:
    """For a call of a fuzz target's entry point, if its block is just one of the input's streams."""
    context, seed = subject.call.context, subject.matcher.input
    block = context.pointers(ARGUMENTS).get(0)
    place = next((one for one in subject.view.strings if block and (one.object, one.offset) == (block.object, 0)), None)
    size = next((number for number in subject.integers() if number.object == ARGUMENTS), None)
    if not place or not size or subject.value_of(size) != context.size(place.object):
        return None
    data = context.read(place.object, 0, subject.value_of(size))
    if not (source := next((s for s, given in seed.sources.items() if s.kind.is_stream and given == data), None)):
        return None
    sink = Sink(place.name, place.object, place.offset, place.node.route, place.relative)
    slot = replace(_stream_slot(seed, source, 0), sinks=(sink,), companions=(companion_of(size, 1),))
    return FittedSlot(resizable(slot, subject.max_len), place, Growth.EXACT)


def _stream_slot(seed: SystemInput, source: Source, start: int) -> Slot:
    data, name = seed.read(source), "messages" if source == MESSAGES else source.key or "stdin"
    return Slot(name, SlotKind.STREAM, (Span(source, start, len(data)),), strings.STREAM.name, data[start:], 0, 0)


def _positions(subject: Subject) -> dict[str, int]:
    """Where the call starts to read each file. Standard input has the empty name."""
    descriptors, examination = subject.call.context.descriptors, subject.call.examination
    positions: dict[str, int] = {}
    for number in sorted(examination.descriptors_read & descriptors.keys()):
        descriptor = descriptors[number]
        if descriptor.reads and descriptor.kind in (DescriptorKind.FILE, DescriptorKind.TERMINAL):
            positions.setdefault(descriptor.name, descriptor.offset)
    for name in examination.files_opened:
        positions.setdefault(name, 0)
    return positions
