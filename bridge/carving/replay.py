"""Runs entries on a unit with the system variant, whose edges have the numbers of system runs."""

from __future__ import annotations

import math
import time
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag

from bridge.errors import BridgeError
from bridge.printable import quoted
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.journal import Ending, Record
from bridge.system.launch import files_of
from bridge.system.reports import first_stack
from bridge.system.run import kind_of
from bridge.system.server import JobKind, Reply
from bridge.system.wire import Packed, Reader, pack, pack_list

# Fuel ends a slow entry long before this. It is for the ones that fuel cannot reach.
_SECONDS_PER_JOB, _SECONDS_PER_ENTRY = 20.0, 0.5
# What a job gets even when its deadline is nearer.
_LEAST_SECONDS = 1.0


class Mode(IntFlag):
    PLAIN = 0
    REPORT = 1  # a failure ends the process, with the sanitizer's report
    EXAMINE = 2  # one entry, with its edges in order and what it reads


class BrokenUnit(BridgeError):
    """The runtime refuses a unit's data."""


@dataclass(frozen=True)
class Replay:
    ending: Ending
    result: int = 0  # what it returned, or its exit status
    ticks: int = 0
    kind: str = ""
    offsets: tuple[int, ...] = ()  # where it failed
    values: tuple[bytes, ...] = ()  # of the slots
    edges: tuple[tuple[int, int], ...] = ()  # edges with their levels, where those were not known


def plan_without_slots(ticks: int) -> Packed:
    """With the reset of a unit that may use files, and the fuel for a call that takes `ticks`."""
    return pack(False, ticks, b"", b"", b"|", False, 0, 0, 0)


def unit_file(context: bytes, system_input: SystemInput, plan: Packed) -> bytes:
    """What the runtime loads, and a harness compiles in as unit.bin."""
    return bytes(pack(context, bytes(files_of(system_input)), plan))


def replay_job(
    executor: Executor,
    unit: bytes,
    entries: Sequence[bytes],
    known: Coverage,
    mode: Mode,
    most_seconds: float = math.inf,
) -> Reply:
    job = pack(mode, known.to_bytes(), unit, pack_list((entry,) for entry in entries))
    seconds = min(_SECONDS_PER_JOB + _SECONDS_PER_ENTRY * len(entries), most_seconds)
    memory_mb = executor.memory_mb(with_context=True)
    reply = executor.reply_of(lambda: executor.server.run(JobKind.UNIT_REPLAY, job, seconds, memory_mb))
    if reply.complaint and reply.status == 2 << 8:
        raise BrokenUnit(f"the unit cannot be run: {reply.complaint}")
    return reply


def fit(executor: Executor, values: Sequence[tuple[str, bytes]]) -> list[bytes]:
    """What the C sides of the named codecs make of these values."""
    if not values:
        return []
    job, memory_mb = pack_list(values), executor.settings.memory_mb
    reply = executor.reply_of(lambda: executor.server.run(JobKind.FIT, job, _SECONDS_PER_JOB, memory_mb))
    fitted = [reader.string() for reader in reply.journal.readers(Record.VALUES)]
    if len(fitted) < len(values):
        codec, value = values[len(fitted)]
        raise BridgeError(f"the C side of the codec {codec} crashes or hangs on {quoted(value, 60)}", "Mend it.")
    return fitted


def read_replay(reader: Reader, values: tuple[bytes, ...] = ()) -> Replay:
    ending, result, ticks, kind = Ending(reader.word()), reader.word(), reader.word(), reader.text()
    offsets = tuple(filter(None, reader.view().cast("Q")))
    edges = tuple((word >> 8, word & 0xFF) for word in array("I", reader.string()))
    return Replay(ending, result, ticks, kind, offsets, values, edges)


def death_of(reply: Reply, values: tuple[bytes, ...] = ()) -> Replay:
    """For an entry that ended the process."""
    offsets = tuple(frame.offset for frame in first_stack(reply.report))
    return Replay(
        Ending.TOO_SLOW if reply.stop else Ending.FAILED, kind=kind_of(reply) or "exit", offsets=offsets, values=values
    )


def replay(
    executor: Executor, unit: bytes, entries: Sequence[bytes], known: Coverage, deadline: float = math.inf
) -> list[Replay]:
    """Of the first entries alone, if the `deadline` comes before the last."""
    replays: list[Replay] = []
    while len(replays) < len(entries) and (not replays or time.monotonic() < deadline):
        left = max(deadline - time.monotonic(), _LEAST_SECONDS)
        reply = replay_job(executor, unit, entries[len(replays) :], known, Mode.PLAIN, left)
        values = [_strings(reader) for reader in reply.journal.readers(Record.VALUES)]
        if not values and reply.stop and time.monotonic() >= deadline:
            break
        if not values:
            raise BrokenUnit("the unit cannot be run: it fails before its call", reply.report[:2000])
        done = list(map(read_replay, reply.journal.readers(Record.REPLAYED), values))
        # An entry that dies after others is tried again in a process of its own, before it gets the blame.
        replays += done or [death_of(reply, values[0])]
    return replays


def _strings(reader: Reader) -> tuple[bytes, ...]:
    strings = []
    while reader:
        strings.append(reader.string())
    return tuple(strings)
