"""Guesses by matching which spans of the input the values of a context came from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from bridge.carving.context import DescriptorKind, ObjectKind
from bridge.carving.view import Bytes, Number, Place
from bridge.codecs import NumberCodec
from bridge.slots.codecs.numbers import BINARY, BINARY_ONLY, CHARACTER, DECIMAL, FLOAT, HEX_FIELDS, VARINT
from bridge.slots.codecs.strings import RAW, STRING
from bridge.slots.inference.readings import Reading, Stretch
from bridge.slots.inference.subject import Subject
from bridge.slots.model import Sink, Slot, SlotKind, Span
from bridge.system.inputs import SourceKind
from passes.facts import Shape

# Of the places where a value occurs, this many are tried, the likeliest first.
MOST_SPANS = 6
MOST_GUESSES = 10
# All places that hold one small number share the runs that change its bytes, so more of those can be tried.
_MOST_BYTE_SPANS = 24
# Headers come first, however far the input has been read. So this many of the spans tried are the earliest.
_EARLIEST_SPANS = 2
_FIXED_WIDTH = (*BINARY_ONLY, *HEX_FIELDS, CHARACTER)


@dataclass(frozen=True)
class Guess:
    """One reading of a place. Its `slot` has one sink, and no span yet."""

    slot: Slot
    spans: tuple[Span, ...]
    place: Place
    witnesses: tuple[Place, ...] = ()  # these two as in a `Reading`
    needs_witness: bool = False


class Proposer:
    def __init__(self, subject: Subject) -> None:
        self._subject, self._matcher, self._context = subject, subject.matcher, subject.call.context
        self._integers: dict[int, list[Number]] = {}
        for number in subject.integers():
            if number.type.name != "_Bool":
                self._integers.setdefault(subject.value_of(number), []).append(number)
        self._positions = {
            subject.matcher.input.stream_named(d.name): d.offset
            for d in self._context.descriptors.values()
            if d.reads and d.kind in (DescriptorKind.FILE, DescriptorKind.TERMINAL)
        }

    def guesses(self) -> Iterator[list[Guess]]:
        """For each place, its readings, of which at most one is right."""
        strings = [self._bytes_guesses(start) for start in self.stretches()]
        for guesses in (*strings, *map(self._number_guesses, self._subject.view.numbers)):
            if found := list(islice(guesses, MOST_GUESSES)):
                yield found

    def stretches(self) -> Iterator[Stretch]:
        view = self._subject.view
        yield from (start for string in view.strings for start in self._stretch(string).starts())
        yield from map(self._stretch, view.arrays if self._matcher.codecs.for_arrays else ())

    def substring_guesses(self) -> Iterator[Guess]:
        """As in the paper: a string or the decimal form of a number, wherever it first occurs."""
        for string in self._subject.view.strings:
            stretch = self._stretch(string)
            if spans := self._matcher.spans(STRING, stretch.text):
                slot = _bytes_slot(string, Reading(STRING, stretch.text, stretch.is_terminated))
                yield Guess(slot, (spans[0],), string)
        for number in self._subject.view.numbers:
            codec = FLOAT if number.type.shape is Shape.FLOAT else DECIMAL
            if numeric := self.number_slot(number, codec):
                text = codec.encode(numeric.number(numeric.recorded), b"").removesuffix(b".0")
                if spans := self._matcher.spans(RAW, text):
                    yield Guess(numeric, (spans[0],), number)

    def _stretch(self, place: Bytes) -> Stretch:
        return Stretch(place, self._subject.call, self._subject.view, self._matcher, self._integers)

    def _bytes_guesses(self, start: Stretch) -> Iterator[Guess]:
        for reading in start.readings():
            spans = self._matcher.spans(reading.codec, reading.value)
            if reading.codec not in (RAW, STRING):
                spans = [span for span in spans if self._matcher.text_at(span) != reading.value]
            if spans:
                slot, place = _bytes_slot(start.place, reading), start.place
                yield Guess(slot, self._likeliest(spans, place), place, reading.witnesses, reading.needs_witness)

    def _number_guesses(self, place: Number) -> Iterator[Guess]:
        for codec in self._matcher.codecs.for_numbers:
            slot = self.number_slot(place, codec)
            spans = self._matcher.spans(codec, slot.number(slot.recorded)) if slot else []
            # A small varint is a single byte, and is found as that.
            if not slot or not spans or (codec is VARINT and spans[0].end - spans[0].start == 1):
                continue
            # The narrowest reading finds all places of the wider ones, and is widened once it is confirmed.
            if codec in BINARY and any(slot.recorded) and self.number_slot(place, _narrower(codec)):
                continue
            # Zeros are everywhere, in memory and in binary input. So only an argument's is looked for, among a few.
            is_zero = codec in _FIXED_WIDTH and not any(slot.recorded)
            if not is_zero or (self._subject.is_argument(place) and len(spans) <= MOST_SPANS):
                is_byte = codec is CHARACTER and any(self._matcher.is_binary(span.source) for span in spans)
                yield Guess(slot, self._likeliest(spans, place, _MOST_BYTE_SPANS if is_byte else MOST_SPANS), place)

    def number_slot(self, place: Number, codec: NumberCodec) -> Slot | None:
        """None if the codec cannot spell what the place holds."""
        if not _suits(codec, place):
            return None
        size = place.type.size
        memory = self._context.read(place.object, place.offset, size)
        width = size if codec.real else min(size, codec.width)
        # A narrow field in a wide variable is known to be signed only when it is negative.
        signed = place.type.signed and (width == size or memory[-1] >= 0x80)
        sink = Sink(place.name, place.object, place.offset, place.node.route, place.relative, size)
        kind = SlotKind.FLOAT if codec.real else SlotKind.INTEGER
        slot = Slot(place.name, kind, (), codec.name, memory[:width], width, width, signed, (sink,))
        return slot if slot.in_memory(sink, slot.recorded) == memory else None

    def _likeliest(self, spans: list[Span], place: Place, most: int = MOST_SPANS) -> tuple[Span, ...]:
        """A value most often comes from just before where its source has been read to."""
        in_startup = self._context.kind(place.object) is ObjectKind.STARTUP

        def unlikeliness(span: Span) -> tuple[bool, bool, bool, int]:
            position = self._positions.get(span.source, 0)
            wrong_source = in_startup and span.source.kind not in (SourceKind.ARGV, SourceKind.ENV)
            in_text = not self._matcher.is_binary(span.source) and span.end - span.start > 1
            inside_token = in_text and not self._matcher.is_whole_token(span)
            return wrong_source, inside_token, span.start > position > 0, abs(position - span.end)

        ranked = sorted(spans, key=unlikeliness)
        earliest = [span for span in spans[:_EARLIEST_SPANS] if self._matcher.is_binary(span.source)]
        return tuple(dict.fromkeys((*ranked[: MOST_SPANS - _EARLIEST_SPANS], *earliest, *ranked)))[:most]


def _narrower(codec: NumberCodec) -> NumberCodec:
    return next((other for other in BINARY if other.width < codec.width), CHARACTER)


def _suits(codec: NumberCodec, place: Number) -> bool:
    size, is_float = place.type.size, place.type.shape is Shape.FLOAT
    if codec.real != is_float or place.type.name == "_Bool" or (is_float and size not in (4, 8)):
        return False
    return codec not in _FIXED_WIDTH or codec is VARINT or codec.width <= size


def _bytes_slot(place: Bytes, reading: Reading) -> Slot:
    sink = Sink(place.name, place.object, place.offset, place.node.route, place.relative)
    size, sinks = len(reading.value), (replace(sink, terminated=reading.terminated),)
    return Slot(place.name, SlotKind.BYTES, (), reading.codec.name, reading.value, size, size, sinks=sinks)
