"""Writes a module's table of symbols, and the thunks that call a function with a block of arguments.

The table is what makes static functions and variables reachable from outside their file. The linker joins the tables
of all modules in one section; a row is a `struct carve_symbol` of the runtime.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from passes.emitter import Emitter
from passes.facts import Symbol, SymbolKind
from passes.text import Argument, Header, ModuleText

_CALL_PREFIX = re.compile(r"\b(?:\w+cc|zeroext|signext|inreg)\b")
_TARGET_ATTRIBUTES = ('"target-cpu"', '"target-features"', '"min-legal-vector-width"')


@dataclass(frozen=True)
class Row:
    symbol: Symbol
    token: str
    ir_type: str
    header: Header | None = None  # of a function that gets a thunk
    first_edge: int = 0
    unnamed: tuple[str, ...] = ()  # the types that the thunk of a variadic function passes after the named arguments
    address_space: str = ""
    has_address: bool = True


class Table:
    def __init__(self, length: int, module: ModuleText, emit: Emitter) -> None:
        self._module, self._emit = module, emit
        self._row_type = f"{{ {', '.join([emit.pointer] * 4)}, i64, i64 }}"
        self._type = f"[{length} x {self._row_type}]"

    def address(self, index: int) -> str:
        table = f"{self._type}, {self._emit.pointer_to(self._type)} @carve.symbols"
        return self._emit.constant_address(self._row_type, f"getelementptr ({table}, i64 0, i64 {index})")

    def write(self, rows: Sequence[Row]) -> list[str]:
        emit, pointer = self._emit, self._emit.pointer
        out: list[str] = []
        names, entries = bytearray(), []
        for index, row in enumerate(rows):
            address, helper = emit.constant_address(row.ir_type, f"@{row.token}"), "null"
            if row.symbol.kind is SymbolKind.THREAD_LOCAL:
                address, helper = "null", self._locator(out, row, index)
            elif not row.has_address:
                address = "null"
            elif row.address_space:
                source = f"{row.ir_type}{row.address_space}*" if emit.typed else f"ptr{row.address_space}"
                address = f"inttoptr (i64 ptrtoint ({source} @{row.token} to i64) to {pointer})"
            elif row.header:
                helper = self._thunk(out, row.header, row.unnamed, index)
            name = f"getelementptr (i8, {pointer} @carve.name, i64 {len(names)})"
            pointers = ", ".join(f"{pointer} {item}" for item in (address, name, helper, emit.counter(row.first_edge)))
            entries.append(f"{self._row_type} {{ {pointers}, i64 {row.symbol.size}, i64 {row.symbol.kind.value} }}")
            names += row.symbol.name.encode() + b"\0"
        text_type, text = f"[{len(names)} x i8]", "".join(f"\\{byte:02X}" for byte in names)
        return [
            *out,
            f'@carve.names = private constant {text_type} c"{text}"',
            f"@carve.name = private alias i8, {pointer} {emit.constant_address(text_type, '@carve.names')}",
            f'@carve.symbols = internal global {self._type} [{", ".join(entries)}], section "carve_symbols", align 8',
        ]

    def kept(self) -> str:
        """The operand that must stand in `llvm.compiler.used`, since no code names the table."""
        return f"{self._emit.pointer} {self._emit.constant_address(self._type, '@carve.symbols')}"

    def _thunk(self, out: list[str], header: Header, unnamed: Sequence[str], index: int) -> str:
        emit, pointer, name = self._emit, self._emit.pointer, f"@carve.call{index}"
        # Which registers hold a vector depends on the processor that the caller is compiled for.
        target = " ".join(item for item in self._module.attributes_of(header) if item.startswith(_TARGET_ATTRIBUTES))
        attributes = f'noinline optnone "frame-pointer"="all" {target}'
        out.append(f"define internal void {name}({pointer} %in, {pointer} %out) {attributes} {{")
        operands = []
        for position, argument in enumerate([*header.arguments, *(Argument(item, "", "") for item in unnamed)]):
            cell, value = emit.cell(out, "%in", position, argument.type), emit.value()
            out.append(f"  {value} = load {argument.type}, {cell}, align 8")
            operands.append(f"{argument.type} {argument.attributes} {value}")
        prefix = " ".join(_CALL_PREFIX.findall(header.prefix))
        call = f"call {prefix} {header.type} @{header.token}({', '.join(operands)}) noinline"
        if header.result == "void":
            out.append(f"  {call}")
        else:
            cell = emit.cell(out, "%out", 0, header.result)
            out += [f"  %result = {call}", f"  store {header.result} %result, {cell}, align 8"]
        out += ["  ret void", "}"]
        return emit.constant_address(f"void ({pointer}, {pointer})", name)

    def _locator(self, out: list[str], row: Row, index: int) -> str:
        emit, name = self._emit, f"@carve.locate{index}"
        out.append(f"define internal {emit.pointer} {name}() {{")
        address = emit.cast(out, f"@{row.token}", emit.pointer_to(row.ir_type), emit.pointer)
        out += [f"  ret {emit.pointer} {address}", "}"]
        return emit.constant_address(f"{emit.pointer} ()", name)
