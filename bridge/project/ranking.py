"""Which units are most worth fuzzing: those near much unreached code, whose values arrive on the whole program.

A unit is ranked by the edges in its function and up to two calls below, times the share of its lifts that arrive.
Nearer edges count more, and reached ones a fifth. Before the first lift 70% is assumed, or 15% if it is unfaithful or
has no confirmed slot.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from bridge.project.functions import load_functions
from bridge.slots.model import Unit
from bridge.workspace.index import Index

T = TypeVar("T")

# Code that is more calls away is less likely to depend on a function's slots.
NEARNESS = (1.0, 0.5, 0.2)
# Code that has been reached can hold a bug too.
_REACHED_SHARE = 0.2
# Before its first lifts, a unit is taken to have had so many, of which this share arrived.
_ASSUMED_LIFTS, _IF_CONFIRMED, _IF_DOUBTFUL = 4, 0.7, 0.15


def rings(ring: Iterable[T], references: Callable[[T], Iterable[T]]) -> dict[T, float]:
    """Those of `ring` with the first weight of `NEARNESS`, those that they refer to with the second, and so on."""
    found: dict[T, float] = {}
    for weight in NEARNESS:
        ring = [one for one in dict.fromkeys(ring) if one not in found]
        found |= dict.fromkeys(ring, weight)
        ring = [target for one in ring for target in references(one)]
    return found


class Ranking:
    def __init__(self, index: Index) -> None:
        self._functions = {row.symbol: row for row in load_functions(index)}
        self._references, self._arrivals = index.facts.references(), index.entries.arrivals()
        self._near: dict[str, tuple[int, float]] = {}

    def unreached(self, unit: Unit) -> int:
        """The edges that no input has taken, in its function and up to two calls below."""
        return self._code_near(unit.symbol)[0]

    def in_order(self, units: Iterable[Unit]) -> list[Unit]:
        """The best unit of each function first. Then its others, its twins, and what cannot be fuzzed."""
        ranked = sorted(units, key=lambda unit: (not unit.is_fuzzable, -self._merit(unit), unit.rank, unit.id))
        twins, firsts = twins_among(ranked), {unit.symbol: unit.id for unit in reversed(ranked)}
        return sorted(ranked, key=lambda unit: (not unit.is_fuzzable, unit.id in twins, firsts[unit.symbol] != unit.id))

    def _merit(self, unit: Unit) -> float:
        arrived, lifts = self._arrivals.get(unit.id, (0, 0))
        assumed = _IF_CONFIRMED if unit.faithful and any(slot.confirmed for slot in unit.slots) else _IF_DOUBTFUL
        return self._code_near(unit.symbol)[1] * (arrived + assumed * _ASSUMED_LIFTS) / (lifts + _ASSUMED_LIFTS)

    def _code_near(self, symbol: str) -> tuple[int, float]:
        if symbol not in self._near:
            near = rings([symbol], lambda name: self._references.get(name, ())).items()
            rows = [(self._functions[name], weight) for name, weight in near if name in self._functions]
            worth = sum(weight * (row.edges - (1 - _REACHED_SHARE) * row.covered) for row, weight in rows)
            self._near[symbol] = sum(row.edges - row.covered for row, _ in rows), worth
        return self._near[symbol]


def twins_among(ranked: Sequence[Unit]) -> dict[str, str]:
    """For each unit with the function and the slots of a better one, the id of that."""
    best = {unit.shape: unit.id for unit in reversed(ranked)}
    return {unit.id: best[unit.shape] for unit in ranked if unit.is_fuzzable and best[unit.shape] != unit.id}
