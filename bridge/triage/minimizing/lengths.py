"""Passes that keep lengths and offsets right. Any number that fits the data may be one: the program tells."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from bridge.triage.minimizing.passes import Change, Piece, chunks, is_text

_ORDERS: tuple[Literal["little", "big"], ...] = ("little", "big")
# What a record may have besides its length and its payload: a type, flags, a checksum.
_MOST_OVERHEAD_BYTES = 12
# In more data than this, nearly every byte would fit as a length.
_SHORT_BYTES = 256
# The other passes bring a larger input down first.
_SEARCHED_BYTES = 64 << 10


@dataclass(frozen=True)
class _Number:
    start: int
    end: int
    value: int
    order: Literal["little", "big"] | None  # None for a decimal

    @property
    def reach(self) -> int:
        """The end of its payload, if that follows at once."""
        return self.end + self.value

    def less(self, amount: int) -> Piece:
        value = self.value - amount
        return self.start, self.end, value.to_bytes(self.end - self.start, self.order) if self.order else b"%d" % value


@lru_cache(maxsize=2)
def _numbers_in(data: bytes) -> list[_Number]:
    """The last first. Of those that overlap and are equal, the widest."""
    found = [_Number(*m.span(), int(m[0]), None) for m in re.finditer(rb"[1-9]\d{0,6}", data[:_SEARCHED_BYTES])]
    taken: set[tuple[int, int]] = set()
    for width in (4, 2, 1)[: 3 if len(data) <= _SHORT_BYTES else 2]:
        for start in range(min(len(data), _SEARCHED_BYTES) - width + 1):
            for order in _ORDERS[:width]:
                value = int.from_bytes(data[start : start + width], order)
                if 0 < value <= len(data) and ((start, value) not in taken or width == 4):
                    found.append(_Number(start, start + width, value, order))
                    taken.update((at, value) for at in range(start, start + width))
    return sorted((number for number in found if number.value <= len(data)), key=lambda number: -number.start)


def _with_outer(change: Change, cut: Piece, data: bytes) -> Iterator[Change]:
    """With the lengths that reach to the end of the data, with all that lie around it, and alone."""
    first, size = change[0][0], cut[1] - cut[0]
    wide = (n for n in _numbers_in(data) if n.end - n.start > 1 and n.end <= first and n.value > size)
    around: list[_Number] = []
    for number in wide:
        if number.reach + _MOST_OVERHEAD_BYTES >= cut[1] and (not around or number.end <= around[-1].start):
            around.append(number)
    whole = [number for number in around if abs(number.reach - len(data)) <= _MOST_OVERHEAD_BYTES]
    for outer in dict.fromkeys(map(tuple, (whole, around, []))):
        yield (*change, *(number.less(size) for number in outer))


def payloads(data: bytes, position: int) -> Iterator[Change]:
    """Shortens what a length counts, at its end or its start."""
    for number in _numbers_in(data):
        if number.start > position or number.reach > len(data) + _MOST_OVERHEAD_BYTES:
            continue
        # A type may stand between the two, or in a text a separator or further headers.
        gaps = (0, 4)[: number.end - number.start] if number.order else (1, len(data) - number.reach)
        for size in dict.fromkeys(filter(None, (number.value, number.value // 2, number.value // 8, 1))):
            starts = (start for gap in gaps for start in (number.reach + gap - size, number.end + gap))
            for start in dict.fromkeys(min(start, len(data) - size) for start in starts):
                if start >= number.end:
                    cut = start, start + size, b""
                    yield from _with_outer((number.less(size), cut), cut, data)


def records(data: bytes, position: int) -> Iterator[Change]:
    """Drops a record whose length leads to another like it, and that to a third or to the end."""
    numbers = {(number.start, number.end, number.order): number for number in _numbers_in(data)}
    for number in (number for number in numbers.values() if number.order):
        width = number.end - number.start
        if number.start > position or (width == 1 and is_text(data)):
            continue
        for overhead in range(-width, _MOST_OVERHEAD_BYTES + 1):
            at, size = number.reach + overhead, number.value + width + overhead
            if size <= width or not (following := numbers.get((at, at + width, number.order))):
                continue
            at = following.reach + overhead
            if (at, at + width, number.order) in numbers or 0 <= at - len(data) <= max(overhead, 2):
                for lead in range(min(max(overhead, 2), number.start) + 1):
                    cut = number.start - lead, number.start - lead + size, b""
                    yield from _with_outer((cut,), cut, data)


def chunks_before_offsets(size: int, data: bytes, position: int) -> Iterator[Change]:
    """Drops bytes, and moves each offset that points past them."""
    for (cut,) in chunks(size, data, position):
        moved: list[_Number] = []
        for number in _numbers_in(data):
            is_free = (number.end <= cut[0] or number.start >= cut[1]) and (not moved or number.end <= moved[-1].start)
            if number.order and number.end - number.start == 4 and number.value >= cut[1] and is_free:
                moved.append(number)
        if moved:
            yield cut, *(number.less(cut[1] - cut[0]) for number in moved)
