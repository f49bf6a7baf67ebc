"""The data that the tests gave one function, with pieces joined, and the room that they gave its outputs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from bridge.library.learning.contracts import following
from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import Role
from bridge.library.learning.steps import Constant, Data, Output, Step
from bridge.library.planning.plans import Feeding
from bridge.library.planning.slices import Unrepeatable

_DIVIDES = re.compile(r"[^/*]/[^/*]|>>|%")


@dataclass(frozen=True)
class Feed:
    """Calls in a row that together give an object one input. Most are a single call."""

    steps: list[Step]
    position: int  # of the data, among a step's

    @property
    def pieces(self) -> list[bytes]:
        return [step.data[self.position].content for step in self.steps]

    @cached_property
    def content(self) -> bytes:
        return b"".join(self.pieces)

    @property
    def last_arguments(self) -> dict[int, Constant]:
        """Those that differ from the first call's."""
        pairs = enumerate(zip(self.steps[0].values, self.steps[-1].values, strict=True))
        return {
            n: last
            for n, (first, last) in pairs
            if isinstance(last, Constant) and isinstance(first, Constant) and first != last
        }

    @cached_property
    def feeding(self) -> Feeding | None:
        sizes = Counter(map(len, self.pieces[:-1]))
        size = sizes.most_common(1)[0][0] if sizes else 0
        return Feeding(size, self.last_arguments) if size else None


def feeds_of(examples: Sequence[Step], position: int) -> list[Feed]:
    feeds: list[Feed] = []
    awaited: dict[Step, Feed] = {}
    for step in examples:
        if feed := awaited.pop(step, None):
            feed.steps.append(step)
        else:
            feeds.append(feed := Feed([step], position))
        data, subject = step.data[position], step.subject
        is_piece = data.role in (Role.COUNTED, Role.RANGE) and not data.is_terminated and not data.is_adopted
        if (
            is_piece
            and data in step.values
            and subject
            and not step.products
            and not feed.last_arguments
            and step.changes(subject)
        ):
            later = next((other for other in following(subject, step, 8) if other.changes(subject)), None)
            if later and later.function is step.function and len(later.data) == len(step.data):
                # A text that is given again, or has grown, is no new piece.
                longer = later.data[position].content
                if not data.content or len(longer) < 2 or not longer.startswith(data.content):
                    awaited[later] = feed
    return feeds


def rooms_for(step: Step, data: Data, examples: Sequence[Step], interface: Interface) -> dict[int, tuple[int, int]]:
    """For each output whose size the library is not told: what the tests allocate for each byte, and besides."""
    unbounded = [n for n, value in enumerate(step.values) if isinstance(value, Output) and not value.is_bounded]
    return {index: _room(step, index, step.data.index(data), examples, interface) for index in unbounded}


def _room(step: Step, index: int, position: int, examples: Sequence[Step], interface: Interface) -> tuple[int, int]:
    given = [(len(s.data[position].content), out, s) for s in examples if isinstance(out := s.values[index], Output)]
    for site in dict.fromkeys((s.call.binary, out.allocated_at) for _, out, s in given if out.allocated_at):
        points = sorted({(size, out.size) for size, out, s in given if (s.call.binary, out.allocated_at) == site})
        (low, least), (high, most) = points[0], points[-1]
        if high > low and most > least and not (most - least) % (high - low):
            factor = (most - least) // (high - low)
            more = least - factor * low
            is_exact = more >= 0 and all(room == factor * size + more for size, room in points)
            # A division rounds, so a few sizes may fit a line that others do not.
            source = interface.vocabulary.lines_at(*site, before=2)
            if is_exact and source and not _DIVIDES.search(source):
                return factor, more
    name = step.function.parameters[index].name
    raise Unrepeatable(
        f"it is not told the room in `{name}`, and the tests do not show how that follows from the input"
    )
