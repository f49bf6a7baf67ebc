"""Opens the containers in an input, such as a gzip file or an image's zlib stream. Their contents are sources too."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from bridge.slots.codecs.numbers import BINARY
from bridge.slots.codecs.registry import Registry
from bridge.slots.model import LengthField, Span
from bridge.system.inputs import Layer, Source, SourceKind, SystemInput, Unliftable

MAX_DEPTH, MOST_CONTAINERS = 3, 32
# A container's sizes stand this close before it. A zip member has its name between them.
_HEADER_BYTES = 96
_SIZE_CODECS = tuple(codec for codec in BINARY if codec.width in (2, 4))


@dataclass(frozen=True)
class Container:
    span: Span  # in the source around it
    contents: bytes
    lengths: tuple[LengthField, ...]  # that count the span
    sizes: tuple[LengthField, ...]  # that count the contents


@lru_cache(maxsize=8)
def containers_in(system_input: SystemInput, codecs: Registry) -> dict[Source, Container]:
    """By the source that each makes."""
    found: dict[Source, Container] = {}
    waiting = [(s, data) for s, data in system_input.sources.items() if s.kind is not SourceKind.TTY]
    for outer, data in waiting:
        for source, container in _containers_of(outer, data, codecs) if len(outer.layers) < MAX_DEPTH else ():
            if len(found) == MOST_CONTAINERS:
                return found
            found[source] = container
            waiting.append((source, container.contents))
    return found


def all_sources(system_input: SystemInput, codecs: Registry) -> dict[Source, bytes]:
    opened = containers_in(system_input, codecs)
    return system_input.sources | {source: container.contents for source, container in opened.items()}


def contents_of(system_input: SystemInput, source: Source, codecs: Registry) -> bytes:
    return container_of(system_input, source, codecs).contents if source.layers else system_input.read(source)


def container_of(system_input: SystemInput, source: Source, codecs: Registry) -> Container:
    """Raises Unliftable."""
    if source not in (opened := containers_in(system_input, codecs)):
        raise Unliftable(f"{source} cannot be opened")
    return opened[source]


def _containers_of(outer: Source, data: bytes, codecs: Registry) -> Iterator[tuple[Source, Container]]:
    taken: list[Span] = []
    for codec in codecs.containers if data else ():
        for start, end in codec.find(data):
            span = Span(outer, start, end)
            try:
                contents = b"" if any(map(span.overlaps, taken)) else codec.decode(data[start:end])
            except ValueError:
                continue
            if contents:
                taken.append(span)
                counts = (_count_before(span, data, size) for size in (end - start, len(contents)))
                source = replace(outer, layers=(*outer.layers, Layer(codec.name, start)))
                yield source, Container(span, contents, *counts)


def _count_before(span: Span, data: bytes, size: int) -> tuple[LengthField, ...]:
    """The widest number that equals `size`, if there is one. One at an even offset is likelier."""
    first = max(0, span.start - _HEADER_BYTES)
    found = [
        LengthField(Span(span.source, first + start, first + end), codec.name)
        for codec in _SIZE_CODECS
        for start, end in codec.find(size, data[first : span.start])
    ]
    return tuple(sorted(found, key=lambda field: (field.span.start - field.span.end, field.span.start % 2))[:1])
