"""Steers a campaign towards changed code, by what the stored inputs reach of it and of its callers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from passes.callgraph import CallGraph

_LEADS_PER_FUNCTION = 2
# Of its prior, for a fuzz target whose inputs all stay further from the change than another's.
_FAR_AWAY = 0.1
_MOST_WEIGHT = 64
# A longer input is slow to carve.
_SHORT_BYTES = 4096


class Aim:
    """`changed` has the edges that lead to the changed lines of each function."""

    def __init__(self, graph: CallGraph, changed: Mapping[int, set[int]]) -> None:
        self._graph, self.changed = graph, changed
        self._distances = dict.fromkeys(changed, 0)
        for symbol in (order := list(changed)):
            further = [other for other in dict.fromkeys(graph.referrers[symbol]) if other not in self._distances]
            self._distances |= {other: self._distances[symbol] + (other in graph.functions) for other in further}
            order += further
        self._entries = {n: graph.edges[n].start for n in self._distances if n in graph.functions}
        self.callers = {number for number in self._entries if self._distances[number] == 1}
        self._best = defaultdict[int, list[tuple[bool, int, int, str]]](list)
        self._nearest: dict[int, int] = {}  # that any input which calls the function has come

    def see(self, system_input: SystemInput, coverage: Coverage) -> None:
        levels = coverage.to_bytes().ljust(self._graph.edge_count, b"\0")
        called = [number for number, entry in self._entries.items() if levels[entry]]
        nearest, size = min(map(self._distances.__getitem__, called), default=0), system_input.size
        for number in called:
            self._nearest[number] = min(nearest, self._nearest.get(number, nearest))
            missed = sum(not levels[edge] for edge in self.changed.get(number, ()))
            untaken = levels.count(0, self._entries[number], self._graph.edges[number].stop)
            rank = size > _SHORT_BYTES, missed, untaken, system_input.id
            self._best[number] = sorted([*self._best[number], rank])[:_LEADS_PER_FUNCTION]

    def leads(self) -> Iterator[tuple[int, list[str]]]:
        """For the changed functions and their callers, the inputs that run most of each, and of its change."""
        return ((number, [rank[-1] for rank in ranks]) for number, ranks in self._best.items())

    def share_for(self, entry_point: int) -> float:
        is_near = self._nearest.get(entry_point) == min(self._nearest.values(), default=None)
        return 1 if is_near else _FAR_AWAY

    def approaches(self, reached: Coverage) -> list[int]:
        """For each changed function that nothing reaches, the nearest caller that something does."""
        levels = reached.to_bytes().ljust(self._graph.edge_count, b"\0")
        unreached = (number for number in self.changed if not levels[self._entries[number]])
        callers = ((n for n in self._graph.callers(number) if levels[self._entries[n]]) for number in unreached)
        return sorted({nearest for own in callers if (nearest := next(own, None)) is not None})

    def favored_edges(self, reached: Coverage) -> Iterator[range]:
        """An edge counts as often as it is listed. Those of the changed lines get half of their function's weight."""
        yield from (self._graph.edges[number] for number in (*self.changed, *self.approaches(reached)))
        for number, edges in self.changed.items():
            weight = min(len(self._graph.edges[number]) // max(1, len(edges)) - 1, _MOST_WEIGHT)
            yield from [range(edge, edge + 1) for edge in sorted(edges)] * weight
