"""All that is special about `main`.

It reaches all that the others do, takes the input as it is, and each of its lifts arrives. A gateway that does most of
the same work in much less time stands in for it. Where no unit of it will do, whole runs through the fork server do.
The entry points of fuzz targets take its place altogether, each with a prior by the code that its seed runs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bridge.campaign.tasks import WholeRuns
from bridge.carving.gateways import MOST_OF_THE_WORK, is_entry_point
from bridge.slots.model import SlotKind, Unit
from bridge.system.inputs import Source, SourceKind, SystemInput
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph

SYMBOL = "main"
# What `main` keeps of its prior beside a gateway: it alone has the arguments, and what follows the gateway's call.
STOOD_IN_FOR = 0.25
# A gateway must be this much quicker. A run costs so many ticks besides its own.
_LEAST_SPEEDUP, _FIXED_TICKS = 2.0, 1000
_MOST_STREAMS = 8


class EntryPoint:
    def __init__(self, graph: CallGraph) -> None:
        self.function = graph.index[SYMBOL] if graph.index.get(SYMBOL) in graph.functions else None
        self._graph = graph
        self._gateway: Unit | None = None
        self._leaders: list[Unit] = []
        self._targets: list[Unit] = []

    def is_one(self, function: int) -> bool:
        return function == self.function or is_entry_point(self._graph, function)

    def choose_gateway(self, units: Iterable[Unit]) -> None:
        """Among all units that can be fuzzed."""
        whole = [unit for unit in units if unit.whole_source]
        mains = [unit for unit in whole if unit.symbol == SYMBOL]
        sound = (unit for unit in whole if unit.faithful or not all(main.faithful for main in mains))
        others = (unit for unit in sound if unit.symbol != SYMBOL and unit.retains >= MOST_OF_THE_WORK)
        self._gateway = next((unit for unit in others if not _are_enough(mains, unit)), None)
        self._targets = [unit for unit in whole if unit.is_target]
        self._leaders = [*mains, *filter(None, [self._gateway]), *self._targets]

    def makes_redundant(self, unit: Unit) -> bool:
        """Whether it does all that the unit would, and is not much slower. They would only divide the time."""
        is_outside = bool(self._targets and unit.retains and not unit.is_target)
        return unit.call.function not in self.priors and (is_outside or _are_enough(self._leaders, unit))

    @property
    def priors(self) -> dict[int, float]:
        """The functions that stand for the whole program."""
        if self._targets:
            edges = {unit.call.function: unit.edges for unit in sorted(self._targets, key=lambda unit: unit.edges)}
            priors = {function: count / max(edges.values()) for function, count in edges.items()}
            served = {unit.whole_source for unit in self._targets}
            return priors | {unit.call.function: 1 for unit in self._leaders if unit.whole_source not in served}
        priors = {} if self.function is None else {self.function: STOOD_IN_FOR if self._gateway else 1}
        return priors | ({self._gateway.call.function: 1} if self._gateway else {})


def _are_enough(outer: Sequence[Unit], inner: Unit) -> bool:
    """Ticks can be compared on one input alone. Fewer of them mean that the outer unit has not got as far."""
    rivals = [unit for unit in outer if unit.whole_source == inner.whole_source]
    ticks = [unit.ticks for unit in rivals if unit.input == inner.input]
    slowest = _LEAST_SPEEDUP * (inner.ticks + _FIXED_TICKS) - _FIXED_TICKS
    return any(inner.ticks <= count < slowest for count in ticks) if ticks else bool(rivals)


def takes_every_input(unit: Unit) -> bool:
    """Whether it can go on from any system input, whatever its slots are."""
    return unit.symbol == SYMBOL


def narrowed(unit: Unit) -> list[Unit]:
    """More units for `main` or a gateway: the same call with one stream as its only slot, for each of its streams.

    With all of its slots in one entry, most mutants have broken arguments and never get as far as the files.
    """
    return [
        replace(
            unit, id=digest_of(unit.id, s.name)[:8], slots=(s,), buffers=(), likeness=digest_of(unit.likeness, s.name)
        )
        for s in unit.slots
        if (unit.symbol == SYMBOL or unit.retains) and s.kind is SlotKind.STREAM and len(unit.slots) > 1
    ]


def whole_runs(seeds: Iterable[SystemInput], mains: Sequence[Unit]) -> list[WholeRuns]:
    """One for each stream of each kind of run that none of the `mains` fuzzes well."""
    slots = (slot for unit in mains if unit.does_all for slot in unit.slots)
    fuzzed = {slot.spans[0].source for slot in slots if slot.kind is SlotKind.STREAM}
    largest: dict[tuple[Source, tuple[bytes, ...], str], SystemInput] = {}
    for seed in sorted(seeds, key=lambda seed: -seed.size):
        for source, data in seed.sources.items():
            # Keys are typed from this process, one run at a time.
            if data and source.kind.is_stream and source.kind is not SourceKind.TTY and not seed.terminal:
                largest.setdefault((source, seed.arguments, seed.endpoint), seed)
    wanted = [WholeRuns(seed.id, source) for (source, _, _), seed in largest.items() if source not in fuzzed]
    return wanted[:_MOST_STREAMS]


def why_whole_runs(mains: Sequence[Unit]) -> str:
    reasons = filter(None, (unit.divergence.rpartition("; ")[2] or unit.instability for unit in mains))
    reason = next(reasons, "it has no unit that takes that input")
    return f"the whole program is fuzzed through the fork server, which is slower than a unit of main: {reason}"
