"""The folder through which carve-bridge and its mutator talk. runtime/mutator/mutator.c is the other side."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

from bridge.engines.entry_format import EntryFormat
from bridge.engines.guide import tables
from bridge.engines.guide.fields import Count, Field
from bridge.system.coverage import Coverage
from bridge.system.wire import Item, Reader, pack, pack_list, words
from bridge.workspace.files import write_atomically

VARIABLE, FOLDER = "CARVE_GUIDE", "guide"
_GUIDE, _STATE, _NEW_EDGES, _TURN, _UPDATE = "guide", "state", "new-edges", "turn", "update"


@dataclass(frozen=True)
class Guide:
    known: Coverage  # what the campaign has, or has given up on
    favored: tuple[range, ...] = ()  # the edges whose entries are mutated most. One that is listed twice counts twice
    fields: tuple[Field, ...] = ()  # of the unit's one slot, if that is a whole input
    state: bytes = b""  # of the mutator, as the unit's last turn has left it
    keeps_domains: bool = False  # in the first turn: with every mutant, and not just with most
    is_supervised: bool = True  # whoever starts the engine ends it if it hangs

    def write(self, folder: Path, entries: EntryFormat) -> None:
        graph, levels = entries.graph, self.known.to_bytes().ljust(entries.graph.edge_count, b"\0")
        live = tables.live_symbols(graph, (number for number, edges in graph.edges.items() if levels[edges.start]))
        names = [*tables.name_tables(graph, live), tables.interned_names(entries.context) if entries.context else ()]
        guide = pack(
            self.is_supervised,
            entries.takes_messages,
            entries.has_lookups,
            entries.ends_nonzero,
            entries.is_whole_input,
            pack_list((edges.start, edges.stop) for edges in self.favored),
            levels,
            pack_list((len(table), *table) for table in names),
            pack_list(map(astuple, tables.columns(graph, live))),
            entries.recorded,
            pack_list(entries.integers),
            pack_list(map(field_row, self.fields)),
            words(tables.limits(entries)),
        )
        # An engine that is running has the old files mapped.
        for name, data in ((_GUIDE, guide), (_STATE, self.state), (_TURN, bytes([False, self.keeps_domains]))):
            write_atomically(folder / name, data)


def begin_turn(folder: Path, known: Coverage, imports: Iterable[bytes], keeps_domains: bool) -> None:
    """For an engine that has stopped itself. runtime/mutator/turns.c reads it."""
    write_atomically(folder / _UPDATE, pack(known.to_bytes(), *imports))
    _write_in_place(folder / _TURN, bytes([False, keeps_domains]))


def end_turn(folder: Path) -> None:
    _write_in_place(folder / _TURN, b"\1")


def _write_in_place(path: Path, data: bytes) -> None:
    with path.open("r+b") as file:
        file.write(data)


@dataclass(frozen=True)
class Feedback:
    state: bytes
    new_edges: dict[bytes, Sequence[int]]  # the entries that take edges beyond the known ones, with those edges


class FeedbackReader:
    def __init__(self) -> None:
        self._offset = 0

    def read(self, folder: Path) -> Feedback | None:
        """What has come since the last call. None if the engine did not get as far as its mutator."""
        if not (folder / _NEW_EDGES).exists():
            return None
        with (folder / _NEW_EDGES).open("rb") as file:
            file.seek(self._offset)
            reader, self._offset = Reader(file.read()), file.tell()
        found: dict[bytes, Sequence[int]] = {}
        with suppress(ValueError):  # the engine was ended in the middle of the last
            while reader:
                entry = reader.string()
                found[entry] = array("I", reader.string())
        return Feedback((folder / _STATE).read_bytes(), found)


def field_row(field: Field) -> tuple[Item, ...]:
    def count_row(count: Count) -> tuple[int, ...]:
        return count.offset - field.offset, count.width, count.big_endian, count.recorded, count.unit

    place = field.kind, field.offset, field.size, field.big_endian, field.anchor, field.end
    return *place, *count_row(field.sizer), pack_list(map(count_row, field.counts)), len(field.values), *field.values
