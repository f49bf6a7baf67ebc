"""The public Python interface: the base classes of codecs. docs/codecs.md shows how to write one.

A codec says how a value in the program's memory is spelled in its input.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

__all__ = ["BytesCodec", "ContainerCodec", "NumberCodec", "Unencodable"]


class Unencodable(ValueError):
    """The value has no spelling. Its lift gets the verdict `unliftable`."""


class BytesCodec(ABC):
    """For strings and arrays of bytes."""

    name: str
    #: The bytes that a value can hold. The harness maps all others onto these. None allows any.
    alphabet: bytes | None = None
    #: A value that this codec spells unlike plain text. If set, it is tried where the seed's value gives no hint.
    telltale: bytes = b""
    #: C code for values that need more than an alphabet, with a `CARVE_CODEC(name, function)` line.
    c_source: str = ""

    @abstractmethod
    def encode(self, value: bytes, old: bytes) -> bytes:
        """The spelling of `value`. `old` is the spelling that it replaces, to take a style from, or empty."""

    @abstractmethod
    def decode(self, text: bytes) -> bytes:
        """The inverse of `encode`. Raises ValueError for what is no spelling."""

    def find(self, value: bytes, source: bytes) -> Iterator[tuple[int, int]]:
        """The start and end of each spelling of `value` in `source`."""
        return _occurrences(lambda: self.encode(value, b""), source)

    def spells(self, value: bytes, text: bytes) -> bool:
        """Whether `value` would be written as `text` again."""
        try:
            return self.encode(value, text) == text
        except Unencodable:
            return False


class NumberCodec(ABC):
    """For integers, or with `real` for floats."""

    name: str
    real: bool = False
    #: The size in bytes of the largest value, if the spelling has a limit.
    width: int = 8

    @abstractmethod
    def encode(self, value: float, old: bytes) -> bytes:
        """The spelling of `value`, which is an `int` unless the codec is `real`."""

    @abstractmethod
    def decode(self, text: bytes) -> float:
        """The inverse of `encode`. Raises ValueError for what is no spelling."""

    def find(self, value: float, source: bytes) -> Iterator[tuple[int, int]]:
        """The start and end of each spelling of `value` in `source`."""
        return _occurrences(lambda: self.encode(value, b""), source)


class ContainerCodec(ABC):
    """For a part of the input that the program unpacks before it parses it. Slots can then lie in its contents, spelled
    by any other codec, and so can further containers."""

    name: str

    @abstractmethod
    def encode(self, contents: bytes, old: bytes) -> bytes:
        """A container for `contents`. `old` is the one that it replaces."""

    @abstractmethod
    def decode(self, text: bytes) -> bytes:
        """The inverse of `encode`. Raises ValueError for what is no container."""

    def find(self, source: bytes) -> Iterator[tuple[int, int]]:
        """The start and end of each container in `source`. By default, all of it may be one."""
        yield 0, len(source)


def _occurrences(spell: Callable[[], bytes], source: bytes) -> Iterator[tuple[int, int]]:
    try:
        text = spell()
    except Unencodable:
        return  # what has no spelling stands nowhere
    start = source.find(text) if text else -1
    while start >= 0:
        yield start, start + len(text)
        start = source.find(text, start + 1)
