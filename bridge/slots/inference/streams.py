"""The slots that are no memory: the unread rest of each stream that a call reads, and more arguments for main."""

from __future__ import annotations

from bridge.carving.context import DescriptorKind
from bridge.slots.codecs.strings import ARGUMENTS, STREAM
from bridge.slots.inference.subject import Subject, resizable
from bridge.slots.model import Slot, SlotKind, Span
from bridge.system.inputs import MESSAGES, MORE_ARGUMENTS, Source, SystemInput


def stream_slots(subject: Subject, is_main: bool) -> list[Slot]:
    seed, slots = subject.matcher.input, []
    if is_main and not seed.fixed_arguments:
        spans = (Span(MORE_ARGUMENTS, 0, 0),)
        slots.append(Slot("argv", SlotKind.ARGUMENTS, spans, ARGUMENTS.name, b"", 0, 0))
    for name, start in _positions(subject).items():
        source = seed.stream_named(name)
        is_given = source in seed.sources and name in subject.call.context.unchanged_files
        if is_given and start <= len(seed.read(source)):
            slots.append(_stream_slot(seed, source, start))
    return [resizable(slot, subject.max_len) for slot in slots]


def _stream_slot(seed: SystemInput, source: Source, start: int) -> Slot:
    data, name = seed.read(source), "messages" if source == MESSAGES else source.key or "stdin"
    return Slot(name, SlotKind.STREAM, (Span(source, start, len(data)),), STREAM.name, data[start:], 0, 0)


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
