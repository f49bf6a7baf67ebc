"""Searches one system input for values, and remembers the answers for the next call."""

from __future__ import annotations

import re
from bisect import bisect_left
from functools import cached_property
from itertools import islice

from bridge.codecs import BytesCodec, NumberCodec, Unencodable
from bridge.slots.codecs.numbers import BINARY_ONLY
from bridge.slots.codecs.registry import Registry
from bridge.slots.codecs.strings import RAW, STRING
from bridge.slots.model import Span
from bridge.slots.repair.layers import all_sources, contents_of
from bridge.system.inputs import Source, SystemInput

# A value that one source holds more often than this is ranked among its first places only.
_SEARCHED_SPANS = 256
# Only plain strings are looked for beyond this much of a source. The other codecs would take seconds for a megabyte.
SEARCHED_BYTES = 256 << 10
_NOT_TEXT = re.compile(rb"[\0-\x08\x0e-\x1a\x1c-\x1f\xf8-\xff]")


class Matcher:
    def __init__(self, system_input: SystemInput, codecs: Registry) -> None:
        self.input, self.codecs = system_input, codecs
        self._sources = {source: data for source, data in all_sources(system_input, codecs).items() if data}
        self._binary = {source for source, data in self._sources.items() if _is_binary(data)}
        self._starts = {source: data[:SEARCHED_BYTES] for source, data in self._sources.items()}
        self._found: dict[tuple[str, bytes | float], list[Span]] = {}
        self._prefixes: dict[bytes, int] = {}

    def spans(self, codec: BytesCodec | NumberCodec, value: bytes | float) -> list[Span]:
        if (codec.name, value) not in self._found:
            spans = self._found[codec.name, value] = []
            for source, data in (self._sources if codec in (RAW, STRING) else self._starts).items():
                if source in self._binary or codec not in BINARY_ONLY:
                    try:
                        found = islice(codec.find(value, data), _SEARCHED_SPANS)  # type: ignore[arg-type]
                        spans += (Span(source, start, end) for start, end in found)
                    except (Unencodable, OverflowError):
                        continue
        return self._found[codec.name, value]

    def longest_prefix(self, memory: bytes) -> int:
        """How much of `memory`, from its start, is somewhere in the input."""

        def is_absent(size: int) -> bool:
            return not any(memory[:size] in data for data in self._sources.values())

        if memory not in self._prefixes:
            sizes = range(1, min(len(memory), self.longest_source) + 1)
            self._prefixes[memory] = 0 if is_absent(1) else bisect_left(sizes, True, key=is_absent)
        return self._prefixes[memory]

    @cached_property
    def longest_source(self) -> int:
        return max(map(len, self._sources.values()), default=0)

    def read(self, source: Source) -> bytes:
        return contents_of(self.input, source, self.codecs)

    def text_at(self, span: Span) -> bytes:
        return self.read(span.source)[span.start : span.end]

    def is_binary(self, source: Source) -> bool:
        return source in self._binary

    def is_whole_token(self, span: Span) -> bool:
        data = self._sources[span.source]
        return not (data[max(0, span.start - 1) : span.start].isalnum() or data[span.end : span.end + 1].isalnum())


def _is_binary(data: bytes) -> bool:
    return bool(_NOT_TEXT.search(data))
