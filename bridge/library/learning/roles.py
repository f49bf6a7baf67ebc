"""What each parameter of a function is for, as far as its declaration and all of its calls show."""

from __future__ import annotations

import os
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from enum import Enum

from bridge.library.tracing.calls import Call, TracedValue, is_unset, number_in
from passes.tracing.declarations import Function, Kind, Parameter, Standard

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_LENGTH = re.compile(r"n|l|sz|cb|nb|num|n?(bytes|chars)|\w*(len|length|size|count|cnt|capacity|cap|room)|max|avail")
_OUTPUT = {"out", "output", "dst", "dest", "destination", "result", "to", "target", "outbuf"}
_USER = {"user", "userdata", "ctx", "context", "opaque", "arg", "cookie", "closure", "baton", "priv", "data", "udata"}
_FLAGS = {"flag", "flags", "options", "option", "opts", "mode"}
STARTING = {"init", "initialize", "initialise", "setup"}
_FORMATS = {"format", "fmt"}
_PATHS = {"path", "filename", "fname", "file", "dir", "directory", "folder", "pathname", "filepath"}
_STORING = {"write", "save", "dump", "store", "export", "create", "remove", "delete", "unlink", "rename", "append"}
_FIXED = {"iv", "nonce", "salt", "secret", "digest", "hash", "mac", "seed", "uuid", "guid"}
_TRUSTING = {"nocheck", "unchecked", "unsafe", "trusted", "fast"}
_CONVERSION = re.compile(rb"%[-+ #0-9.*lhz]*[sdiuxfgp]\b")
A_PATH = "it is a path"
_NO_LENGTH = "it comes with no length, and is no C string: it may have a fixed size"


class Role(Enum):
    TEXT = "a C string"
    COUNTED = "bytes with their length"
    RANGE = "bytes up to an end"
    WHOLE = "a string, a vector or a stream"
    FIXED = "bytes of a fixed size"
    FILE = "the path of a file, whose contents are the input"
    OUTPUT = "output"
    USER = "user data"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Bytes:
    """The role of a parameter that leads to bytes."""

    role: Role
    length: int | None = None  # the parameter with their length, their end or their room
    counts_terminator: bool = False
    zero_is_sentinel: bool = False
    refusal: str = ""  # why it is no input


def words_of(name: str) -> list[str]:
    """`srcSize` and `src_size` have the same."""
    return [word.lower() for word in _WORD.findall(name)]


def name_of(function: Function, index: int) -> str:
    """A parameter with no name has its number."""
    return function.parameters[index].name or str(index + 1)


def is_length(parameter: Parameter) -> bool:
    number = parameter.type.pointee or parameter.type
    is_named = any(map(_LENGTH.fullmatch, words_of(parameter.name)))
    return number.kind is Kind.INTEGER and number.size > 1 and (is_named or (not parameter.name and number.size == 8))


def is_flags(parameter: Parameter) -> bool:
    return parameter.type.is_number and bool(_FLAGS.intersection(words_of(parameter.name)))


def names_a_path(parameter: Parameter) -> bool:
    return not _PATHS.isdisjoint(words_of(parameter.name))


def is_user_data(parameter: Parameter) -> bool:
    inner = parameter.type.pointee
    return bool(inner and inner.kind is Kind.VOID and _USER.intersection(words_of(parameter.name)))


def text_in(seen: TracedValue, width: int = 1) -> bytes | None:
    """Up to its terminator. None if it has none."""
    ends = (at for at in range(0, len(seen.data), width) if seen.data[at : at + width] == bytes(width))
    end = seen.data.find(0) if width == 1 else next(ends, -1)
    return seen.data[:end] if end >= 0 else None


