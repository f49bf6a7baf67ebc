"""The grammar that slots give: the integers, strings and records of an input, and the numbers that count them."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from bridge.slots.codecs.numbers import BINARY, CHARACTER
from bridge.slots.model import LengthField, Slot, SlotKind, Span

_ANCHOR_BYTES = 4
# A count stands this close before the records that it counts.
_COUNT_GAP_BYTES = 8
_LONGEST_STRIDE_BYTES = 256
# What a record may have besides its length and its payload: a type or flags in front, a checksum behind.
_LEAD_BYTES, _TRAILER_BYTES = 4, 8
_MOST_RECORDS = 2000
_BINARY = {codec.name: codec for codec in (*BINARY, CHARACTER)}
# dir[3].tag and dir->tag are one member.
_MEMBER = re.compile(r"\w*(?=(\[\d+\])*$)")


class FieldKind(IntEnum):
    INTEGER = 0
    BYTES = 1
    RECORDS = 2  # the first of several that follow one another


@dataclass(frozen=True)
class Count:
    """A binary number in the input."""

    offset: int = 0
    width: int = 0
    big_endian: bool = False
    recorded: int = 0
    unit: int = 0  # the bytes for each that it counts, or zero if it counts records


@dataclass(frozen=True)
class Field:
    kind: FieldKind
    offset: int
    size: int
    anchor: bytes  # what stands before it, by which it is found again in an input that has shifted
    big_endian: bool = False
    end: bytes = b""  # the byte that ends it, in a text
    sizer: Count = Count()  # the number that gives its size
    counts: tuple[Count, ...] = ()  # those to repair when that changes
    values: tuple[bytes, ...] = ()  # as the input spells them


def fields_of(data: bytes, slots: Iterable[Slot], useful: Mapping[Span, Sequence[bytes]]) -> list[Field]:
    """`slots` are all that lie in `data`. `useful` has the spellings with which their units have reached new code."""
    inner = [s for s in slots if s.confirmed and s.kind is not SlotKind.STREAM and _size_of(s) < len(data)]
    singles = {slot.spans[0]: _field(data, slot) for slot in inner}
    fields = [replace(field, values=tuple(useful.get(span, ()))) for span, field in singles.items()]
    integers = [field for field in fields if field.kind is FieldKind.INTEGER]
    chains = (_chain(data, field) for field in fields if field.sizer.width)
    return [*fields, *dict.fromkeys((*_rows(data, inner, integers), *filter(None, chains)))]


def _size_of(slot: Slot) -> int:
    return slot.spans[0].end - slot.spans[0].start


def _at(data: bytes, kind: FieldKind, offset: int, size: int) -> Field:
    return Field(kind, offset, size, data[max(0, offset - _ANCHOR_BYTES) : offset])


def _field(data: bytes, slot: Slot) -> Field:
    span = slot.spans[0]
    if slot.codec in _BINARY:
        return replace(_at(data, FieldKind.INTEGER, span.start, _size_of(slot)), big_endian=slot.codec[0] == "b")
    counts = tuple(_count(data, length) for length in slot.lengths if length.codec in _BINARY)
    sizer = max(counts, key=lambda count: count.offset, default=Count())
    end = data[span.end : span.end + 1] if slot.is_resizable or slot.is_number else b""
    return replace(_at(data, FieldKind.BYTES, span.start, _size_of(slot)), end=end, sizer=sizer, counts=counts)


def _count(data: bytes, length: LengthField) -> Count:
    start, end = length.span.start, length.span.end
    return Count(
        start, end - start, length.codec[0] == "b", int(_BINARY[length.codec].decode(data[start:end])), length.unit
    )


def _number(data: bytes, offset: int, width: int, big_endian: bool) -> int:
    return int.from_bytes(data[offset : offset + width], "big" if big_endian else "little")


def _rows(data: bytes, slots: Sequence[Slot], integers: Sequence[Field]) -> Iterator[Field]:
    """Records of one size show as one member that several calls, or several elements, have at even distances."""
    places: dict[str, set[int]] = defaultdict(set)
    for slot in slots:
        if slot.codec in _BINARY and (member := _MEMBER.search(slot.name)):
            places[member[0]].add(slot.spans[0].start)
    firsts: dict[int, int] = {}
    for offsets in (offsets for offsets in places.values() if len(offsets) > 2):
        stride = math.gcd(*(offset - min(offsets) for offset in offsets))
        firsts[stride] = min(firsts.get(stride, len(data)), *offsets)
    for stride, first in firsts.items():
        if 1 < stride <= _LONGEST_STRIDE_BYTES:
            near = (field for field in integers if 0 <= first - field.offset - field.size < _COUNT_GAP_BYTES)
            counts = (
                Count(f.offset, f.size, f.big_endian, _number(data, f.offset, f.size, f.big_endian)) for f in near
            )
            fitting = [count for count in counts if 2 < count.recorded <= (len(data) - first) // stride]
            yield replace(_at(data, FieldKind.RECORDS, first, stride), counts=tuple(fitting[-1:]))


def _chain(data: bytes, payload: Field) -> Field | None:
    """Records with a length show as a chain that leads from the payload's own record just to the end of the input."""
    sizer = payload.sizer
    for trailer in range(_TRAILER_BYTES + 1):
        for lead in range(min(_LEAD_BYTES, sizer.offset) + 1):
            start = at = sizer.offset - lead
            size, records = payload.offset + payload.size + trailer - start, 0
            while at + lead + sizer.width <= len(data) and records < _MOST_RECORDS:
                growth = _number(data, at + lead, sizer.width, sizer.big_endian) - sizer.recorded
                at, records = at + max(size + growth * sizer.unit, 1), records + 1
            if at == len(data) and records > 1:
                outer = tuple(count for count in payload.counts if count.offset < start)
                return replace(_at(data, FieldKind.RECORDS, start, size), sizer=sizer, counts=outer)
    return None
