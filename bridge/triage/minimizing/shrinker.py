"""Runs the passes on each part of a system input, until a whole round changes nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress, islice

from bridge.slots.codecs.registry import Registry
from bridge.slots.model import Span
from bridge.slots.repair.layers import all_sources
from bridge.slots.repair.rewrite import Edit, Rewritten, rewrite
from bridge.system import messages
from bridge.system.inputs import Source, SystemInput, Unliftable
from bridge.triage.minimizing import lengths, passes
from bridge.triage.minimizing.passes import Change, Pass

# The input that fails, which may have its checksums repaired. None if it does not.
Attempt = Callable[[Rewritten], SystemInput | None]
# For each input, whether it is worth an attempt.
Sieve = Callable[[Sequence[SystemInput]], Sequence[bool]]

_MOST_SIEVED = 256
# Chunks down to this share of the input come before all other passes.
_COARSE_PIECES = 32


class _OutOfTime(Exception):
    pass


class Shrinker:
    def __init__(self, start: SystemInput, attempt: Attempt, codecs: Registry, must_end: Callable[[], bool]) -> None:
        self.best, self._attempt, self._codecs, self._must_end = start, attempt, codecs, must_end
        self._tried: set[int] = set()
        self._sieve: Sieve | None = None

    def run(self, sieve: Sieve | None = None) -> bool:
        """Returns whether it has come to its end before it had to stop."""
        self._sieve, before = sieve, None
        with suppress(_OutOfTime):
            while before != self.best:
                before = self.best
                self.drop_options()
                for source, _ in sorted(self._sources().items(), key=lambda item: -len(item[1])):
                    for shrink in self._passes(source):
                        self._run_pass(source, shrink)
            return True
        return False

    def drop_options(self) -> None:
        """Whole arguments, which may go in pairs, and whole messages."""
        with suppress(_OutOfTime):
            if not self.best.fixed_arguments:
                self._drop(self.best.arguments, lambda kept: replace(self.best, arguments=tuple(kept)))
            if self.best.messages:
                sent = messages.split(self.best.messages)
                self._drop(sent, lambda kept: replace(self.best, messages=messages.joined(kept)))

    def _drop(self, pieces: Sequence[bytes], with_only: Callable[[list[bytes]], SystemInput]) -> None:
        kept = list(pieces)
        for size in passes.halvings(len(kept)):
            for start in range(len(kept) - size, -1, -1 if size <= 2 else -size):
                without = kept[:start] + kept[start + size :]
                if len(without) < len(kept) and self._accepts(Rewritten(with_only(without), ())):
                    kept = without

    def _sources(self) -> dict[Source, bytes]:
        return all_sources(self.best, self._codecs)

    def _passes(self, source: Source) -> Iterator[Pass]:
        """Each is chosen for the data that those before it have left."""

        def data() -> bytes:
            return self._sources().get(source, b"")

        def sizes(coarse: bool) -> list[int]:
            size = len(data())
            return [part for part in passes.halvings(size) if (part * _COARSE_PIECES >= size) == coarse]

        yield from passes.line_passes(data()) * passes.is_text(data())
        yield from (partial(passes.chunks, size) for size in sizes(coarse=True))
        if passes.is_text(data()):
            yield from (passes.brackets, *passes.TOKEN_PASSES, passes.names, passes.numbers)
        else:
            yield lengths.records
            yield from (partial(passes.blanks, size) for size in sizes(coarse=True))
        yield from (partial(passes.chunks, size) for size in dict.fromkeys((*sizes(coarse=False), 3, 2, 1)))
        yield lengths.payloads
        if not passes.is_text(data()):
            yield from (partial(lengths.chunks_before_offsets, size) for size in passes.halvings(len(data()) // 2))
        yield from (passes.alphabet, passes.single_bytes)

    def _run_pass(self, source: Source, shrink: Pass) -> None:
        position: int | None = len(self._sources().get(source, b""))
        while position is not None and (data := self._sources().get(source)):
            candidates = self._sieved(self._candidates(source, shrink(data, position)))
            position = next((at for at, candidate in candidates if self._accepts(candidate)), None)

    def _candidates(self, source: Source, changes: Iterable[Change]) -> Iterator[tuple[int, Rewritten]]:
        for change in changes:
            self._check_time()
            with suppress(Unliftable):
                edits = [Edit(Span(source, start, end), text) for start, end, text in change]
                candidate = rewrite(self.best, edits, self._codecs)
                # A container may be packed to more bytes than it had.
                if not source.layers or candidate.input.size < self.best.size:
                    yield change[0][0], candidate

    def _sieved(self, candidates: Iterator[tuple[int, Rewritten]]) -> Iterator[tuple[int, Rewritten]]:
        """A batch costs about one run, and all that follows a success in it is wasted. So they start small."""
        size = 8
        while self._sieve and (batch := list(islice(candidates, size))):
            yield from compress(batch, self._sieve([candidate.input for _, candidate in batch]))
            size = min(4 * size, _MOST_SIEVED)
        yield from candidates

    def _accepts(self, candidate: Rewritten) -> bool:
        self._check_time()
        if hash(candidate.input) in self._tried or candidate.input == self.best:
            return False
        self._tried.add(hash(candidate.input))
        failing = self._attempt(candidate)
        self.best = failing or self.best
        return bool(failing)

    def _check_time(self) -> None:
        if self._must_end():
            raise _OutOfTime
