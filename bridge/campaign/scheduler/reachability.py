"""How much uncovered code lies within reach of each function."""

from __future__ import annotations

from collections.abc import Iterable

from bridge.project.ranking import rings
from bridge.system.coverage import Coverage
from passes.callgraph import CallGraph

# Covered code can hold a bug too.
_LEAST = 1.0


class Reachability:
    def __init__(self, graph: CallGraph, reached: Coverage) -> None:
        self._graph = graph
        self._near: dict[int, dict[int, float]] = {}
        self.update(reached)

    def update(self, reached: Coverage) -> None:
        self._known: dict[int, float] = {}
        levels = reached.to_bytes().ljust(self._graph.edge_count, b"\0")
        self._uncovered = {
            number: levels.count(0, edges.start, edges.stop) for number, edges in self._graph.edges.items()
        }

    def covered_share(self, function: int) -> float:
        return 1 - self._uncovered[function] / len(self._graph.edges[function])

    def of(self, function: int) -> float:
        if function not in self._near:
            self._near[function] = self._rings([function])
        if function not in self._known:
            near = self._near[function].items()
            self._known[function] = _LEAST + sum(weight * self._uncovered[other] for other, weight in near)
        return self._known[function]

    def edges_near(self, functions: Iterable[int]) -> Coverage:
        """With all their levels."""
        near = self._rings(functions)
        return Coverage.of_levels((edge, 0xFF) for n in near for edge in self._graph.edges[n])

    def _rings(self, functions: Iterable[int]) -> dict[int, float]:
        found = rings(functions, self._graph.references.__getitem__)
        return {number: weight for number, weight in found.items() if number in self._graph.functions}
