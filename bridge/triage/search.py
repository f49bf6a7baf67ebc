"""Searches for a system input that has a unit's crash, when writing the crash's values into the input is not enough.

Mostly a guard on the way refuses them, since they no longer agree with other fields. So the values that the crash needs
stay fixed, and the other fields are varied. An input is the better the more it takes of the path to the crash: the
recorded run's edges up to the call, and then the unit's own. The search goes outwards, one caller at a time, and runs
its candidates in process on the units of those callers. Only what fails there is lifted.
"""

from __future__ import annotations

import random
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations, product

from bridge.carving.context import Context
from bridge.carving.replay import Replay, replay
from bridge.slots.codecs.registry import registry
from bridge.slots.model import CarvedUnit, Slot, SlotKind
from bridge.slots.plan import RunnableUnit
from bridge.slots.repair.rewrite import edits_for, rewrite
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput, Unliftable
from bridge.system.jobs import ROOT_ARGUMENTS, Peek, Purpose, Route
from bridge.system.journal import Ending
from bridge.system.reports import Failure
from bridge.triage.judge import Judge
from bridge.triage.lifter import Lifter, changes_of
from bridge.triage.verdicts import Lift, is_alike

_MOST_STARTS, _MOST_PAIRS = 48, 1200
# So many candidates are varied on each caller, and so many of those that fail there are lifted.
_MOST_PARENTS, _MOST_LIFTS = 12, 3
_NO_LIMIT = 1 << 62


@dataclass(frozen=True)
class CrashTarget:
    """An unconfirmed crash, with all that the search may use. The units are all of one input."""

    failure: Failure
    input: SystemInput
    unit: CarvedUnit
    entry: bytes
    fields: tuple[Slot, ...]  # other integers of the input
    callers: tuple[CarvedUnit, ...]  # the nearest first


@dataclass(frozen=True)
class _Candidate:
    values: tuple[bytes, ...]  # of the unit's slots, and then of the other fields
    pinned: frozenset[int]  # those that the crash needs


@dataclass(frozen=True)
class _Score:
    fails: bool = False
    edges: int = 0  # of the path
    calls: bool = False  # the unit's function


def search(executor: Executor, target: CrashTarget, judge: Judge, deadline: float, seed: int) -> Lift | None:
    """A lift that the whole program has confirmed, if one is found in time. Raises BrokenUnit."""
    return _Search(executor, target, deadline, random.Random(seed)).run(judge)


