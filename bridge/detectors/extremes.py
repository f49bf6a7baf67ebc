"""An overflow or a growing leak mostly takes no new edge, so the corpus may lack it. These variations may have it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

from bridge.slots.codecs.registry import Registry
from bridge.slots.model import Span
from bridge.slots.repair.layers import all_sources
from bridge.slots.repair.rewrite import Edit, rewrite
from bridge.system.inputs import SystemInput, Unliftable

# Their squares, and the sum of two, pass the ends of the signed types, also where a field has a width.
_NUMBERS = (b"99999", b"999999999999", b"2147483647", b"-2147483648", b"9223372036854775807")
_NUMBER = re.compile(rb"(?<![\w.])-?\d+")
_LONGEST_BYTES, _MOST_NUMBERS = 64 << 10, 256


def extremes_of(system_input: SystemInput, codecs: Registry) -> Iterator[SystemInput]:
    """Each source with large numbers for its own, and each stream twice."""
    for source, data in all_sources(system_input, codecs).items():
        spans = [Span(source, *found.span()) for found in _NUMBER.finditer(data[:_LONGEST_BYTES])][:_MOST_NUMBERS]
        changes = [[Edit(span, number) for span in spans] for number in _NUMBERS if spans]
        if source.kind.is_stream and 0 < len(data) < _LONGEST_BYTES:
            changes.append([Edit(Span(source, 0, len(data)), b"%s%s%s" % (data, b"\n" * (b"\n" in data[:-1]), data))])
        for edits in changes:
            with suppress(Unliftable):
                yield rewrite(system_input, edits, codecs).input
