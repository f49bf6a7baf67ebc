"""Inserts the calls of runtime/tracer/trace.c into unoptimized IR.

Each function of the library tells when it is entered and left, and so does each function of the tests that the library
could call back. The runtime writes down only the calls that cross from one side to the other.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum

from passes.cxx import is_coroutine
from passes.emitter import CELL_BYTES
from passes.text import ADDRESS_TAKEN, Argument, Definition, debug_node, is_pointer, parse, symbol_name, type_end
from passes.tracing.declarations import Declarations, Function, Kind, Record, Standard, Type

_MOST_STRUCT_BYTES, _MOST_PARAMETERS = 2048, 32
# Of an object that the tests cannot see into. That holds its kind, if it has one.
_HEAD_BYTES = 64
_CLAUSES = tuple(f"          {word}" for word in ("cleanup", "catch ", "filter "))
_SETJMP = re.compile(r"call i32 @(?:_?setjmp|_{0,2}sigsetjmp)\(")
_HEADER = re.compile(r".*\.(h|hh|hpp|hxx|H)")


class Side(Enum):
    TESTS = 0
    LIBRARY = 1
    SYSTEM = 2


class Look(IntEnum):
    """What the runtime keeps of a value, besides its own bits. It is the runtime's `enum look`."""

    NOTHING = 0
    FIXED = 1  # so many bytes at the address, before and after the call
    HEAD = 2  # the same, only before
    TEXT = 3  # bytes as far as a terminator or a length reaches
    BUFFER = 4  # the same, and after the call too
    POINTER = 5  # a pointer at the address, and after the call what that leads to
    FILE = 6
    STRING = 7
    VIEW = 8
    VECTOR = 9
    INPUT = 10
    LENGTH = 11  # a number of so many bytes


@dataclass(frozen=True)
class Traced:
    """What the calls in a module's traces mean."""

    functions: tuple[Function, ...]
    records: dict[str, Record]
    by_address: frozenset[tuple[int, int]]  # function and parameter, for each record that is passed as a copy in memory


def insert_crossings(ir: str, is_cxx: bool, side_of: Callable[[str], Side]) -> tuple[str, Traced]:
    module = parse(ir)
    editor = _Editor(Declarations(module.metadata, is_cxx), "i8*" if module.typed_pointers else "ptr")
    code = (line for d in module.definitions for line in d.body if "@" in line)
    taken = set(ADDRESS_TAKEN.findall("\n".join([*(variable.rest for variable in module.variables), *code])))
    out = list(module.other_lines)
    for definition in module.definitions:
        node = debug_node(definition.line)
        side = side_of(editor.declarations.file(node)) if node else Side.SYSTEM
        is_odd = is_coroutine(definition) or "naked" in module.attributes_of(definition.header)
        body: Sequence[str] = definition.body
        if node and side is not Side.SYSTEM and not is_odd and not any("musttail" in line for line in body):
            body = editor.edit(definition, node, side, side is Side.LIBRARY or definition.header.token in taken)
        out += [definition.line, *body, "}"]
    p = editor.pointer
    out += [f"declare i32 @carve_trace_enter({p}, {p})", f"declare void @carve_trace_leave(i32, {p})"]
    out += ["declare void @carve_trace_resume()", *editor.constants]
    traced = Traced(tuple(editor.functions), editor.declarations.records, frozenset(editor.by_address))
    return "\n".join(out) + "\n", traced


