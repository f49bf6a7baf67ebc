"""Chooses the few drivers that together cover most, and of each the parts that fit on two pages."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from bridge.library.learning.contracts import Contracts
from bridge.library.learning.roles import Role
from bridge.library.planning.plans import Part
from bridge.library.sources import Recipe
from bridge.library.trial import TriedDriver, includes_for
from bridge.library.writing.source import Source
from bridge.library.writing.writer import Writer
from passes.tracing.declarations import Function

MOST_DRIVERS = 12
# Of a whole file. Its callbacks leave so many for the calls on the result.
MOST_LINES, _LINES_FOR_USES = 100, 10
# A longer one takes only calls that add so many edges for each of their lines. The others may fill a further driver.
_SHORT_LINES, _EDGES_FOR_A_LINE = 40, 6
_MOST_UNCUT = 2
# An exception costs more than many a parse, and a conversion throws one on most inputs.
_MOST_CAUGHT = 3
# An edge counts so much more where the input leads to it directly, and not through an object.
_DIRECT = 3
# What a further driver for the same function must add.
_LEAST_FOR_ANOTHER = 16
# A driver that writes a file is many times slower. So this share of its edges must be beyond those that need none.
_LEAST_FOR_A_FILE = 0.1


@dataclass(frozen=True)
class Chosen:
    tried: TriedDriver
    writer: Writer
    source: Source
    is_untidy: bool = False


Write = Callable[[TriedDriver, Container[Part]], Chosen]


class _Covered:
    """Besides edges, a function that takes no input yet counts. One not yet fed in pieces counts by its size."""

    def __init__(self) -> None:
        self._any, self._direct, self._roots = set[int](), set[int](), set[tuple[Function, bool]]()

    def gain(self, tried: TriedDriver, parts: Iterable[Part], least: int = _LEAST_FOR_ANOTHER) -> int:
        root, total = tried.plan.root, 0
        is_first = not tried.plan.is_pair and (root.step.function, bool(root.feeding)) not in self._roots
        for part in parts:
            own = _edges_of(part, tried)
            total += len(own - self._any) + _DIRECT * len(own - self._direct) * _is_direct(part, tried)
            total += 1 + len(own) // 2 * bool(part.feeding) if part is root and is_first else 0
        return total if is_first or total >= least else 0

    def add(self, tried: TriedDriver, parts: Iterable[Part]) -> None:
        if not tried.plan.is_pair:
            self._roots.add((tried.plan.root.step.function, bool(tried.plan.root.feeding)))
        for part in parts:
            self._any |= _edges_of(part, tried)
            self._direct |= _edges_of(part, tried) if _is_direct(part, tried) else set()


def _edges_of(part: Part, tried: TriedDriver) -> set[int]:
    """The calls that make the two objects of a pair count only through the parts that use those."""
    return tried.edges.get(part, set()) if part.bound or not tried.plan.is_pair else set()


def _is_direct(part: Part, tried: TriedDriver) -> bool:
    return bool(part.inputs or part.loop or len(part.bound) > 1) or part is tried.plan.root


def choose(tried: Sequence[TriedDriver], contracts: Contracts, recipe: Recipe) -> list[Chosen]:
    """Untidy calls, and setters for which no driver has room, may still lead to bugs. They get further drivers."""
    write = partial(written, contracts=contracts, recipe=recipe)
    chosen, more = list(_best(tried, write)), list[Chosen]()
    for one in chosen:
        called = {function for other in (*chosen, *more) for function in other.writer.functions}
        setters = [part for part in one.tried.plan.root.before if part in one.tried.kept]
        missing = [part for part in (*setters, *one.tried.untidy) if part.step.function not in called]
        if missing and len(more) < _MOST_UNCUT:
            kept = {inner for part in (*setters, *missing) for inner in _way_to(part, one.tried)}
            more.append(replace(write(one.tried, kept), is_untidy=not kept.isdisjoint(one.tried.untidy)))
    return chosen + more


def written(tried: TriedDriver, kept: Container[Part], contracts: Contracts, recipe: Recipe) -> Chosen:
    writer = Writer(tried.plan, contracts, kept)
    return Chosen(tried, writer, writer.source(includes_for([writer], contracts, recipe)))


def _way_to(part: Part, tried: TriedDriver) -> list[Part]:
    return [outer for outer in tried.plan.root.walk() if part in outer.walk()]


def _without_needless_files(live: Sequence[TriedDriver]) -> list[TriedDriver]:
    edges = {one: set[int]().union(*one.edges.values()) for one in live}
    slow = {one for one in live if any(data.role is Role.FILE for data in one.plan.root.inputs)}
    quick = set[int]().union(*(edges[one] for one in live if one not in slow))
    needless = {one for one in slow if len(edges[one] - quick) < _LEAST_FOR_A_FILE * len(edges[one])}
    return [one for one in live if one not in needless or one.plan.is_asked]


def _best(tried: Sequence[TriedDriver], write: Write) -> Iterator[Chosen]:
    """A plan with more parts than fit may be chosen again for the others."""
    live, covered = _without_needless_files([one for one in tried if not one.rejection]), _Covered()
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
        fitted = _fitted(best, covered, write)
        if covered.gain(best, fitted.writer.parts) or best.plan.is_asked:
            yield fitted
        covered.add(best, fitted.writer.parts)
        if covered.gain(best, best.parts) == gains[best]:
            live.remove(best)


def _fitted(tried: TriedDriver, covered: _Covered, write: Write) -> Chosen:
    """Setters come first, since what they bring shows in the edges of later calls."""
    root, gains = tried.plan.root, {part: covered.gain(tried, [part], 0) for part in tried.parts}
    setters = [part for part in root.before if part in gains]
    uses = [part for part in gains if (gains[part] or part.loop) and part not in setters]
    kept = {root}
    fitted = write(tried, kept)
    for part in (*setters, *sorted(uses, key=lambda part: (not part.loop, -gains[part]))):
        more, most = kept.union(_way_to(part, tried)), MOST_LINES - _LINES_FOR_USES * (part in setters)
        if more == kept or (lines := len((longer := write(tried, more)).source.lines)) > most:
            continue
        if longer.source.text.count("catch (...)") > _MOST_CAUGHT + 1:
            continue
        is_dense = gains[part] >= _EDGES_FOR_A_LINE * (lines - len(fitted.source.lines))
        if lines <= _SHORT_LINES or is_dense or part in setters or part.loop:
            kept, fitted = more, longer
    return fitted
