"""What an engine and the mutator need to know of their entries, whether a unit or the whole program takes them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from bridge.carving.context import Context
from bridge.slots.model import SlotKind
from bridge.slots.plan import RunnableUnit
from bridge.system.inputs import MESSAGES, Source, SourceKind, SystemInput
from bridge.system.messages import END
from passes.callgraph import CallGraph

_SHORT_BYTES = 4096


@dataclass(frozen=True)
class EntryFormat:
    graph: CallGraph
    reachable: list[int]  # the symbols that an entry can lead to, nearest first
    recorded: bytes
    first: bytes  # the recorded one, kept to the slots' domains. Engines pass over an empty file, so it is never empty
    max_size: int
    separators: tuple[bytes, ...]
    takes_messages: bool
    ends_nonzero: bool = False
    integers: tuple[tuple[int, int], ...] = ()  # where they are in the recorded entry, and their widths
    context: Context | None = None
    is_whole_input: bool = False  # of a unit
    takes_keys: bool = False

    @staticmethod
    def of(runnable: RunnableUnit) -> EntryFormat:
        unit, recorded = runnable.unit, runnable.entry(runnable.recorded)
        sent = [slot for slot in unit.slots if slot.spans[0].source == MESSAGES]
        separators = [unit.separator] * (sum(slot.is_resizable for slot in unit.slots) > 1)
        separators += [END] * any(slot.kind is SlotKind.STREAM for slot in sent)
        longest = max(unit.slots, key=lambda slot: slot.max_size - len(slot.recorded), default=None)
        # Room for any one slot at its limit, and in short entries for all.
        room = longest.max_size - len(longest.recorded) if longest else 0
        return EntryFormat(
            runnable.graph,
            runnable.reachable,
            recorded,
            runnable.entry(runnable.recorded, bound=True) or b"0",
            min(runnable.max_entry_size, max(_SHORT_BYTES, len(recorded) + room)),
            tuple(separators),
            bool(sent),
            unit.ends_nonzero,
            tuple(_integers(runnable)),
            runnable.context,
            bool(unit.whole_source) and not unit.has_domains,
            any(slot.is_file and slot.spans[0].source.kind is SourceKind.TTY for slot in unit.slots),
        )

    @staticmethod
    def of_stream(graph: CallGraph, seed: SystemInput, source: Source, max_len: int) -> EntryFormat:
        """Each entry is the whole of one stream of a system input."""
        data, is_sent, reachable = seed.read(source), source == MESSAGES, graph.reachable(graph.index["main"], ())
        return EntryFormat(graph, reachable, data, data or b"0", max(max_len, len(data)), (END,) * is_sent, is_sent)

    @property
    def has_lookups(self) -> bool:
        return any(self.graph.functions[n].has_lookups for n in self.reachable if n in self.graph.functions)


def _integers(runnable: RunnableUnit) -> Iterator[tuple[int, int]]:
    unit = runnable.unit
    offset = int(unit.has_domains)
    for slot in unit.slots:
        if slot.kind is SlotKind.INTEGER:
            yield offset, slot.max_size
        offset += len(slot.recorded) + len(unit.separator) * slot.is_resizable
