"""Lifts a unit's entries: writes their values into the system input, and lets the whole program judge."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from bridge.carving.replay import Replay, replay
from bridge.slots.model import Slot, SlotKind
from bridge.slots.plan import RunnableUnit
from bridge.slots.repair.checksums import Baseline, run_repaired
from bridge.slots.repair.rewrite import Rewritten, edits_for, rewrite
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor, Run
from bridge.system.inputs import Unliftable
from bridge.system.jobs import ROOT_ARGUMENTS, Peek, Purpose, Route
from bridge.system.journal import Ending, Record
from bridge.triage.baselines import baseline_of
from bridge.triage.judge import Judge
from bridge.triage.subsets import smallest_subsets
from bridge.triage.verdicts import Judgement, Lift, Verdict

# An edge that so many lifts have failed to reach is taken to be out of this unit's reach.
MAX_MISSES = 6
# After so many lifts in a row with values outside the domains have not arrived, only failures are lifted with such.
_MAX_STRAYS = 2
# A failure is worth several ways of lifting it.
_ATTEMPTS_PER_FAILURE = 4
# For each type of exception that leaves the call.
_TRIES_PER_EXCEPTION = 4
# For one failure, and for new counts of known edges. Without these limits they are most of a campaign's lifts.
_HURRIED_TRIES, _HURRIED_RECOUNTS = 3, 2
# A slow program takes seconds to confirm a crash. So long after the deadline, those that it has are handed in first.
_OVERDUE_SECONDS = 2.0
# That of a seed which runs for 20 ms. Below it, the probes that tell exactly whether values have arrived cost little.
_SLOW_TIMEOUT_SECONDS = 0.25

# Of the lifts of one failure, the one whose verdict comes first here is kept.
_BEST_FIRST = (Verdict.CRASH, Verdict.FLAKY, Verdict.HANG, Verdict.COVERAGE, Verdict.UNCONFIRMED, Verdict.UNLIFTABLE)

Values = tuple[bytes, ...]
Changes = Sequence[tuple[Slot, bytes]]
News = tuple[int, int]  # an edge and its levels


class Lifter:
    """`misses` counts, for each edge and level, the lifts that were after it in vain."""

    def __init__(self, executor: Executor, runnable: RunnableUnit, misses: Counter[News] | None = None) -> None:
        self._executor, self.runnable = executor, runnable
        self._file = runnable.file()
        self.misses = misses or Counter()
        self.postponed: list[bytes] = []
        self._strays, self._deadline = 0, math.inf

    def lift_all(
        self,
        entries: Sequence[bytes],
        judge: Judge,
        always: bool = False,
        deadline: float = math.inf,
        new_edges: Mapping[bytes, Sequence[int]] = {},
    ) -> list[Lift]:
        """Lifts those that fail or have new coverage, or with `always` all.

        A `deadline` puts it in a hurry. It then passes over failures that have been confirmed before, and lifts only a
        few entries that fail alike or only take known edges more often. Once it has passed, one for each failure,
        and in the end the rest are `postponed`, with those that were not even replayed.
        An entry whose `new_edges` the engine has told needs no replay, if it is a whole input.
        """
        self._deadline, unit = deadline, self.runnable.unit
        replays = {
            entry: Replay(Ending.RETURNED, values=(entry[: unit.slots[0].max_size],), news=tuple((e, 1) for e in edges))
            for entry, edges in (new_edges.items() if unit.whole_source else ())
        }
        unknown = [entry for entry in entries if entry not in replays]
        replays |= zip(unknown, self._replay(unknown, judge.known | out_of_reach(self.misses)), strict=False)
        self.postponed += (entry for entry in unknown if entry not in replays)
        lifts, hurried = [Lift(entry) for entry in entries], math.isfinite(deadline)
        tries: Counter[tuple[int, ...]] = Counter()
        thrown: Counter[str] = Counter()
        recounts = 0
        numbers = (number for number, entry in enumerate(entries) if entry in replays)
        for number in sorted(numbers, key=lambda number: _turn(entries[number], replays[entries[number]])):
            entry, played, in_time = entries[number], replays[entries[number]], time.monotonic() < deadline
            if played.ending is Ending.FAILED:
                tries[played.offsets] += 1
                has_turn = tries[played.offsets] <= (_HURRIED_TRIES if in_time else 1)
                if not hurried or (has_turn and not self._is_old_news(played, judge)):
                    if time.monotonic() > deadline + _OVERDUE_SECONDS:
                        self.postponed.append(entry)
                    else:
                        lifts[number] = self._lift_failure(entry, played, judge)
            elif not always and in_time and (fatal := self._lift_exception(entry, played, judge, thrown)):
                lifts[number] = fatal
            elif always or (in_time and played.ending > Ending.FAILED):
                lifts[number] = self.lift(entry, played.values, judge)
            elif in_time and (news := self._worth_a_lift(played.news, judge.known)):
                is_recount = hurried and not _new_edges(news, judge.known)
                recounts += is_recount
                if not is_recount or recounts <= _HURRIED_RECOUNTS:
                    lifts[number] = self._lift_coverage(entry, played.values, news, judge)
        return lifts

    def _is_old_news(self, failed: Replay, judge: Judge) -> bool:
        return judge.has_confirmed(self._executor.failure_at(failed.kind, failed.offsets))

    def _replay(self, entries: Sequence[bytes], known: Coverage) -> list[Replay]:
        return replay(self._executor, self._file, entries, known, self._deadline)

    def _worth_a_lift(self, news: Sequence[News], known: Coverage) -> list[News]:
        """An edge that is new altogether counts as one piece of news, however often it was taken."""
        new_edges = dict(_new_edges(news, known))
        pieces = ((edge, new_edges.get(edge, bits)) for edge, bits in _unknown(news, known))
        return [item for item in pieces if self.misses[item] < MAX_MISSES]

    def _lift_failure(self, entry: bytes, played: Replay, judge: Judge) -> Lift:
        def fails_alike(other: Replay) -> bool:
            return other.ending is Ending.FAILED and other.offsets[:1] == played.offsets[:1]

        known, lifts = judge.known, []
        for values in self._smallest_changes(played.values, fails_alike, known)[:_ATTEMPTS_PER_FAILURE]:
            lifts.append(self.lift(entry, values, judge))
            if lifts[-1].verdict is Verdict.CRASH:
                break
        best = min(lifts, key=lambda lift: (_BEST_FIRST.index(lift.verdict), not lift.arrived))
        # The other attempts are not stored, so their coverage is still to be had.
        judge.known = known | best.judgement.coverage if best.judgement else known
        return replace(best, unit_failure=self._executor.failure_at(played.kind, played.offsets))

    def _lift_exception(self, entry: bytes, played: Replay, judge: Judge, tries: Counter[str]) -> Lift | None:
        """An exception that leaves the call is no failure, unless the whole program ends on it."""
        if played.ending is not Ending.JUMPED or not played.kind or tries[played.kind] >= _TRIES_PER_EXCEPTION:
            return None
        tries[played.kind] += 1
        values = self._smallest_changes(played.values, lambda other: other.kind == played.kind, judge.known)[0]
        try:
            run, arrived = self.run(changes_of(self.runnable.unit.slots, values))
        except Unliftable:
            return None
        return Lift(entry, judge.judge(run, self.runnable.seed), arrived, values) if run.failed else None

    def _lift_coverage(self, entry: bytes, values: Values, news: list[News], judge: Judge) -> Lift:
        # New edges matter more than new counts of old ones, and need fewer of the slots.
        wanted = dict(_new_edges(news, judge.known) or news)

        def has_news(other: Replay) -> bool:
            levels = dict(other.news)
            return other.ending < Ending.FAILED and all(levels.get(edge, 0) >= least for edge, least in wanted.items())

        values = self._smallest_changes(values, has_news, judge.known)[0]
        is_stray = not all(map(Slot.is_in_domain, self.runnable.unit.slots, values))
        if is_stray and self._strays >= _MAX_STRAYS:
            return Lift(entry)
        lift = self._lift_without_probes(entry, values, wanted, judge) or self.lift(entry, values, judge)
        if is_stray:
            self._strays = 0 if lift.arrived else self._strays + 1
        missed = dict(_unknown(list(wanted.items()), judge.known))
        self.misses.update(item for item in news if item[0] in missed)
        return lift

    def _lift_without_probes(
        self, entry: bytes, values: Values, wanted: Mapping[int, int], judge: Judge
    ) -> Lift | None:
        """Values have arrived if the run takes the edges that they took in the unit. None if it needs probes."""
        is_whole = bool(self.runnable.unit.whole_source)
        if not self._executor.can_omit_probes or not (is_whole or self.baseline.timeout > _SLOW_TIMEOUT_SECONDS):
            return None
        try:
            changed = self._rewritten(changes_of(self.runnable.unit.slots, values)).input
        except Unliftable:
            return None
        run = self._executor.run_without_probes(changed, self.baseline.timeout)
        has_news = not Coverage.of_levels(wanted.items()) - run.coverage
        if not has_news and self.baseline.checks:
            return None
        arrived = has_news or (is_whole and self._has_called(run))
        return Lift(entry, judge.judge(run, self.runnable.seed), arrived, values)

    def _smallest_changes(self, values: Values, suffices: Callable[[Replay], bool], known: Coverage) -> list[Values]:
        """Ways to have the same effect with fewer slots changed, and last the entry's own values.

        The fuzzer also garbles slots that do not matter to the unit, but that the program looks at on its way there.
        """
        recorded = self.runnable.recorded

        def keeping(kept: frozenset[int]) -> Values:
            return tuple(values[n] if n in kept else recorded[n] for n in range(len(values)))

        def which_suffice(sets: list[frozenset[int]]) -> list[frozenset[int]]:
            replays = self._replay([self.runnable.entry(keeping(kept)) for kept in sets], known)
            return [kept for kept, played in zip(sets, replays, strict=False) if suffices(played)]

        changed = frozenset(number for number, value in enumerate(values) if value != recorded[number])
        return [*map(keeping, smallest_subsets(changed, which_suffice)), values]

    def lift(self, entry: bytes, values: Values, judge: Judge, changes: Changes | None = None) -> Lift:
        """`changes` is for a lift that changes other fields beside the unit's slots."""
        try:
            run, arrived = self.run(changes_of(self.runnable.unit.slots, values) if changes is None else changes)
        except Unliftable:
            return Lift(entry, Judgement(Verdict.UNLIFTABLE), values=values)
        return Lift(entry, judge.judge(run, self.runnable.seed), arrived, values)

    def run(self, changes: Changes) -> tuple[Run, bool]:
        """The whole program on the changed input, and whether the values have arrived. Raises Unliftable."""
        unit, rewritten = self.runnable.unit, self._rewritten(changes)
        sinks = [(slot.sinks[0], slot.in_memory(slot.sinks[0], value)) for slot, value in changes if slot.sinks]
        peeks = [
            Peek(unit.call, Purpose.MATCH_ANY_CALL, sink.route, sink.relative, expected) for sink, expected in sinks
        ]
        # The rest of a stream has arrived if the call that reads it has come. A whole input needs no peek to tell.
        if not unit.whole_source and (not sinks or any(slot.kind is SlotKind.STREAM for slot, _ in changes)):
            peeks.append(Peek(unit.call, Purpose.MATCH, Route(ROOT_ARGUMENTS), 0))

        def arrived(run: Run) -> bool:
            return len(run.journal.numbers(Record.MATCHED)) == len(peeks) and self._has_called(run)

        run = run_repaired(self._executor, self.baseline, rewritten, peeks, arrived)
        return run, arrived(run)

    def _rewritten(self, changes: Changes) -> Rewritten:
        seed, codecs = self.runnable.seed, self.runnable.codecs
        return rewrite(seed, [edit for slot, value in changes for edit in edits_for(slot, value, seed, codecs)], codecs)

    def _has_called(self, run: Run) -> bool:
        entry_edge = self.runnable.graph.edges[self.runnable.unit.call.function].start
        return bool(run.coverage & Coverage.of_levels([(entry_edge, 1)]))

    @property
    def baseline(self) -> Baseline:
        return baseline_of(self._executor, self.runnable.seed, self.runnable.codecs)


def changes_of(slots: Sequence[Slot], values: Values) -> list[tuple[Slot, bytes]]:
    return [(slot, value) for slot, value in zip(slots, values, strict=True) if value != slot.recorded]


def out_of_reach(misses: Counter[News]) -> Coverage:
    return Coverage.of_levels(sorted(item for item, count in misses.items() if count >= MAX_MISSES))


def _turn(entry: bytes, played: Replay) -> tuple[bool, bool, int, int]:
    """Failures first and slow entries last. Between them, those with the most to offer, which makes others needless."""
    return played.ending is not Ending.FAILED, played.ending > Ending.FAILED, -len(played.news), len(entry)


def _unknown(news: Sequence[News], known: Coverage) -> list[News]:
    levels = known.to_bytes() if news else b""
    return [(edge, bits) for edge, bits in news if edge >= len(levels) or bits & ~levels[edge]]


def _new_edges(news: Sequence[News], known: Coverage) -> list[News]:
    return _unknown([(edge, 1) for edge, _ in news], known)
