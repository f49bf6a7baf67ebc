"""Pieces of C and C++ text: literals, names, calls and conditions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from bridge.library.learning.conditions import Check, Condition
from bridge.library.learning.roles import words_of
from bridge.library.learning.steps import Constant
from passes.tracing.declarations import Field, Form, Function, Kind, Type

_RESERVED = """
    data size rest rest_size mark at piece status next_byte unread read_bytes read_text save_input unlink
    malloc calloc free memcpy memchr
    strlen strndup fclose fopen fmemopen std this new delete class template operator bool true false errno stdin stdout
    auto char const default double enum float int long short signed struct union unsigned void string count
"""
_NOISE = {"t", "s", "struct", "internal", "impl", "type", "const"}
_INFIX = re.compile(r"operator(<<|>>|[-+*/|&=!<>]=|[<>=])")
# std::basic_string<char, std::char_traits<char>, std::allocator<char> >
_STRING = re.compile(r"std::(?:__\w+::)?basic_string<char(?:, std::char_traits<char>, std::allocator<char> ?)?>")
_DEFAULT_ARGUMENT = re.compile(r", std::(allocator|less)<(?:[^<>]|<[^<>]*>)*>")


class Names:
    """Gives each variable a name that nothing else in the driver has."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._types, self._taken = set(taken), set(_RESERVED.split())

    def new(self, *wishes: str) -> str:
        wish = next((one for one in wishes if re.fullmatch(r"[A-Za-z]\w*", one) and not one.isupper()), "value")
        wish = f"the_{wish}" if wish in self._types or wish in _RESERVED.split() else wish
        name = next(name for n in range(1, 1 << 16) if (name := wish + str(n) * (n > 1)) not in self._taken)
        self._taken.add(name)
        return name


def name_for(declared: Type) -> str:
    """`struct yaml_parser_s` is a parser."""
    words = words_of(declared.object_name.partition("<")[0].rpartition("::")[2])
    return next((word for word in reversed(words) if word not in _NOISE), "text" if declared.element else "object")


def declaration(declared: Type, name: str = "") -> str:
    return re.sub(r"(?<=[*&]) (?=[\w*])", "", _as_written(declared.declare(name)))


def _as_written(text: str) -> str:
    """Without what the standard library fills in."""
    text = _STRING.sub("std::string", text)
    return re.sub(r"(?<=std::)__\w+::| (?=>)", "", _DEFAULT_ARGUMENT.sub("", text))


def cast(expression: str, declared: Type, natural: Sequence[str]) -> str:
    """`natural` are the types that it converts to by itself."""
    inner = declared.element
    is_plain = not inner or declared.kind is Kind.REFERENCE or (inner.kind is Kind.VOID and "void" in natural)
    return expression if is_plain or (inner and inner.name in natural) else f"({declaration(declared)}){expression}"


def argument(name: str, variable: Type, parameter: Type) -> str:
    """An object as a parameter takes it."""
    if variable.kind is Kind.POINTER:
        return name if parameter.kind is Kind.POINTER else f"*{name}"
    return f"&{name}" if parameter.kind is Kind.POINTER else f"std::move({name})" if parameter.is_rvalue else name


def call(function: Function, arguments: Sequence[str]) -> str:
    if function.form is Form.METHOD:
        first, rest = arguments[0], ", ".join(arguments[1:])
        subject, member = (first[1:], f"{first[1:]}.") if first.startswith("&") else (f"(*{first})", f"{first}->")
        if function.short_name in ("operator[]", "operator()"):
            return f"{subject}{function.short_name[-2]}{rest}{function.short_name[-1]}"
        arguments, name = [subject, *arguments[1:]], member + function.spelled
    else:
        rest, name = ", ".join(arguments), f"{function.scope}::{function.spelled}".removeprefix("::")
    if len(arguments) == 2 and (infix := _INFIX.fullmatch(re.sub(r"(?<=[<>=])\s?<\w.*>$", "", function.spelled))):
        return f"({arguments[0]} {infix[1]} {arguments[1]})"
    return f"{_as_written(name)}({rest})"


def condition(expression: str, wanted: Condition, holds: bool = True) -> str:
    first = wanted.values[0]
    if wanted.is_least:
        bound = Constant(first.number - 1, first.type).text
        above, below = (f"> {bound}", f"<= {bound}") if first.number else (">= 0", "< 0")
        return f"{expression} {above if holds else below}"
    if first.type.kind is Kind.BOOL and len(wanted.values) == 1:
        return "!" * (bool(first.number) != holds) + expression
    tests = [f"{expression} {'==' if holds else '!='} {value.text}" for value in wanted.values]
    return tests[0] if len(tests) == 1 else f"({(' || ' if holds else ' && ').join(tests)})"


def checked(check: Check, name: str, variable: Type) -> str:
    if isinstance(check.observer, Field):
        return condition(
            f"{name}{'->' if variable.kind is Kind.POINTER else '.'}{check.observer.name}", check.condition
        )
    asked = call(check.observer, [argument(name, variable, check.observer.parameters[0].type)])
    return condition(asked, check.condition)
