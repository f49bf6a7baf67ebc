"""How one system input differs from another, in pieces short enough to read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher

from bridge.printable import common_length
from bridge.system.inputs import SourceKind, SystemInput

_TOKEN = re.compile(rb"[A-Za-z0-9_]+|.", re.DOTALL)
# Aligning takes cubic time at worst, so a longer stretch counts as one change.
_MAX_ALIGNED_TOKENS = 400


@dataclass(frozen=True)
class Stretch:
    """The two are equal where nothing has changed."""

    before: bytes
    after: bytes


def differences(before: SystemInput, after: SystemInput, between: bytes = b" ") -> Iterator[tuple[str, bytes, bytes]]:
    """Each part that differs: its name, and its contents before and after. `between` joins the arguments."""
    if before.arguments != after.arguments:
        yield "arguments", between.join(before.arguments), between.join(after.arguments)
    for source, data in after.sources.items():
        if source.kind is not SourceKind.ARGV and data != before.sources.get(source, b""):
            yield str(source), before.sources.get(source, b""), data


def stretches(old: bytes, new: bytes) -> list[Stretch]:
    """Joined, they give `old` and `new` again."""
    start = common_length(old, new)
    end = common_length(old[start:][::-1], new[start:][::-1])
    middle = _aligned(old[start : len(old) - end], new[start : len(new) - end])
    head, tail = old[:start], old[len(old) - end :]
    return [part for part in (Stretch(head, head), *middle, Stretch(tail, tail)) if part.before or part.after]


def _aligned(old: bytes, new: bytes) -> list[Stretch]:
    if any(len(_TOKEN.split(data, _MAX_ALIGNED_TOKENS)) > _MAX_ALIGNED_TOKENS for data in (old, new)):
        return [Stretch(old, new)]
    left, right = _TOKEN.findall(old), _TOKEN.findall(new)
    steps = SequenceMatcher(None, left, right, autojunk=False).get_opcodes()
    return [Stretch(b"".join(left[a:b]), b"".join(right[c:d])) for _, a, b, c, d in steps]
