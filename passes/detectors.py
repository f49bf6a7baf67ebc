"""Edits the unoptimized IR of the checked variant, which UBSan has had already. runtime/detectors/ has the callees."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from passes.emitter import Emitter, Variant
from passes.text import NAME, parse, split_operands, type_end

#   %line = alloca [128 x i8], align 16          %vla = alloca i32, i64 %n, align 16
_ALLOCA = re.compile(f"  (%{NAME}) = alloca (?!inalloca|swifterror)")
#   br i1 %cmp, label %if.then, label %if.end          %cond = select i1 %cmp, i32 1, i32 2
_DECIDES = re.compile(f"  (?:br|switch|%{NAME} = select(?: [a-z]+)*) (i\\d+) (%{NAME}),")
_DEBUG = re.compile(r", !dbg !\d+")
_DEFINES = re.compile(f"  (%{NAME}) = (\\w+) (.*)")
_LOCAL = re.compile(f"%{NAME}")
_INTEGER_OPERAND = re.compile(f"\\bi(?:32|64)(?: [a-z]+)* (%{NAME})")
_PASSES_ON = {
    "add",
    "sub",
    "mul",
    "shl",
    "sdiv",
    "udiv",
    "ashr",
    "lshr",
    "sext",
    "zext",
    "trunc",
    "extractvalue",
    "phi",
}
_TAKES_SIZE = re.compile(r"(?i) @[\w.]*(alloc|memcpy|memmove|memset|read|strn|resize|reserve|_Zn[wa]m)[\w.]*\(")
_NAMES_SIZE = re.compile(r"(?i)size|len(gth)?\b|bytes|index|idx|offset|capacity")
#   %terms = getelementptr inbounds %struct.expr, ptr %0, i32 0, i32 2
_MEMBER = re.compile(f"  (%{NAME}) = getelementptr [a-z ]*(%{NAME}), [^,]*, i32 0, i32 (\\d+)")
#   %arrayidx = getelementptr inbounds [2 x i32], ptr %terms, i64 0, i64 %idxprom
_ELEMENT = re.compile(f"  %{NAME} = getelementptr [a-z ]*\\[.*[ *](%{NAME}), i64 0, i64 ")
_OVERFLOW_REPORT = re.compile(r"  call void @__ubsan_handle_(add|sub|mul|negate)_overflow\(")


def add_detectors(ir: str, keeps_frames: bool) -> str:
    """With `keeps_frames`, or if the module has `main`, what its functions last held is no leak."""
    module = parse(ir)
    emit, names = Emitter(module, Variant.EXPORT), dict[str, int]()
    keeps_frames = keeps_frames or any(definition.header.token == "main" for definition in module.definitions)
    lines = list(module.other_lines)
    for definition in module.definitions:
        lines += (
            definition.line,
            *_edited(_without_struct_hacks(definition.body, module.types), emit, names, keeps_frames),
            "}",
        )
    lines += (f'@carve.name.{n} = private constant [{len(name) + 1} x i8] c"{name}\\00"' for name, n in names.items())
    lines += (f"declare void @carve_{name} nounwind" for name in ("branch(i64)", "sizing(i64)", "keep_frame()"))
    lines.append(f"declare void @carve_fresh({emit.pointer}, i64, {emit.pointer}) nounwind")
    return "\n".join(lines) + "\n"


def _without_struct_hacks(body: Sequence[str], types: Mapping[str, str]) -> list[str]:
    """A struct's last array may stand for one of any length. ASan has checked that against its block."""
    out, last_members, report = list[str](), set[str](), None
    for line in body:
        if line.startswith("  call void @__ubsan_handle_out_of_bounds("):
            report = len(out)
        elif found := _MEMBER.match(line):
            if int(found[3]) == len(split_operands(types.get(found[2], "").strip("<{ }>"))) - 1:
                last_members.add(found[1])
        elif report is not None and (found := _ELEMENT.match(line)):
            out[report], report = out[report] * (found[1] not in last_members), None
        out.append(line)
    return out


def _edited(body: Sequence[str], emit: Emitter, names: dict[str, int], keeps_frames: bool) -> list[str]:
    out, sizes, overflow = list[str](), _sizes(body), ""
    for number, line in enumerate(body):
        if (found := _DECIDES.match(line)) and "!nosanitize" not in line:
            # A switch has its place on its last line.
            last = next(one for one in body[number:] if one.startswith("  ]")) if line.endswith("[") else line
            way = emit.resize(out, found[2], found[1], "i64")
            out.append(f"  call void @carve_branch(i64 {way}){''.join(_DEBUG.findall(last))}")
        elif keeps_frames and line.startswith("  ret ") and not any("musttail" in one for one in out[-2:]):
            out.append("  call void @carve_keep_frame()")
        elif ".with.overflow." in line and (found := _DEFINES.match(line)):
            overflow = found[1]
        elif overflow in sizes and _OVERFLOW_REPORT.match(line):
            out += ("  call void @carve_sizing(i64 1)", line, "  call void @carve_sizing(i64 0)")
            continue
        out.append(line)
        if (found := _ALLOCA.match(line)) and not found[1].endswith(".addr"):
            _fill(out, found[1], line[found.end() :], emit, names)
    return out


def _fill(out: list[str], variable: str, operands: str, emit: Emitter, names: dict[str, int]) -> None:
    ir_type = operands[: type_end(operands, 0)]
    size, count = emit.size_of(ir_type), re.match(r", (i\d+) ([^,]+)", operands[len(ir_type) :])
    if count:
        items, item_size, size = emit.resize(out, count[2], count[1], "i64"), size, emit.value()
        out.append(f"  {size} = mul i64 {items}, {item_size}")
    name = re.sub(r"[^\w.]", "", variable, flags=re.ASCII)
    text = emit.constant_address(f"[{len(name) + 1} x i8]", f"@carve.name.{names.setdefault(name, len(names))}")
    start = emit.cast(out, variable, emit.pointer_to(ir_type), emit.pointer)
    out.append(f"  call void @carve_fresh({emit.pointer} {start}, i64 {size}, {emit.pointer} {text})")


def _sizes(body: Sequence[str]) -> set[str]:
    """The values from which, within this function and in whatever order, a size or an index is made."""
    if not any(".with.overflow." in line for line in body):
        return set()
    sources, pending = defaultdict[str, list[str]](list), []
    for line in body:
        if line.startswith("  store i") and len(named := _LOCAL.findall(line)) > 1 and "*" not in line.split()[1]:
            sources[_place(named[-1])].append(named[0])
            pending += [named[0]] * bool(_NAMES_SIZE.search(_place(named[-1])))
        elif "!nosanitize" in line and ".with.overflow." not in line and " extractvalue " not in line:
            continue
        elif (found := _DEFINES.match(line)) and found[2] == "load":
            sources[found[1]] += map(_place, _LOCAL.findall(split_operands(found[3])[1])[-1:])
        elif found and (found[2] in _PASSES_ON or ".with.overflow." in line):
            sources[found[1]] += _LOCAL.findall(found[3])
        elif (found and found[2] in ("getelementptr", "alloca")) or _TAKES_SIZE.search(line):
            pending += _INTEGER_OPERAND.findall(line)
    return set(_reached(pending, sources))


def _place(address: str) -> str:
    """clang names each address of a member after it, with a number."""
    return "at " + address.rstrip("0123456789") if address[1:].rstrip("0123456789") else address


def _reached(pending: list[str], sources: dict[str, list[str]]) -> Iterator[str]:
    while pending:
        yield (value := pending.pop())
        pending += sources.pop(value, ())
