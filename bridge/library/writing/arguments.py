"""Writes the arguments of a driver's calls, with the variables and the blocks that they need."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import partial

from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import Role, is_flags, is_length, words_of
from bridge.library.learning.steps import (
    Callback,
    Choice,
    Constant,
    Data,
    Length,
    NumberInput,
    Output,
    Step,
    Value,
    Variable,
)
from bridge.library.planning.plans import Part
from bridge.library.planning.slices import MOST_OUTPUT_BYTES
from bridge.library.writing import spelling
from bridge.library.writing.blocks import Line
from bridge.library.writing.callbacks import callback_lines
from bridge.library.writing.spelling import Names, cast, declaration
from bridge.printable import literal
from passes.tracing.declarations import Kind, Parameter, Standard, Type

_HALVES = (("data", "size"), ("rest", "rest_size"))
# Of the size, which chooses among flags. An input should not have to be much longer to get the next ones.
_LARGEST_DIVISOR = 8
_LONGEST_LINE = 116
_CALLING = {"on", "set", "handler", "callback", "cb", "func", "fn", "t"}
_BYTES, _CHARACTERS = ("void", "unsigned char"), ("void", "char")


class Arguments:
    """A block that the library could keep is declared at the `top` of the function, and freed at its `end`.
    `local` has what the next call needs just before it."""

    def __init__(self, interface: Interface, names: Names, suffix: str, is_split: bool) -> None:
        self._interface, self._names, self._suffix, self._is_split = interface, names, suffix, is_split
        self.number, self._choices = 0, 1
        self.functions, self.first, self.top, self.end = list[Line](), list[Line](), list[Line](), list[Line]()
        self.local: list[str] = []
        self._in_this_call: list[str] = []
        self._shared: dict[object, str] = {}
        self._sizes: dict[Data, str] = {}
        self._pointers: dict[Data, str] = {}

    def _shared_lines(self, *texts: str) -> list[Line]:
        """Several parts may come to use them. In the trial, the first is to blame for them."""
        return [Line(self.number * bool(self._suffix), text) for text in texts]

    def _at_top(self, first: str, *more: str) -> None:
        self.top += self._shared_lines(first, *more)

    def _acquire(self, name: str, release: str, first: str, *more: str) -> None:
        """The `first` line declares it, and may fail."""
        leaving = " ".join([*(line.text for line in self.end), "return 0;"])
        self._at_top(first, f"if (!{name}) " + (f"{{ {leaving} }}" if self.end else leaving), *more)
        self.end[:0] = self._shared_lines(f"{release}({name});")

    def of(self, part: Part, step: Step, indexes: Iterable[int]) -> dict[int, str]:
        """For all that is no object. `step` is the part's, or one of its helpers."""
        own = part if step is part.step else Part(step, overrides=part.helper_overrides.get(step, {}))
        values = {index: own.overrides.get(index, step.values[index]) for index in indexes}
        texts, self._in_this_call = dict[int, str](), list[str]()
        for index in sorted(
            values, key=lambda index: (isinstance(values[index], Length | Output), isinstance(values[index], Output))
        ):
            parameter, value = step.function.parameters[index], values[index]
            if isinstance(value, Output):
                texts[index] = self._output(own, index, value, texts)
            elif isinstance(value, Length):
                texts[index] = self._length(own, value, parameter.type)
            else:
                texts[index] = self.value(own, self._spelled(value, step, parameter), parameter.name, parameter.type)
            if "<" in step.function.spelled and isinstance(value, Data) and _is_constant_text(value, texts[index]):
                texts[index] = f"(const char *){texts[index]}"  # or it would be another instance of the template
            if step.function.name in self._interface.overloaded and isinstance(value, Constant | Length):
                texts[index] = _exactly(texts[index], parameter.type)
        for index, last in own.feeding.last.items() if own.feeding else ():
            is_truth = (texts[index], last.text) in (("0", "1"), ("false", "true"))
            texts[index] = f"at + {self.piece_of(own)} == size" + f" ? {last.text} : {texts[index]}" * (not is_truth)
        return texts

    def _spelled(self, value: Value, step: Step, parameter: Parameter) -> Value:
        """With the header's macros."""
        calls = self._interface.calls[step.function] if is_flags(parameter) else [step.call]
        spell = partial(self._interface.vocabulary.argument, calls=calls, is_flags=is_flags(parameter))
        if isinstance(value, Choice):
            return Choice(tuple(map(spell, value.options)))
        return spell(value) if isinstance(value, Constant) else value

    @staticmethod
    def piece_of(part: Part) -> str:
        return "1" if part.feeding and part.feeding.size == 1 else "piece"

    def value(self, part: Part, value: Value, name: str, declared: Type) -> str:
        if isinstance(value, Constant):
            return value.text
        if isinstance(value, Data):
            return self._data(value, part)
        if isinstance(value, Callback):
            return self._callback(value, name, part)
        if isinstance(value, Variable):
            return "&" * (declared.kind is Kind.POINTER) + self._variable(value, name)
        variable = self._names.new(name)
        if isinstance(value, Choice):
            flags = self._interface.vocabulary.flags
            options = [(flags(one) if "flags" in name and not one.name else one).text for one in value.options]
            head = f"static const {declaration(value.options[0].type, variable).removeprefix('const ')}[] = {{"
            if len(line := f"{head}{', '.join(options)}}};") <= _LONGEST_LINE:
                self._at_top(line)
            else:
                self._at_top(head, *(f"    {option}," for option in options), "};")
            divisor, self._choices = f" / {self._choices}" * (self._choices > 1), self._choices * len(value.options)
            self._choices = self._choices if self._choices <= _LARGEST_DIVISOR else 1
            return f"{variable}[size{divisor} % {len(value.options)}]"
        assert isinstance(value, NumberInput)
        lines = [
            f"{declaration(declared, variable).removeprefix('const ')};",
            f"if (size < sizeof {variable}) return 0;",
        ]
        lines += (
            f"memcpy(&{variable}, data, sizeof {variable});",
            f"data += sizeof {variable}, size -= sizeof {variable};",
        )
        lines += [f"*(unsigned char *)&{variable} &= 1;"] * (declared.name in ("bool", "_Bool"))
        self.first += self._shared_lines(*lines)
        return variable

    def _variable(self, variable: Variable, wish: str) -> str:
        """Calls share one that only takes a result. A length may be read too."""
        start = variable.start
        is_shared = start.type.is_number and not start.number and not is_length(Parameter(wish, start.type))
        key = start.type.name, self._in_this_call.count(start.type.name)
        self._in_this_call.append(start.type.name)
        if is_shared and key in self._shared:
            return self._shared[key]
        name = self._names.new(wish)
        self._shared |= {key: name} if is_shared else {}
        self._at_top(f"{declaration(start.type, name)} = {start.text};")
        return name

    def _length(self, part: Part, length: Length, declared: Type) -> str:
        data = part.step.values[length.of]
        assert isinstance(data, Data)
        size = self._sizes[data] + " + 1" * length.more
        if declared.element:
            return f"{self._pointers[data]} + {size}"
        if data in part.inputs and not part.feeding:
            least = self._interface.has_empty_sentinel(part.step.function, length.of)
            tests = [f"!{self._sizes[data]}"] * least + [
                f"{size} > {(1 << 8 * declared.size - declared.is_signed) - 1}"
            ] * (declared.size < 4)
            if tests and not part.inputs[data]:
                self.first += self._shared_lines(f"if ({' || '.join(tests)}) return 0;")
        return size

    def _source(self, data: Data, part: Part) -> tuple[str, str]:
        if data in part.inputs:
            return _HALVES[part.inputs[data]]
        return literal(data.content), str(len(data.content))

    def _data(self, data: Data, part: Part) -> str:
        source, self._sizes[data] = self._source(data, part)
        if data.role is Role.FILE:
            return self._file(data, source, self._sizes[data])
        if data.type.standard:
            return self._standard(data, source, self._sizes[data])
        is_input, element = data in part.inputs, data.type.element
        is_as_it_is = data.type.is_read_only and not data.is_adopted and bool(element and element.size < 2)
        is_exact = not is_input or not (data.is_terminated or (self._is_split and source == "data"))
        if is_as_it_is and is_exact and data.role is not Role.FIXED:
            text = cast(source, data.type, _BYTES if is_input else _CHARACTERS)
        else:
            key = source, data.role, data.is_terminated, element
            if not is_as_it_is or key not in self._shared:
                name = self._block(data, source, self._sizes[data], is_input)
                self._shared |= {key: name} if is_as_it_is else {}
            else:
                name = self._shared[key]
            text = name if element and element.size > 1 else cast(name, data.type, _CHARACTERS)
        if part.feeding and is_input:
            text, self._sizes[data] = f"{text} + at", self.piece_of(part)
        self._pointers[data] = text
        return text

    def _block(self, data: Data, source: str, size: str, is_input: bool) -> str:
        """Of exactly the data's size."""
        name, element = (
            self._names.new("text" if data.is_terminated and source == "data" else data.name, "block"),
            data.type.element,
        )
        convert = "(char *)" * self._interface.is_cxx
        if element and element.size > 1:
            kind = declaration(element).removeprefix("const ")
            lines = [f"{kind} *{name} = ({kind} *)calloc({size} / sizeof({kind}) + 1, sizeof({kind}));"]
            lines.append(f"memcpy({name}, {source}, {size} / sizeof({kind}) * sizeof({kind}));")
        elif data.role is Role.TEXT:
            lines = [f"char *{name} = strndup({'(const char *)' * is_input}{source}, {size});"]
        elif data.role is Role.FIXED:
            room = len(data.content)
            lines = [
                f"char *{name} = {convert}calloc(1, {room});",
                f"memcpy({name}, {source}, {size} < {room} ? {size} : {room});",
            ]
        else:
            lines = [
                f"char *{name} = {convert}malloc({size}{' + 1' * data.is_terminated});",
                f"memcpy({name}, {source}, {size});",
            ]
            lines += [f"{name}[{size}] = 0;"] * data.is_terminated
        if data.is_adopted:
            self.local += lines
        else:
            self._acquire(name, "free", *lines)
        return name

    def _file(self, data: Data, source: str, size: str) -> str:
        name = self._names.new("path")
        self._at_top(f"char {name}[PATH_MAX];", f'save_input({name}, "{data.suffix}", {source}, {size});')
        self.end[:0] = self._shared_lines(f"unlink({name});")
        return (
            self._standard(data, name, f"strlen({name})") if data.type.standard else cast(name, data.type, _CHARACTERS)
        )

    def _standard(self, data: Data, source: str, size: str) -> str:
        standard, record, name = data.type.standard, data.type.record, self._names.new(data.name, "input")
        assert record
        characters = f"(const char *){source}, {size}" if source[0] != '"' else f"{source}, {size}"
        if standard is Standard.FILE:
            self._acquire(name, "fclose", f'FILE *{name} = fmemopen((void *){source}, {size}, "rb");')
            return name
        if standard is Standard.VECTOR:
            element = "".join(re.findall(r"^std::\S*vector<([a-z ]+),", record.name))
            self._at_top(f"std::vector<{element}> {name}({source}, &{source}[{size}]);")
        elif standard is Standard.INPUT:
            self._at_top(f"std::istringstream {name}(std::string({characters}));")
        else:
            self._at_top(f"std::string{'_view' * (standard is Standard.VIEW)} {name}({characters});")
        return spelling.argument(name, record, data.type)

    def _output(self, part: Part, index: int, output: Output, texts: dict[int, str]) -> str:
        step = part.step
        parameter, name = step.function.parameters[index], self._names.new(step.function.parameters[index].name, "out")
        declared, length = parameter.type, output.length
        if declared.standard is Standard.FILE:
            self._acquire(name, "fclose", f'FILE *{name} = fopen("/dev/null", "w");')
            return name
        if declared.standard and declared.record:
            kind = "std::ostringstream" if declared.standard is Standard.OUTPUT else declaration(declared.record)
            self._at_top(f"{kind.removeprefix('const ')} {name};")
            return spelling.argument(name, declared.record, declared)
        element = declared.element or declared.pointee
        kind, width = (declaration(element), element.size) if element and element.size else ("char", 1)
        told = part.overrides.get(length, step.values[length]) if length is not None else None
        if index in part.rooms:
            (factor, more), data = part.rooms[index], next(iter(part.inputs))
            is_narrow_text = data.role is Role.TEXT and data.type.element and data.type.element.name == "char"
            size = f"strlen({self._pointers[data]})" if is_narrow_text else self._sizes[data]
            room = f"{factor} * " * (factor > 1) + size + f" + {more}" * bool(more)
        elif isinstance(told, NumberInput) and length is not None:
            room = texts[length] = f"(size_t){texts[length]} % {MOST_OUTPUT_BYTES}"
            room += f" * {width}" * (width > 1)
        else:
            count = (
                told.number
                if isinstance(told, Constant) and 0 < told.number <= output.size // width
                else output.size // width
            )
            self._at_top(f"{kind} {name}[{max(1, min(int(count), MOST_OUTPUT_BYTES))}];")
            if isinstance(told, Constant) and length is not None and told.number > 0:
                texts[length] = f"sizeof {name}" + f" / sizeof *{name}" * (width > 1)
            return name
        self._acquire(name, "free", f"{kind} *{name} = {f'({kind} *)' * self._interface.is_cxx}malloc({room});")
        return name

    def _callback(self, callback: Callback, wish: str, part: Part) -> str:
        if self._interface.is_public(callback.function):
            return callback.function.name
        if callback.source:
            source, size = self._source(callback.source, part)
            self.local.append(f"next_byte = {'(const uint8_t *)' * (source[0] == chr(34))}{source}, unread = {size};")
        key = tuple(callback_lines(callback, "NAME", self._interface))
        if key not in self._shared:
            what = _event_of(callback, wish, part)
            self._shared[key] = self._names.new(f"on_{what}") + self._suffix
            lines = callback_lines(callback, self._shared[key], self._interface)
            is_apart = len(lines) > 1 or (self.functions and self.functions[-1].text == "}") or not self.functions
            self.functions += self._shared_lines(*[""] * bool(is_apart), *lines)
        return self._shared[key]


