"""Keeps the optimizer from deleting a fault that the user's own build has.

To an optimizer, a path that must fault is never taken, and an access whose value nothing needs is never made. ASan adds
its checks only afterwards. So a value is *kept* by a volatile store, which makes it needed and lets a pointer escape,
and *hidden* by mixing it with a zero that is read at run time. Clang's flags keep null pointers and endless loops.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from passes.emitter import Emitter
from passes.text import NAME, Header, is_pointer, result_type, split_operands, type_end

#   %div = sdiv i32 %0, %1, !dbg !7
_DIVISION = re.compile(rf"  (%{NAME}) = ([su](?:div|rem)) (?:exact )?(i\d+) (.*)")
_SAFE_DIVISOR = re.compile(r"(?!-1$)-?[1-9]\d*")
_ALLOCA = re.compile(f"  (%{NAME}) = alloca ")
#   %0 = load i32, ptr %n.addr, align 4          store atomic i32 1, ptr @flag seq_cst, align 4
_ACCESS = re.compile(f"(  (?:%{NAME} = load|store) (?:atomic )?)(volatile )?(.*)")
_LOCAL_ADDRESS = re.compile(f" (%{NAME}), align ")
#   call void @llvm.memcpy.p0.p0.i64(ptr align 1 %to, ptr align 1 %from, i64 %n, i1 false)
_BLOCK_ACCESS = re.compile(r"(  call void @llvm\.mem(?:cpy|move|set)\..*), i1 false\)")
#   %call = call noalias ptr @malloc(i64 noundef 8)
_CALL = re.compile(rf"  (%{NAME}) = call( [^@]*) @(?!llvm\.){NAME}\(")
#   %add = add nsw i32 %0, 1         Unoptimized, it wraps around.
_NO_OVERFLOW = re.compile(f"(  %{NAME} = (?:add|sub|mul|shl|getelementptr))(?: (?:nsw|nuw|inbounds))+ ")
_SCALAR = re.compile(r"i(?:1|8|16|32|64)|float|double")
_LOCAL = re.compile(f"%{NAME}")
_ADDED = "%carve."


def hide_divisors(body: Sequence[str], unoptimized: bool, emit: Emitter) -> list[str]:
    """Without optimization even `0 / n` divides, and so does a division whose result is unused."""
    out: list[str] = []
    for line in body:
        found = _DIVISION.match(line) if "div " in line or "rem " in line else None
        if not found:
            out.append(line)
            continue
        result, operation, ir_type = found[1], found[2], found[3]
        dividend, divisor, *metadata = split_operands(found[4])
        if _SAFE_DIVISOR.fullmatch(divisor):
            out.append(line)
            continue
        divisor = emit.hide(out, ir_type, divisor)
        dividend = emit.hide(out, ir_type, dividend) if unoptimized else dividend
        out.append(", ".join([f"  {result} = {operation} {ir_type} {dividend}", divisor, *metadata]))
        if unoptimized:
            out.append(emit.keep("i64", emit.resize(out, result, ir_type, "i64")))
    return out


def keep_interface(header: Header, body: Sequence[str], emit: Emitter) -> list[str]:
    """For a function that may be inlined: its arguments and its result stay needed, as they are in a call."""
    out = [body[0], *(emit.keep(item.type, item.name) for item in header.arguments if _is_scalar(item.type))]
    # Nothing may stand between a musttail call and its return.
    keeps_result = _is_scalar(header.result) and not any("musttail call" in line for line in body)
    for line in body[1:]:
        if keeps_result and line.startswith("  ret "):
            out.append(emit.keep(header.result, split_operands(line.removeprefix(f"  ret {header.result} "))[0]))
        out.append(line)
    return out


def keep_accesses(body: Sequence[str], emit: Emitter) -> list[str]:
    """For code that the user did not optimize: only plain local variables may still become registers."""
    plain = _plain_variables(body)
    out = []
    for line in body:
        kept = ""
        if "!nosanitize" in line or line.startswith(f"  {_ADDED}"):
            pass
        elif found := _ACCESS.match(line):
            address = _LOCAL_ADDRESS.search(found[3])
            if not found[2] and not (address and address[1] in plain):
                line = f"{found[1]}volatile {found[3]}"
        elif found := _ALLOCA.match(line):
            if found[1] not in plain:
                kept = emit.keep(emit.pointer_to(line[found.end() : type_end(line, found.end())]), found[1])
        elif found := _CALL.match(line):
            # A variadic call spells the whole type of its function, and none of those is pure.
            result = result_type(found[2])
            kept = emit.keep(result, found[1]) if "..." not in result and _is_scalar(result) else ""
        elif found := _BLOCK_ACCESS.match(line):
            line = f"{found[1]}, i1 true){line[found.end() :]}"
        elif found := _NO_OVERFLOW.match(line):
            line = f"{found[1]} {line[found.end() :]}"
        out += [line, kept] if kept else [line]
    return out


def _plain_variables(body: Sequence[str]) -> set[str]:
    """Those that are only ever loaded and stored whole, which cannot fault."""
    types: dict[str, str] = {}
    other_uses = []
    for index, line in enumerate(body):
        if found := _ALLOCA.match(line):
            end = type_end(line, found.end())
            types[found[1]] = line[found.end() : end] if line.startswith(", align", end) else ""
        elif found := _ACCESS.match(line):
            operands, address = found[3], _LOCAL_ADDRESS.search(found[3])
            if address and types.get(address[1]) == operands[: type_end(operands, 0)]:
                operands = operands[: address.start()]
            other_uses.append(operands)
        elif " = bitcast " in line and "@llvm.lifetime." in body[index + 1]:
            continue
        elif not any(mark in line for mark in ("@llvm.lifetime.", "@llvm.dbg.", "#dbg_")):
            other_uses.append(line)
    return types.keys() - set(_LOCAL.findall("\n".join(other_uses)))


def _is_scalar(ir_type: str) -> bool:
    return is_pointer(ir_type) or bool(_SCALAR.fullmatch(ir_type))
