"""Inserts the calls through which the runtime follows frames, stack objects, jumps and comparisons."""

from __future__ import annotations

import re
from collections.abc import Sequence

from passes.emitter import CELL_BYTES, MAX_ARGUMENTS, Emitter, Variant
from passes.text import NAME, Definition, type_end
from passes.variadic import va_start_of

#   %vla = alloca i32, i64 %4, align 16
_ALLOCA = re.compile(f"  (%{NAME}) = alloca ")
_COUNT = re.compile(r", (i\d+) (.+?), align ")
_LOCAL = re.compile(f"%{NAME}")
#   %call = call i32 @_setjmp(ptr noundef @env) #9
_SETJMP = re.compile(r"call i32 @(?:_?setjmp|_{0,2}sigsetjmp)\((.*?)(?:, i32 [^,()]*)?\)(?: #\d+)?(?:, !.*)?$")
#   %cmp = icmp ne i32 %3, %call
_EQUALITY = re.compile(f"  %{NAME} = icmp (?:eq|ne) (i8|i16|i32|i64) (%{NAME}), (%{NAME})")
#   ret i32 %5, !dbg !7          but not          ret i32 (i8*)* %5
_RETURN = re.compile(r"  ret (i1|i8|i16|i32|i64) (?!\(|addrspace\()(.+?)(?:, !.*)?$")
#   call void @__ubsan_handle_add_overflow_abort(ptr @1, i64 %2, i64 %3)         Without `_abort`, most of them return.
_FATAL_CHECK = re.compile(r"@__ubsan_handle_(?:\w+_abort|builtin_unreachable\w*|missing_return\w*)\(")
_BY_VALUE = re.compile(r"byval\(")
# The lines that follow a `landingpad`.
_CLAUSES = tuple(f"          {word}" for word in ("cleanup", "catch ", "filter "))
# The runtime's `enum carve_local_origin`.
_FIXED, _DYNAMIC, _ARGUMENT = range(3)


def insert_probes(definition: Definition, row: str, entry: int, carvable: bool, emit: Emitter) -> list[str]:
    """`row` is the address of the function's row in the table of symbols, `entry` its first edge. Without a
    row its frame is not followed."""
    body, probing = definition.body, emit.variant is Variant.SYSTEM and bool(row)
    escaping = _escaping_names(body) if probing else set()
    prologue, landings = _end_of_prologue(body), _ends_of_landing_pads(body) if probing else ()
    out = list(body[:prologue])
    if probing:
        _enter(out, definition, row, carvable, emit)
        for line in body[1:prologue]:
            _register(out, line, escaping, emit, origin=_FIXED)
    out += emit.count(emit.counter(entry))
    left = False
    for index, line in enumerate(body[prologue:], prologue):
        if index in landings:
            out.append("  call void @carve_resume(i32 %carve.frame)")
        if "@__ubsan_handle_" in line and _FATAL_CHECK.search(line):
            out.append("  call void @carve_undefined()")
        elif probing and (line.startswith("  ret ") or "musttail call" in line):
            if not left:
                _leave(out, line, emit)
            left = "musttail" in line
        elif probing and (found := _EQUALITY.match(line)):
            operands = [_widen(out, found[1], operand, emit) for operand in (found[2], found[3])]
            out.append(f"  call void @carve_compare(i64 {operands[0]}, i64 {operands[1]})")
        out.append(line)
        if probing and " = alloca " in line:
            _register(out, line, escaping, emit, origin=_DYNAMIC)
        elif "setjmp(" in line and (found := _SETJMP.search(line)):
            end = type_end(found[1], 0)
            buffer = emit.cast(out, found[1][end:].replace(" noundef", "", 1).strip(), found[1][:end], emit.pointer)
            out.append(f"  call void @carve_armed({emit.pointer} {buffer})")
            if probing:
                out.append("  call void @carve_resume(i32 %carve.frame)")
    return out


def insert_support_probes(definition: Definition, emit: Emitter) -> list[str]:
    """Support code has no frames. But it hands its stack objects to the program, and may catch what that throws."""
    body = definition.body
    escaping, prologue, landings = _escaping_names(body), _end_of_prologue(body), _ends_of_landing_pads(body)
    out = [*body[:prologue], "  %carve.mark = call i64 @carve_mark()", "  %carve.frame = trunc i64 %carve.mark to i32"]
    marked = len(out)
    for line in body[1:prologue]:
        _register(out, line, escaping, emit, origin=_FIXED)
    if (len(out) == marked and not landings) or any("musttail call" in line for line in body):
        return list(body)
    for index, line in enumerate(body[prologue:], prologue):
        if index in landings:
            out.append("  call void @carve_resume(i32 %carve.frame)")
        if line.startswith(("  ret ", "  resume ")):
            out.append("  call void @carve_release(i64 %carve.mark)")
        out.append(line)
    return out


