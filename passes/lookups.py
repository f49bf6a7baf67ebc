"""Notes which cells of its constant tables a program reads.

A generated lexer or parser takes the same edges for every word of its language. Its progress shows only in the cells.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Collection, Sequence

from passes.emitter import TABLE_CELLS, Emitter
from passes.text import NAME, ModuleText

#   %arrayidx = getelementptr inbounds [900 x i16], ptr @yy_nxt, i64 0, i64 %idxprom
_LOOKUP = re.compile(rf"  %{NAME} = getelementptr [^@(]*@({NAME}), (?:i64 0, )?i64 (%{NAME})")
# These have a cell for each value of a byte, as for its class or a CRC. A new cell there is only another byte.
_BY_BYTE = ("[256 x ", "[257 x ")


def tables_of(module: ModuleText) -> frozenset[str]:
    return frozenset(v.token for v in module.variables if v.constant and not v.type.startswith(_BY_BYTE))


def _lookup_in(line: str, tables: Collection[str]) -> re.Match[str] | None:
    found = _LOOKUP.match(line) if " = getelementptr " in line else None
    return found if found and found[1] in tables else None


def has_lookups(body: Sequence[str], tables: Collection[str]) -> bool:
    return any(_lookup_in(line, tables) for line in body)


def mark_lookups(body: Sequence[str], tables: Collection[str], emit: Emitter) -> list[str]:
    """All tables share one map, in which each starts at a place that its name gives."""
    out = []
    for line in body:
        out.append(line)
        if found := _lookup_in(line, tables):
            out += emit.mark_cell(zlib.crc32(found[1].encode()) % TABLE_CELLS, found[2])
    return out