def roles_of(
    function: Function, calls: Sequence[Call], paths: Container[str], stale: Container[TracedValue]
) -> dict[int, Bytes]:
    """`paths` are those that the tests have touched. `stale` are buffers as the library had left them."""
    roles: dict[int, Bytes] = {}
    for index, parameter in enumerate(function.parameters):
        given = [call for call in calls if call.arguments[index].address]
        if index in (role.length for role in roles.values()):
            continue
        if parameter.type.standard:
            is_filled = parameter.type.standard is not Standard.OUTPUT and any(c.arguments[index].data for c in calls)
            is_filled &= parameter.type.is_read_only or not _OUTPUT.intersection(words_of(parameter.name))
            texts = [call.arguments[index].data for call in calls]
            is_stream = parameter.type.standard in (Standard.FILE, Standard.INPUT)
            refusal = "" if is_stream else _refusal(function, parameter, texts, paths)
            roles[index] = Bytes(Role.WHOLE if is_filled else Role.OUTPUT, refusal=refusal)
        elif parameter.type.element:
            length = _length_of(function, index, given, {role.length for role in roles.values()})
            roles[index] = _role(function, index, length, given, paths, stale)
        if index in roles and _names_a_file(function, roles[index], [call.arguments[index] for call in given]):
            roles[index] = Bytes(Role.FILE)
    claimed = {role.length for role in roles.values()}
    spare = [p.name for n, p in enumerate(function.parameters) if n not in claimed and is_length(p) and p.type.pointee]
    for index, role in roles.items():
        is_next = [p.name for p in function.parameters[index + 1 : index + 2]] == spare[:1] != []
        if role.role is Role.TEXT and is_next and any(_is_set(call.arguments[index + 1]) for call in calls):
            roles[index] = Bytes(Role.UNKNOWN, refusal=f"its length may be in *{spare[0]}")
    return roles


def _names_a_file(function: Function, role: Bytes, seen: Sequence[TracedValue]) -> bool:
    """One that is there before the call, and that the function is to read."""
    files = sum(bool(one.file) for one in seen)
    is_path = files and (role.refusal == A_PATH or 2 * files > len(seen))
    return bool(is_path and role.role in (Role.TEXT, Role.WHOLE) and _STORING.isdisjoint(words_of(function.short_name)))


def _is_set(seen: TracedValue) -> bool:
    return any(seen.data) and not is_unset(seen.data)


def _role(
    function: Function,
    index: int,
    length: int | None,
    calls: Sequence[Call],
    paths: Container[str],
    stale: Container[TracedValue],
) -> Bytes:
    parameter, seen = function.parameters[index], [call.arguments[index] for call in calls]
    element, words = parameter.type.element, set(words_of(parameter.name))
    assert element
    has_callback = any(p.type.pointee and p.type.pointee.kind is Kind.FUNCTION for p in function.parameters)
    if element.kind is Kind.VOID and length is None:
        return Bytes(Role.USER if is_user_data(parameter) or has_callback else Role.UNKNOWN, refusal=_NO_LENGTH)
    width = element.size or 1
    if not parameter.type.is_read_only:
        filled = sum(_is_filled(one) and one not in stale for one in seen)
        if words & _OUTPUT or 2 * filled <= len(seen) - 1 or (seen and not filled):
            return Bytes(Role.OUTPUT, length)
    texts = [text_in(one, width) for one in seen]
    refusal = _refusal(function, parameter, [text for text in texts if text], paths)
    if length is None:
        is_text = element.name == "char" or width > 1 or all(text and _is_text(text) for text in texts)
        if None in texts or not is_text or any(_has_grown(call, index, width) for call in calls):
            return Bytes(Role.UNKNOWN, refusal=_NO_LENGTH)
        return Bytes(Role.TEXT, refusal=refusal)
    if width > 1:
        return Bytes(Role.UNKNOWN, refusal="it is wide text with a length")
    if function.parameters[length].type.element:
        return Bytes(Role.RANGE, length, refusal=refusal)
    sizes = [number_in(call.arguments[length].bits, function.parameters[length].type) for call in calls]
    pairs = [(size, len(text)) for size, text in zip(sizes, texts, strict=True) if text]
    is_key = words & _FIXED or ("key" in words and element.name != "char")
    refusal = "it has the same size in every call, like a key" if is_key and len(set(sizes)) == 1 else refusal
    has_terminator = bool(pairs) and element.name == "char" and all(size == text + 1 for size, text in pairs)
    return Bytes(Role.COUNTED, length, has_terminator, 2 * sum(not size for size, _ in pairs) > len(pairs), refusal)