class _Search:
    def __init__(self, executor: Executor, target: CrashTarget, deadline: float, rng: random.Random) -> None:
        self._executor, self._target, self._deadline, self._rng = executor, target, deadline, rng
        self._codecs = registry(executor.settings.codecs)
        self._runnable = self._runnable_of(target.unit)
        self._lifter = Lifter(executor, self._runnable)
        self._slots = (*target.unit.unit.slots, *target.fields)
        self._recorded = tuple(slot.recorded for slot in self._slots)
        self._path = Coverage()
        self._entry_edge = executor.graph.edges[target.unit.unit.call.function].start

    def run(self, judge: Judge) -> Lift | None:
        starts, lifted = self._starts(), set[_Candidate]()
        callers = [self._runnable_of(caller) for caller in self._target.callers]
        # The last step is on the program itself if no unit takes the whole input, or if that has a checksum to repair.
        needs_program = not any(caller.unit.whole_source for caller in callers) or bool(self._lifter.baseline.checks)
        for caller in (*callers, *[None] * needs_program):
            failing = self._climb(caller, starts) if starts else []
            for candidate in [c for c in failing if c not in lifted][:_MOST_LIFTS]:
                lifted.add(candidate)
                if (lift := self._lift(candidate, judge)).confirms_unit_failure:
                    return lift
            starts = list(dict.fromkeys((*failing, *starts)))[:_MOST_STARTS]
        return None

    def _runnable_of(self, carved: CarvedUnit) -> RunnableUnit:
        graph = self._executor.graph
        return RunnableUnit(carved.unit, Context(carved.context), self._target.input, graph, self._codecs)

    def _replay(self, runnable: RunnableUnit, entries: Sequence[bytes], known: Coverage) -> list[Replay]:
        return replay(self._executor, runnable.file(), entries, known, self._deadline)

    def _fails_alike(self, played: Replay) -> bool:
        return played.ending is Ending.FAILED and self._is_alike(self._executor.failure_at(played.kind, played.offsets))

    def _is_alike(self, failure: Failure) -> bool:
        return is_alike(failure, self._target.failure)

    def _starts(self) -> list[_Candidate]:
        """Ways to fail with few changed slots: parts of the entry, and integers at their boundaries."""
        runnable, slots = self._runnable, self._runnable.unit.slots
        given = next(iter(self._replay(runnable, [self._target.entry], Coverage())), None)
        found = [(n, value) for n, value in enumerate(given.values if given else ()) if value != slots[n].recorded]
        singles = [*found, *((n, value) for n, slot in enumerate(slots) for value in _boundaries(slot))]
        pairs = [pair for pair in combinations(dict.fromkeys(singles), 2) if pair[0][0] != pair[1][0]]
        changes = [tuple(found), *((single,) for single in singles), *pairs[:_MOST_PAIRS]]
        entries = [self._entry_of(self._candidate(dict(change))) for change in changes]
        replays = self._replay(runnable, entries, _all_but(Coverage(), self._executor))
        failing = dict.fromkeys(c for c, played in zip(changes, replays, strict=False) if self._fails_alike(played))
        needed = (change for change in failing if len(change) == 1 or not any((part,) in failing for part in change))
        least = [self._candidate(dict(change)) for change in needed]
        if least:
            self._path = self._path_of(least[0])
        return [*least[:1], *self._rng.sample(least, min(len(least), _MOST_STARTS - 1))]

    def _entry_of(self, candidate: _Candidate) -> bytes:
        return self._runnable.entry(candidate.values[: len(self._runnable.unit.slots)])

    def _candidate(self, changes: dict[int, bytes]) -> _Candidate:
        return _Candidate(tuple(changes.get(n, value) for n, value in enumerate(self._recorded)), frozenset(changes))

    def _path_of(self, failing: _Candidate) -> Coverage:
        arrival = Peek(self._runnable.unit.call, Purpose.MATCH, Route(ROOT_ARGUMENTS), 0)
        path = self._executor.run(self._target.input, peeks=[arrival], max_edges=_NO_LIMIT).coverage
        for played in self._replay(self._runnable, [self._entry_of(failing)], Coverage()):
            path |= Coverage.of_levels(played.edges)
        return path.entered()

    def _climb(self, caller: RunnableUnit | None, starts: list[_Candidate]) -> list[_Candidate]:
        """The candidates on which the caller fails."""
        scores, varied = self._scores(caller, starts), set[_Candidate]()

        def promise(candidate: _Candidate) -> tuple[bool, bool, int, int, float]:
            """A run that calls the function and passes has mostly got there by undoing the values that the crash needs.
            Of those that go alike, the simplest is enough at first."""
            score, changes = scores[candidate], len(self._changes(candidate))
            return not score.calls, score not in tried, score.edges, -changes, self._rng.random()

        tried: set[_Score] = set()
        while len(varied) < min(_MOST_PARENTS, len(scores)) and time.monotonic() < self._deadline:
            if any(score.fails for score in scores.values()):
                break
            parent = max(scores.keys() - varied, key=promise)
            varied.add(parent)
            tried.add(scores[parent])
            scores |= self._scores(caller, [other for other in self._neighbours(parent) if other not in scores])
        return [candidate for candidate, score in scores.items() if score.fails]

    def _neighbours(self, parent: _Candidate) -> Iterator[_Candidate]:
        needed = [self._slots[n] for n in parent.pinned]
        measures = [
            int(s.number(parent.values[n])) if s.kind is SlotKind.INTEGER else len(parent.values[n])
            for n, s in zip(parent.pinned, needed, strict=True)
        ]
        related = [
            other for measure in measures for other in (measure, measure + 1, measure - 1, measure // 2, 2 * measure)
        ]
        for number, slot in enumerate(self._slots):
            if slot.kind is SlotKind.INTEGER and number not in parent.pinned:
                now, (low, high) = int(slot.number(parent.values[number])), slot.integer_range
                numbers = (n for n in (*related, now + 1, now - 1, 2 * now, 255, 65535) if low <= n <= high)
                for value in dict.fromkeys((*_boundaries(slot), *map(slot.value_of, numbers))):
                    yield replace(parent, values=(*parent.values[:number], value, *parent.values[number + 1 :]))

    def _scores(self, caller: RunnableUnit | None, candidates: Sequence[_Candidate]) -> dict[_Candidate, _Score]:
        if not caller:
            return {c: self._system_score(c) for c in candidates if time.monotonic() < self._deadline}
        entries = {c: entry for c in candidates if (entry := self._entry_for(caller, c)) is not None}
        replays = self._replay(caller, list(entries.values()), _all_but(self._path, self._executor))
        return {
            candidate: _Score(self._fails_alike(played), len(played.edges), self._entry_edge in dict(played.edges))
            for candidate, played in zip(entries, replays, strict=False)
        }

    def _system_score(self, candidate: _Candidate) -> _Score:
        try:
            run, _ = self._lifter.run(self._changes(candidate))
        except Unliftable:
            return _Score()
        fails = run.failed and self._is_alike(self._executor.failure(run.kind, run.report))
        edges = (run.coverage & self._path).edges()
        return _Score(fails, len(edges), self._entry_edge in edges)

    def _changes(self, candidate: _Candidate) -> list[tuple[Slot, bytes]]:
        return changes_of(self._slots, candidate.values)

    def _entry_for(self, caller: RunnableUnit, candidate: _Candidate) -> bytes | None:
        """None unless each change has a slot in the caller."""
        changes, seed = self._changes(candidate), self._target.input
        if source := caller.unit.whole_source:
            with suppress(Unliftable):
                edits = [edit for slot, value in changes for edit in edits_for(slot, value, seed, self._codecs)]
                return rewrite(seed, edits, self._codecs).input.read(source)
            return None
        values = list(caller.recorded)
        for (changed, value), (number, slot) in product(changes, enumerate(caller.unit.slots)):
            if slot.is_like(changed):
                values[number] = value
        changed_slots = sum(new != old for new, old in zip(values, caller.recorded, strict=True))
        return caller.entry(values) if changed_slots >= len(changes) else None

    def _lift(self, candidate: _Candidate, judge: Judge) -> Lift:
        values = candidate.values[: len(self._runnable.unit.slots)]
        lift = self._lifter.lift(self._entry_of(candidate), values, judge, self._changes(candidate))
        return replace(lift, unit_failure=self._target.failure)


def _boundaries(slot: Slot) -> list[bytes]:
    if slot.kind is not SlotKind.INTEGER:
        return []
    bits = 8 * slot.max_size
    values = map(slot.value_of, (-1, 0, 1 << bits - 1, (1 << bits - 1) - 1, 1, 1 << bits // 2))
    return [value for value in values if value != slot.recorded]


def _all_but(path: Coverage, executor: Executor) -> Coverage:
    """As what is known, it makes a replay report the edges of the path that it takes, and no others."""
    return Coverage.from_bytes(b"\xff" * executor.graph.edge_count) - path
