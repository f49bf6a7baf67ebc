"""The built-in containers: the three framings of deflate."""

import re
import struct
import zlib
from collections.abc import Iterator
from itertools import islice

from bridge.codecs import ContainerCodec

# A few bytes can unpack to gigabytes.
MAX_CONTENTS_BYTES = 16 << 20
# Random bytes look like a header of zlib once in 2 KB.
_MOST_STARTS = 1024
# Raw deflate has no mark, and a few random bytes are a valid stream.
_LEAST_RAW_CONTENTS_BYTES = 12
_RAW_HEADER_BYTES = 64
# The method, the size of the window, the level, and bits that make the two bytes a multiple of 31.
_ZLIB_HEADERS = [word.to_bytes(2, "big") for word in range(0, 0x8000, 31) if word & 0x0F20 == 0x0800]
_ZIP_MEMBER = re.compile(rb"PK\x03\x04.{4}\x08\0.{16}(.{4})", re.DOTALL)


class Deflate(ContainerCodec):
    """`window` selects the framing, as zlib's `wbits` does."""

    def __init__(self, name: str, window: int, mark: bytes = b"") -> None:
        self.name, self._window, self._mark = name, window, re.compile(mark)

    def encode(self, contents: bytes, old: bytes) -> bytes:
        packer = zlib.compressobj(wbits=self._window)
        return packer.compress(contents) + packer.flush()

    def decode(self, text: bytes) -> bytes:
        return self._unpack(text)[0]

    def find(self, source: bytes) -> Iterator[tuple[int, int]]:
        end = 0
        for start in islice((start for start in self._starts(source) if start >= end), _MOST_STARTS):
            try:
                contents, size = self._unpack(memoryview(source)[start:])
            except ValueError:
                continue
            if len(contents) >= (1 if self._window > 0 else _LEAST_RAW_CONTENTS_BYTES):
                end = start + size
                yield start, end

    def _starts(self, source: bytes) -> Iterator[int]:
        if self._window > 0:
            yield from (found.start() for found in self._mark.finditer(source))
        elif source.startswith(b"PK"):
            yield from (found.end() + sum(struct.unpack("<HH", found[1])) for found in _ZIP_MEMBER.finditer(source))
        else:
            yield from range(min(len(source), _RAW_HEADER_BYTES))

    def _unpack(self, text: bytes | memoryview) -> tuple[bytes, int]:
        """The contents, and how much of `text` they take."""
        unpacker = zlib.decompressobj(self._window)
        try:
            contents = unpacker.decompress(text, MAX_CONTENTS_BYTES)
        except zlib.error as error:
            raise ValueError(str(error)) from error
        if not unpacker.eof:
            raise ValueError("the stream does not end")
        return contents, len(text) - len(unpacker.unused_data)


# The framed ones first, since each holds a raw stream.
CONTAINERS: tuple[ContainerCodec, ...] = (
    Deflate("gzip", 31, rb"\x1f\x8b\x08"),
    Deflate("zlib", 15, b"|".join(map(re.escape, _ZLIB_HEADERS))),
    Deflate("deflate", -15),
)
