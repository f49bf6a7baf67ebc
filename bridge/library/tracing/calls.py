"""Reads what runtime/tracer/trace.c has written."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from passes.tracing.declarations import Function, Kind, Type

_HEADER, _VALUE = struct.Struct("<BBHIIIQQ"), struct.Struct("<16sQQQIIHBB4x")
_CALL, _RETURN, _FREE, _SKIPPED, _FULL = range(5)
_NAMED_FILE = 0x8000
# What fills a test's variables and new blocks until it sets them.
_UNSET = (0xAA, 0xBE, 0xFF)


class Region(IntEnum):
    UNKNOWN = 0
    HEAP = 1
    STACK = 2
    GLOBAL = 3


class TracedValue(NamedTuple):
    """An argument or a result. Of a pointer, the rest tells of the object that it leads into."""

    bits: bytes
    base: int
    size: int
    allocated_at: int
    born: int  # the library's call that has allocated it
    region: int
    name: str
    data: bytes
    file: bytes = b""  # the contents of the one that the data names

    @property
    def address(self) -> int:
        return int.from_bytes(self.bits[:8], "little")

    @property
    def room(self) -> int:
        return self.base + self.size - self.address if self.region else len(self.data)


def number_in(bits: bytes, declared: Type) -> float:
    if declared.kind is Kind.FLOAT:
        return float(struct.unpack_from("<f" if declared.size == 4 else "<d", bits)[0]) if declared.size <= 8 else 0.0
    number = int.from_bytes(bits[: declared.size], "little", signed=declared.is_signed)
    return number & 1 if declared.name in ("bool", "_Bool") else number


def is_unset(data: bytes) -> bool:
    return bool(data) and data[0] in _UNSET[:2] and not data.strip(data[:1])


@dataclass(eq=False, slots=True)
class Call:
    function: Function | None  # None if its parameters could not be told apart
    binary: Path
    process: int
    serial: int
    site: int
    arguments: list[TracedValue]
    # By parameter, and last the result. Empty unless it has returned.
    after: dict[int, TracedValue] = field(default_factory=dict)
    work: int = 0  # calls inside the library
    freed: tuple[int, ...] = ()
    callbacks: tuple[Call, ...] = ()

    @property
    def result(self) -> TracedValue | None:
        return self.after.get(len(self.arguments))


class Freed(NamedTuple):
    """By the test."""

    process: int
    address: int


class Skipped(NamedTuple):
    """A call that was not written down, since its place has had its share."""

    process: int
    function: Function | None
    address: int  # its first argument


@dataclass
class Trace:
    events: list[Call | Freed | Skipped] = field(default_factory=list)
    is_cut: bool = False
    # For each function, the calls into the library that its callbacks have made. Those are no events.
    nested: Counter[Function] = field(default_factory=Counter)


def read_trace(data: bytes, functions: Mapping[int, Function], binary: Path) -> Trace:
    trace, calls, at = Trace(), dict[tuple[int, int], Call](), 0
    while at + _HEADER.size <= len(data):
        event, depth, count, process, serial, work, function, address = _HEADER.unpack_from(data, at)
        at += _HEADER.size
        values: dict[int, TracedValue] = {}
        for _ in range(count):
            bits, base, size, allocated_at, born, data_size, index, region, name_size = _VALUE.unpack_from(data, at)
            start = at + _VALUE.size + name_size
            name, content = (
                data[start - name_size : start].rstrip(b"0123456789").decode("latin-1"),
                data[start : start + data_size],
            )
            if index >= _NAMED_FILE:
                values[index - _NAMED_FILE] = values[index - _NAMED_FILE]._replace(file=content)
            else:
                values[index] = TracedValue(bits, base, size, allocated_at, born, region, name, content)
            at += (_VALUE.size + name_size + data_size + 7) // 8 * 8
        if event == _CALL and depth < 2:
            call = calls[process, serial] = Call(
                functions.get(function), binary, process, serial, address, [*values.values()]
            )
            if not depth:
                trace.events.append(call)
            elif outer := calls.get((process, work)):
                outer.callbacks += (call,)
        elif event == _CALL and depth == 2 and (outer := calls.get((process, work))) and outer.function:
            trace.nested[outer.function] += 1
        elif event == _RETURN and (ended := calls.get((process, serial))):
            ended.after, ended.work = values, work
        elif event == _FREE and (freeing := calls.get((process, serial))):
            freeing.freed += (address,)
        elif event == _FREE:
            trace.events.append(Freed(process, address))
        elif event == _SKIPPED:
            trace.events.append(Skipped(process, functions.get(function), address))
        trace.is_cut |= event == _FULL
    return trace
