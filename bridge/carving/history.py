"""Tells whether an edit of the program has affected a call.

A call's *history* is a digest of all code that its run has entered by the call's end, and of the data that this code
names. Where two builds agree on it, the call gets the same values from the same parts of the input.
"""

from __future__ import annotations

from bisect import bisect_right

from bridge.system.journal import SurveyedCall
from bridge.system.run import Run
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph


class Histories:
    """`surveyed` is from `survey`."""

    def __init__(self, graph: CallGraph, surveyed: Run) -> None:
        self._graph, self._seen = graph, set[int]()
        # With several threads or processes, any code may have come before any call.
        firsts = dict.fromkeys((graph.locate_edge(edge)[0] for edge in surveyed.coverage.edges()), -1)
        calls = [] if surveyed.journal.is_concurrent else surveyed.journal.calls()
        firsts |= {call.id.function: call.clock for call in sorted(calls, key=lambda call: -call.clock)}
        self._clocks, self._digests = list[int](), [graph.basis]
        for function in sorted(firsts, key=lambda function: (firsts[function], graph.symbols[function].name)):
            self._clocks.append(firsts[function])
            self._digests.append(digest_of(self._digests[-1], repr(self._with_new_data(function))))

    def of(self, call: SurveyedCall) -> str:
        entered = self._digests[bisect_right(self._clocks, call.clock + call.length - 1)]
        return digest_of(entered, self._graph.symbols[call.id.function].name, f"{call.clock} {call.length}")[:16]

    def _with_new_data(self, function: int) -> list[tuple[int, int]]:
        graph, numbers = self._graph, [function]
        for number in numbers:
            data = [other for other in graph.references[number] if other not in graph.functions]
            numbers += (other for other in data if other not in self._seen)
            self._seen.update(data)
        return [(graph.symbols[number].fingerprint, graph.symbols[number].size) for number in numbers]