class _Editor:
    def __init__(self, declarations: Declarations, pointer: str) -> None:
        self.declarations, self.pointer = declarations, pointer
        self.functions: list[Function] = []
        self.by_address: set[tuple[int, int]] = set()
        self.constants: list[str] = []
        self._values = 0

    def edit(self, definition: Definition, node: int, side: Side, may_cross: bool) -> list[str]:
        body = definition.body
        start = next(number for number, line in enumerate(body) if number and " = alloca " not in line)
        out, result_cell = list(body[:start]), 0
        if may_cross:
            result_cell = self._enter(out, definition, node, side)
        for before, line in zip(body[start - 1 :], body[start:], strict=False):
            if (before.startswith(_CLAUSES) and not line.startswith(_CLAUSES)) or _SETJMP.search(before):
                out.append("  call void @carve_trace_resume()")
            if may_cross and line.startswith("  ret "):
                end = type_end(line, len("  ret "))
                if line[len("  ret ") : end] != "void":
                    self._store(out, line[len("  ret ") : end], line[end:].partition(", !")[0], result_cell)
                out.append(f"  call void @carve_trace_leave(i32 %carve.call, {self.pointer} %carve.cells)")
            out.append(line)
        return out

    def _enter(self, out: list[str], definition: Definition, node: int, side: Side) -> int:
        """Returns the offset of the result's cell."""
        header = definition.header
        function = self.declarations.function(node, symbol_name(header.token))
        place = next((argument for argument in header.arguments if "sret(" in argument.attributes), None)
        passed = _passed(function, [argument for argument in header.arguments if argument is not place])
        # A call of a function that is not known spoils the objects that it gets.
        cells = passed or [[argument] for argument in header.arguments if is_pointer(argument.type)][:_MOST_PARAMETERS]
        looks = [(Look.HEAD, 0)] * len(cells) + [(Look.NOTHING, 0)]
        if passed is not None:
            self.functions.append(function)
            in_memory = [is_pointer(cell[0].type) and ".coerce" not in cell[0].name for cell in passed]
            in_memory.append(bool(place or function.result.pointee))
            types = [*(parameter.type for parameter in function.parameters), function.result]
            looks = [self._look(*pair) for pair in zip(types, in_memory, strict=True)]
            self.by_address |= {(function.id, n) for n, t in enumerate(types) if t.kind is Kind.RECORD and in_memory[n]}
        out.append(f"  %carve.cells = alloca i8, i32 {CELL_BYTES * len(looks) + CELL_BYTES}, align 16")
        for number, cell in enumerate([*cells, [place] if place else []]):
            for half, argument in enumerate(cell):
                self._store(out, argument.type, argument.name, CELL_BYTES * number + 8 * half)
        words = [function.id, side.value, len(cells), *(size << 8 | look for look, size in looks)]
        name, array = f"@carve.traced.{len(self.constants)}", f"[{len(words)} x i64]"
        listed = ", ".join(f"i64 {word}" for word in words)
        self.constants.append(f'{name} = private constant {array} [{listed}], section "carve_traced"')
        described = name if self.pointer == "ptr" else f"bitcast ({array}* {name} to i8*)"
        operands = f"{self.pointer} {described}, {self.pointer} %carve.cells"
        out.append(f"  %carve.call = call i32 @carve_trace_enter({operands})")
        return CELL_BYTES * len(cells)

    def _store(self, out: list[str], ir_type: str, value: str, offset: int) -> None:
        self._values += 1
        address = f"%carve.{self._values}"
        out.append(f"  {address} = getelementptr i8, {self.pointer} %carve.cells, i64 {offset}")
        if self.pointer != "ptr":
            out.append(f"  {address}.typed = bitcast i8* {address} to {ir_type}*")
        place = f"ptr {address}" if self.pointer == "ptr" else f"{ir_type}* {address}.typed"
        out.append(f"  store {ir_type} {value}, {place}, align 1")

    def _look(self, used: Type, is_address: bool) -> tuple[Look, int]:
        if used.standard:
            is_kept = used.standard is not Standard.OUTPUT and is_address == (used.kind is not Kind.RECORD)
            is_kept |= used.standard in (Standard.STRING, Standard.VECTOR)
            return (Look[used.standard.name], is_address) if is_kept else (Look.NOTHING, 0)
        if not is_address:
            return (Look.LENGTH, used.size) if used.kind is Kind.INTEGER else (Look.NOTHING, 0)
        if used.element:
            return Look.TEXT if used.is_read_only else Look.BUFFER, used.element.size or 1
        inner = used.pointee or used
        if inner.kind is Kind.POINTER:
            return Look.POINTER, _HEAD_BYTES
        record = self.declarations.records.get(inner.name)
        if inner.kind is Kind.RECORD and not (record and _HEADER.fullmatch(record.file) and not record.is_class):
            return Look.HEAD, _HEAD_BYTES
        return (Look.NOTHING, 0) if inner.kind is Kind.FUNCTION else (Look.FIXED, min(inner.size, _MOST_STRUCT_BYTES))


def _passed(function: Function, arguments: Sequence[Argument]) -> list[list[Argument]] | None:
    """The IR's arguments for each parameter. None if they do not pair up, as with an empty struct or a vector."""

    found: list[list[Argument]] = []
    for argument in arguments:
        if ".coerce1" in argument.name and found and ".coerce0" in found[-1][-1].name:
            found[-1].append(argument)
        else:
            found.append([argument])
    is_plain = all(parameter.type.kind is not Kind.OTHER for parameter in function.parameters)
    return found if is_plain and len(found) == len(function.parameters) <= _MOST_PARAMETERS else None
