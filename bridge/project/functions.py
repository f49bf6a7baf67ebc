"""The program's functions as the index has them, and why one has no unit to fuzz."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bridge.errors import BridgeError
from bridge.slots.model import Unit
from bridge.system.coverage import Coverage
from bridge.toolchain.fuzz_target import is_glue
from bridge.workspace.index import Index
from bridge.workspace.tables.units import StoredFunction
from passes.callgraph import CallGraph


@dataclass(frozen=True)
class Hindrance:
    fact: str
    explanation: str = ""
    advice: str = "See what can be fuzzed with: carve-bridge list"

    def __str__(self) -> str:
        return f"{self.fact}: {self.explanation}" if self.explanation else self.fact


_NEVER_CALLED = Hindrance("it was never called", advice="Record a run that calls it.")
_NOT_CARVED = Hindrance(
    "it was called, but no call was carved", "it was not asked for, or its calls differ from run to run"
)
_FAILS_ALREADY = Hindrance("its recorded call fails already")
_NO_SLOT = Hindrance(
    "it has no slot",
    "nothing that it reads was found in the input",
    "Try a caller of it, or `carve-bridge list` for the functions that have one.",
)


@dataclass(frozen=True)
class FunctionRow:
    symbol: str
    name: str
    file: str
    line: int
    edges: int
    covered: int
    obstacle: str

    def hindrance(self, units: Sequence[Unit]) -> Hindrance | None:
        """Why there is nothing to fuzz, given the function's units. None if there is."""
        if any(unit.is_fuzzable for unit in units):
            return None
        if not self.covered and not units:
            return _NEVER_CALLED
        if self.obstacle:
            return Hindrance(f"it cannot be carved: {self.obstacle}")
        if not units:
            return _NOT_CARVED
        return _FAILS_ALREADY if any(unit.slots for unit in units) else _NO_SLOT


def store_functions(index: Index, graph: CallGraph) -> None:
    index.functions.replace_all(
        StoredFunction(symbol.name, symbol.c_name, f.file, f.line, graph.edges[number].start, symbol.size, f.obstacle)
        for number, f in graph.functions.items()
        if graph.index[(symbol := graph.symbols[number]).name] == number
    )
    index.facts.set_edge_count(graph.edge_count)
    glue = (graph.edges[number] for number, function in graph.functions.items() if is_glue(function.file))
    index.facts.set_glue(Coverage.of_levels((edge, 0xFF) for edges in glue for edge in edges).to_bytes())

    def named_by(function: int) -> list[str]:
        """Directly, or in a table."""
        data = (number for number in graph.references[function] if number not in graph.functions)
        named = {*graph.references[function], *(other for number in data for other in graph.references[number])}
        return sorted(graph.symbols[number].name for number in named if number in graph.functions)

    index.facts.set_references({graph.symbols[number].name: named_by(number) for number in graph.functions})


def load_functions(index: Index) -> list[FunctionRow]:
    levels, rows = index.facts.reached(), []
    for symbol, name, file, line, first, edges, obstacle in index.functions.all():
        own = levels[first : first + edges]
        rows.append(FunctionRow(symbol, name, file, line, edges, len(own) - own.count(0), obstacle))
    return rows


def match_functions(functions: Sequence[FunctionRow], patterns: Sequence[str]) -> list[FunctionRow]:
    """A pattern is a name, `name@file.c` for one of several static functions, or has wildcards.

    A C++ name may lack any of its outer scopes, and stands for all overloads and instantiations.
    """
    chosen: dict[str, FunctionRow] = {}
    for pattern in patterns:
        found = [row for row in functions if _matches(row, pattern)]
        if not found:
            names = {name for row in functions for name in _spellings(row.name)}
            near = difflib.get_close_matches(
                re.sub(r"(?<!operator)[(<].*", "", pattern), sorted(names), n=3, cutoff=0.6
            )
            advice = (
                f"Did you mean {' or '.join(near)}?"
                if near
                else "See the functions with: carve-bridge list --functions"
            )
            raise BridgeError(f"the program has no function {pattern}", advice)
        chosen |= {row.symbol: row for row in found}
    return list(chosen.values())


def _matches(row: FunctionRow, pattern: str) -> bool:
    names = _spellings(row.name)
    # These are names, whatever they look like.
    if pattern.endswith(("operator[]", "operator*", "operator*=", "operator->*")):
        return pattern in names
    file = row.symbol.partition("@")[2]
    spelled = (*names, f"::{row.name}", *(f"{name}@{file}" for name in names if file))
    # A pattern such as `*_E*` must not be held against a mangled name.
    is_symbol = row.symbol == pattern if row.symbol.startswith("_Z") else fnmatchcase(row.symbol, pattern)
    return is_symbol or any(fnmatchcase(name, pattern) for name in spelled)


def _spellings(name: str) -> list[str]:
    """`a::b::c`, `b::c` and `c`."""
    parts = name.split("::")
    return ["::".join(parts[start:]) for start in range(len(parts))]