def _is_constant_text(data: Data, text: str) -> bool:
    """And the driver has it in a variable of its own, which is not constant."""
    element = data.type.element
    return bool(element and element.name == "char" and data.type.is_read_only and text.isidentifier())


def _event_of(callback: Callback, wish: str, part: Part) -> str:
    """What it is called for, by its parameter or else by its setter. Its type may have the same words, and more."""
    own = [word for word in words_of(wish.rpartition(".")[2]) if word not in _CALLING]
    setter = [word for word in words_of(part.step.function.short_name)[1:] if word not in _CALLING]
    typed = [word for word in words_of(callback.type.spelling)[1:] if word not in _CALLING]
    return "_".join(typed if own and typed[:1] == own[:1] and len(typed) > len(own) else own or setter) or "event"


def _exactly(text: str, declared: Type) -> str:
    """So that the call finds the same overload."""
    inner = declared.pointee if declared.kind is Kind.REFERENCE and declared.pointee else declared
    is_exact = (
        inner.name in ("bool", "double")
        or inner.kind is Kind.ENUM
        or (inner.name == "int" and text.lstrip("-").isdigit())
    )
    if (is_exact and "|" not in text) or text.startswith("(") or (inner.element and "+" in text):
        return text
    spelled = declaration(inner).removeprefix("const ") if inner.is_number else declaration(inner)
    return f"({spelled})({text})" if " " in text else f"({spelled}){text}"
