"""How much uncovered code lies within reach of each function."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from bridge.system.coverage import Coverage
from passes.callgraph import CallGraph

# Code that is more calls away is less likely to depend on a function's slots.
_NEARNESS = (1.0, 0.5, 0.2)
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
            self._near[function] = self._rings([function], _NEARNESS)
        if function not in self._known:
            near = self._near[function].items()
            self._known[function] = _LEAST + sum(weight * self._uncovered[other] for other, weight in near)
        return self._known[function]

    def edges_near(self, functions: Iterable[int]) -> Coverage:
        """With all their levels."""
        near = self._rings(functions, _NEARNESS)
        return Coverage.of_levels((edge, 0xFF) for n in near for edge in self._graph.edges[n])

    def _rings(self, ring: Iterable[int], weights: Sequence[float]) -> dict[int, float]:
        """The functions of `ring` with the first weight, those that they refer to with the second, and so on."""
        found: dict[int, float] = {}
        for weight in weights:
            ring = [number for number in dict.fromkeys(ring) if number not in found]
            found |= dict.fromkeys(ring, weight)
            ring = [target for number in ring for target in self._graph.references[number]]
        return {number: weight for number, weight in found.items() if number in self._graph.functions}
