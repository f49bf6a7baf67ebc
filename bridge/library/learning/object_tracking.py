"""Follows the objects through a trace, and so turns its calls into steps."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import A_PATH, Bytes, Role, is_length, is_user_data, text_in
from bridge.library.learning.steps import (
    Callback,
    Constant,
    Data,
    Given,
    Length,
    Object,
    Output,
    Step,
    Unwritable,
    Value,
    Variable,
)
from bridge.library.tracing.calls import Call, Freed, Region, Skipped, Trace, TracedValue, is_unset, number_in
from passes.tracing.declarations import Field, Form, Function, Kind, Parameter, Standard, Type

_MOST_FIXED_BYTES = 4096
_SUFFIX = re.compile(rb"\.[A-Za-z0-9]{1,8}$")


class ObjectTracker:
    """For one process."""

    def __init__(self, interface: Interface) -> None:
        self._interface = interface
        self._objects: dict[int | tuple[str, bytes], Object] = {}  # by address, or a struct's copy by its contents
        self._blocks: dict[int, list[Data]] = {}  # the data in each block of the heap
        self._sources: dict[Function, Data] = {}  # by the callback that is giving it
        self._serial = 0

    def take(self, event: Call | Freed | Skipped) -> Step | None:
        if isinstance(event, Freed):
            self._blocks.pop(event.address, None)
            if freed := self._objects.pop(event.address, None):
                freed.is_freed = True
                self._answer(freed)
            return None
        if isinstance(event, Skipped):
            known, function = self._objects.get(event.address), event.function
            if known and not (function and (function.parameters[0].type.is_read_only or self._is_fed(known, function))):
                known.spoil(self._serial, "some of the test's calls on it were not traced")
            return None
        self._serial, step = event.serial, None
        if event.function and self._interface.is_public(event.function):
            step = self._step(event.function, event)
        else:
            self._spoil_arguments(event)
        for callback in event.callbacks:
            self._note_piece(callback)
        for address in event.freed:
            self._objects.pop(address, None)
            for data in self._blocks.pop(address, ()):
                data.is_adopted = True
        if step and event.after:
            self._add_products(step)
        return step

    @staticmethod
    def _is_fed(known: Object, function: Function) -> bool:
        return any(step.function is function for step in known.steps[-3:])

    def _spoil_arguments(self, call: Call) -> None:
        function = call.function
        name = f"{function.name}, which is not public" if function else "a function that could not be traced"
        for index, seen in enumerate(call.arguments):
            is_harmless = function and (
                function.parameters[index].type.is_read_only or function.form is Form.DESTRUCTOR
            )
            if (known := self._objects.get(seen.address)) and not is_harmless:
                known.spoil(call.serial, f"the test passes its object to {name}")

    def _step(self, function: Function, call: Call) -> Step:
        roles = self._interface.roles(function)
        values = [self._value(call, index, roles.get(index)) for index in range(len(function.parameters))]
        for index, role in roles.items():
            data = values[index]
            if isinstance(data, Data) and role.length is not None and data.role is not Role.TEXT:
                values[role.length] = Length(index, role.counts_terminator)
        step = Step(function, call, values)
        for index, given in step.objects:
            given.steps.append(step)
            if index in call.after and not given.is_pointer:
                given.content = call.after[index].data
        if self._interface.releases(function) and step.objects:
            released = step.objects[0][1]
            released.release = step
            self._answer(released)
            if not released.is_pointer:
                self._objects.pop(call.arguments[step.objects[0][0]].address, None)
        return step

    @staticmethod
    def _answer(released: Object) -> None:
        """The call that has made it comes first, since one that only finds it seldom adds a reference."""
        if released.claims:
            claim = released.claims.pop(0 if released.claims[0] is released.origin and released.is_new else -1)
            claim.is_answered = True

    def _value(self, call: Call, index: int, role: Bytes | None) -> Value:
        assert call.function
        parameter, seen = call.function.parameters[index], call.arguments[index]
        declared, inner = parameter.type, parameter.type.pointee
        if declared.is_number:
            return Constant(number_in(seen.bits, declared), declared)
        if inner and not seen.address:
            return Constant(0, declared)
        if role:
            return self._bytes(call, index, role)
        if call.function.form is Form.CONSTRUCTOR and not index:
            return Constant(0, declared)
        if inner and inner.kind is Kind.FUNCTION:
            return self._callback(call, seen.address, declared)
        if inner and self._interface.takes_array(call.function, index):
            if inner.is_const or not (is_unset(seen.data[:4]) or self._interface.fills_array(call.function, index)):
                return Unwritable(f"`{parameter.name}` is an array")
            return Output(seen.room, True, length=index + 1)
        if self._interface.takes_uncounted_array(call.function, index):
            return Unwritable(f"`{parameter.name}` is an array, and the function is not told its size")
        if declared.object_name:
            return self._object(call, index)
        if inner and inner.is_number and len(seen.data) == inner.size:
            start = (
                0
                if is_unset(seen.data) or not (inner.is_const or is_length(parameter))
                else number_in(seen.data, inner)
            )
            return (
                Constant(start, inner)
                if declared.kind is Kind.REFERENCE and inner.is_const
                else Variable(Constant(start, inner))
            )
        if inner and inner.kind is Kind.POINTER and len(seen.data) >= 8:
            return self._pointer(call, index, inner)
        return Unwritable(f"`{parameter.name}` is a {declared.declare()}")

    def _pointer(self, call: Call, index: int, inner: Type) -> Value:
        """The argument is the address of one. That may still hold what an earlier call has left."""
        assert call.function
        before, after = int.from_bytes(call.arguments[index].data[:8], "little"), call.after.get(index)
        if (known := self._objects.get(before)) and (self._interface.releases(call.function) or not index):
            return Given(known, by_address=True)
        is_blank = not before or is_unset(call.arguments[index].data[:8])
        has_data = any(role.role is not Role.OUTPUT for role in self._interface.roles(call.function).values())
        if is_blank or (after and after.address != before and (inner.object_name or has_data)):
            return Variable(Constant(0, inner))
        return Unwritable(f"`{call.function.parameters[index].name}` points to a pointer that the test has set")

    def _bytes(self, call: Call, index: int, role: Bytes) -> Value:
        assert call.function
        parameter, seen = call.function.parameters[index], call.arguments[index]
        if role.role is Role.USER:
            return Constant(0, parameter.type)
        if (made := self._objects.get(seen.address)) and made.type.element and self._interface.releases(call.function):
            return Given(made)
        if role.role is Role.OUTPUT:
            if parameter.type.standard is Standard.INPUT:
                return Unwritable(f"`{parameter.name}` is a stream that cannot be read twice")
            is_told = role.length is not None or bool(parameter.type.standard) or _has_room_next(call, index)
            return Output(seen.room, is_told, seen.allocated_at, role.length)
        if role.role is Role.UNKNOWN:
            return Unwritable(f"`{parameter.name}` is no input: {role.refusal}")
        if role.role is Role.FILE:
            suffix = b"".join(_SUFFIX.findall(seen.data.partition(b"\0")[0])).decode()
            refusal = "" if seen.file else A_PATH
            return Data(seen.file, Role.FILE, parameter.type, parameter.name, False, refusal, suffix=suffix)
        if role.role is Role.FIXED:
            content = seen.data.ljust(seen.room, b"\0")[:_MOST_FIXED_BYTES]
            return Data(content, Role.FIXED, parameter.type, parameter.name, False)
        kind, size = role.role, len(seen.data)
        if role.length is not None:
            other, declared = call.arguments[role.length], call.function.parameters[role.length].type
            size = other.address - seen.address if kind is Role.RANGE else int(number_in(other.bits, declared))
            if size < 0 or size >= 1 << 62 or size == (1 << 32) - 1 or (not size and role.zero_is_sentinel):
                kind = Role.TEXT
        content = seen.data[: size - role.counts_terminator]
        if kind is Role.TEXT:
            element = parameter.type.element
            if (text := text_in(seen, element.size if element and element.size else 1)) is None:
                return Unwritable(f"`{parameter.name}` has no terminator")
            content = text
        elif size > max(seen.room, len(seen.data)):
            return Unwritable(f"the length of `{parameter.name}` is more than its size")
        is_trusted = kind is Role.TEXT and seen.born and not self._interface.takes_literals(call.function, index)
        is_trusted = is_trusted and (call.function, index) not in self._interface.asked
        refusal = role.refusal or "the library has made it, and it comes with no length" * bool(is_trusted)
        data = Data(content, kind, parameter.type, parameter.name, kind is Role.TEXT or role.counts_terminator, refusal)
        data.could_be_terminated = kind in (Role.COUNTED, Role.RANGE) and seen.data[size : size + 1] == b"\0"
        if seen.region == Region.HEAP and seen.address == seen.base and not seen.born:
            self._blocks.setdefault(seen.base, []).append(data)
        return data

    def _callback(self, call: Call, address: int, declared: Type) -> Value:
        if not (function := self._interface.function_at(call.binary, address)):
            return Unwritable("a callback is neither the test's nor public")
        if self._interface.is_public(function):
            return Callback(function, declared)
        model = self._interface.callback_model(function)
        if model.obstacle:
            return Unwritable(f"the callback {function.name} {model.obstacle}")
        if model.fills is None:
            return Callback(function, declared)
        self._sources[function] = Data(b"", Role.COUNTED, declared, function.name, False)
        return Callback(function, declared, self._sources[function])

    def _note_piece(self, call: Call) -> None:
        if call.function and (source := self._sources.get(call.function)):
            source.content += self._interface.callback_model(call.function).piece_of(call)

    def _object(self, call: Call, index: int) -> Value:
        assert call.function
        parameter, seen = call.function.parameters[index], call.arguments[index]
        declared, name = parameter.type, parameter.type.object_name
        record = self._interface.open_struct(name)
        is_copy = declared.kind is Kind.RECORD and bool(record)
        content = (
            seen.bits[: declared.size]
            if is_copy and not self._interface.is_by_address(call.function, index)
            else seen.data
        )
        known = self._objects.get((name, content) if is_copy else seen.address)
        if known and self._interface.are_related(known.type.object_name, name):
            is_changed = record and not known.is_pointer and known.content != content[: len(known.content)]
            if not is_changed or is_copy or known.type.kind is Kind.REFERENCE:
                return Given(known)
        else:
            known = None
        if not record or seen.born or (seen.region == Region.HEAP and seen.address != seen.base):
            found = Object(
                declared, "", None, flaw=(0, f"the test gets `{parameter.name}` in a way that is not traced")
            )
            if seen.born and not is_copy and seen.address not in self._objects:
                self._objects[seen.address] = found
            return Given(found)
        fields = tuple(self._fields(call, record.fields, content, ""))
        if known and any(isinstance(value, Unwritable) for _, value in fields):
            changed = (f for f in record.fields if _bytes_of(f, known.content) != _bytes_of(f, content))
            if field := next((f for f in changed if not is_user_data(Parameter(f.name, f.type))), None):
                known.spoil(call.serial, f"the test sets its field {field.name}")
            return Given(known)
        assert declared.record
        spelling = declared.record.spelling.removeprefix("const ")
        variable = seen.name if seen.address == seen.base and seen.name.isidentifier() else parameter.name
        made = Object(
            replace(declared.record, spelling=spelling, is_const=False), variable, None, fields, content=content
        )
        if not is_copy:
            self._objects[seen.address] = made
        return Given(made)

    def _fields(
        self, call: Call, fields: tuple[Field, ...], content: bytes, prefix: str
    ) -> Iterator[tuple[str, Value]]:
        """Those that the test has set to anything but zero."""
        for field in fields:
            data, name, declared = _bytes_of(field, content), prefix + field.name, field.type
            is_blank = not data.strip(b"\0\xaa\xbe") or (declared.kind is Kind.FLOAT and not data.strip(b"\xff"))
            inner = self._interface.open_struct(declared.name) if declared.kind is Kind.RECORD else None
            if is_blank or is_user_data(Parameter(field.name, declared)):
                continue
            if declared.is_number:
                yield name, Constant(number_in(data.ljust(declared.size, b"\0"), declared), declared)
            elif declared.pointee and declared.pointee.kind is Kind.FUNCTION:
                yield name, self._callback(call, int.from_bytes(data, "little"), declared)
            elif inner and not inner.is_union:
                yield from self._fields(call, inner.fields, data, f"{name}." if field.name else prefix)
            elif self._interface.is_filled_by(call):
                continue  # with what an earlier call has left
            else:
                yield (
                    name,
                    Unwritable(f"the test sets the field `{name}` of a struct to what a driver cannot write"),
                )

    def _add_products(self, step: Step) -> None:
        function, call = step.function, step.call
        if function.form is Form.CONSTRUCTOR:
            seen, declared = call.arguments[0], function.parameters[0].type.pointee
            assert declared
            step.products[0] = self._objects[seen.address] = Object(declared, seen.name, step)
        for index, seen in call.after.items():
            is_result = index == len(function.parameters)
            declared = function.result if is_result else function.parameters[index].type.pointee
            if not declared or not (is_result or (isinstance(step.values[index], Variable) and declared.pointee)):
                continue
            if declared.kind is Kind.RECORD and declared.object_name:
                is_in_place = self._interface.is_by_address(function, index)
                content = seen.data if is_in_place else seen.bits[: declared.size]
                made = step.products[index] = Object(declared, seen.name * is_in_place, step, content=content)
                self._objects[declared.name, content] = made
                self._objects |= {seen.address: made} if is_in_place else {}
            elif (declared.object_name or declared.element) and seen.address:
                self._add_pointer(step, index, seen, declared)

    def _add_pointer(self, step: Step, index: int, seen: TracedValue, declared: Type) -> None:
        is_new = seen.born == step.call.serial
        known = None if is_new else self._objects.get(seen.address)
        if known and any(known is given for _, given in step.objects):
            return
        made = step.products[index] = Object(declared, "", step, is_new=is_new, content=seen.data, claims=[step])
        if not known:
            self._objects[seen.address] = made
        elif self._interface.are_related(known.type.object_name, declared.object_name):
            known.claims.append(step)


def _has_room_next(call: Call, index: int) -> bool:
    """The next argument points to the room in this one, as in `uncompress(out, &room, ...)`."""
    assert call.function
    for parameter, seen in list(zip(call.function.parameters, call.arguments, strict=True))[index + 1 : index + 2]:
        if (inner := parameter.type.pointee) and is_length(parameter) and len(seen.data) == inner.size:
            return 0 < number_in(seen.data, inner) <= call.arguments[index].room
    return False


def _bytes_of(field: Field, content: bytes) -> bytes:
    start, shift = divmod(field.offset_bits, 8)
    if not shift and not field.bits % 8:
        return content[start : start + field.bits // 8]
    if is_unset(content[start : start + 1]):
        return b""
    return (int.from_bytes(content[start : start + 9], "little") >> shift & (1 << field.bits) - 1).to_bytes(8, "little")


def steps_of(trace: Trace, interface: Interface) -> Iterator[Step]:
    followers: dict[int, ObjectTracker] = {}
    for event in trace.events:
        if event.process not in followers:
            followers[event.process] = ObjectTracker(interface)
        if step := followers[event.process].take(event):
            yield step
