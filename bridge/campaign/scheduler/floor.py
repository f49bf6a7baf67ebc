"""The floor: coverage-guided fuzzing of the whole program through the fork server, where no unit of `main` will do.

It is scheduled as a unit of `main` with one stream as its slot, and so has a corpus, a dictionary and a mutator like
any other. It has no context and is never stored.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from bridge.slots.inference.streams import stream_slot
from bridge.slots.model import SlotKind, Unit
from bridge.system.inputs import Source, SourceKind, SystemInput
from bridge.system.jobs import CallId
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph

_MOST_UNITS = 8


def floor_units(graph: CallGraph, seeds: Iterable[SystemInput], mains: Sequence[Unit]) -> list[Unit]:
    """One for each stream of each kind of run that none of the `mains` fuzzes well."""
    slots = (slot for unit in mains if unit.does_all for slot in unit.slots)
    fuzzed = {slot.spans[0].source for slot in slots if slot.kind is SlotKind.STREAM}
    largest: dict[tuple[Source, tuple[bytes, ...], str], SystemInput] = {}
    for seed in sorted(seeds, key=lambda seed: -seed.size):
        for source, data in seed.sources.items():
            # Keys are typed from this process, one run at a time.
            if data and source.kind.is_stream and source.kind is not SourceKind.TTY and not seed.terminal:
                largest.setdefault((source, seed.arguments, seed.endpoint), seed)
    wanted = [(source, seed) for (source, _, _), seed in largest.items() if source not in fuzzed]
    return [_unit_for(graph, seed, source) for source, seed in wanted[:_MOST_UNITS]]


def why_floor(mains: Sequence[Unit]) -> str:
    reasons = (unit.divergence.rpartition("; ")[2] for unit in mains if unit.divergence)
    reason = next(reasons, "it has no unit that takes that input")
    return f"the whole program is fuzzed through the fork server, which is slower than a unit of main: {reason}"


def _unit_for(graph: CallGraph, seed: SystemInput, source: Source) -> Unit:
    main, name = graph.index["main"], digest_of("floor", seed.id, source.key)
    return Unit(
        id=name[:8],
        symbol="main",
        function="main",
        file=graph.functions[main].file,
        line=graph.functions[main].line,
        input=seed.id,
        call=CallId(main, 0, -1),
        slots=(stream_slot(seed, source, 0),),
        buffers=(),
        divergence="",
        cut_short=False,
        fails=False,
        edges=0,
        objects=0,
        ticks=0,
        likeness=name[:16],
        retains=1.0,
        is_floor=True,
    )
