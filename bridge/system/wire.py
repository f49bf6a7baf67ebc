"""The encoding of jobs, journals and contexts. runtime/base/wire.h is its other half."""

import os
import struct
from collections.abc import Iterable, Sized
from typing import Union

Item = Union[int, bytes, str, "Packed"]
_WORD = struct.Struct("<Q")
_MASK = (1 << 64) - 1


class Packed(bytes):
    """Bytes that are in wire form already."""


def pack(*items: Item) -> Packed:
    parts: list[bytes] = []
    for item in items:
        if isinstance(item, int):
            parts.append(_WORD.pack(item & _MASK))
        elif isinstance(item, Packed):
            parts.append(item)
        else:
            data = os.fsencode(item)
            parts += (_WORD.pack(len(data)), data, bytes(8 - len(data) % 8))
    return Packed(b"".join(parts))


def pack_list(rows: Iterable[Iterable[Item]]) -> Packed:
    packed = [pack(*row) for row in rows]
    return pack(len(packed), *packed)


def words(values: Iterable[int]) -> bytes:
    """Words as the contents of one string."""
    return b"".join(_WORD.pack(value & _MASK) for value in values)


class Reader(Sized):
    """Raises ValueError on data that ends too soon."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self._at = 0

    def __len__(self) -> int:
        return len(self._data) - self._at

    def word(self) -> int:
        if len(self) < 8:
            raise ValueError("the data ends inside a word")
        self._at += 8
        word: int = _WORD.unpack_from(self._data, self._at - 8)[0]
        return word

    def view(self) -> memoryview:
        size = self.word()
        padded = size + 8 - size % 8
        if padded > len(self):
            raise ValueError("the data ends inside a string")
        self._at += padded
        return self._data[self._at - padded : self._at - padded + size]

    def string(self) -> bytes:
        return bytes(self.view())

    def text(self) -> str:
        return os.fsdecode(self.string())

    def rest(self) -> bytes:
        return bytes(self._data[self._at :])


def signed(word: int, bits: int = 64) -> int:
    return word - (1 << bits) if word >> (bits - 1) & 1 else word
