"""Finds the calls that take the whole input and skip the program's start: those in progress at its first read.

Such a call is a *gateway*. Of the edges that the run takes for the first time after that read, it *retains* the share
that comes before its own end. `main` retains all, and the function that opens the file hardly any.

Where the fixed work comes after the read, no gateway skips it. A *shortcut*, such as a parser, then still runs a good
part of the code without it.

A gateway is the deepest call that retains 70%, and a partial one 30%. A shortcut is the first call after the read that
takes a tenth of those edges in a twentieth of the time.

The start is skipped by a call, not by a snapshot in the middle of one. A gateway is an ordinary unit, which every
engine can run and `emit` can write. The price is that a `main` which does its start and its reading in one body has
none.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from bridge.system.inputs import SourceKind
from bridge.system.jobs import CallId
from bridge.system.journal import SurveyedCall, TracePosition
from bridge.system.run import Run
from bridge.toolchain.fuzz_target import ENTRY, is_glue
from passes.callgraph import CallGraph

# One that retains this much can stand in for `main`.
MOST_OF_THE_WORK = 0.7
# One that retains this much, such as a parser without the evaluation, is worth a try for its speed.
_SOME_OF_THE_WORK = 0.3
_MOST_SOURCES = 3
_SHORTCUT_SPEEDUP, _SHORTCUT_EDGE_SHARE = 20, 0.1


def gateways_of(surveyed: Run, folder: str) -> dict[CallId, float]:
    """For each of the first sources that the run reads: the deepest calls that retain most and some of the work, and
    with zero the shortcuts."""
    sources = surveyed.input.sources
    names = {s.key for s, data in sources.items() if data and s.kind in (SourceKind.FILE, SourceKind.STDIN)}
    reads = [moment for name, moment in surveyed.journal.first_reads(folder).items() if name in names]
    calls, found = surveyed.journal.calls(), dict[CallId, float]()
    for read in reads[:_MOST_SOURCES]:
        after = max(1, surveyed.coverage.edge_count - read.edges_seen)
        found = dict.fromkeys(_shortcuts(calls, read, after), 0.0) | found
        stack = [call for call in calls if call.clock < read.clock <= call.clock + call.length]
        stack.sort(key=lambda call: -call.clock)
        for least in (MOST_OF_THE_WORK, _SOME_OF_THE_WORK):
            retained = ((call.id, (call.edges_seen - read.edges_seen) / after) for call in stack)
            found |= dict([pair for pair in retained if pair[1] >= least][:1])
    return found


def is_entry_point(graph: CallGraph, function: int) -> bool:
    """That of a fuzz target, or of a driver."""
    return graph.symbols[function].name.startswith(ENTRY)


def is_worth_carving(graph: CallGraph, function: int) -> bool:
    """Of the sources that we have written, only `main` and the entry points are."""
    facts, is_main = graph.functions[function], graph.symbols[function].name == "main"
    return not facts.obstacle and (not is_glue(facts.file) or is_main or is_entry_point(graph, function))


def fuzz_targets_in(surveyed: Run, graph: CallGraph) -> list[CallId]:
    """The first call of a fuzz target's entry point. It comes after the read, and does all of the work."""
    calls = (call for call in surveyed.journal.calls() if is_entry_point(graph, call.id.function))
    return [call.id for call in sorted(calls, key=lambda call: call.clock)[:1]]


def _shortcuts(calls: Sequence[SurveyedCall], read: TracePosition, edges_after: int) -> list[CallId]:
    """The first call after the read that takes many new edges in a small part of the time that follows the read."""
    calls = [call for call in calls if call.thread == read.thread]
    rest = max((call.clock + call.length for call in calls), default=0) - read.clock
    quick = (
        call
        for call in sorted(calls, key=lambda call: call.clock)
        if call.clock >= read.clock
        and call.length * _SHORTCUT_SPEEDUP <= rest
        and call.new_edges + call.new_edges_below >= _SHORTCUT_EDGE_SHARE * edges_after
    )
    return [call.id for call in islice(quick, 1)]
