"""What the program's entry point gets that other functions do not.

`main` reaches all that the others do, takes the input as it is, and each of its lifts arrives.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from bridge.slots.model import SlotKind, Unit
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph

_SYMBOL = "main"
# Of the potential of all functions.
SHARE = 0.6
_FIRST = 1e9


class EntryPoint:
    def __init__(self, graph: CallGraph) -> None:
        self._function = graph.index.get(_SYMBOL)
        #: What it refers to. Those functions are often the gateway to all the work.
        self.callees = [] if self._function is None else graph.references[self._function]

    def carving_merit(self, function: int, merit: float) -> float:
        """It is carved before all others."""
        return _FIRST if function == self._function else merit

    def is_carved_again(self, function: int) -> bool:
        """Whether new inputs give it new contexts. That of `main` is the input, which its slots cover already."""
        return function != self._function

    def shares(self, potentials: Mapping[int, float]) -> dict[int, float]:
        """It has a fixed share, and the others divide the rest by their potentials."""
        own = SHARE * (self._function in potentials)
        total = sum(potential for function, potential in potentials.items() if function != self._function)
        return {n: own if n == self._function else (1 - own) * potential / total for n, potential in potentials.items()}


def takes_every_input(unit: Unit) -> bool:
    """Whether it can go on from any system input, whatever its slots are."""
    return unit.symbol == _SYMBOL


def narrowed(unit: Unit) -> list[Unit]:
    """More units for the entry point: the same call with one stream as its only slot, for each of its streams.

    With all of its slots in one entry, most mutants have broken arguments and never get as far as the files.
    """
    return [
        replace(
            unit, id=digest_of(unit.id, s.name)[:8], slots=(s,), buffers=(), likeness=digest_of(unit.likeness, s.name)
        )
        for s in unit.slots
        if unit.symbol == _SYMBOL and s.kind is SlotKind.STREAM and len(unit.slots) > 1
    ]
