"""Lifts a unit's entries: writes their values into the system input, and lets the whole program judge.

A lift has arrived if the program called the function with all the changed values. For a stream it is enough that the
call came. Once the program has turned away two entries in a row that leave their domains or end the call early, further
such entries are lifted only if they crash.
"""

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
from bridge.system.executor import Executor
from bridge.system.inputs import Unliftable
from bridge.system.jobs import ROOT_ARGUMENTS, Peek, Purpose, Route
from bridge.system.journal import Ending, Record
from bridge.system.run import Run
from bridge.triage.baselines import baseline_of
from bridge.triage.judge import Judge
from bridge.triage.subsets import smallest_subsets
from bridge.triage.verdicts import Judgement, Lift, State, Verdict

# An edge that so many lifts have failed to reach is taken to be out of this unit's reach.
MAX_MISSES = 6
# Lifts are doubtful if their values are outside the domains, or if the call does not return. After so many of one such
# kind in a row have not arrived, only failures are lifted.
_MOST_DOUBTFUL_MISSES = 2
# A string is cut at up to so many places.
_MOST_CUTS = 48
# A failure is worth several lifts.
_ATTEMPTS_PER_FAILURE = 4
# For each type of exception that leaves the call.
_TRIES_PER_EXCEPTION = 4
# In a hurry, for entries that only take known edges more often. Without a limit they are most of a campaign's lifts.
_MOST_HIT_COUNT_LIFTS = 2
# That of a seed which runs for 20 ms. Below it, the probes that tell exactly whether values have arrived cost little.
_SLOW_TIMEOUT_SECONDS = 0.25

# Of the lifts of one failure, the one whose verdict comes first here is kept.
_BEST_FIRST = (Verdict.CRASH, Verdict.FLAKY, Verdict.HANG, Verdict.COVERAGE, Verdict.UNCONFIRMED, Verdict.UNLIFTABLE)

Values = tuple[bytes, ...]
Changes = Sequence[tuple[Slot, bytes]]
Levels = tuple[int, int]  # an edge and its levels