def _is_filled(seen: TracedValue) -> bool:
    return len(set(seen.data.rstrip(b"\0"))) > 1 and not is_unset(seen.data[:2])


def _is_text(text: bytes) -> bool:
    return not re.search(rb"[\x01-\x08\x0e-\x1f]", text)


def _has_grown(call: Call, index: int, width: int) -> bool:
    """The function has used room behind the terminator."""
    before, after = (
        text_in(one, width) for one in (call.arguments[index], call.after.get(index, call.arguments[index]))
    )
    return after is None or len(after) > len(before or b"")


def _refusal(function: Function, parameter: Parameter, texts: Sequence[bytes], paths: Container[str]) -> str:
    words = set(words_of(parameter.name))
    is_last = function.is_variadic and parameter is function.parameters[-1]
    if words & _FORMATS or is_last or (texts and all(map(_CONVERSION.search, texts))):
        return "it is a format"
    if _TRUSTING.intersection(words_of(function.short_name)):
        return "the function's name says that it trusts its input"
    is_touched = any(text and os.path.basename(os.fsdecode(text)) in paths and b"\n" not in text for text in texts)
    is_named = words & _PATHS and (words != {"path"} or {"file", "open", "load", "save"} & set(words_of(function.name)))
    if is_named or (is_touched and (len(set(texts)) < 4 or "path" in words)):
        return A_PATH
    is_key = words & _FIXED or ("key" in words and parameter.type.element and parameter.type.element.name != "char")
    return "it has the same size in every call, like a key" if is_key and len(set(map(len, texts))) <= 1 else ""


def _length_of(function: Function, index: int, calls: Sequence[Call], claimed: Container[int | None]) -> int | None:
    parameters, own = function.parameters, set(words_of(function.parameters[index].name))

    def merit(other: int) -> tuple[bool, bool, bool] | None:
        parameter = parameters[other]
        if other == index + 1 and parameter.type.element == parameters[index].type.element:
            pairs = ((call.arguments[index], call.arguments[other].address) for call in calls)
            ends = (0 <= end - first.address <= first.room for first, end in pairs if end)
            is_end = {"end", "last", "after", "limit", "stop"} & set(words_of(parameter.name))
            return (True, True, True) if is_end and all(ends) else None
        if parameter.type.kind is not Kind.INTEGER or parameter.type.size < 2 or other in claimed:
            return None
        sizes = [(number_in(call.arguments[other].bits, parameter.type), call.arguments[index]) for call in calls]
        sizes = [(size, seen) for size, seen in sizes if 0 < size < 1 << 31]
        exact = sum(size in (len(text_in(seen) or b""), seen.room) for size, seen in sizes)
        fitting = sum(size <= seen.room for size, seen in sizes)
        is_named, is_exact = is_length(parameter), len({size for size, _ in sizes}) > 1 and exact == len(sizes)
        is_own = bool(own & set(words_of(parameter.name))) or any(
            word in parameter.name.lower() for word in own if len(word) > 2
        )
        # A test may pass a length that is too large, to see it refused.
        if not (is_named or is_exact) or (2 * fitting < len(sizes) and not (is_own or other == index + 1)):
            return None
        follows_other = other > index + 1 and parameters[other - 1].type.element is not None
        is_most = 2 * exact > len(sizes)
        if not is_own and other != index + 1 and (not is_most or (follows_other and exact < len(sizes))):
            return None
        return is_own, other == index + 1, is_most

    merits = {other: found for other in range(len(parameters)) if other != index and (found := merit(other))}
    return max(merits, key=lambda other: merits[other], default=None)
