"""Bytes from a program or a fuzzer, made safe to show: nothing that comes out is a control character."""

import os
import re
from collections.abc import Sequence

_NAMED = {0x09: "\\t", 0x0A: "\\n", 0x0D: "\\r", 0x22: '\\"', 0x5C: "\\\\"}


def quoted(data: bytes, most: int = 60) -> str:
    """As a string literal, shortened to `most` bytes."""
    text = "".join(_NAMED.get(byte) or (chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}") for byte in data[:most])
    return f'"{text}"' + (f"... ({len(data)} bytes)" if len(data) > most else "")


def literal(data: bytes) -> str:
    """For C. Octal escapes end by themselves, and a question mark could start a trigraph."""
    text = "".join(_NAMED.get(byte) or (chr(byte) if 32 <= byte < 127 else f"\\{byte:03o}") for byte in data)
    return '"' + re.sub(r"(?<=\?)\?", r"\\?", text) + '"'


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def printable(text: str | bytes, keep: str = "\n\t") -> str:
    """With escapes in the place of all that a terminal might act on, and of what is not UTF-8."""
    text = os.fsdecode(text)
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() or char in keep else _escape(char) for char in text)


def _escape(char: str) -> str:
    code = ord(char)
    if 0xDC80 <= code <= 0xDCFF:  # a byte that was not UTF-8
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + f", and {len(names) - most} more" * (len(names) > most)


def common_length(left: bytes, right: bytes) -> int:
    return next((at for at, (a, b) in enumerate(zip(left, right, strict=False)) if a != b), min(len(left), len(right)))
