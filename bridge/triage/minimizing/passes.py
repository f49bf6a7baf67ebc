"""The ways to make bytes smaller or simpler. A pass lists changes, from a position back to the start.

Each change makes the bytes shorter, or as long and earlier in the order of `_SIMPLEST_FIRST`, so passes come to an end.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial

Piece = tuple[int, int, bytes]  # a start, an end, and what takes their place
Change = tuple[Piece, ...]  # the first piece's start is its position
Pass = Callable[[bytes, int], Iterator[Change]]

_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_TOKEN = re.compile(rb"\w+|\s+|.", re.DOTALL)
_NAME, _NUMBER = re.compile(rb"[A-Za-z_]\w+"), re.compile(rb"\d\d+")
_BRACKET = re.compile(rb"""[][(){}<>"'`]""")
_OPENERS = dict(zip(b""")]}>"'`""", b"""([{<"'`""", strict=True))
_TEXT = bytes(range(32, 127)) + b"\t\r\n"
_SIMPLEST_FIRST = b"\0a0 "
# Runs of up to so many tokens or bytes are tried at every place, and longer ones only side by side.
_SLIDING = 4


def is_text(data: bytes) -> bool:
    return len(data.translate(None, _TEXT)) <= len(data) // 3 and data.count(0) <= len(data) // 16


def halvings(count: int) -> Iterator[int]:
    while count:
        yield count
        count = count // 2 if count < 3 else (count + 1) // 2


def chunks(size: int, data: bytes, position: int) -> Iterator[Change]:
    step = 1 if size <= _SLIDING else size
    for start in range(min(position, len(data) - size), -step, -step):
        yield ((max(0, start), start + size, b""),)


def _runs(piece: re.Pattern[bytes], count: int, data: bytes, position: int) -> Iterator[Change]:
    bounds, step = [*(found.start() for found in piece.finditer(data)), len(data)], 1 if count <= _SLIDING else count
    for first in range(min(bisect_right(bounds, position), len(bounds) - count) - 1, -step, -step):
        yield ((bounds[max(0, first)], bounds[first + count], b""),)


def line_passes(data: bytes) -> list[Pass]:
    return [partial(_runs, _LINE, count) for count in halvings(data.count(b"\n") // 2 + 1)]


TOKEN_PASSES: list[Pass] = [partial(_runs, _TOKEN, count) for count in (8, 4, 3, 2, 1)]


def brackets(data: bytes, position: int) -> Iterator[Change]:
    """A pair goes with what it holds, or alone, or with the word before it. Or it is emptied."""
    waiting, pairs = {opener: list[int]() for opener in _OPENERS.values()}, []
    for found in _BRACKET.finditer(data):
        byte = found[0][0]
        if byte in _OPENERS and waiting[_OPENERS[byte]]:
            pairs.append((waiting[_OPENERS[byte]].pop(), found.start()))
        elif byte in waiting:
            waiting[byte].append(found.start())
    for start, end in sorted((pair for pair in pairs if pair[0] <= position), reverse=True):
        closer, word = (end, end + 1, b""), re.search(rb"\w{1,32}$", data[max(0, start - 32) : start])
        yield ((start, end + 1, b""),)
        yield from [((start + 1, end, b""),)] * (end > start + 1)
        yield (start, start + 1, b""), closer
        yield from [((start - len(word[0]), start + 1, b""), closer)] if word else []


def names(data: bytes, position: int) -> Iterator[Change]:
    """Each use of a name gets the same letter."""
    places: dict[bytes, list[tuple[int, int]]] = {}
    for found in _NAME.finditer(data):
        places.setdefault(found[0], []).append(found.span())
    letter = next(
        (bytes([byte]) for byte in b"abcdefghijklmnopqrstuvwxyz" if not re.search(rb"\b%c\b" % byte, data)), b"a"
    )
    for spans in reversed(places.values()):
        if len(spans) > 1 and spans[0][0] <= position:
            yield from (tuple((*span, text) for span in spans) for text in (b"", letter))


def numbers(data: bytes, position: int) -> Iterator[Change]:
    for found in reversed(list(_NUMBER.finditer(data))):
        if found.start() <= position:
            yield from (((*found.span(), text),) for text in (b"0", b"1", b"9" * (len(found[0]) - 1)))


def _simpler(byte: int, in_text: bool) -> list[bytes]:
    before = _SIMPLEST_FIRST.partition(bytes([byte]))[0]
    return [bytes([other]) for other in before if bool(other) == in_text]


def blanks(size: int, data: bytes, position: int) -> Iterator[Change]:
    """In binary data, zeros often take the meaning from a part, which can then go."""
    for start in range(min(position, len(data) - size), -size, -size):
        if any(part := data[max(0, start) : start + size]):
            yield ((max(0, start), start + size, bytes(len(part))),)


def alphabet(data: bytes, position: int) -> Iterator[Change]:
    """All bytes of one value at once."""
    in_text = is_text(data)
    for first in sorted((at for at in map(data.index, set(data)) if at <= position), reverse=True):
        for text in _simpler(data[first], in_text):
            yield ((first, len(data), data[first:].replace(data[first : first + 1], text)),)


def single_bytes(data: bytes, position: int) -> Iterator[Change]:
    in_text = is_text(data)
    for at in range(min(position, len(data) - 1), -1, -1):
        yield from (((at, at + 1, text),) for text in _simpler(data[at], in_text)[:1])
