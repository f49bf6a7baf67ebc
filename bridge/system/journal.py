"""What a run has written down. runtime/recorder/journal.h lists the records."""

from __future__ import annotations

import os
from array import array
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

from bridge.system.jobs import CallId
from bridge.system.wire import Reader

T = TypeVar("T")
# A thread's clock starts at its number, shifted by this. runtime/recorder/threads.h agrees.
_CLOCK_BITS = 40


class Record(IntEnum):
    CALL = 0
    CONTEXT = 1
    ENDED = 2
    SEEN = 3
    MATCHED = 4
    PEEKED = 5
    PATH = 6
    DESCRIPTOR = 7
    UNSET_VARIABLE = 8
    COMPARED = 9
    REPLAYED = 10
    READS = 11
    VALUES = 12
    ENDPOINT = 13
    SENT = 14
    OPERANDS = 15
    LIBRARY = 16
    FALLIBLE = 17


class Ending(IntEnum):
    RETURNED = 0
    EXITED = 1
    JUMPED = 2
    FAILED = 3
    TOO_SLOW = 4
    TOO_BIG = 5


class Access(IntEnum):
    READ = 0
    WRITE = 1
    LOOK = 2
    LIST = 3
    WALK = 4
    GLOB = 5


class Limit(IntEnum):
    THREAD = 0
    PROCESS = 1
    SURVIVORS = 2
    CAUGHT_FAULT = 3
    FILE_SIZE = 4
    RESOURCE = 5
    UNAUDITED = 6
    EXEC = 7
    FORK = 8
    WAIT = 9
    EPOLL = 10
    COPIED = 11
    FORTIFIED = 12
    LIBRARY_STATE = 13


@dataclass(frozen=True)
class SurveyedCall:
    id: CallId
    clock: int  # on its thread, which goes on by one for each edge
    new_edges: int  # of its own function
    new_edges_below: int
    length: int  # in edges
    ending: Ending
    edges_seen: int = 0  # different ones, by its end

    @property
    def thread(self) -> int:
        """Each thread of each process has a number, and the first has zero."""
        return self.clock >> _CLOCK_BITS

    @property
    def end(self) -> int:
        """How many edges its thread has taken by then."""
        return (self.clock + self.length) % (1 << _CLOCK_BITS)


@dataclass(frozen=True)
class TracePosition:
    clock: int
    edges_seen: int

    @property
    def thread(self) -> int:
        return self.clock >> _CLOCK_BITS


@dataclass(frozen=True)
class Library:
    """One that the program has asked dlopen for, and that is not linked in."""

    name: str  # relative to the run's folder, if it lies there
    path: str  # of the file that was loaded, or empty


@dataclass(frozen=True)
class PeerProgress:
    """How the peer has fared."""

    endpoint: str  # empty if the program had no socket for it
    sent: int  # bytes of the messages


@dataclass(frozen=True)
class Copy:
    """The answer to a peek. Offsets count from the start of the object."""

    address: int
    object_size: int
    anchor: int
    start: int
    data: bytes


@dataclass(frozen=True)
class Comparison:
    site: int
    equal: bool
    numbers: bool
    left: bytes
    right: bytes


@dataclass(frozen=True)
class FallibleCall:
    """A call of libc that could fail. Its id holds for all runs of one build."""

    id: int
    name: str
    nth: int  # among those with this stack, from one
    stack: tuple[int, ...]


class Journal:
    def __init__(self, data: bytes, limits: int = 0) -> None:
        self.limits = {limit for limit in Limit if limits >> limit & 1}
        self._records: dict[int, list[memoryview]] = defaultdict(list)
        reader = Reader(data)
        try:
            while reader:
                tag = reader.word()
                self._records[tag].append(reader.view())
        except ValueError:
            pass  # A program with a memory bug can write anywhere. What came before still holds.

    @property
    def is_concurrent(self) -> bool:
        return not self.limits.isdisjoint((Limit.THREAD, Limit.FORK))

    def delivery(self) -> PeerProgress:
        return next(iter(self._parsed(Record.SENT, lambda r: PeerProgress(r.text(), r.word()))), PeerProgress("", 0))

    def libraries(self, folder: str) -> list[Library]:
        def read(r: Reader) -> Library:
            start, name, path = r.text(), r.text(), r.text()
            return Library(name.removeprefix(folder + "/"), path and os.path.join(start, path))

        return self._parsed(Record.LIBRARY, read)

    def fallible_calls(self, known: Container[int] = ()) -> list[FallibleCall]:
        def read(r: Reader) -> FallibleCall | None:
            if (number := r.word()) in known:
                return None
            return FallibleCall(number, r.text(), r.word(), tuple(array("Q", r.string())))

        return list(filter(None, self._parsed(Record.FALLIBLE, read)))

    def readers(self, tag: Record) -> list[Reader]:
        return [Reader(record) for record in self._records[tag]]

    def numbers(self, tag: Record) -> set[int]:
        return set(self._parsed(tag, Reader.word))

    def texts(self, tag: Record) -> list[str]:
        return self._parsed(tag, Reader.text)

    def calls(self) -> list[SurveyedCall]:
        def read(r: Reader) -> SurveyedCall:
            call = CallId(r.word(), r.word(), r.word())
            return SurveyedCall(call, r.word(), r.word(), r.word(), r.word(), Ending(r.word()), r.word())

        return self._parsed(Record.CALL, read)

    def copies(self) -> dict[int, Copy]:
        def read(r: Reader) -> tuple[int, Copy]:
            return r.word(), Copy(r.word(), r.word(), r.word(), r.word(), r.string())

        return dict(self._parsed(Record.PEEKED, read))

    def comparisons(self) -> list[Comparison]:
        return self._parsed(
            Record.COMPARED, lambda r: Comparison(r.word(), bool(r.word()), bool(r.word()), r.string(), r.string())
        )

    def paths(self, folder: str) -> list[tuple[Access, str]]:
        """In order. A path in or near the run's `folder` is relative to it, any other is absolute."""
        return [(access, path) for access, path, _ in self._paths(folder)]

    def first_reads(self, folder: str) -> dict[str, TracePosition]:
        """When each file was first opened, the earliest first. Standard input has the empty name."""
        descriptors = self._parsed(Record.DESCRIPTOR, lambda r: (r.word(), TracePosition(r.word(), r.word())))
        reads = [(path, moment) for access, path, moment in self._paths(folder) if access is Access.READ]
        reads += (("", moment) for number, moment in descriptors if number == 0)
        firsts: dict[str, TracePosition] = {}
        for name, moment in sorted(reads, key=lambda read: read[1].clock):
            firsts.setdefault(name, moment)
        return firsts

    def _paths(self, folder: str) -> Iterator[tuple[Access, str, TracePosition]]:
        rows = self._parsed(
            Record.PATH, lambda r: (Access(r.word()), r.text(), r.text(), TracePosition(r.word(), r.word()))
        )
        for access, start, path, moment in rows:
            full = os.path.normpath(os.path.join(start, path))
            is_near = not os.path.isabs(path) and (start + "/").startswith(folder + "/")
            if path and "\0" not in start + path:
                inside = is_near or (full + "/").startswith(folder + "/")
                yield access, os.path.relpath(full, folder) if inside else full, moment

    def _parsed(self, tag: Record, read: Callable[[Reader], T]) -> list[T]:
        """Without the records that the program has scribbled on."""
        rows = []
        for reader in self.readers(tag):
            with suppress(ValueError):
                rows.append(read(reader))
        return rows
