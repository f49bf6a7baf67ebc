"""The built-in codecs for strings and arrays of bytes."""

import base64
import re
from collections.abc import Iterator
from functools import lru_cache
from urllib.parse import quote_from_bytes, unquote_to_bytes

from bridge.codecs import BytesCodec, Unencodable

NOT_NUL = bytes(range(1, 256))
# A pattern is built for the value, so long values are left to the plain search.
_LONGEST_PATTERN = 512
_LETTERS = dict(zip(b"\a\b\f\n\r\t\v\0", b"abfnrtv0", strict=True))
_MEANINGS = {letter: byte for byte, letter in _LETTERS.items()}


class Plain(BytesCodec):
    def __init__(self, name: str, alphabet: bytes | None) -> None:
        self.name, self.alphabet = name, alphabet

    def encode(self, value: bytes, old: bytes) -> bytes:
        return value

    def decode(self, text: bytes) -> bytes:
        return text


class Folded(BytesCodec):
    """The program has changed the letters' case. A folded value is a spelling of itself."""

    def __init__(self, name: str, upper: bool) -> None:
        self.name, self._fold = name, bytes.upper if upper else bytes.lower
        self.alphabet = bytes(sorted(set(self._fold(NOT_NUL))))

    def encode(self, value: bytes, old: bytes) -> bytes:
        return value

    def decode(self, text: bytes) -> bytes:
        return self._fold(text)

    def find(self, value: bytes, source: bytes) -> Iterator[tuple[int, int]]:
        return super().find(value, self._fold(source)) if value.lower() != value.upper() else iter(())


class Digits(BytesCodec):
    """One decimal digit in each byte, as big numbers keep them. A decimal point in the text stays where it was, counted
    from the end."""

    alphabet = bytes(range(10))
    _TO_TEXT, _FROM_TEXT = bytes.maketrans(alphabet, b"0123456789"), bytes.maketrans(b"0123456789", alphabet)

    def __init__(self, name: str, step: int) -> None:
        self.name, self._step = name, step

    def encode(self, value: bytes, old: bytes) -> bytes:
        if max(value, default=0) > 9:
            raise Unencodable("a digit is above 9")
        text = value[:: self._step].translate(self._TO_TEXT)
        point = max(0, len(text) - len(old.partition(b".")[2]))
        return text[:point] + b"." + text[point:] if b"." in old else text

    def decode(self, text: bytes) -> bytes:
        if text.translate(None, b"0123456789."):
            raise ValueError("not a number")
        return text.replace(b".", b"").translate(self._FROM_TEXT)[:: self._step]

    def find(self, value: bytes, source: bytes) -> Iterator[tuple[int, int]]:
        if not value or max(value) > 9 or (self._step < 0 and value == value[::-1]):
            return
        digits = self.encode(value, b"")
        for number in re.finditer(rb"\d*\.?\d+", source):
            # A number that starts with its point may be kept with a zero before it.
            if digits in (
                number[0].replace(b".", b""),
                number[0].replace(b".", b"0") if number[0][:1] == b"." else b"",
            ):
                yield number.span()


class Escaping(BytesCodec):
    """A byte may have several spellings, and the input may use any."""

    mark: bytes

    def spellings(self, byte: int) -> list[bytes]:
        """As patterns, besides the byte itself."""
        raise NotImplementedError

    def find(self, value: bytes, source: bytes) -> Iterator[tuple[int, int]]:
        if len(value) > _LONGEST_PATTERN or not any(byte in source for byte in self.mark):
            yield from super().find(value, source)
            return
        # Compiling a pattern costs far more than this test, which nearly all values fail.
        if not value or value not in _decoded(self, source):
            return
        pattern = b"".join(b"(?:%s)" % b"|".join([*self.spellings(byte), re.escape(bytes([byte]))]) for byte in value)
        yield from (found.span() for found in re.finditer(pattern, source) if self.decode(found[0]) == value)


@lru_cache(maxsize=16)
def _decoded(codec: BytesCodec, source: bytes) -> bytes:
    return codec.decode(source)


