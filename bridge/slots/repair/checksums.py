"""Runs a changed input, and repairs the checksums on which the program rejects it.

A check is a place that compared two computed values in the seed's run and always found them equal. When it fails in a
changed run, one operand is the stored checksum and the other is the right one.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from bridge.codecs import BytesCodec, NumberCodec, Unencodable
from bridge.slots.codecs.numbers import BINARY, CHARACTER, DECIMAL, HEX_FIELDS, HEXADECIMAL, OCTAL
from bridge.slots.codecs.registry import Registry
from bridge.slots.codecs.strings import HEX, RAW
from bridge.slots.model import Span
from bridge.slots.repair.layers import all_sources
from bridge.slots.repair.rewrite import Edit, Rewritten, rewrite
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput, Unliftable
from bridge.system.jobs import Peek, Want
from bridge.system.journal import Comparison
from bridge.system.run import Run
from bridge.system.wire import signed

# Enough for a digest that is compared byte by byte, or a few nested checksums and wrong guesses at their places.
MAX_ROUNDS = 48
_PLACES_TRIED, _SEARCHED_PLACES = 4, 4096
_NUMBER_SPELLINGS: tuple[NumberCodec, ...] = (*BINARY, CHARACTER, HEXADECIMAL, DECIMAL, OCTAL, *HEX_FIELDS)
_BYTES_SPELLINGS: tuple[BytesCodec, ...] = (RAW, HEX)


@dataclass(frozen=True)
class Baseline:
    """What the seed's own run has shown."""

    input: SystemInput
    timeout: float
    checks: frozenset[int]
    codecs: Registry
    max_edges: int = 0  # for runs that are only there to look at calls

    @staticmethod
    def of(run: Run, codecs: Registry) -> Baseline:
        """`run` must have noted its comparisons."""
        comparisons = run.journal.comparisons()
        failed = {comparison.site for comparison in comparisons if not comparison.equal}
        held = (c for c in comparisons if c.site not in failed and any(c.left))
        checks = frozenset(c.site for c in held if any(_patches(run.input, c, codecs)))
        return Baseline(run.input, run.timeout, checks, codecs)


@dataclass(frozen=True)
class _Patch:
    """Writes the right checksum where the stored one may be."""

    check: Comparison
    stored: bytes  # one of the check's operands
    span: Span
    text: bytes

    def applied_to(self, system_input: SystemInput, codecs: Registry) -> SystemInput:
        return rewrite(system_input, [Edit(self.span, self.text)], codecs).input

    def was_misplaced(self, failures: Sequence[Comparison]) -> bool:
        """The check still sees the stored value. An equal single byte may also be the next one of a digest."""
        again = [failure for failure in failures if failure.site == self.check.site]
        return self.check in again or (self.weight > 1 and any(self.stored in (c.left, c.right) for c in again))

    @property
    def weight(self) -> int:
        """How many bytes vouch for the place. From four on, a match is no chance."""
        return max(1, min(len(self.stored.rstrip(b"\0")), self.span.end - self.span.start, 4))


def run_repaired(
    executor: Executor,
    baseline: Baseline,
    changed: Rewritten,
    peeks: Sequence[Peek],
    arrived: Callable[[Run], bool],
    deadline: float = float("inf"),
) -> Run:
    """Returns the first run that has `arrived` or failed, or else the first of all."""
    want = Want.PINNED | (Want.COMPARISONS if baseline.checks else Want.NOTHING)
    first = run = executor.run(changed.input, baseline.timeout, want, peeks=peeks, max_edges=baseline.max_edges)
    kept, codecs = list[_Patch](), baseline.codecs
    # The input that fails a check, and the ways to mend it. The first of them is on trial.
    broken, options = first.input, list[_Patch]()
    for _ in range(MAX_ROUNDS):
        if arrived(run) or run.failed:
            return run
        failures = [c for c in run.journal.comparisons() if c.site in baseline.checks and not c.equal]
        further: list[_Patch] = []
        if not options or not options[0].was_misplaced(failures):
            candidates = (_best_patches(run.input, c, changed.changed, kept + options[:1], codecs) for c in failures)
            further = next(filter(None, candidates), [])
        if further:
            kept, broken, options = kept + options[:1], run.input, further
        else:
            options = options[1:]
        if not options or time.monotonic() > deadline:
            return first
        try:
            patched = options[0].applied_to(broken, codecs)
            run = executor.run(patched, baseline.timeout, want, peeks=peeks, max_edges=baseline.max_edges)
        except Unliftable:
            return first
    return run if arrived(run) or run.failed else first


def _best_patches(
    system_input: SystemInput, check: Comparison, changed: Sequence[Span], earlier: Sequence[_Patch], codecs: Registry
) -> list[_Patch]:
    # An outer checksum is mended again after an inner one. But a loop over a digest's bytes only moves on.
    just_mended = [patch.span for patch in takewhile(lambda patch: patch.check.site == check.site, reversed(earlier))]
    written = [*changed, *(patch.span for patch in earlier)]

    def unlikeliness(patch: _Patch) -> tuple[int, float]:
        """A checksum mostly follows what it covers."""
        span = patch.span
        gaps = (
            span.start - other.end if span.start >= other.end else max(0, 2 * (other.start - span.end) + 1)
            for other in just_mended[:1] or written
            if other.source == span.source
        )
        return -patch.weight, min(gaps, default=float("inf"))

    taken = (*changed, *just_mended)
    patches = (patch for patch in _patches(system_input, check, codecs) if not any(map(patch.span.overlaps, taken)))
    return sorted(dict.fromkeys(patches), key=unlikeliness)[:_PLACES_TRIED]


def _patches(system_input: SystemInput, check: Comparison, codecs: Registry) -> Iterator[_Patch]:
    respell = _respelled_numbers if check.numbers else _respelled_bytes
    for stored, right in ((check.left, check.right), (check.right, check.left)):
        for source, data in all_sources(system_input, codecs).items():
            for start, end, text in respell(data, stored, right):
                yield _Patch(check, stored, Span(source, start, end), text)


def _respelled_bytes(data: bytes, stored: bytes, right: bytes) -> Iterator[tuple[int, int, bytes]]:
    for codec in _BYTES_SPELLINGS:
        yield from ((start, end, codec.encode(right, data[start:end])) for start, end in codec.find(stored, data))


def _respelled_numbers(data: bytes, stored: bytes, right: bytes) -> Iterator[tuple[int, int, bytes]]:
    operands = [int.from_bytes(operand, "little") for operand in (stored, right)]
    # The program may have widened a signed checksum to 32 or 64 bits.
    bits = 64 if max(operands) >> 32 else 32
    for old, new in dict.fromkeys((tuple(operands), tuple(signed(operand, bits) for operand in operands))):
        for codec in _NUMBER_SPELLINGS:
            try:
                for start, end in islice(codec.find(old, data), _SEARCHED_PLACES):
                    text = codec.encode(new, data[start:end])
                    yield start, end, text.zfill(end - start) if codec is HEXADECIMAL else text
            except Unencodable:
                continue
