"""Makes a failing system input smaller, for as long as it fails in the same way."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from bridge.system import messages
from bridge.system.inputs import SystemInput

T = TypeVar("T")


def minimize(system_input: SystemInput, still_fails: Callable[[SystemInput], bool], deadline: float) -> SystemInput:
    best = system_input

    def accept(candidate: SystemInput) -> bool:
        nonlocal best
        if time.monotonic() < deadline and still_fails(candidate):
            best = candidate
            return True
        return False

    if not best.fixed_arguments:
        _drop(best.arguments, lambda kept: accept(replace(best, arguments=tuple(kept))), deadline)
    if best.messages:
        _drop(
            messages.split(best.messages), lambda kept: accept(replace(best, messages=messages.joined(kept))), deadline
        )
    for split in (_lines, _single_bytes):
        for source in sorted(best.sources, key=lambda source: -len(best.read(source))):
            if source in best.sources:
                pieces = split(best.read(source))
                _drop(pieces, lambda kept, source=source: accept(best.with_sources({source: b"".join(kept)})), deadline)  # type: ignore[misc]
    return best


def _lines(data: bytes) -> list[bytes]:
    return data.splitlines(keepends=True)


def _single_bytes(data: bytes) -> list[bytes]:
    step = max(1, len(data) // 4096)  # of a large input there is time for no finer pieces
    return [data[at : at + step] for at in range(0, len(data), step)]


def _drop(pieces: Sequence[T], accept: Callable[[list[T]], bool], deadline: float) -> None:
    """Tries without each half, then each quarter and so on, from the end."""
    kept, size = list(pieces), len(pieces)
    while size and time.monotonic() < deadline:
        for end in range(len(kept), 0, -size):
            without = kept[: max(0, end - size)] + kept[end:]
            if time.monotonic() < deadline and accept(without):
                kept = without
        size = size // 2 if size < 3 else (size + 1) // 2
