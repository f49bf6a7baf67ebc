"""Chooses the few drivers that together cover most, and of each the parts that fit on two pages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from bridge.library.learning.contracts import Contracts
from bridge.library.planning.plans import Part
from bridge.library.trial import Tried
from bridge.library.writing.writer import Writer
from passes.tracing.declarations import Function

MOST_DRIVERS = 12
# Less its includes and helpers. Callbacks may take more, and then leave so many for the rest.
_MOST_LINES, _LEAST_LINES_FOR_USES = 78, 25
# An edge counts so much more where the input leads to it directly, and not through an object.
_DIRECT = 3
# What a further driver for the same function must add.
_LEAST_FOR_ANOTHER = 16


@dataclass(frozen=True)
class Chosen:
    tried: Tried
    writer: Writer


class _Covered:
    """Besides edges, a function that takes no input yet counts. One not yet fed in pieces counts by its size."""

    def __init__(self) -> None:
        self._any, self._direct, self._roots = set[int](), set[int](), set[tuple[Function, bool]]()

    def gain(self, tried: Tried, parts: Iterable[Part], least: int = _LEAST_FOR_ANOTHER) -> int:
        root, total = tried.plan.root, 0
        is_first = not tried.plan.is_pair and (root.step.function, bool(root.feeding)) not in self._roots
        for part in parts:
            own = _edges_of(part, tried)
            total += len(own - self._any) + _DIRECT * len(own - self._direct) * _is_direct(part, tried)
            total += 1 + len(own) // 2 * bool(part.feeding) if part is root and is_first else 0
        return total if is_first or total >= least else 0

    def add(self, tried: Tried, parts: Iterable[Part]) -> None:
        if not tried.plan.is_pair:
            self._roots.add((tried.plan.root.step.function, bool(tried.plan.root.feeding)))
        for part in parts:
            self._any |= _edges_of(part, tried)
            self._direct |= _edges_of(part, tried) if _is_direct(part, tried) else set()


def _edges_of(part: Part, tried: Tried) -> set[int]:
    """The calls that make the two objects of a pair count only through the parts that use those."""
    return tried.edges.get(part, set()) if part.bound or not tried.plan.is_pair else set()


def _is_direct(part: Part, tried: Tried) -> bool:
    return bool(part.inputs or part.loop or len(part.bound) > 1) or part is tried.plan.root


def choose(tried: Sequence[Tried], contracts: Contracts) -> Iterator[Chosen]:
    """A plan with more parts than fit may be chosen again for the others."""
    live, covered = [one for one in tried if not one.rejection], _Covered()
    asked = {one.plan.root.step.function: one for one in reversed(live) if one.plan.is_asked}
    for _ in range(MOST_DRIVERS + len(asked)):
        gains = {one: covered.gain(one, one.parts) for one in live}
        best = (
            asked.popitem()[1]
            if asked
            else max((one for one in live if gains[one]), key=gains.__getitem__, default=None)
        )
        if not best:
            return
        writer = _fitted(best, covered, contracts)
        if covered.gain(best, writer.parts) or best.plan.is_asked:
            yield Chosen(best, writer)
        covered.add(best, writer.parts)
        if covered.gain(best, best.parts) == gains[best]:
            live.remove(best)


def _fitted(tried: Tried, covered: _Covered, contracts: Contracts) -> Writer:
    """Setters all stay, since what they bring shows in the edges of later calls."""
    plan, parts = tried.plan, tried.parts
    outer = {inner: part for part in parts for inner in part.after}
    kept = {plan.root, *(part for part in plan.root.before if part in tried.kept)}
    writer = Writer(plan, contracts, kept)
    most, gains = (
        max(_MOST_LINES, len(writer.lines) + _LEAST_LINES_FOR_USES),
        {p: covered.gain(tried, [p], 0) for p in parts},
    )
    for part in sorted((part for part in parts if gains[part] or part.loop), key=lambda part: -gains[part]):
        more = set(kept)
        while part not in more:
            more.add(part)
            part = outer.get(part, part)
        if more != kept and len((longer := Writer(plan, contracts, more)).lines) <= most:
            kept, writer = more, longer
    return writer
