"""A unit's call, spelled in C."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

from bridge.engines.templates import render
from bridge.errors import BridgeError
from bridge.printable import quoted
from bridge.slots.model import Slot, Unit
from bridge.toolchain.cxx import demangled
from passes.facts import CType, Function, Shape

_INTEGERS = {1: "int8_t", 2: "int16_t", 4: "int32_t", 8: "int64_t"}
_FLOATS = ("float", "double", "long double")
# static int (*parse)(char *text, int size);
_POINTER = re.compile(r"static\s+([\w\s*]+)\(\*(\w+)\)\s*\(([^()]*)\);")
# Names that the harness or its headers use for something else.
_TAKEN = re.compile(
    r"main|assert|static_assert|data|size|in|argc|argv|value\d+|_?(sig)?(set|long)jmp|(carve|CARVE|LLVMFuzzer|SLOT)_?\w*|_\w+"
    r"|linux|unix|asm|typeof|offsetof|NULL|(size|wchar|ptrdiff|u?int\w+)_t|(sig)?jmp_buf"
)


@dataclass(frozen=True)
class Argument:
    type: str
    name: str


@dataclass(frozen=True)
class NamedSlot:
    constant: str
    note: str


@dataclass(frozen=True)
class Call:
    unit: str
    origin: str
    name: str
    result: str
    arguments: tuple[Argument, ...] | None  # None if C cannot spell them without the program's own types
    slots: tuple[NamedSlot, ...]


def shown(slot: Slot, value: bytes, most: int = 40) -> str:
    return str(slot.number(value)) if slot.is_number else quoted(value, most)


def harness_source(unit: Unit, function: Function) -> str:
    return render("harness.c", call=call_of(unit, function))


def stale_call(path: Path, unit: Unit, function: Function) -> str | None:
    """A warning if an edited harness declares the function otherwise than the program has it now."""
    then, now = (_declared(text) for text in (os.fsdecode(path.read_bytes()), harness_source(unit, function)))
    if not then or (now and _shape(then) == _shape(now)):
        return None
    current = f"is now {_spelled(now)}" if now else "has other parameters now"
    remedy = f"mend the call, or run: carve-bridge emit --force --unit {unit.id}"
    return f"the edited {path} calls {_spelled(then)}, which {current}, so it may crash for no reason; {remedy}"


def _declared(text: str) -> tuple[str, ...] | None:
    """The result, the name and the parameters."""
    return next((found for found in _POINTER.findall(text) if f"{found[1]} = (" in text), None)


def _spelled(declared: tuple[str, ...]) -> str:
    return "{}{}({})".format(*declared)


def _shape(declared: tuple[str, ...]) -> list[str]:
    """An edit may rename parameters, and give pointers their real types."""
    parts = [f"{declared[0]} result", *declared[2].split(",")]
    return ["*" if "*" in part else " ".join(part.replace("const ", "").split()[:-1]) for part in parts]


def call_of(unit: Unit, function: Function) -> Call:
    types = [_spelling(parameter.type) if parameter.plain else None for parameter in function.parameters]
    result = _spelling(function.result) if function.result else "void"
    names = [_parameter_name(parameter.name) for parameter in function.parameters]
    arguments = tuple(Argument(c_type or "", name) for c_type, name in zip(types, names, strict=True))
    constants: list[str] = []
    for slot in unit.slots:
        constant = "SLOT_" + re.sub(r"[^A-Za-z0-9]+", "_", slot.name).strip("_").upper()[:32]
        constants.append(f"{constant}_{len(constants)}" if constant in constants else constant)
    notes = (
        f"{slot.name}: {slot.codec} at {slot.spans[0]}, was {shown(slot, slot.recorded, 24)}" for slot in unit.slots
    )
    name = _identifier(unit.function)
    return Call(
        unit.id,
        f"{demangled(unit.symbol) or unit.function} ({os.path.basename(unit.file)}:{unit.line})",
        f"program_{name}" if _TAKEN.fullmatch(name) else name,
        result or "void",
        arguments if result and all(types) and len(set(names)) == len(names) else None,
        tuple(map(NamedSlot, constants, notes)),
    )


def check_arguments(function: Function, count: int, path: str) -> list[str]:
    """For a check in C with so many parameters: the result, if there is one, and then the arguments."""
    result = [("CARVE_RESULT({})", function.result, True)] if function.result else []
    offered = result + [(f"CARVE_ARG({n}, {{}})", p.type, p.plain) for n, p in enumerate(function.parameters)]
    types = [
        "void *" if t.shape is Shape.POINTER else _spelling(t) if plain else None for _, t, plain in offered[:count]
    ]
    if count > len(offered) or not all(types):
        order = ", ".join([*["the result"] * bool(result), *(parameter.name for parameter in function.parameters)])
        raise BridgeError(
            f"the check in {path} has parameters that the call cannot give it",
            f"It may take the first of these, if they are numbers or pointers: {order}.",
        )
    return [macro.format(c_type) for (macro, _, _), c_type in zip(offered, types, strict=False)]


def _identifier(name: str) -> str:
    return re.sub(r"::|\W|^(?=\d)|^$", "_", name, flags=re.ASCII)


def _parameter_name(name: str) -> str:
    """A program built with -std=c99 may use names that GNU C keeps for itself."""
    return _identifier(name) + "_" * (name in ("linux", "unix", "asm", "typeof"))


def _spelling(c_type: CType) -> str | None:
    if c_type.shape is Shape.POINTER:
        return "char *" if c_type.target and c_type.target.is_byte else "void *"
    if c_type.shape is Shape.FLOAT:
        return c_type.name if c_type.name in _FLOATS else None
    if c_type.shape is not Shape.INTEGER or c_type.size not in _INTEGERS:
        return None
    if c_type.name in ("int", "long", "char", "_Bool", "unsigned int", "unsigned long", "unsigned char"):
        return c_type.name
    return ("" if c_type.signed else "u") + _INTEGERS[c_type.size]