class Lifter:
    """`misses` counts, for each edge and level, the lifts that were after it in vain."""

    def __init__(self, executor: Executor, runnable: RunnableUnit, misses: Counter[Levels] | None = None) -> None:
        self._executor, self.runnable = executor, runnable
        self._file = runnable.file()
        self.misses = misses or Counter()
        self._thrown: Counter[str] = Counter()
        self._doubtful_misses, self._deadline = Counter[tuple[bool, Ending]](), math.inf

    def lift_all(
        self,
        entries: Sequence[bytes],
        judge: Judge,
        always: bool = False,
        deadline: float = math.inf,
        new_edges: Mapping[bytes, Sequence[int]] = {},
    ) -> list[Lift]:
        """Lifts those with new coverage, and marks those that fail or are slow for the queue. With `always`, lifts all.

        A `deadline` puts it in a hurry. An entry whose `new_edges` the engine has told needs no replay, if it is a
        whole input.
        """
        self._deadline, unit = deadline, self.runnable.unit
        self._thrown.clear()
        replays = {
            entry: Replay(
                Ending.RETURNED, values=(entry[: unit.slots[0].max_size],), edges=tuple((e, 1) for e in edges)
            )
            for entry, edges in (new_edges.items() if unit.whole_source else ())
        }
        unknown = [entry for entry in entries if entry not in replays]
        replays |= zip(unknown, self._replay(unknown, judge.known | out_of_reach(self.misses)), strict=False)
        lifts, hit_count_lifts = {entry: Lift(entry) for entry in entries}, 0
        # Those with the most to offer make others needless.
        for entry in sorted(lifts.keys() & replays.keys(), key=lambda e: (-len(replays[e].edges), len(e), e)):
            played = replays[entry]
            if played.ending >= Ending.FAILED and not always:
                lifts[entry] = Lift(entry, queue_as=State.WAITING if played.ending is Ending.FAILED else State.SLOW)
            elif time.monotonic() < deadline:
                wanted = self._worth_a_lift(played.edges, judge.known)
                is_minor = math.isfinite(deadline) and bool(wanted) and not _new_edges(wanted, judge.known)
                hit_count_lifts += is_minor
                if not is_minor or hit_count_lifts <= _MOST_HIT_COUNT_LIFTS:
                    lifts[entry] = self.lift_played(entry, played, judge, always, is_forced=always)
        return [lifts[entry] for entry in entries]

    def lift_played(self, entry: bytes, played: Replay, judge: Judge, always: bool, is_forced: bool = False) -> Lift:
        """An exception that leaves the call is the usual end of many entries, so only `is_forced` lifts each."""
        if played.ending is Ending.FAILED:
            return self._lift_failure(entry, played, judge)
        has_thrown = played.ending is Ending.JUMPED and bool(played.kind) and not is_forced
        if has_thrown and (fatal := self._lift_exception(entry, played, judge)):
            return fatal
        if (always and not has_thrown) or played.ending > Ending.FAILED:
            return self.lift(entry, played.values, judge)
        wanted = self._worth_a_lift(played.edges, judge.known)
        return self._lift_coverage(entry, played, wanted, judge) if wanted else Lift(entry)

    def _replay(self, entries: Sequence[bytes], known: Coverage) -> list[Replay]:
        return replay(self._executor, self._file, entries, known, self._deadline)

    def _worth_a_lift(self, taken: Sequence[Levels], known: Coverage) -> list[Levels]:
        """An edge that is new altogether counts as one, however often it was taken."""
        new_edges = dict(_new_edges(taken, known))
        pieces = ((edge, new_edges.get(edge, bits)) for edge, bits in _unknown(taken, known))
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

    def _lift_exception(self, entry: bytes, played: Replay, judge: Judge) -> Lift | None:
        """An exception that leaves the call is no failure, unless the whole program ends on it."""
        self._thrown[played.kind] += 1
        if self._thrown[played.kind] > _TRIES_PER_EXCEPTION:
            return None
        values = self._smallest_changes(played.values, lambda other: other.kind == played.kind, judge.known)[0]
        try:
            run, arrived = self.run(changes_of(self.runnable.unit.slots, values))
        except Unliftable:
            return None
        return Lift(entry, judge.judge(run, self.runnable.seed), arrived, values) if run.failed else None

    def _lift_coverage(self, entry: bytes, played: Replay, taken: list[Levels], judge: Judge) -> Lift:
        # New edges matter more than new counts of old ones, and need fewer of the slots.
        wanted = dict(_new_edges(taken, judge.known) or taken)

        def takes_them(other: Replay) -> bool:
            levels = dict(other.edges)
            return other.ending < Ending.FAILED and all(levels.get(edge, 0) >= least for edge, least in wanted.items())

        values = self._smallest_changes(played.values, takes_them, judge.known)[0]
        doubt = not all(map(Slot.is_in_domain, self.runnable.unit.slots, values)), played.ending
        if doubt != (False, Ending.RETURNED) and self._doubtful_misses[doubt] >= _MOST_DOUBTFUL_MISSES:
            return Lift(entry)
        lift = self._lift_without_probes(entry, values, wanted, judge) or self.lift(entry, values, judge)
        if not lift.arrived and lift.verdict is Verdict.UNCONFIRMED:
            for nearer in self._nearer_to_recorded(values, takes_them, judge.known):
                if (lift := self.lift(entry, nearer, judge)).arrived or lift.verdict is not Verdict.UNCONFIRMED:
                    break
        self._doubtful_misses[doubt] = 0 if lift.arrived else self._doubtful_misses[doubt] + 1
        missed = dict(_unknown(list(wanted.items()), judge.known))
        self.misses.update(item for item in taken if item[0] in missed)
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
        takes_them = not Coverage.of_levels(wanted.items()) - run.coverage
        if not takes_them and self.baseline.checks:
            return None
        arrived = takes_them or (is_whole and self._has_called(run))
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

    def _nearer_to_recorded(self, values: Values, suffices: Callable[[Replay], bool], known: Coverage) -> list[Values]:
        """The shortest start of a changed string that has the same effect: before its recorded value, and alone.

        The unit may never come to the rest of the string, while an earlier pass of the program refuses that.
        """
        recorded, slots = self.runnable.recorded, self.runnable.unit.slots
        n = next((n for n, slot in enumerate(slots) if slot.is_resizable and values[n] != recorded[n]), None)
        if n is None:
            return []
        cuts, found = range(1, min(len(values[n]), _MOST_CUTS) + 1), list[Values]()
        for end in dict.fromkeys((recorded[n], b"")):
            tried = [(*values[:n], values[n][:cut] + end, *values[n + 1 :]) for cut in cuts]
            replays = self._replay([self.runnable.entry(other) for other in tried], known)
            good = [played for played in replays if suffices(played) and played.values != values]
            found += (played.values for played in sorted(good, key=lambda played: played.ending)[:1])
        return found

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
        sinks = [
            (slot.sinks[0], slot.in_memory(slot.sinks[0], value))
            for slot, value in changes
            if slot.sinks and not unit.is_target
        ]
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


def out_of_reach(misses: Counter[Levels]) -> Coverage:
    return Coverage.of_levels(sorted(item for item, count in misses.items() if count >= MAX_MISSES))


def _unknown(taken: Sequence[Levels], known: Coverage) -> list[Levels]:
    levels = known.to_bytes() if taken else b""
    return [(edge, bits) for edge, bits in taken if edge >= len(levels) or bits & ~levels[edge]]


def _new_edges(taken: Sequence[Levels], known: Coverage) -> list[Levels]:
    return _unknown([(edge, 1) for edge, _ in taken], known)
