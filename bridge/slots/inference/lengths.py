"""Guesses which numbers in an input count the bytes of a span. Runs decide which guess is right."""

import re
from collections.abc import Iterator
from dataclasses import replace

from bridge.codecs import NumberCodec
from bridge.slots.codecs.numbers import BINARY, CHARACTER, DECIMAL, HEX_FIELDS, HEXADECIMAL, VARINT
from bridge.slots.codecs.registry import Registry
from bridge.slots.model import LengthField, Span

# Between a length and what it counts there may be a type or flags, and it may count its own header too.
_HEADER_BYTES = 12
# Fields are looked for this close before the span, and at the source's start.
_NEAR_BYTES, _START_BYTES = 2048, 64
_MOST_FIELDS = 6
_LONGEST_DIGITS = 9
_BINARY_FIELDS = tuple(codec for codec in (*BINARY, CHARACTER) if codec.width in (1, 2, 4))
# How well a number fits: it is the span's size, it counts up to where something ends, or it only covers the span.
_EXACT, _ENDS_WELL, _COVERS = range(3)

Fields = tuple[LengthField, ...]


def guess_length_sets(source: bytes, span: Span, unit: int = 1) -> list[Fields]:
    """Sets of fields to try, likeliest first: each alone, then nested ones together.

    `unit` is how many bytes of the span spell one of the value, which is what a field may count instead.
    """
    scored = [*_fields(source, span), *(_fields_of_value(source, span, unit) if unit > 1 else ())]
    fields: list[LengthField] = []
    tight = 0
    for score, field in sorted(scored, key=lambda item: item[0]):
        if len(fields) < _MOST_FIELDS and not any(field.span.overlaps(known.span) for known in fields):
            fields.append(field)
            tight += score[0] < _COVERS
    alone = [[field] for field in fields]
    pairs = [[fields[0], field] for field in fields[1:]]
    nests = [fields[:count] for count in range(3, _MOST_FIELDS + 1)]
    sets = (*alone[:3], fields[:tight], *pairs, *nests, *alone[3:])
    return list(dict.fromkeys(tuple(chosen) for chosen in sets if chosen))


def other_widths(source: bytes, fields: Fields, codecs: Registry) -> Iterator[Fields]:
    """The same fields, with one of them read in another way that gives the same number."""
    for number, field in enumerate(fields):
        codec, span = codecs.number_codec(field.codec), field.span
        value = codec.decode(source[span.start : span.end])
        for other in (*BINARY, CHARACTER, VARINT) if codec in _BINARY_FIELDS else (DECIMAL, HEXADECIMAL):
            spans = (Span(span.source, start, end) for start, end in other.find(value, source))
            for found in (found for found in spans if other is not codec and found.overlaps(span)):
                yield (*fields[:number], replace(field, span=found, codec=other.name), *fields[number + 1 :])


def _fields(source: bytes, span: Span) -> Iterator[tuple[tuple[int, ...], LengthField]]:
    size = span.end - span.start
    for codec, start, end in _numbers(source, span):
        value = int(codec.decode(source[start:end]))
        # Where what it counts may begin, such that it holds the span and ends within the source.
        first = max(start - _HEADER_BYTES, span.end - value, 0)
        last = min(end + _HEADER_BYTES, span.start, len(source) - value)
        if value and (value in (size, size + 1) or first <= last):
            ends_well = any(first <= stop - value <= last for stop in (span.end, span.end + 1, len(source)))
            fit = _EXACT if value == size else _ENDS_WELL if ends_well else _COVERS
            low_byte = start if codec.name.startswith("le") else end - 1
            order = (fit, span.start - low_byte if fit == _EXACT else value, start - end, start % (end - start))
            yield order, LengthField(Span(span.source, start, end), codec.name)


def _fields_of_value(source: bytes, span: Span, unit: int) -> Iterator[tuple[tuple[int, ...], LengthField]]:
    start = max(0, span.start - 2 * _HEADER_BYTES)
    for codec in (DECIMAL, *HEX_FIELDS[::-1], HEXADECIMAL):
        for low, high in codec.find((span.end - span.start) // unit, source[start : span.start]):
            yield (_EXACT, -low), LengthField(Span(span.source, start + low, start + high), codec.name, unit)


def _numbers(source: bytes, span: Span) -> Iterator[tuple[NumberCodec, int, int]]:
    near = max(0, span.start - _NEAR_BYTES)
    for low, high in ((near, span.start), (0, min(near, _START_BYTES))):
        for token in (DECIMAL, HEXADECIMAL):
            found = token.token.finditer(source, low, high)
            yield from ((token, *match.span(1)) for match in found if len(match[1]) <= _LONGEST_DIGITS)
        has_binary = re.search(rb"[^\t\n\r -~]", source[low:high])
        for codec in _BINARY_FIELDS:
            # Where all is text, one byte just before the span may still be its length.
            starts = range(low, high - codec.width + 1) if has_binary else range(max(low, high - 2), high)
            yield from ((codec, start, start + codec.width) for start in starts if has_binary or codec.width == 1)
