"""One unit, as a debugger would print its call."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator

from bridge.carving.context import ARGUMENTS, Context, ObjectKind, Target
from bridge.carving.strings import StdStrings
from bridge.carving.view import class_at
from bridge.engines.source import shown
from bridge.printable import quoted
from bridge.slots.model import Slot
from bridge.slots.plan import RunnableUnit
from bridge.toolchain.cxx import demangled
from passes.emitter import CELL_BYTES
from passes.facts import REFERENCE, UNKNOWN, CType, Shape

_DEPTH, _ITEMS, _TEXT_BYTES = 2, 8, 48
_SMART_POINTERS = ("struct std::shared_ptr<", "struct std::__shared_ptr<")


def call_lines(runnable: RunnableUnit) -> Iterator[str]:
    unit, context = runnable.unit, runnable.context
    printer = _Printer(runnable)
    parameters = runnable.graph.functions[unit.call.function].parameters
    arguments = [
        f"{p.name}={printer.value(ARGUMENTS, n * CELL_BYTES, p.type, _DEPTH)}"
        for n, p in enumerate(parameters)
        if p.named
    ]
    arguments += ["..."] * (len(arguments) < len(parameters))
    joined = ", ".join(arguments) if sum(map(len, arguments)) < 80 else "\n    " + ",\n    ".join(arguments)
    yield f"{unit.function} ({joined}) at {os.path.basename(unit.file)}:{unit.line}"
    if signature := demangled(unit.symbol):
        yield f"declared as {signature}"
    yield f"unit {unit.id}, from input {unit.input}: {unit.objects:,} objects, {unit.edges:,} edges"
    yield "faithful" if unit.faithful else f"unfaithful: {unit.divergence}"
    yield from [unit.instability] * bool(unit.instability and unit.faithful)
    yield from ["the variables of its prebuilt libraries are put back after each entry"] * unit.resets_libraries
    if unit.cut_short:
        yield "cut short: its context passes --max-context-mb or --max-context-objects"
    variables = context.named_objects(ObjectKind.VARIABLE)
    for name in runnable.graph.symbols[unit.call.function].references:
        if name in variables:
            symbol = runnable.graph.symbols[runnable.graph.index[name]]
            yield f"  {symbol.c_name} = {printer.value(variables[name], 0, symbol.type, 1)}"
    yield "slots:" if unit.slots else "no slots"
    if unit.slots_left_out:
        yield f"  (the call reads {unit.slots_left_out} more from the input, on which it depends less)"
    for slot in unit.slots:
        yield from _slot_lines(slot)


def _slot_lines(slot: Slot) -> Iterator[str]:
    places = " and ".join(map(str, slot.spans))
    doubt = "" if slot.confirmed else ", not confirmed"
    yield f"  {slot.name} = {shown(slot, slot.recorded)}  {slot.codec} at {places}{doubt}"
    domain = slot.domain
    bounds = f"{'' if domain.low is None else domain.low}..{'' if domain.high is None else domain.high}"
    details = {
        "also in": ", ".join(sink.name for sink in slot.sinks[1:]),
        "moves": ", ".join(companion.name for companion in slot.companions),
        "counted by": ", ".join(f"{field.codec} at {field.span}" for field in slot.lengths),
        "mostly in" if slot.is_number else "mostly of size": bounds * (bounds != ".."),
        "mostly without": quoted(domain.excluded, 40) * bool(domain.excluded),
    }
    yield from (f"      {label} {text}" for label, text in details.items() if text)


class _Printer:
    def __init__(self, runnable: RunnableUnit) -> None:
        self._context: Context = runnable.context
        self._graph = runnable.graph
        self._strings = StdStrings(self._context, self._graph.cxx_library)

    def value(self, number: int, offset: int, c_type: CType, depth: int) -> str:
        context = self._context
        if c_type.shape is Shape.STRING and (string := self._strings.at(number, offset)):
            return quoted(context.read(string.text.object, string.text.offset, string.length), _TEXT_BYTES)
        if c_type.shape in (Shape.STRING, Shape.STREAM):
            return f"<{c_type.name}>"
        if c_type.shape is Shape.STRUCT:
            members = (m for m in c_type.members if offset + m.offset < context.size(number))
            fields = [
                f"{m.name} = " * bool(m.name) + self.value(number, offset + m.offset, m.type, depth) for m in members
            ]
            # A base class and the layers of a container have no name, and many are empty.
            fields = [field for field in fields if field != "{}"]
            if fields and c_type.name.startswith(_SMART_POINTERS if len(fields) > 1 else "struct std::"):
                return fields[0]
            return _braced(fields) if not c_type.name.startswith("struct __") else "{...}"
        element = c_type.target or UNKNOWN
        if c_type.shape is Shape.ARRAY:
            return self._array(number, offset, element, c_type.size or context.size(number) - offset, depth)
        if target := context.pointers(number).get(offset):
            pointee = class_at(self._graph, context, target) or self._graph.complete(element)
            return self._pointer(target, pointee, depth).removeprefix("&" * (c_type.name == REFERENCE))
        data = context.read(number, offset, c_type.size or 8)
        if c_type.shape is Shape.FLOAT and len(data) in (4, 8):
            return f"{struct.unpack('d' if len(data) == 8 else 'f', data)[0]:g}"
        integer = int.from_bytes(data, "little", signed=c_type.signed)
        return str(integer) if c_type.shape is Shape.INTEGER else hex(integer)

    def _array(self, number: int, offset: int, element: CType, size: int, depth: int) -> str:
        if element.is_byte:
            data = self._context.read(number, offset, min(size, 4096))
            text = data.partition(b"\0")[0]
            return quoted(text if text and text.isascii() else data.rstrip(b"\0"), _TEXT_BYTES)
        starts = range(offset, offset + size, element.size or size or 1)[: _ITEMS + 1]
        return _braced([self.value(number, start, element, depth) for start in starts])

    def _pointer(self, target: Target, pointee: CType, depth: int) -> str:
        context, kind = self._context, self._context.kind(target.object)
        name = context.name(target.object)
        if kind is ObjectKind.STREAM:
            descriptor = context.descriptors.get(context.streams.get(target.object, -1))
            return (
                f"<FILE {descriptor.name or 'stdin'} at {descriptor.offset}>"
                if descriptor and descriptor.reads
                else "<FILE>"
            )
        if kind is ObjectKind.CONSTANT and name.startswith("."):
            return self._array(target.object, target.offset, CType(Shape.INTEGER, 1), context.size(target.object), 0)
        room = context.size(target.object) - target.offset
        label = demangled(name) or name.partition("@")[0] or kind.name.lower()
        if not context.has_bytes(target.object) or target.offset < 0 or room <= 0:
            return f"<{label}>"
        if pointee.is_byte or (kind is ObjectKind.STARTUP and depth):
            return self._array(target.object, target.offset, pointee, room, depth - 1)
        if (depth <= 0 and pointee.shape is not Shape.STRING) or not pointee.size:
            return f"<{label}, {room} bytes>"
        return "&" + self.value(target.object, target.offset, pointee, depth - 1)


def _braced(items: list[str]) -> str:
    return "{" + ", ".join(items[:_ITEMS] + ["..."] * (len(items) > _ITEMS)) + "}"
