"""The tables in which the program looks up what it reads: builtins, keywords, options and tags.

Tables of names are read from the program, not learnt from slots. A table's keys are literals that one global or
function refers to, and a word of the input that equals one of them marks the place of a lookup. That needs no run,
holds for every mutant and not just for a carved input, and serves `main` alone as well.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from bridge.carving.context import Context, ObjectKind
from bridge.engines.entry_format import EntryFormat
from passes.callgraph import CallGraph
from passes.facts import CType, Shape, Symbol, SymbolKind

# "floor", "ISO-8859-1", "--help", "Array.prototype.map", but no message and no format.
_NAME = re.compile(rb"(?=.*[A-Za-z])[!#$&-~]{1,40}(?=\0+\Z)")
_WORD = re.compile(rb"[A-Za-z_]\w{1,31}")
# A block of the heap that ends in a name, as an interned string does.
_INTERNED = re.compile(rb"(?<![ -~])([A-Za-z_][\w.:-]{1,39})\0+\Z")
# A literal of this length may be a library in the program's own language, or a list of its options.
_LONG_LITERAL_BYTES = 256
_LARGEST_INTERNED_BYTES, _MOST_OBJECTS = 128, 20_000
_LEAST_ROWS = 4
# Other mutations get past a smaller limit by chance.
_LEAST_LIMIT_BYTES = 32

Names = tuple[bytes, ...]


@dataclass(frozen=True)
class Column:
    """A member of an array of structs. The mutator reads its values from the program's own memory."""

    symbol: int
    offset: int
    stride: int
    size: int
    is_name: bool


def live_symbols(graph: CallGraph, entered: Iterable[int]) -> list[int]:
    """The functions that some run has entered, and the globals that those lead to."""
    live = list(entered)
    seen = set(live)
    for number in live:
        fresh = [n for n in graph.references[number] if n not in seen and n not in graph.functions]
        seen.update(fresh)
        live += dict.fromkeys(fresh)
    return live


def name_tables(graph: CallGraph, live: Iterable[int]) -> list[Names]:
    """The names that one global holds or one function uses, and together those of all arrays of one struct."""
    tables: list[Names] = []
    by_row_type: dict[str, list[Names]] = defaultdict(list)
    for number in live:
        symbol = graph.symbols[number]
        literals = (graph.symbols[other].literal for other in graph.references[number])
        names = tuple(name for literal in literals for name in _names_in(literal))
        if len(symbol.literal) >= _LONG_LITERAL_BYTES and b"\0" not in symbol.literal[:-1]:
            names = tuple(_WORD.findall(symbol.literal))
        tables.append(names)
        if names and (row := _row_type(symbol)) and row.name:
            by_row_type[row.name].append(names)
    tables += (sum(kin, ()) for kin in by_row_type.values())
    distinct = (tuple(dict.fromkeys(names)) for names in tables)
    return [names for names in dict.fromkeys(distinct) if len(names) > 1]


def interned_names(context: Context) -> Names:
    """The names that the program has put on its heap before the call, wherever they came from."""
    blocks = (
        context.read(number, 0, _LARGEST_INTERNED_BYTES)
        for number in islice(range(context.object_count), _MOST_OBJECTS)
        if context.kind(number) is ObjectKind.HEAP and context.size(number) <= _LARGEST_INTERNED_BYTES
    )
    return tuple(dict.fromkeys(found[1] for block in blocks if (found := _INTERNED.search(block))))


def columns(graph: CallGraph, live: Iterable[int]) -> Iterator[Column]:
    for number in live:
        symbol = graph.symbols[number]
        row = _row_type(symbol) if symbol.kind in (SymbolKind.CONSTANT, SymbolKind.VARIABLE) else None
        for member in row.members if row and symbol.size >= _LEAST_ROWS * row.size else ():
            kind = member.type
            is_name = kind.shape is Shape.ARRAY and bool(kind.target and kind.target.is_byte)
            is_number = kind.shape is Shape.INTEGER and kind.size <= 8
            if row and (is_name or is_number) and 0 < kind.size <= row.size - member.offset:
                yield Column(number, member.offset, row.size, kind.size, is_name)


def limits(entries: EntryFormat) -> list[int]:
    """Lengths at which the program may act otherwise: the sizes of its buffers, and the constants it compares."""
    symbols, context = [entries.graph.symbols[number] for number in entries.reachable], entries.context
    sizes = {symbol.size for symbol in symbols if symbol.kind is SymbolKind.VARIABLE}
    sizes.update(constant for symbol in symbols if symbol.function for constant in symbol.function.compared)
    sizes.update(map(context.size, range(min(context.object_count, _MOST_OBJECTS))) if context else ())
    return sorted(size for size in sizes if _LEAST_LIMIT_BYTES <= size <= entries.max_size)


def _names_in(literal: bytes) -> list[bytes]:
    found = _NAME.match(literal)
    return [found[0], *filter(_WORD.fullmatch, found[0].split(b".")[1:])] if found else []


def _row_type(symbol: Symbol) -> CType | None:
    row = symbol.type.target if symbol.type.shape is Shape.ARRAY else None
    return row if row and row.shape is Shape.STRUCT and row.size else None
