"""A test's calls in terms that a driver can repeat: each argument by where it came from."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property

from bridge.library.learning.roles import Role, words_of
from bridge.library.tracing.calls import Call, number_in
from passes.tracing.declarations import Function, Kind, Type

_READING = {
    *("get", "is", "isa", "has", "first", "last", "sibling", "find", "count", "size", "length"),
    *("copy", "clone", "duplicate", "dup", "typeof"),
    *("root", "error", "print", "dump", "dumps", "to", "query", "lookup", "equal", "compare", "value", "type", "kind"),
}
_WRITING = {
    *("set", "add", "put", "insert", "append", "push", "pop", "remove", "del", "delete", "clear", "parse", "read"),
    *("replace", "update", "sort", "swap", "resize", "reset", "init", "merge", "detach", "take"),
}


@dataclass(frozen=True)
class Constant:
    number: float
    type: Type
    name: str = field(default="", compare=False)  # the macros that spell it

    @property
    def bits(self) -> bytes:
        if self.type.kind is Kind.FLOAT:
            return struct.pack("<f" if self.type.size == 4 else "<d", self.number)
        return (int(self.number) % (1 << 8 * self.type.size)).to_bytes(self.type.size, "little")

    @property
    def text(self) -> str:
        number, kind = self.number, self.type.kind
        if kind in (Kind.POINTER, Kind.OTHER):
            return "NULL"
        if name := self.name or next((name for name, value in self.type.enumerators if value == number), None):
            return name
        if kind is Kind.FLOAT:
            return repr(number) if math.isfinite(number) else "0.0"
        if self.type.name == "char" and 32 <= number < 127 and chr(int(number)) not in "'\\":
            return f"'{chr(int(number))}'"
        if self.type.name == "bool":
            return str(bool(number)).lower()
        if number == (1 << 8 * self.type.size) - 1 and self.type.size >= 4:
            return f"({self.type.declare()})-1"
        digits = f"{number}{'u' * (number >= 1 << 63)}" if number != -(1 << 63) else "INT64_MIN"
        return f"({self.type.declare()}){digits}" if kind is Kind.ENUM else digits


@dataclass(frozen=True)
class Choice:
    """Flags of which the tests use several. The input's size chooses."""

    options: tuple[Constant, ...]


@dataclass(frozen=True)
class NumberInput:
    """A number that the user has asked to be input. It comes from the first bytes."""

    recorded: Constant


@dataclass(eq=False)
class Data:
    content: bytes
    role: Role
    type: Type
    name: str
    is_terminated: bool
    refusal: str = ""  # why it is no input
    could_be_terminated: bool = False  # a NUL follows its length
    is_adopted: bool = False  # the library frees it
    suffix: str = ""  # of a file's name


@dataclass(frozen=True)
class Length:
    """Of the data in another parameter, or its end."""

    of: int
    more: int = 0


@dataclass(frozen=True)
class Output:
    """A buffer or a stream that the library writes to."""

    size: int
    is_bounded: bool  # the library is told the size
    allocated_at: int = 0
    length: int | None = None  # the parameter that tells it, in elements


@dataclass(frozen=True)
class Variable:
    """The address of a number or of a pointer, for a further result."""

    start: Constant


@dataclass(frozen=True)
class Callback:
    function: Function  # the test's, or a public one
    type: Type
    source: Data | None = None  # what it has given the library to read


@dataclass(frozen=True)
class Given:
    object: Object
    by_address: bool = False  # of the pointer to it


@dataclass(frozen=True)
class Unwritable:
    reason: str


Value = Constant | Choice | NumberInput | Data | Length | Output | Variable | Callback | Given | Unwritable


@dataclass(eq=False)
class Object:
    type: Type  # of a variable for it
    name: str  # the test's, if it is known
    origin: Step | None  # None if the test has declared it, or has found it where the tracer does not see
    fields: tuple[tuple[str, Value], ...] = ()  # that the test has set
    steps: list[Step] = field(default_factory=list)  # that have got it
    flaw: tuple[int, str] | None = None  # from which call on it cannot be made by public means, and why
    is_new: bool = False  # its origin has allocated it
    claims: list[Step] = field(default_factory=list)  # the calls that have returned it, and still await its release
    release: Step | None = None
    is_freed: bool = False  # by the test itself
    content: bytes = b""  # as the library has left it

    @property
    def is_pointer(self) -> bool:
        return self.type.kind is Kind.POINTER

    @property
    def is_declared(self) -> bool:
        """By the test, which passes its address."""
        return not self.origin and not self.is_pointer

    def spoil(self, serial: int, reason: str) -> None:
        self.flaw = self.flaw or (serial, reason)


@dataclass(eq=False)
class Step:
    function: Function
    call: Call
    values: list[Value]
    products: dict[int, Object] = field(default_factory=dict)  # by parameter, and last the result
    is_answered: bool = False  # the test has released what it has returned

    @property
    def status(self) -> Constant | None:
        result, declared = self.call.result, self.function.result
        is_status = declared.kind in (Kind.INTEGER, Kind.ENUM, Kind.BOOL)
        return Constant(number_in(result.bits, declared), declared) if result and is_status else None

    @cached_property
    def objects(self) -> list[tuple[int, Object]]:
        return [(index, value.object) for index, value in enumerate(self.values) if isinstance(value, Given)]

    @property
    def subject(self) -> Object | None:
        return next((given for _, given in self.objects), None)

    @property
    def result(self) -> Object | None:
        return self.products.get(len(self.values))

    @property
    def serial(self) -> int:
        return self.call.serial

    def all_values(self) -> Iterator[Value]:
        """With those in the structs that the test has filled."""
        for value in self.values:
            yield value
            if isinstance(value, Given):
                yield from (inner for _, inner in value.object.fields)

    @cached_property
    def data(self) -> list[Data]:
        found = (value.source if isinstance(value, Callback) else value for value in self.all_values())
        return [value for value in found if isinstance(value, Data)]

    @cached_property
    def obstacle(self) -> str:
        if self.function.is_variadic:
            return "it is variadic"
        return next((value.reason for value in self.all_values() if isinstance(value, Unwritable)), "")

    def only_reads(self, index: int) -> bool:
        if self.function.parameters[index].type.is_read_only:
            return True
        before = self.call.arguments[index]
        is_unchanged = self.call.after.get(index, before).data == before.data
        return _is_getter(self.function) and index == self.objects[0][0] and is_unchanged

    def changes(self, changed: Object) -> bool:
        return any(one is changed and not self.only_reads(index) for index, one in self.objects)


@cache
def _is_getter(function: Function) -> bool:
    """One that lacks the `const` may still say so by its name."""
    words = set(words_of(function.short_name))
    is_link = (
        words & {"next", "prev", "previous"} and function.result.object_name == function.parameters[0].type.object_name
    )
    return bool(words & _READING or is_link) and not words & _WRITING and function.result.kind is not Kind.VOID
