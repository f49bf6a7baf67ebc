"""A library's public functions, with what all of the tests' calls together show of each."""

from __future__ import annotations

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.learning.roles import Bytes, Role, is_length, name_of, roles_of, words_of
from bridge.library.learning.steps import Constant
from bridge.library.learning.vocabulary import Vocabulary
from bridge.library.tracing.boundary import Boundary
from bridge.library.tracing.calls import Call, Trace, TracedValue, is_unset, number_in
from bridge.library.tracing.tracer import Facts
from bridge.system.reports import Frame
from passes.tracing.declarations import Field, Form, Function, Kind, Record

_RELEASING = {
    *("free", "delete", "destroy", "close", "release", "fini", "cleanup", "dispose", "deinit", "uninit", "term"),
    *("unref", "decref", "end"),
}
_ASKED_ROLES = {Role.UNKNOWN: Role.FIXED, Role.USER: Role.FIXED, Role.OUTPUT: Role.FIXED}
_FREEING = {"free", "destroy", "dispose", "cleanup"}
_CLOSING, _DELETING = {"close", "end"}, {*_FREEING, "delete"}
_SAMPLES = 64
# &buffer.data    &(state->size)
_MEMBER = re.compile(r"&\(?\w+(\.|->)")
_KIND = re.compile(r"(?i)(\w*_|m)?(type|kind|tag)_?")


@dataclass(frozen=True)
class CallbackModel:
    """What a callback of the tests does, as far as the library can tell."""

    result: Constant | None = None
    returns: int | None = None  # the parameter that it returns instead
    fills: int | None = None  # the buffer into which it reads
    room: int = 0
    count: int | None = None  # the parameter that gets how much that was, unless that is the result
    obstacle: str = ""

    def piece_of(self, call: Call) -> bytes:
        assert call.function and self.fills is not None
        if not call.result:
            return b""
        counted = call.function.result if self.count is None else call.function.parameters[self.count].type.pointee
        assert counted
        size = int(number_in(call.result.bits if self.count is None else call.after[self.count].data, counted))
        return call.after[self.fills].data[: size if 0 < size < 1 << 31 else 0]