def _end_of_prologue(body: Sequence[str]) -> int:
    return next(index for index, line in enumerate(body) if index and not _ALLOCA.match(line))


def _ends_of_landing_pads(body: Sequence[str]) -> set[int]:
    """The numbers of the lines at which the function goes on after an exception has ended its callees."""
    return {n for n in range(1, len(body)) if body[n - 1].startswith(_CLAUSES) and not body[n].startswith(_CLAUSES)}


def _enter(out: list[str], definition: Definition, row: str, carvable: bool, emit: Emitter) -> None:
    header, pointer, caller = definition.header, emit.pointer, emit.value()
    va_start = va_start_of(definition) if carvable else ""
    if va_start:
        out.append("  %carve.rest = alloca [32 x i8], align 16")
    if carvable and header.arguments:
        whole = emit.pointer_to(f"[{MAX_ARGUMENTS * CELL_BYTES} x i8]")
        block = emit.cast(out, "@carve_arguments", whole, pointer)
        blank = f"<{CELL_BYTES // 8} x i64>"
        for index, argument in enumerate(header.arguments):
            for ir_type, value in ((blank, "zeroinitializer"), (argument.type, argument.name)):
                cell = emit.cell(out, block, index, ir_type)
                out.append(f"  store {ir_type} {value}, {cell}, align 8, {emit.unchecked}")
    out.append(f"  {caller} = call {pointer} @llvm.returnaddress(i32 0)")
    out.append(f"  %carve.frame = call i32 @carve_enter({pointer} {row}, {pointer} {caller})")
    for argument in header.arguments:
        if found := _BY_VALUE.search(argument.attributes):
            copied = argument.attributes[found.end() : type_end(argument.attributes, found.end())]
            address = emit.cast(out, argument.name, argument.type, pointer)
            out.append(f"  call void @carve_local({pointer} {address}, i64 {emit.size_of(copied)}, i32 {_ARGUMENT})")
    if va_start:
        rest = emit.cast(out, "%carve.rest", emit.pointer_to("[32 x i8]"), pointer)
        out.append(f"  call void {va_start}({pointer} {rest})")
        out.append(f"  call void @carve_variadic({pointer} {rest}, i32 {len(header.arguments)})")
    out.append("  call void @carve_entered()")


def _register(out: list[str], line: str, escaping: set[str], emit: Emitter, origin: int) -> None:
    found = _ALLOCA.match(line)
    if not found or found[1] not in escaping:
        return
    end = type_end(line, found.end())
    ir_type = line[found.end() : end]
    size = emit.size_of(ir_type)
    if count := _COUNT.match(line, end):
        elements, product = _widen(out, count[1], count[2], emit), emit.value()
        out.append(f"  {product} = mul i64 {elements}, {size}")
        size = product
    address = emit.cast(out, found[1], emit.pointer_to(ir_type), emit.pointer)
    out.append(f"  call void @carve_local({emit.pointer} {address}, i64 {size}, i32 {origin})")


def _leave(out: list[str], line: str, emit: Emitter) -> None:
    found = _RETURN.match(line)
    result = _widen(out, found[1], found[2], emit) if found else "0"
    out.append(f"  call void @carve_leave(i32 %carve.frame, i64 {result})")


def _widen(out: list[str], ir_type: str, value: str, emit: Emitter) -> str:
    if ir_type == "i64":
        return value
    wide = emit.value()
    out.append(f"  {wide} = zext {ir_type} {value} to i64")
    return wide


def _escaping_names(body: Sequence[str]) -> set[str]:
    """The local names that are used for more than loading and storing: a pointer to those can reach a callee."""
    used: list[str] = []
    for index, line in enumerate(body):
        if line.startswith("  store "):
            used.append(line[: line.rfind(", ", 0, line.find(", align"))])
        elif " = bitcast " in line and "@llvm.lifetime." in body[index + 1]:
            continue
        elif not any(mark in line for mark in (" = load ", " = alloca ", "@llvm.lifetime.", "@llvm.dbg.", "#dbg_")):
            used.append(line)
    return set(_LOCAL.findall("\n".join(used)))