class Backslash(Escaping):
    name, mark, telltale = "backslash", b"\\", b'\n\\"'
    _ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{2})|u00([0-7][0-9a-fA-F])|([0-3][0-7]{2})|(.))", re.DOTALL)

    def spellings(self, byte: int) -> list[bytes]:
        named = bytes([_LETTERS.get(byte, byte)])
        return [rb"\\(?:%s|(?:x|u00)(?i:%02x)|%03o)" % (re.escape(named), byte, byte)]

    def encode(self, value: bytes, old: bytes) -> bytes:
        """Escapes what always needs it, and the punctuation that the old spelling escaped."""
        escaped = set(b'\\"').union(
            found[4][0] for found in self._ESCAPE.finditer(old) if found[4] and not found[4].isalnum()
        )
        table = {byte: b"\\%c" % byte for byte in escaped} | {byte: b"\\%c" % _LETTERS[byte] for byte in b"\n\r\t"}
        return b"".join(table.get(byte) or bytes([byte]) for byte in value)

    def decode(self, text: bytes) -> bytes:
        def meaning(found: re.Match[bytes]) -> bytes:
            if found[4]:
                return bytes([_MEANINGS.get(found[4][0], found[4][0])])
            return bytes([int(found[3], 8) if found[3] else int(found[1] or found[2], 16)])

        return self._ESCAPE.sub(meaning, text)


class Quoted(BytesCodec):
    """Inside quotes, as in CSV and SQL: a quote is written twice."""

    def __init__(self, name: str, quote: bytes) -> None:
        self.name, self.telltale = name, quote

    def encode(self, value: bytes, old: bytes) -> bytes:
        return value.replace(self.telltale, 2 * self.telltale)

    def decode(self, text: bytes) -> bytes:
        return text.replace(2 * self.telltale, self.telltale)


class Percent(Escaping):
    name, mark, telltale = "percent", b"%+", b"% &"

    def spellings(self, byte: int) -> list[bytes]:
        return [b"%%(?i:%02x)" % byte, *([rb"\+"] if byte == ord(" ") else [])]

    def encode(self, value: bytes, old: bytes) -> bytes:
        return quote_from_bytes(value, safe=bytes(set(old) - set(b"%+ "))).encode()

    def decode(self, text: bytes) -> bytes:
        return unquote_to_bytes(text.replace(b"+", b" "))


class HexText(BytesCodec):
    name = "hex"

    def encode(self, value: bytes, old: bytes) -> bytes:
        return value.hex().upper().encode() if old.isupper() else value.hex().encode()

    def decode(self, text: bytes) -> bytes:
        return bytes.fromhex(text.decode("ascii"))

    def find(self, value: bytes, source: bytes) -> Iterator[tuple[int, int]]:
        return super().find(value, source.lower()) if len(value) > 1 else iter(())


class Base64(BytesCodec):
    name = "base64"
    _URL_SAFE = bytes.maketrans(b"+/", b"-_")

    def encode(self, value: bytes, old: bytes) -> bytes:
        text = base64.b64encode(value)
        text = text.translate(self._URL_SAFE) if b"-" in old or b"_" in old else text
        return text.rstrip(b"=") if len(old) % 4 else text

    def decode(self, text: bytes) -> bytes:
        return base64.urlsafe_b64decode(text + b"==")

    def find(self, value: bytes, source: bytes) -> Iterator[tuple[int, int]]:
        for style in (b"", b"A", b"-AAA", b"-") if len(value) > 1 else ():
            if spans := list(RAW.find(self.encode(value, style), source)):
                yield from spans
                return


RAW = Plain("raw", None)
HEX = HexText()
STRING = Plain("string", NOT_NUL)
# The rest of a stream, and further arguments for `main`: raw bytes, under names that say where they go.
STREAM = Plain("stream", None)
ARGUMENTS = Plain("arguments", None)
# What is tried when a value is not in the input as it stands.
TRANSFORMING: tuple[BytesCodec, ...] = (
    Folded("uppercase", upper=True),
    Folded("lowercase", upper=False),
    Backslash(),
    Percent(),
    Quoted("double-quoted", b'"'),
    Quoted("single-quoted", b"'"),
    Digits("digits", 1),
    Digits("digits-reversed", -1),
    HEX,
    Base64(),
)
