"""Settles how wide a binary integer is, in which order its bytes are, and whether it has a sign.

A small number between zeros reads the same in several ways. So the byte that would be the highest of each way is
changed. If the program passes the larger number on, that decides. If a guard refuses it, the byte still belongs to the
field when the run goes just as it does for another number that is too large.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bridge.codecs import Unencodable
from bridge.slots.codecs.numbers import BINARY, CHARACTER, Binary
from bridge.slots.inference.subject import Subject
from bridge.slots.inference.trials import Outcome, Question, ask
from bridge.slots.model import Slot, Span
from bridge.system.jobs import Peek, Purpose
from bridge.system.wire import signed

BINARY_INTEGERS = {codec.name: codec for codec in (CHARACTER, *reversed(BINARY))}  # narrowest first


@dataclass(frozen=True)
class _Reading:
    slot: Slot
    arrived: int = 0  # how many of its widths a run has passed on
    refused: int = 0  # how many were refused as too large a number is

    @property
    def merit(self) -> tuple[int, int, bool, int]:
        """Where no run tells, a field is likely to be aligned, and as wide as its variable."""
        width = self.slot.max_size
        return self.arrived, self.refused, self.slot.spans[0].start % width == 0 and width != 3, width


def settle_width(subject: Subject, slot: Slot) -> Question[Slot]:
    """`slot` is confirmed, but only its lowest byte is sure."""
    if slot.balance:
        return slot
    span, codec = slot.spans[0], BINARY_INTEGERS[slot.codec]
    lowest = span.end - 1 if codec.name.startswith("be") else span.start
    readings = []
    for order in ("le", "be"):
        widths = list(_widths(subject, slot, lowest, order))
        readings += (yield from _widened(subject, widths)) if widths else []
    best = max(readings, key=lambda reading: reading.merit).slot if readings else slot
    return (yield from _with_sign(subject, best))


def _widths(subject: Subject, slot: Slot, lowest: int, order: str) -> Iterator[Slot]:
    """The readings in that order which give the number that the sink holds."""
    source, sink, number = slot.spans[0].source, slot.sinks[0], int(slot.number(slot.recorded))
    data, memory = subject.matcher.read(source), slot.in_memory(sink, slot.recorded)
    for codec in (
        c for c in BINARY_INTEGERS.values() if c.width <= sink.width and (c is CHARACTER or c.name.startswith(order))
    ):
        start = lowest if order == "le" else lowest + 1 - codec.width
        is_signed = subject.is_signed(sink) and (codec.width == sink.width or number < 0)
        recorded, spans = memory[: codec.width], (Span(source, start, start + codec.width),)
        other = Slot(slot.name, slot.kind, spans, codec.name, recorded, codec.width, codec.width, is_signed, (sink,))
        if start >= 0 and other.in_memory(sink, recorded) == memory and _spells(codec, other, data):
            yield other


def _spells(codec: Binary, slot: Slot, data: bytes) -> bool:
    try:
        return codec.encode(slot.number(slot.recorded), b"") == data[slot.spans[0].start : slot.spans[0].end]
    except Unencodable:
        return False


def _widened(subject: Subject, widths: list[Slot]) -> Question[list[_Reading]]:
    """Those of the ever wider readings that no run has refuted."""
    readings, refusals = [_Reading(widths[0])], set[object]()
    for wider in widths[1:]:
        last, recorded = readings[-1], wider.recorded
        outcome = yield from _whole_run(subject, wider, recorded[:-1] + bytes([recorded[-1] ^ 1]))
        if outcome.arrived:
            readings.append(_Reading(wider, last.arrived + 1 + last.refused))
            continue
        # Without its highest bit, since a negative number may be refused by another guard.
        large = yield from _whole_run(subject, last.slot, b"\xff" * (last.slot.max_size - 1) + b"\x7f")
        if large.arrived and last.slot.max_size < last.slot.sinks[0].width:
            large = yield from _whole_run(subject, last.slot, b"\xff" * last.slot.max_size)
        refusals |= {_course(large)} if large.missed else set()
        if _course(outcome) in refusals:
            readings.append(replace(last, slot=wider, refused=last.refused + 1))
        elif outcome.seen or refusals:
            break
        else:
            readings.append(replace(last, slot=wider))
    return readings


def _with_sign(subject: Subject, slot: Slot) -> Question[Slot]:
    """A narrow field in a wide variable has a sign if its highest bit spreads over the rest."""
    sink = slot.sinks[0]
    if slot.signed or slot.max_size == sink.width:
        return slot
    with_sign = replace(slot, signed=True)
    if signed(int(slot.number(slot.recorded)), 8 * slot.max_size) < 0:
        return slot
    return with_sign if (yield from ask(subject.trial(with_sign, with_sign.value_of(-1)))).arrived else slot


def _whole_run(subject: Subject, slot: Slot, value: bytes) -> Question[Outcome]:
    sink = slot.sinks[0]
    copy = Peek(subject.call.id, Purpose.COPY, sink.route, sink.relative, size=sink.width)
    return (yield from ask(replace(subject.trial(slot, value, (copy,)), to_the_end=True)))


def _course(outcome: Outcome) -> object:
    return outcome.known, outcome.coverage, outcome.copies[0].data if outcome.copies and outcome.copies[0] else None
