"""Replays a carved call with its recorded values, compares it with the recorded one, and notes what it reads."""

from __future__ import annotations

import os
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import zip_longest

from bridge.carving.context import Context, DescriptorKind
from bridge.carving.replay import (
    BrokenUnit,
    Mode,
    Replay,
    death_of,
    plan_without_slots,
    read_replay,
    replay_job,
    unit_file,
)
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.journal import Access, Ending, Journal, Limit, Record, SurveyedCall
from bridge.system.wire import Reader, signed
from passes.callgraph import CallGraph
from passes.facts import Function, Shape

# For the work that a call has libc do, which takes no edges.
_LIBRARY_TICKS = 200_000
_STANDARD_INPUT = ("/dev/stdin", "/dev/fd/0", "/proc/self/fd/0")
# Whatever edges the replay takes, the work that it leaves to others is not done.
_HANDED_ON = {
    Limit.THREAD: "it starts a thread, which a unit cannot",
    Limit.FORK: "it starts a process, which a unit cannot",
}
_LEFT_OUT = {
    Limit.PROCESS: "it starts a process, which a unit cannot",
    Limit.WAIT: "it waits for another thread, which a unit does not have",
    Limit.EPOLL: "it waits on an epoll descriptor, whose set a context does not hold",
}


@dataclass(frozen=True)
class Behaviour:
    ending: Ending
    result: int
    edges: frozenset[int]
    trace: tuple[int, ...]  # its first edges, in order

    @staticmethod
    def read(ending: Ending, result: int, reader: Reader) -> Behaviour:
        return Behaviour(ending, result, frozenset(array("I", reader.string())), tuple(array("I", reader.string())))


@dataclass(frozen=True)
class ReplayCheck:
    divergence: str  # empty for a faithful call
    ticks: int = 0
    # The stretches of each object that the call read. An object that it only wrote has none.
    reads: dict[int, list[range]] = field(default_factory=dict)
    descriptors_read: frozenset[int] = frozenset()
    files_opened: tuple[str, ...] = ()
    result: int = 0  # of the replay, or its exit status
    hands_on: bool = False  # it has tried to start a thread or a process
    edges: int = 0  # the different ones that the replay took


def examine(
    executor: Executor, context: Context, system_input: SystemInput, call: SurveyedCall, recorded: Behaviour
) -> ReplayCheck:
    unit = unit_file(context.data, system_input, plan_without_slots(call.length + _LIBRARY_TICKS))
    try:
        reply = replay_job(executor, unit, [b""], Coverage(), Mode.EXAMINE)
    except BrokenUnit as error:
        return ReplayCheck(error.fact)
    journal = reply.journal
    readers = journal.readers(Record.REPLAYED)
    replay = read_replay(readers[0]) if readers else death_of(reply)
    replayed = Behaviour.read(replay.ending, replay.result, readers[0]) if readers else None
    divergence = _divergence(executor, executor.graph.functions[call.id.function], recorded, replayed, replay)
    handed_on = [cause for limit, cause in _HANDED_ON.items() if limit in journal.limits]
    divergence = "; ".join(filter(None, (divergence, *handed_on)))
    if divergence:
        causes = [cause for limit, cause in _LEFT_OUT.items() if limit in journal.limits]
        causes += ["its context was cut short"] * context.cut_short
        has_lost = any(descriptor.kind is DescriptorKind.LOST for descriptor in context.descriptors.values())
        causes += ["it has a pipe or socket open"] * (has_lost and not causes and not handed_on)
        divergence += "".join(f"; {cause}" for cause in causes)
    paths = journal.paths(executor.server.folder)
    opened = ["" if path in _STANDARD_INPUT else path for access, path in paths if access is Access.READ]
    descriptors = frozenset(journal.numbers(Record.DESCRIPTOR))
    return ReplayCheck(
        divergence,
        replay.ticks,
        _reads(journal),
        descriptors,
        tuple(dict.fromkeys(opened)),
        replay.result,
        bool(handed_on),
        len(replayed.edges) if replayed else 0,
    )


def _reads(journal: Journal) -> dict[int, list[range]]:
    reads: dict[int, list[range]] = defaultdict(list)
    for reader in journal.readers(Record.READS):
        words = iter(array("Q", reader.rest()))
        for number, start, end in zip(words, words, words, strict=True):
            reads[number] += [range(start, end)] if end else []
    return dict(reads)


def _divergence(
    executor: Executor, function: Function, recorded: Behaviour, replayed: Behaviour | None, replay: Replay
) -> str:
    if replay.ending is Ending.FAILED and recorded.ending is not Ending.FAILED:
        failure = executor.failure_at(replay.kind, replay.offsets)
        fails = f"the replay fails: {failure.kind} in {failure.frames[0] if failure.frames else 'a library'}"
        turn = _first_turn(executor.graph, recorded, replayed) if replayed else ""
        return f"{turn}; then {fails}" if turn else fails
    if replay.ending in (Ending.TOO_SLOW, Ending.TOO_BIG):
        turn = _first_turn(executor.graph, recorded, replayed) if replayed else ""
        return turn or f"the replay {_end_of(function, replay.ending, 0)}"
    if replayed and recorded.edges != replayed.edges:
        stray = min(recorded.edges ^ replayed.edges)
        side = "recorded call" if stray in recorded.edges else "replay"
        return (
            _first_turn(executor.graph, recorded, replayed)
            or f"only the {side} takes the branch at {_place(executor.graph, stray)}"
        )
    ends = [_end_of(function, *pair) for pair in ((recorded.ending, recorded.result), (replay.ending, replay.result))]
    return f"the recorded call {ends[0]}, the replay {ends[1]}" if ends[0] != ends[1] else ""


def _first_turn(graph: CallGraph, recorded: Behaviour, replayed: Behaviour) -> str:
    for step, (expected, taken) in enumerate(zip_longest(recorded.trace, replayed.trace)):
        if expected != taken and None not in (expected, taken):
            return f"after {step} edges the replay goes another way at {_place(graph, expected)}"
    return ""


def _place(graph: CallGraph, edge: int) -> str:
    function, line = graph.locate_edge(edge)
    return f"{os.path.basename(graph.functions[function].file)}:{line} in {graph.symbols[function].c_name}"


def _end_of(function: Function, ending: Ending, result: int) -> str:
    returned = function.result
    if ending is Ending.RETURNED and returned and returned.shape is Shape.INTEGER and returned.size <= 8:
        bits = 1 if returned.name == "_Bool" else 8 * returned.size
        value = result % (1 << bits)
        # An address that was cast to an integer differs from process to process.
        if not 1 << 44 <= value < 1 << 48:
            return f"returns {signed(value, bits) if returned.signed else value}"
    words = ("returns", f"exits with {result & 0xFF}", "jumps out", "fails", "runs too long", "needs too much memory")
    return words[ending]
