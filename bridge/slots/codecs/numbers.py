"""The built-in codecs for numbers."""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal

from bridge.codecs import NumberCodec, Unencodable

# Longer runs of digits are no machine numbers.
_LONGEST_TOKEN = 400


class TokenCodec(NumberCodec):
    """A number that is a whole token of text: 12 is not found in 4123."""

    token: re.Pattern[bytes]

    def find(self, value: float, source: bytes) -> Iterator[tuple[int, int]]:
        return iter(_tokens(self, source).get(value, ()))

    def readings(self, text: bytes) -> set[float]:
        return {self.decode(text)}


@lru_cache(maxsize=64)
def _tokens(codec: TokenCodec, source: bytes) -> dict[float, list[tuple[int, int]]]:
    spans = defaultdict(list)
    for found in codec.token.finditer(source):
        start, end = found.span(1)
        # A minus may be an operator, so the number counts with it and without.
        for first in (start - 1, start) if source[start - 1 : start] == b"-" else (start,):
            for value in codec.readings(source[first:end]) if end - start < _LONGEST_TOKEN else ():
                spans[value].append((first, end))
    return spans


class Integer(TokenCodec):
    def __init__(self, name: str, base: int, style: str, token: bytes) -> None:
        self.name, self._base, self._style, self.token = name, base, style, re.compile(token)

    def encode(self, value: float, old: bytes) -> bytes:
        digits = old.lstrip(b"-")
        text = format(abs(int(value)), self._style.upper() if digits.isupper() and self._base == 16 else self._style)
        if digits[:1] == b"0" and len(digits) > 1:
            # Padding is kept, and so is the zero that marks an octal number.
            text = text.zfill(max(len(digits), len(text) + (self._base == 8 and text != "0")))
        return b"-" * (value < 0) + text.encode()

    def decode(self, text: bytes) -> int:
        return int(text, self._base)


class Float(TokenCodec):
    name, real = "float", True
    token = re.compile(rb"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")

    def encode(self, value: float, old: bytes) -> bytes:
        return repr(float(value)).encode()

    def decode(self, text: bytes) -> float:
        return float(text)

    def readings(self, text: bytes) -> set[float]:
        value = self.decode(text)
        return {value, struct.unpack("f", struct.pack("f", value))[0]} if abs(value) < 3e38 else {value}


class Binary(NumberCodec):
    def __init__(self, name: str, width: int, order: Literal["little", "big"]) -> None:
        self.name, self.width, self._order = name, width, order

    def encode(self, value: float, old: bytes) -> bytes:
        bits = 8 * self.width
        if not -(1 << bits - 1) <= value < 1 << bits:
            raise Unencodable(f"{value} does not fit into {self.width} bytes")
        return (int(value) % (1 << bits)).to_bytes(self.width, self._order)

    def decode(self, text: bytes) -> int:
        return int.from_bytes(text, self._order)


class HexField(NumberCodec):
    """A fixed count of hexadecimal digits, which may stand among others: the green of #ff8800."""

    def __init__(self, width: int) -> None:
        self.name, self.width, self._bytes = f"hex{8 * width}", width, Binary("", width, "big")

    def encode(self, value: float, old: bytes) -> bytes:
        text = self._bytes.encode(value, b"").hex().encode()
        return text if old.islower() else text.upper()

    def decode(self, text: bytes) -> int:
        return int(text, 16)

    def find(self, value: float, source: bytes) -> Iterator[tuple[int, int]]:
        return super().find(value, source.upper())


class Varint(NumberCodec):
    """LEB128: seven bits in each byte, the lowest first."""

    name = "varint"

    def encode(self, value: float, old: bytes) -> bytes:
        if value < 0:
            raise Unencodable("a varint is never negative")
        groups = [int(value) >> shift & 0x7F for shift in range(0, int(value).bit_length() or 1, 7)]
        return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])

    def decode(self, text: bytes) -> int:
        return sum((byte & 0x7F) << 7 * number for number, byte in enumerate(text))


class BinaryFloat(NumberCodec):
    real = True

    def __init__(self, name: str, layout: str) -> None:
        self.name, self._layout, self.width = name, layout, struct.calcsize(layout)

    def encode(self, value: float, old: bytes) -> bytes:
        too_large = self.width == 4 and math.isfinite(value) and abs(value) > 3.4028234663852886e38
        return struct.pack(self._layout, math.copysign(math.inf, value) if too_large else value)

    def decode(self, text: bytes) -> float:
        return float(struct.unpack(self._layout, text)[0])


DECIMAL = Integer("decimal", 10, "d", rb"(\d+)")
HEXADECIMAL = Integer("hexadecimal", 16, "x", rb"(?:0[xX](?=[0-9a-fA-F]))?([0-9a-fA-F]+)")
OCTAL = Integer("octal", 8, "o", rb"(?<!\d)([0-7]+)(?!\d)")
FLOAT = Float()
CHARACTER = Binary("character", 1, "little")
_ORDERS: tuple[Literal["big", "little"], ...] = ("big", "little")
# Widest first, because a narrow spelling is also found inside a wide one.
BINARY = tuple(Binary(f"{order[0]}e{8 * width}", width, order) for width in (8, 4, 3, 2) for order in _ORDERS)
BINARY_FLOATS = tuple(
    BinaryFloat(f"{name}-{order}", mark + code)
    for name, code in (("double", "d"), ("float", "f"))
    for order, mark in (("be", ">"), ("le", "<"))
)
HEX_FIELDS = tuple(HexField(width) for width in (4, 2, 1))
VARINT = Varint()
# These are not looked for in text.
BINARY_ONLY: tuple[NumberCodec, ...] = (*BINARY, *BINARY_FLOATS, VARINT)
NUMBER_CODECS: tuple[NumberCodec, ...] = (
    *(DECIMAL, HEXADECIMAL, OCTAL, FLOAT),
    *(*BINARY, CHARACTER, VARINT, *BINARY_FLOATS),
    *HEX_FIELDS,
)
