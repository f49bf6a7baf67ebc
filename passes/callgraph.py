"""The whole program's symbols, edges and call graph, joined from the facts of its modules.

Reachability is the paper's. A function is reachable if a reachable function calls it or takes its address, or if the
context holds a pointer to it. A global is reachable if a reachable function names it.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate

from passes.facts import CType, Function, ModuleFacts, Shape, Symbol, SymbolKind
from passes.standard import CxxLibrary

_IMPORTS = (SymbolKind.IMPORTED_FUNCTION, SymbolKind.IMPORTED_VARIABLE, SymbolKind.IMPORTED_CONSTANT)


class CallGraph:
    """Symbols are numbered as the runtime sees them: module after module, in link order."""

    def __init__(
        self,
        modules: Sequence[ModuleFacts],
        native_names: Iterable[str] = (),
        native_uses: Iterable[str] = (),
        basis: str = "",
        cxx_library: CxxLibrary | None = None,
        moved: tuple[str, str] = ("", ""),
    ) -> None:
        """Objects without C source define `native_names`. Each of those may lead to all of `native_uses`.
        `basis` is a digest of all else that decides how the program runs, those objects included. `moved` has the
        folder that the debug information names, and the one that the files are in."""
        self.basis, self.cxx_library, self.moved = basis, cxx_library, moved
        self._ends = list(accumulate(len(module.symbols) for module in modules))
        self._native_names, self._native_uses = frozenset(native_names), sorted(native_uses)
        self.symbols: list[Symbol] = [symbol for module in modules for symbol in module.symbols]
        self.left_out = tuple(sentence for module in modules for sentence in module.left_out)
        self._structs = {name: struct for module in modules for name, struct in module.structs.items()}
        self._declared = [c_type for module in modules for c_type in module.declared]
        self.cxx_names = {mangled: name for module in modules for mangled, name in module.names.items()}
        self.index: dict[str, int] = {}
        self.functions: dict[int, Function] = {}
        self.edges: dict[int, range] = {}
        self.edge_count = 0
        for number, symbol in enumerate(self.symbols):
            known = self.index.get(symbol.name)
            if known is None or _precedence(symbol) > _precedence(self.symbols[known]):
                self.index[symbol.name] = number
            if symbol.function:
                self.functions[number] = symbol.function
                self.edges[number] = range(self.edge_count, self.edge_count + symbol.size)
                self.edge_count += symbol.size
        for alias, name in (pair for module in modules for pair in module.aliases.items()):
            known = self.index.get(alias)
            if name in self.index and (known is None or self.symbols[known].kind in _IMPORTS):
                self.index[alias] = self.index[name]
        self._order = list(self.edges)
        self._starts = [edges.start for edges in self.edges.values()]

    @cached_property
    def references(self) -> list[list[int]]:
        return [[self.index[name] for name in self._named_by(symbol) if name in self.index] for symbol in self.symbols]

    def _named_by(self, symbol: Symbol) -> Sequence[str]:
        if self._native_names.isdisjoint((symbol.name, *symbol.references)):
            return symbol.references
        return [*symbol.references, *self._native_uses]

    @cached_property
    def referrers(self) -> list[list[int]]:
        referrers: list[list[int]] = [[] for _ in self.symbols]
        for source, targets in enumerate(self.references):
            for target in targets:
                referrers[target].append(source)
        return referrers

    def reachable(self, function: int, in_context: Iterable[int] = ()) -> list[int]:
        """The functions and globals that a call can reach, nearest first."""
        return _breadth_first([function, *in_context], self.references)

    def callers(self, function: int) -> list[int]:
        """The functions that can reach `function`, nearest first."""
        return [number for number in _breadth_first([function], self.referrers)[1:] if number in self.functions]

    def imports(self, symbols: Iterable[int]) -> set[str]:
        """What `symbols` use from outside the program's own C files."""
        names = {name for number in symbols for name in self.symbols[number].references}
        names |= {self.symbols[number].name for number in symbols}
        return {name for name in names if name not in self.index or self.symbols[self.index[name]].kind in _IMPORTS}

    def module_of(self, symbol: int) -> int:
        return bisect_right(self._ends, symbol)

    def locate_edge(self, edge: int) -> tuple[int, int]:
        """The function that holds `edge`, and the edge's source line."""
        function = self._order[bisect_right(self._starts, edge) - 1]
        return function, self.functions[function].edge_lines[edge - self.edges[function].start]

    def complete(self, c_type: CType) -> CType:
        """The definition of a struct that the module at hand only declares."""
        return self._structs.get(c_type.name, c_type) if c_type.shape is Shape.OPAQUE else c_type

    def class_named(self, name: str) -> CType | None:
        return self._structs.get(f"struct {name.replace('(anonymous namespace)::', '')}")

    def __setstate__(self, state: dict[str, object]) -> None:
        """Bases and members get their definitions only now, since pickle follows chains of types by recursion."""
        vars(self).update(state)
        for declared in self._declared:
            vars(declared).update(vars(self.complete(declared)))


def _precedence(symbol: Symbol) -> int:
    """Which of the rows with one name stands for it. An import with references is a function that was left out."""
    if symbol.kind in _IMPORTS:
        return bool(symbol.references)
    return 2 if symbol.weak else 3


def _breadth_first(starts: list[int], neighbours: list[list[int]]) -> list[int]:
    order = list(dict.fromkeys(starts))
    seen = set(order)
    for number in order:
        for neighbour in neighbours[number]:
            if neighbour not in seen:
                seen.add(neighbour)
                order.append(neighbour)
    return order
