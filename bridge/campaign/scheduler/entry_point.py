"""What the program's entry point gets that other functions do not.

`main` reaches all that the others do, takes the input as it is, and each of its lifts arrives. A gateway that does most
of the same work in much less time stands in for it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from bridge.carving.gateways import MOST_OF_THE_WORK
from bridge.slots.model import SlotKind, Unit
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph

_SYMBOL = "main"
# Of the potential of all functions.
SHARE = 0.6
# What `main` keeps of its claim beside a gateway: it alone has the arguments, and what follows the gateway's call.
STOOD_IN_FOR = 0.25
# A gateway must be this much quicker. A run costs so many ticks besides its own.
_LEAST_SPEEDUP, _FIXED_TICKS = 2.0, 1000
_FIRST = 1e9


class EntryPoint:
    def __init__(self, graph: CallGraph) -> None:
        self.function = graph.index.get(_SYMBOL)
        self.gateway: Unit | None = None
        self._leaders: list[Unit] = []

    def choose_gateway(self, units: Iterable[Unit]) -> None:
        """Among all units that can be fuzzed."""
        whole = [unit for unit in units if unit.whole_source and not unit.is_floor]
        mains = [unit for unit in whole if unit.symbol == _SYMBOL]
        sound = (unit for unit in whole if unit.faithful or not all(main.faithful for main in mains))
        others = (unit for unit in sound if unit.symbol != _SYMBOL and unit.retains >= MOST_OF_THE_WORK)
        self.gateway = next((unit for unit in others if not _are_enough(mains, unit)), None)
        self._leaders = [*mains, *filter(None, [self.gateway])]

    def makes_redundant(self, unit: Unit) -> bool:
        """Whether it does all that the unit would, and is not much slower. They would only divide the time."""
        return unit.call.function not in self.weights and _are_enough(self._leaders, unit)

    @property
    def weights(self) -> dict[int, float]:
        """The functions that stand for the whole program, with their parts of its claim."""
        weights = {} if self.function is None else {self.function: STOOD_IN_FOR if self.gateway else 1}
        return weights | ({self.gateway.call.function: 1} if self.gateway else {})

    def carving_merit(self, function: int, merit: float) -> float:
        """It is carved before all others."""
        return _FIRST if function == self.function else merit

    def is_carved_again(self, function: int) -> bool:
        """Whether new inputs give it new contexts. That of `main` is the input, which its slots cover already."""
        return function != self.function

    def shares(self, potentials: Mapping[int, float]) -> dict[int, float]:
        """It has a fixed share, and the others divide the rest by their potentials."""
        own = SHARE * any(function in potentials for function in self.weights)
        total = sum(potential for function, potential in potentials.items() if function not in self.weights)
        return {n: own if n in self.weights else (1 - own) * potential / total for n, potential in potentials.items()}


def _are_enough(outer: Sequence[Unit], inner: Unit) -> bool:
    """Ticks can be compared on one input alone. Fewer of them mean that the outer unit has not got as far."""
    rivals = [unit for unit in outer if unit.whole_source == inner.whole_source]
    ticks = [unit.ticks for unit in rivals if unit.input == inner.input]
    slowest = _LEAST_SPEEDUP * (inner.ticks + _FIXED_TICKS) - _FIXED_TICKS
    return any(inner.ticks <= count < slowest for count in ticks) if ticks else bool(rivals)


def takes_every_input(unit: Unit) -> bool:
    """Whether it can go on from any system input, whatever its slots are."""
    return unit.symbol == _SYMBOL


def narrowed(unit: Unit) -> list[Unit]:
    """More units for `main` or a gateway: the same call with one stream as its only slot, for each of its streams.

    With all of its slots in one entry, most mutants have broken arguments and never get as far as the files.
    """
    return [
        replace(
            unit, id=digest_of(unit.id, s.name)[:8], slots=(s,), buffers=(), likeness=digest_of(unit.likeness, s.name)
        )
        for s in unit.slots
        if (unit.symbol == _SYMBOL or unit.retains) and s.kind is SlotKind.STREAM and len(unit.slots) > 1
    ]
