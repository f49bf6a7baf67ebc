"""Which edges were taken, and roughly how often.

An edge has a byte, with a bit for each level that its count has reached: 1, 2, 3, 4, 8, 16, 32 and 128. All the bytes
make one integer, so that joining and comparing the coverage of a large program are single operations.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

T = TypeVar("T")

_LEVELS = bytes((1 << sum(count >= step for step in (1, 2, 3, 4, 8, 16, 32, 128))) - 1 for count in range(256))
_ALL_OR_NONE = b"\0" + b"\xff" * 255
_TAKEN = re.compile(rb"[^\0]")


@dataclass(frozen=True)
class Coverage:
    bits: int = 0

    @staticmethod
    def of_counters(counters: bytes) -> Coverage:
        return Coverage.from_bytes(counters.translate(_LEVELS))

    @staticmethod
    def from_bytes(levels: bytes | None) -> Coverage:
        return Coverage(int.from_bytes(levels or b"", "little"))

    @staticmethod
    def of_levels(levels: Iterable[tuple[int, int]]) -> Coverage:
        listed = dict(levels)
        data = bytearray(max(listed, default=0) + 1)
        for edge, bits in listed.items():
            data[edge] = bits
        return Coverage.from_bytes(bytes(data))

    def to_bytes(self) -> bytes:
        return self._levels

    @cached_property
    def _levels(self) -> bytes:
        return self.bits.to_bytes((self.bits.bit_length() + 7) // 8, "little")

    def __reduce__(self) -> tuple[type[Coverage], tuple[int]]:
        return Coverage, (self.bits,)

    def __or__(self, other: Coverage) -> Coverage:
        return Coverage(self.bits | other.bits)

    def __and__(self, other: Coverage) -> Coverage:
        return Coverage(self.bits & other.bits)

    def __sub__(self, other: Coverage) -> Coverage:
        return Coverage(self.bits & ~other.bits)

    def __bool__(self) -> bool:
        return bool(self.bits)

    def entered(self) -> Coverage:
        """Without the higher levels. Of a difference, that leaves the edges that are new altogether."""
        return Coverage(self.bits & _first_levels(self.bits.bit_length().bit_length()))

    def saturated(self) -> Coverage:
        """With all levels of each edge that has any."""
        return Coverage.from_bytes(self.to_bytes().translate(_ALL_OR_NONE))

    def edges(self) -> list[int]:
        return [found.start() for found in _TAKEN.finditer(self.to_bytes())]

    @property
    def edge_count(self) -> int:
        return self.entered().bits.bit_count()


def cover(candidates: Iterable[tuple[T, Coverage]]) -> list[T]:
    """Takes the first candidate for each piece of coverage, and then drops those that the others make needless."""
    kept, covered = [], Coverage()
    for item, coverage in candidates:
        if coverage - covered:
            kept.append((item, coverage, covered))
            covered |= coverage
    chosen, later = [], Coverage()
    for item, coverage, earlier in reversed(kept):
        if coverage - earlier - later:
            chosen.append(item)
            later |= coverage
    return chosen[::-1]


@cache
def _first_levels(magnitude: int) -> int:
    return int.from_bytes(b"\1" * (1 + (1 << magnitude) // 8), "little")
