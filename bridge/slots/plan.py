"""A unit as the runtime needs it: how to decode an entry, where to write the values, and what to reset."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property, lru_cache

from bridge.carving.context import ARGUMENTS, Context, ObjectKind
from bridge.carving.replay import unit_file
from bridge.slots.codecs.registry import Registry
from bridge.slots.codecs.strings import RAW
from bridge.slots.model import BOUND, UNBOUND, Buffer, Growth, SizeLink, Slot, SlotKind, Unit
from bridge.slots.purity import is_pure, keeps_to_itself
from bridge.system.inputs import SourceKind, SystemInput
from bridge.system.wire import Item, Packed, pack, pack_list, words
from passes.callgraph import CallGraph
from passes.standard import CxxLibrary

_NUMBER, _LENGTH, _FILE_REST, _ARGUMENTS = range(4)
_TYPES = {SlotKind.INTEGER: 0, SlotKind.FLOAT: 1}
_BYTES_TYPE = 2
_GROWTHS = {Growth.FIXED: 0, Growth.EXACT: 1, Growth.ROOMY: 2}
_STRING = 3
# An engine pays for each range of counters, about as much as for this many counters.
_MERGED_GAP = 128


class RunnableUnit:
    def __init__(self, unit: Unit, context: Context, seed: SystemInput, graph: CallGraph, codecs: Registry) -> None:
        self.unit, self.context, self.seed, self.graph, self.codecs = unit, context, seed, graph, codecs

    @cached_property
    def reachable(self) -> list[int]:
        """The symbols that the call can reach, nearest first."""
        held = (self.graph.index.get(name) for name in self.context.named_objects(ObjectKind.CONSTANT))
        return self.graph.reachable(self.unit.call.function, (number for number in held if number is not None))

    @cached_property
    def _imports(self) -> set[str]:
        return _imports(self.graph, frozenset(self.reachable))

    @property
    def keeps_to_itself(self) -> bool:
        return keeps_to_itself(self._imports)

    def with_unit(self, unit: Unit) -> RunnableUnit:
        """For the same call."""
        other = copy(self)
        other.unit = unit
        return other

    @property
    def recorded(self) -> tuple[bytes, ...]:
        return tuple(slot.recorded for slot in self.unit.slots)

    def entry(self, values: Sequence[bytes], bound: bool = False) -> bytes:
        """The entry that decodes to `values`. One that is `bound` has them pulled into their domains."""
        return (BOUND if bound else UNBOUND) * self.unit.has_domains + self.unit.joined(values)

    @property
    def max_entry_size(self) -> int:
        return 1 + sum(slot.max_size + len(self.unit.separator) for slot in self.unit.slots)

    def file(self, focus: Iterable[int] = (), portable: bool = False) -> bytes:
        """`focus` lists the functions whose calls are counted. A `portable` file holds for any compiler's numbering."""
        unit = self.unit
        plan = pack(
            is_pure(unit, self.context, self._imports) | unit.resets_libraries << 1,
            unit.ticks,
            b"" if portable else words(self._edge_ranges()),
            words(self.graph.edges[function].start for function in focus),
            unit.separator,
            unit.has_domains,
            pack_list(map(self._slot_row, unit.slots)),
            pack_list(row for number, slot in enumerate(unit.slots) for row in _sink_rows(number, slot)),
            pack_list(map(_buffer_row, unit.buffers)),
        )
        return unit_file(self.context.data, self.seed, plan)

    def _edge_ranges(self) -> list[int]:
        bounds: list[int] = []
        for edges in sorted(
            (self.graph.edges[n] for n in self.reachable if n in self.graph.edges), key=lambda r: r.start
        ):
            if bounds and edges.start - bounds[-1] <= _MERGED_GAP:
                bounds[-1] = edges.stop
            else:
                bounds += (edges.start, edges.stop)
        return bounds

    def _slot_row(self, slot: Slot) -> tuple[Item, ...]:
        low, high = slot.integer_range if slot.kind is SlotKind.INTEGER else (0, slot.max_size)
        low, high = (
            whole if learnt is None else learnt for whole, learnt in ((low, slot.domain.low), (high, slot.domain.high))
        )
        allowed = favoured = frozenset(range(256))
        if slot.kind is SlotKind.BYTES:
            allowed = frozenset(self.codecs.bytes_codec(slot.codec).alphabet or allowed)
            # A NUL would cut the string short, and no argument or variable can hold one.
            is_counted = slot.companions or slot.codec == RAW.name
            cuts = any(sink.terminated for sink in slot.sinks) and not is_counted
            if cuts or (slot.spans[0].source.kind in (SourceKind.ARGV, SourceKind.ENV) and slot.codec == RAW.name):
                allowed -= {0}
            allowed |= frozenset(slot.recorded)
            favoured = allowed - frozenset(slot.domain.excluded)
        tables = _table(allowed), _table(favoured) if favoured != allowed else b""
        kind = _TYPES.get(slot.kind, _BYTES_TYPE)
        domain = low, high, slot.domain.prefix, slot.domain.suffix
        return kind, slot.signed, slot.min_size, slot.max_size, *domain, *tables, slot.codec, slot.recorded


def _table(allowed: frozenset[int]) -> bytes:
    """Maps each byte to an allowed one: to itself, or its other case, or its value as a digit, if it can."""
    if len(allowed) == 256 or not allowed:
        return b""
    listed = sorted(allowed)
    plain = [byte for byte in listed if bytes([byte]).isalnum()] or listed

    def image(byte: int) -> int:
        near = (byte, bytes([byte]).swapcase()[0], byte - ord("0") if bytes([byte]).isdigit() else byte)
        return next((other for other in near if other in allowed), plain[byte % len(plain)])

    return bytes(map(image, range(256)))


@lru_cache(maxsize=16)
def _imports(graph: CallGraph, reachable: frozenset[int]) -> set[str]:
    """In a large program this takes a while, and most units reach the same."""
    return graph.imports(reachable)


def _sink_rows(number: int, slot: Slot) -> list[tuple[Item, ...]]:
    span = slot.spans[0]
    if slot.is_file:
        return [(_FILE_REST, number, 0, span.start, 0, 0, 1, span.source.key)]
    if slot.kind is SlotKind.ARGUMENTS:
        return [(_ARGUMENTS, number, ARGUMENTS, 0, 4, 0, 1, "")]
    if slot.is_number:
        return [(_NUMBER, number, sink.object, sink.offset, sink.width, 0, 1, "") for sink in slot.sinks]
    return [_companion_row(number, companion) for companion in slot.companions]


def _companion_row(slot: int, companion: SizeLink) -> tuple[Item, ...]:
    return _LENGTH, slot, companion.object, companion.offset, companion.width, companion.factor, companion.divisor, ""


def _buffer_row(buffer: Buffer) -> tuple[int | Packed, ...]:
    string = buffer.string
    start = string.text.offset if string else 0
    regions = pack_list((region.slot, region.offset - start, region.padding) for region in buffer.regions)
    capacities = pack_list(_companion_row(0, capacity) for capacity in buffer.capacities)
    growth: tuple[int, ...] = (_GROWTHS[buffer.growth],)
    if string:
        growth = _STRING, string.library is CxxLibrary.LLVM, string.holder.object, string.holder.offset, start
    return buffer.object, *growth, buffer.used - start, buffer.end - start, regions, capacities