class Interface:
    def __init__(
        self,
        boundary: Boundary,
        facts: Facts,
        traces: Sequence[Trace],
        paths: Collection[str],
        place_of: Callable[[Path, int], Frame | None],
    ) -> None:
        """`paths` are the names of the files that the tests have touched."""
        self.boundary, self._facts, self._paths, self.place_of = boundary, facts, paths, place_of
        self.calls: dict[Function, list[Call]] = defaultdict(list)
        self.vocabulary = Vocabulary(boundary.public_files, self.calls, place_of)
        self._stale: set[TracedValue] = set()
        for trace in traces:
            self._add(trace)
        self.is_public, self.roles, self.releases = cache(self._is_public), cache(self._roles), cache(self._releases)
        self.callback_model, self.function_at, self.ancestors = (
            cache(self._callback_model),
            cache(self._function_at),
            cache(self._ancestors),
        )
        self.has_empty_sentinel, self.takes_array = cache(self._has_empty_sentinel), cache(self._takes_array)
        self.takes_uncounted_array = cache(self._takes_uncounted_array)
        self.takes_literals, self.kind_field = cache(self._takes_literals), cache(self._kind_field)

    def _add(self, trace: Trace) -> None:
        left: dict[int, bytes] = {}
        for outer in (event for event in trace.events if isinstance(event, Call)):
            for call in (outer, *outer.callbacks):
                if call.function:
                    self.calls[call.function].append(call)
            for index, after in outer.after.items():
                before = outer.arguments[index] if index < len(outer.arguments) else after
                if (known := left.get(before.address)) and known.startswith(before.data[:8]):
                    self._stale.add(before)
                if after.data != before.data:
                    left[before.address] = after.data

    @cached_property
    def public(self) -> list[Function]:
        return [function for function in self._facts.functions.values() if self.is_public(function)]

    @cached_property
    def is_cxx(self) -> bool:
        return any(
            function.symbol.startswith("_Z") and not function.symbol.startswith("_ZL") for function in self.public
        )

    @cached_property
    def overloaded(self) -> set[str]:
        return {name for name, count in Counter(function.name for function in self.public).items() if count > 1}

    @cached_property
    def throwing(self) -> set[str]:
        """The names of those that a test has seen throw."""
        thrown = (function for function, calls in self.calls.items() if not all(call.after for call in calls))
        return {function.name for function in thrown if self.is_cxx and self.boundary.throws}

    def _is_public(self, function: Function) -> bool:
        """A header beside the sources that has nothing but static functions is their helper."""
        header = self.boundary.header_of(function)
        is_helper = (
            header and self._external and header not in self._external and not self.boundary.is_installed(header)
        )
        return bool(header and not is_helper)

    @cached_property
    def _external(self) -> set[str | None]:
        """The headers that declare a function of the library's source files."""
        sources = set(self.boundary.sources)
        return {self.boundary.header_of(one) for one in self._facts.functions.values() if one.file in sources} - {None}

    def _roles(self, function: Function) -> dict[int, Bytes]:
        roles = roles_of(function, self.calls[function], self._paths, self._stale)
        for index in (index for index in roles if (function, index) in self.asked):
            role = roles[index]
            roles[index] = replace(role, role=_ASKED_ROLES.get(role.role, role.role), refusal="")
            if role.role is Role.OUTPUT and role.length is not None:
                roles[index] = replace(role, role=Role.COUNTED)
        return roles

    @cached_property
    def asked(self) -> set[tuple[Function, int]]:
        """The parameters that --input names."""
        return {found for wish in self.boundary.wishes.inputs for found in self._named_by(wish)}

    def _named_by(self, wish: str) -> list[tuple[Function, int]]:
        name, _, parameter = wish.rpartition(":")
        functions = [function for function in self.public if f"::{function.name}".endswith(f"::{name}")]
        if not functions:
            near = difflib.get_close_matches(name, [function.name for function in self.public])
            advice = f"Did you mean {' or '.join(near)}?" if near else "If its header is public, say so with --public."
            raise BridgeError(f"--input {wish} names no public function of the library", advice)
        found = [(f, n) for f in functions for n in range(len(f.parameters)) if parameter == name_of(f, n)]
        if not found:
            names = dict.fromkeys(name_of(f, n) for f in functions for n in range(len(f.parameters)))
            raise BridgeError(f"--input {wish} names no parameter of {name}", f"It has: {', '.join(names) or 'none'}")
        return found

    def _takes_literals(self, function: Function, index: int) -> bool:
        return any(call.arguments[index].data and not call.arguments[index].born for call in self.calls[function])

    def _releases(self, function: Function) -> bool:
        """Whether it ends the life of its one object, or drops a reference to it."""
        pointers = [n for n, parameter in enumerate(function.parameters) if not parameter.type.is_number]
        if function.form is Form.DESTRUCTOR or len(pointers) != 1:
            return function.form is Form.DESTRUCTOR
        seen = [(call.arguments[pointers[0]], call.freed) for call in self.calls[function]]
        if any(
            one.address in freed
            or (int.from_bytes(one.data[:8], "little") in freed and self._is_indirect(function, pointers[0]))
            for one, freed in seen
        ):
            return True
        words = words_of(function.short_name)
        is_alone = function.form is Form.FUNCTION and len(function.parameters) == 1
        is_named = _RELEASING.intersection(words[-1:]) or _FREEING.intersection(words)
        if not (is_alone and is_named) or function.parameters[0].type.is_read_only:
            return False
        # A stream may be closed first, and deleted then.
        name = function.parameters[0].type.object_name
        alike = (
            one for one, calls in self.calls.items() if calls and [p.type.object_name for p in one.parameters] == [name]
        )
        return words[-1] not in _CLOSING or not any(_DELETING.intersection(words_of(one.short_name)) for one in alike)

    @staticmethod
    def _is_indirect(function: Function, index: int) -> bool:
        inner = function.parameters[index].type.pointee
        return bool(inner and inner.kind is Kind.POINTER)

    def is_filled_by(self, call: Call) -> bool:
        """Whether its function also takes blank structs, so that it has no use for what is in one."""
        assert call.function
        structs = [
            n for n, parameter in enumerate(call.function.parameters) if self.open_struct(parameter.type.object_name)
        ]
        blank = ([is_unset(one.arguments[n].data[:8]) for one in self.calls[call.function][:_SAMPLES]] for n in structs)
        return all(map(any, blank))

    def _takes_array(self, function: Function, index: int) -> bool:
        """Whether a test has given it several elements of its own, with their count."""
        inner, after = function.parameters[index].type.pointee, function.parameters[index + 1 : index + 2]
        if not (inner and inner.size and after and is_length(after[0]) and after[0].type.is_number):
            return False
        given = (call.arguments[index] for call in self.calls[function])
        return any(
            one.region and one.room >= 2 * inner.size and not one.born and one.address == one.base for one in given
        )

    def _takes_uncounted_array(self, function: Function, index: int) -> bool:
        """Whether a test has given it room for several numbers or pointers. A struct's first member looks the same."""
        inner = function.parameters[index].type.pointee
        if not (inner and inner.size and (inner.is_number or inner.kind is Kind.POINTER)):
            return False
        return function.parameters[index].type.kind is Kind.POINTER and any(
            (one := call.arguments[index]).region
            and one.address == one.base
            and one.room >= 2 * inner.size
            and not one.born
            and not _MEMBER.search(self.vocabulary.lines_at(call.binary, call.site, after=2).partition(";")[0])
            for call in self.calls[function][:_SAMPLES]
        )

    def fills_array(self, function: Function, index: int) -> bool:
        """Whether it has been given one that was not set."""
        return any(is_unset(call.arguments[index].data[:4]) for call in self.calls[function][:_SAMPLES])

    def is_by_address(self, function: Function, index: int) -> bool:
        return (function.id, index) in self._facts.by_address

    def open_struct(self, name: str) -> Record | None:
        """If a caller can declare one, and set its fields."""
        record = self._facts.records.get(name)
        return record if record and not record.is_class and self.boundary.shows(record.file) else None

    def _kind_field(self, name: str) -> Field | None:
        """The one that tells which of its kinds an object is."""
        fields = self._facts.records[name].fields if name in self._facts.records else ()
        return next((f for f in fields if _KIND.fullmatch(f.name) and f.type.kind in (Kind.ENUM, Kind.INTEGER)), None)

    def _ancestors(self, name: str) -> tuple[str, ...]:
        """With the class itself."""
        bases = self._facts.records[name].bases if name in self._facts.records else ()
        return (name, *(ancestor for base in bases for ancestor in self.ancestors(base)))

    def are_related(self, one: str, other: str) -> bool:
        return one in self.ancestors(other) or other in self.ancestors(one)

    @cached_property
    def _by_symbol(self) -> dict[str, list[Function]]:
        found = defaultdict(list)
        for function in self._facts.functions.values():
            found[function.symbol].append(function)
        return found

    def _function_at(self, binary: Path, address: int) -> Function | None:
        place = self.place_of(binary, address)
        named = self._by_symbol.get(place.function, []) if place else []
        return next((one for one in named if place and one.file == place.file), next(iter(named), None))

    def _callback_model(self, function: Function) -> CallbackModel:
        calls, parameters = [call for call in self.calls[function] if call.result], function.parameters
        changed = [
            index
            for index, parameter in enumerate(parameters)
            if any(index in call.after and call.after[index].data != call.arguments[index].data for call in calls)
            and not (
                parameter.type.pointee
                and parameter.type.pointee.kind in (Kind.VOID, Kind.POINTER)
                and index not in self._buffers(function)
            )
        ]
        buffers = [index for index in changed if index in self._buffers(function)]
        counts = [index for index in changed if is_length(parameters[index])]
        if function.is_variadic or set(changed) - {*buffers[:1], *counts[: len(buffers)]}:
            return CallbackModel(obstacle="changes what the library gives it")
        if function.result.kind is Kind.VOID and not buffers:
            return CallbackModel()
        results = [number_in(call.result.bits, function.result) for call in calls if call.result]
        if not results and function.result.kind is not Kind.VOID:
            return CallbackModel(obstacle="was never called, so its result is not known")
        if not function.result.is_number and function.result.kind is not Kind.VOID and any(results):
            return CallbackModel(obstacle="returns an object or memory")
        result = Constant(Counter(results).most_common()[0][0], function.result)
        if buffers:
            is_counted = counts or function.result.kind is Kind.INTEGER
            model = CallbackModel(result, None, buffers[0], buffers[0] + 1, next(iter(counts), None))
            return model if is_counted else CallbackModel(obstacle="does not say how much it has read")
        lengths = (n for n, parameter in enumerate(parameters) if is_length(parameter) and parameter.type.is_number)
        same = (
            n
            for n in lengths
            if any(results) and results == [number_in(c.arguments[n].bits, parameters[n].type) for c in calls]
        )
        return CallbackModel(result, next(same, None))

    @staticmethod
    def _buffers(function: Function) -> list[int]:
        """The parameters that could be filled, each with its room in the next."""
        pairs = enumerate(zip(function.parameters, function.parameters[1:], strict=False))
        return [
            n
            for n, (one, room) in pairs
            if one.type.element and not one.type.is_read_only and is_length(room) and room.type.is_number
        ]

    def _has_empty_sentinel(self, function: Function, index: int) -> bool:
        """Whether a test has given it a text with a length of zero, which may then mean that it ends with a NUL."""
        length = self.roles(function)[index].length
        assert length is not None
        declared = function.parameters[length].type
        return any(
            any(c.arguments[index].data[:1]) and not number_in(c.arguments[length].bits, declared)
            for c in self.calls[function]
        )
