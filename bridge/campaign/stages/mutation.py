"""New system inputs from old ones: with Radamsa as in the paper, or without it by a small mutator."""

from __future__ import annotations

import random
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from bridge.slots.codecs.registry import Registry
from bridge.slots.model import Span
from bridge.slots.repair.layers import all_sources
from bridge.slots.repair.rewrite import Edit, rewrite
from bridge.system import messages
from bridge.system.inputs import SourceKind, SystemInput, Unliftable

# A mutant is at most this much larger than its parent, so that inputs do not swell from one generation to the next.
_GROWTH_BYTES = 4096
# Of a longer source, this much is mutated at a time. Radamsa takes seconds for a megabyte.
_WINDOW_BYTES = 8192
_NUMBERS = (0, 1, -1, 127, 128, 255, 256, 32767, 65535, 65536, 2**31 - 1, 2**31, -(2**31), 2**32, 2**63 - 1, 2**64)
_DROP_ARGUMENT_CHANCE, _REORDER_CHANCE = 0.05, 0.2

Mutator = Callable[[bytes, random.Random], bytes]


def mutate_bytes(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice((1, 1, 2, 4))):
        start = rng.randint(0, len(data))
        end = rng.randint(start, min(len(data), start + rng.choice((1, 4, 32))))
        numbers, other = list(re.finditer(rb"\d+", data[: _GROWTH_BYTES * 4])), rng.randint(0, len(data))
        if numbers and rng.random() < 0.2:
            (start, end), new = rng.choice(numbers).span(), b"%d" % rng.choice(_NUMBERS)
        else:
            flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in data[start:end])
            pieces = (b"", flipped, data[start:end] * rng.choice((2, 3, 64)), data[other : other + rng.randint(1, 32)])
            new = rng.choice((*pieces, bytes([rng.randrange(256)]), bytes([rng.randrange(32, 127)])))
        data = data[:start] + new + data[end:]
    return data


@cache
def best_mutator() -> Mutator:
    try:
        from pyradamsa import Radamsa

        radamsa = Radamsa()
    except (ImportError, OSError):
        return mutate_bytes

    def with_radamsa(data: bytes, rng: random.Random) -> bytes:
        if not data:
            return mutate_bytes(data, rng)
        return bytes(radamsa.fuzz(data, seed=rng.randrange(1, 1 << 31), max_mut=len(data) + _GROWTH_BYTES))

    return with_radamsa


def mutate(parent: SystemInput, rng: random.Random, mutator: Mutator, codecs: Registry) -> SystemInput:
    """Changes one source or the contents of one container, a large one more likely than a small one."""
    if parent.arguments and not parent.fixed_arguments and rng.random() < _DROP_ARGUMENT_CHANCE:
        dropped = rng.randrange(len(parent.arguments))
        return replace(parent, arguments=parent.arguments[:dropped] + parent.arguments[dropped + 1 :])
    if parent.messages and rng.random() < _REORDER_CHANCE:
        sent = messages.split(parent.messages)
        return replace(parent, messages=messages.joined(rng.choices(sent, k=len(sent) + rng.choice((-1, 0, 1)))))
    sources = all_sources(parent, codecs)
    source = rng.choices(list(sources), [0.01 + len(data) ** 0.5 for data in sources.values()])[0]
    start = rng.choice((0, rng.randint(0, max(0, len(sources[source]) - _WINDOW_BYTES))))
    old = sources[source][start : start + _WINDOW_BYTES]
    data = mutator(old, rng)[: len(old) + _GROWTH_BYTES]
    data = data.replace(b"\0", b"") if source.kind in (SourceKind.ARGV, SourceKind.ENV) else data
    try:
        return rewrite(parent, [Edit(Span(source, start, start + len(old)), data)], codecs).input
    except Unliftable:
        return parent
