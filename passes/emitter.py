"""The pieces of IR that the passes insert, spelled for typed (clang 14) or opaque pointers."""

from __future__ import annotations

from enum import Enum
from itertools import count

from passes.text import ModuleText

# Bytes for each argument and for the result: the widest value that an ABI passes in registers.
CELL_BYTES = 32
# The C standard asks compilers for 127 parameters.
MAX_ARGUMENTS = 128
# The runtime's CARVE_TABLE_CELLS.
TABLE_CELLS = 8192


class Variant(Enum):
    SYSTEM = "system"  # probes, and a call for each edge: records, checks and judges
    FUZZ = "fuzz"  # bare counters: runs under the engines
    EXPORT = "export"  # the table of symbols alone: someone else's compiler flags add the coverage


class Emitter:
    def __init__(self, module: ModuleText, variant: Variant) -> None:
        self.variant = variant
        self.typed = module.typed_pointers
        self.pointer = self.pointer_to("i8")
        self._values = count()
        self._first_node = max(module.metadata, default=0) + 1
        self.unchecked = f"!nosanitize !{self._first_node}"
        self._counting = f"align 1, {self.unchecked}, !tbaa !{self._first_node + 3}"

    def value(self) -> str:
        return f"%carve.{next(self._values)}"

    def pointer_to(self, ir_type: str) -> str:
        return f"{ir_type}*" if self.typed else "ptr"

    def constant_address(self, ir_type: str, name: str) -> str:
        """A global of `ir_type` as a byte pointer."""
        return f"bitcast ({ir_type}* {name} to i8*)" if self.typed else name

    def cast(self, out: list[str], value: str, source: str, target: str) -> str:
        if not self.typed:
            return value
        result = self.value()
        out.append(f"  {result} = bitcast {source} {value} to {target}")
        return result

    def cell(self, out: list[str], block: str, index: int, ir_type: str) -> str:
        """The operand that points to cell `index` of `block`, as an `ir_type`."""
        address, target = self.value(), self.pointer_to(ir_type)
        out.append(f"  {address} = getelementptr i8, {self.pointer} {block}, i64 {index * CELL_BYTES}")
        return f"{target} {self.cast(out, address, self.pointer, target)}"

    def size_of(self, ir_type: str) -> str:
        pointer = self.pointer_to(ir_type)
        return f"ptrtoint ({pointer} getelementptr ({ir_type}, {pointer} null, i32 1) to i64)"

    def counter(self, edge: int) -> str:
        return f"getelementptr (i8, {self.pointer} @carve.edges, i64 {edge})"

    def count(self, counter: str) -> list[str]:
        if self.variant is Variant.SYSTEM:
            return [f"  call void @carve_edge({self.pointer} {counter})"]
        if self.variant is Variant.EXPORT:
            return []
        old, new = self.value(), self.value()
        return [
            f"  {old} = load i8, {self.pointer} {counter}, {self._counting}",
            f"  {new} = add i8 {old}, 1",
            f"  store i8 {new}, {self.pointer} {counter}, {self._counting}",
        ]

    def mark_cell(self, first: int, index: str) -> list[str]:
        moved, cell, address = self.value(), self.value(), self.value()
        cells = self.constant_address(f"[{TABLE_CELLS} x i8]", "@carve_table_cells")
        return [
            f"  {moved} = add i64 {index}, {first}",
            f"  {cell} = and i64 {moved}, {TABLE_CELLS - 1}",
            f"  {address} = getelementptr i8, {self.pointer} {cells}, i64 {cell}",
            f"  store i8 1, {self.pointer} {address}, {self._counting}",
        ]

    def keep(self, ir_type: str, value: str) -> str:
        """Makes a scalar needed, and lets a pointer escape."""
        sink = f"bitcast (i64* @carve.sink to {ir_type}*)" if self.typed else "@carve.sink"
        return f"  store volatile {ir_type} {value}, {self.pointer_to(ir_type)} {sink}, {self._counting}"

    def hide(self, out: list[str], ir_type: str, value: str) -> str:
        """The same integer, but the optimizer knows nothing about it."""
        zero, hidden = self.value(), self.value()
        out.append(f"  {zero} = load volatile i64, {self.pointer_to('i64')} @carve.zero, {self._counting}")
        out.append(f"  {hidden} = xor {ir_type} {value}, {self.resize(out, zero, 'i64', ir_type)}")
        return hidden

    def resize(self, out: list[str], value: str, source: str, target: str) -> str:
        if source == target:
            return value
        result = self.value()
        out.append(
            f"  {result} = {'sext' if int(source[1:]) < int(target[1:]) else 'trunc'} {source} {value} to {target}"
        )
        return result

    def tick(self) -> list[str]:
        """Goes on each loop's back edge, so that the runtime can stop an input that runs for ever."""
        return [] if self.variant is Variant.EXPORT else ["  call void @carve_tick()"]

    def declarations(self, edges: int) -> list[str]:
        pointer, node, counters = self.pointer, self._first_node, f"[{edges} x i8]"
        block = f"[{MAX_ARGUMENTS * CELL_BYTES} x i8]"
        return [
            f'@carve.counters = internal global {counters} zeroinitializer, section "carve_edges", align 1',
            f"@carve.edges = private alias i8, {pointer} {self.constant_address(counters, '@carve.counters')}",
            # In a section of their own they have no red zones, and are neither carved nor reset.
            '@carve.sink = internal global i64 0, section "carve_scratch", align 8',
            '@carve.zero = internal global i64 0, section "carve_scratch", align 8',
            f"@carve_arguments = external thread_local(initialexec) global {block}, align {CELL_BYTES}",
            f"@carve_table_cells = external global [{TABLE_CELLS} x i8]",
            f"declare void @carve_edge({pointer}) nounwind",
            # It touches nothing of the program's, so values may stay in registers across it.
            "declare void @carve_tick() nounwind inaccessiblememonly",
            f"declare i32 @carve_enter({pointer}, {pointer}) nounwind",
            "declare void @carve_entered() nounwind",
            f"declare void @carve_local({pointer}, i64, i32) nounwind",
            f"declare void @carve_variadic({pointer}, i32) nounwind",
            "declare void @carve_leave(i32, i64) nounwind",
            "declare void @carve_resume(i32) nounwind",
            "declare i64 @carve_mark() nounwind",
            "declare void @carve_release(i64) nounwind",
            f"declare void @carve_armed({pointer}) nounwind",
            "declare void @carve_compare(i64, i64) nounwind",
            "declare void @carve_undefined() nounwind",
            f"!{node} = !{{}}",
            # A type of their own tells the optimizer that a counter is none of the program's memory.
            f'!{node + 1} = !{{!"Simple C/C++ TBAA"}}',
            f'!{node + 2} = !{{!"carve edge", !{node + 1}, i64 0}}',
            f"!{node + 3} = !{{!{node + 2}, !{node + 2}, i64 0}}",
        ]
