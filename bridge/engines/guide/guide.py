"""The folder through which carve-bridge and its mutator talk. runtime/mutator/mutator.c is the other side."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

from bridge.engines.guide import tables
from bridge.engines.guide.fields import Count, Field
from bridge.slots.model import SlotKind
from bridge.slots.plan import RunnableUnit
from bridge.system.coverage import Coverage
from bridge.system.inputs import MESSAGES
from bridge.system.wire import Item, Reader, pack, pack_list
from bridge.workspace.files import write_atomically

VARIABLE, FOLDER = "CARVE_GUIDE", "guide"
_GUIDE, _MEMORY, _NEWS = "guide", "memory", "news"


@dataclass(frozen=True)
class Guide:
    known: Coverage  # what the campaign has, or has given up on
    focus: tuple[int, ...] = ()
    fields: tuple[Field, ...] = ()  # of the unit's one slot, if that is a whole input
    memory: bytes = b""  # as the unit's last slice has left it
    is_supervised: bool = True  # whoever starts the engine ends it if it hangs

    def write(self, folder: Path, runnable: RunnableUnit) -> None:
        graph, levels = runnable.graph, self.known.to_bytes().ljust(runnable.graph.edge_count, b"\0")
        live = tables.live_symbols(graph, (number for number, edges in graph.edges.items() if levels[edges.start]))
        names = [*tables.name_tables(graph, live), tables.interned_names(runnable.context)]
        guide = pack(
            self.is_supervised,
            any(slot.spans[0].source == MESSAGES for slot in runnable.unit.slots),
            runnable.has_lookups,
            runnable.unit.ends_nonzero,
            pack_list((graph.edges[number].start, graph.edges[number].stop) for number in self.focus),
            levels,
            pack_list((len(table), *table) for table in names),
            pack_list(map(astuple, tables.columns(graph, live))),
            runnable.entry(runnable.recorded),
            pack_list(_integers(runnable)),
            pack_list(map(field_row, self.fields)),
        )
        # An engine that is running has the old files mapped.
        write_atomically(folder / _GUIDE, guide)
        write_atomically(folder / _MEMORY, self.memory)


@dataclass(frozen=True)
class Feedback:
    memory: bytes
    news: dict[bytes, Sequence[int]]  # the entries that take edges beyond the known ones, with those edges

    @staticmethod
    def read(folder: Path) -> Feedback | None:
        """None if the engine did not get as far as its mutator."""
        if not (folder / _NEWS).exists():
            return None
        reader, news = Reader((folder / _NEWS).read_bytes()), dict[bytes, Sequence[int]]()
        with suppress(ValueError):  # the engine was stopped in the middle of the last
            while reader:
                entry = reader.string()
                news[entry] = array("I", reader.string())
        return Feedback((folder / _MEMORY).read_bytes(), news)


def _integers(runnable: RunnableUnit) -> Iterator[tuple[int, int]]:
    """Where they are in the recorded entry."""
    unit = runnable.unit
    offset = int(unit.has_domains)
    for slot in unit.slots:
        if slot.kind is SlotKind.INTEGER:
            yield offset, slot.max_size
        offset += len(slot.recorded) + len(unit.separator) * slot.is_resizable


def field_row(field: Field) -> tuple[Item, ...]:
    def count_row(count: Count) -> tuple[int, ...]:
        return count.offset - field.offset, count.width, count.big_endian, count.recorded, count.unit

    place = field.kind, field.offset, field.size, field.big_endian, field.anchor, field.end
    return *place, *count_row(field.sizer), pack_list(map(count_row, field.counts)), len(field.values), *field.values
