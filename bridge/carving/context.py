"""Reads a context as the runtime writes it (runtime/base/format.h). Objects are looked at only when asked for.

Globals and functions are saved by name, since their addresses differ between variants. A stream or descriptor is saved
as the file and position that it leads to, and is opened again in the unit. A global is reachable if a reachable
function names it. A function is reachable if a reachable one calls it or takes its address, or if the context points to
it.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from enum import IntEnum

from bridge.system.wire import Reader, signed
from bridge.workspace.files import digest_of

CONTEXT_VERSION = 1
ARGUMENTS, LIBC_STATE = 0, 1  # the numbers of the first two objects
_OBJECT_WORDS, _POINTER_WORDS = 8, 3
_MAX_OBJECT_BYTES = 1 << 40
_CXX_LIBRARY = re.compile(r"lib(std)?c\+\+")


class ObjectKind(IntEnum):
    ARGUMENTS = 0
    LIBC_STATE = 1
    HEAP = 2
    STACK = 3
    STARTUP = 4
    MAPPED = 5
    VARIABLE = 6
    CONSTANT = 7
    FREED = 8
    STREAM = 9
    LIBRARY = 10
    OMITTED = 11


class DescriptorKind(IntEnum):
    SINK = 0
    FILE = 1
    OUTSIDE = 2
    TERMINAL = 3
    LOST = 4
    SOCKET = 5


@dataclass(frozen=True)
class Target:
    object: int
    offset: int


@dataclass(frozen=True)
class Descriptor:
    kind: DescriptorKind
    reads: bool
    writes: bool
    offset: int
    name: str  # empty for standard input


class Context:
    """Raises ValueError on data that is not a context."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        reader = Reader(data)
        if reader.word() != CONTEXT_VERSION:
            raise ValueError("the context has an unknown version")
        self.function = reader.text()
        self.cut_short = bool(reader.word())
        reader.word(), reader.text(), reader.text()  # errno, the locale and the working folder
        self._objects = _table(reader.view(), _OBJECT_WORDS)
        self._pointers = _table(reader.view(), _POINTER_WORDS)
        self._bytes = reader.string()
        self.object_count = len(self._objects) // _OBJECT_WORDS
        files = [(reader.text(), reader.word(), reader.view()) for _ in range(reader.word())]
        self.unchanged_files = {name for name, kind, _ in files if kind == 0}
        self.descriptors: dict[int, Descriptor] = {}
        for _ in range(reader.word()):
            number, kind, flags = reader.word(), DescriptorKind(reader.word()), reader.word()
            reads, writes = (flags & os.O_ACCMODE != mode for mode in (os.O_WRONLY, os.O_RDONLY))
            self.descriptors[number] = Descriptor(kind, reads, writes, reader.word(), reader.text())
        self.streams: dict[int, int] = {}  # the descriptor of each FILE, by its object
        for _ in range(reader.word()):
            stream = reader.word()
            self.streams[stream] = signed(reader.word())
            reader.word(), reader.word(), reader.view(), reader.view()
        self._check()

    def _check(self) -> None:
        def column(table: list[int] | memoryview, start: int, step: int) -> int:
            return max(table[start::step], default=0)

        if max(LIBC_STATE, column(self._pointers, 1, _POINTER_WORDS), *self.streams) >= self.object_count:
            raise ValueError("the context points to an object that it does not have")
        if (
            column(self._objects, 0, _OBJECT_WORDS) > max(ObjectKind)
            or column(self._objects, 1, _OBJECT_WORDS) > _MAX_OBJECT_BYTES
        ):
            raise ValueError("the context has an object of an unknown kind or an impossible size")

    @property
    def outline(self) -> str:
        """Equal for contexts in which each number stands for the same kind of object, of the same size."""
        return digest_of(*(repr(list(self._objects[column::_OBJECT_WORDS])) for column in (0, 1)))[:16]

    def kind(self, number: int) -> ObjectKind:
        return ObjectKind(self._objects[number * _OBJECT_WORDS])

    def has_bytes(self, number: int) -> bool:
        return self._objects[number * _OBJECT_WORDS] <= ObjectKind.VARIABLE

    def size(self, number: int) -> int:
        return self._objects[number * _OBJECT_WORDS + 1]

    def name(self, number: int) -> str:
        start = self._objects[number * _OBJECT_WORDS + 5]
        return self._bytes[start : self._bytes.find(b"\0", min(start, len(self._bytes)))].decode(errors="replace")

    def named_objects(self, kind: ObjectKind) -> dict[str, int]:
        kinds = self._objects[::_OBJECT_WORDS]
        return {self.name(number): number for number, found in enumerate(kinds) if found == kind}

    def read(self, number: int, offset: int, size: int) -> bytes:
        """Up to `size` bytes, fewer at the object's end. Pointers read as zero."""
        _, total, _, start, stored = self._objects[number * _OBJECT_WORDS : number * _OBJECT_WORDS + 5]
        size = max(0, min(size, total - offset))
        return self._bytes[start + min(offset, stored) : start + min(offset + size, stored)].ljust(size, b"\0")

    def pointers(self, number: int) -> dict[int, Target]:
        """By their offsets in the object."""
        first, count = self._objects[number * _OBJECT_WORDS + 6 : (number + 1) * _OBJECT_WORDS]
        cells = iter(self._pointers[first * _POINTER_WORDS : (first + count) * _POINTER_WORDS])
        return {
            offset: Target(target, signed(inside)) for offset, target, inside in zip(cells, cells, cells, strict=True)
        }

    @property
    def writes_files(self) -> bool:
        return any(d.kind is DescriptorKind.FILE and d.writes for d in self.descriptors.values())

    def points_to_streams(self) -> bool:
        """The C++ library always does, for `std::cin` and `std::cout`, and does not count."""
        found = sum(target in self.streams for target in self._pointers[1::_POINTER_WORDS])
        libraries = (n for name, n in self.named_objects(ObjectKind.VARIABLE).items() if _CXX_LIBRARY.match(name))
        return found > sum(t.object in self.streams for number in libraries for t in self.pointers(number).values())

    def offsets_pointed_to(self, number: int) -> set[int]:
        pairs = zip(self._pointers[1::_POINTER_WORDS], self._pointers[2::_POINTER_WORDS], strict=True)
        return {signed(offset) for target, offset in pairs if target == number}


def _table(data: memoryview, columns: int) -> memoryview:
    if len(data) % (8 * columns):
        raise ValueError("a table of the context ends inside a row")
    return data.cast("Q")
