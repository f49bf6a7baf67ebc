"""A violation counts once the whole program makes a call that has it. That call is carved, and checked as it is.

That a check fails in a unit, and that the values arrive, does not show that the rest of the context is the same.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from bridge.carving.context import ARGUMENTS, Context
from bridge.carving.replay import replay
from bridge.checks.running import Violation, violations
from bridge.checks.sources import Check
from bridge.engines.source import shown
from bridge.slots.codecs.strings import RAW
from bridge.slots.model import Domain, Slot, SlotKind, Span
from bridge.slots.plan import RunnableUnit
from bridge.slots.repair.rewrite import Rewritten
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import InputFile, SystemInput, Unliftable
from bridge.system.jobs import ROOT_ARGUMENTS, CallId, Peek, Purpose, Route
from bridge.system.journal import Ending, Record
from bridge.system.reports import Failure, Frame
from bridge.system.run import Run
from bridge.triage.judge import Judge
from bridge.triage.lifter import Lifter, Values, changes_of
from bridge.triage.minimizing.shrinker import Shrinker
from bridge.triage.subsets import smallest_subsets
from bridge.triage.verdicts import Category, Incident, Judgement, Lift, Verdict

# Changed values may come with a later or an earlier call from the same place.
_TRIED_CALLS = 8
_MOST_LIFTS, _MINIMIZING_SECONDS, _CARVING_SECONDS = 4, 1.5, 60
# The fuel of the carved call is counted from this.
_TICKS = 1_000_000
_UNFAITHFUL = "the unit does not do all that the recorded call did, so check this on your own build"


class Confirmer:
    def __init__(self, executor: Executor, lifter: Lifter, checks: Sequence[Check]) -> None:
        self._executor, self._lifter, self._checks = executor, lifter, checks
        self._runnable, self._unit = lifter.runnable, lifter.runnable.unit
        self._reads_slots = any(check.reads_slots for check in checks)

    def in_unit(self, entries: Sequence[bytes]) -> list[Violation | None]:
        return violations(self._executor, self._runnable, self._checks, entries)

    def failure_of(self, violation: Violation) -> Failure:
        unit = self._unit
        frames, marks = (Frame(unit.function, unit.file, unit.line),), (f"check|{unit.symbol}|{violation.place}",)
        return Failure(violation.place, frames, marks=marks)

    def lift(self, stored: Lift, values: Values, violation: Violation, judge: Judge) -> Lift:
        """Of an entry that has the violation in the unit. A crash of the whole program is judged as any is."""
        lift = replace(stored, unit_failure=self.failure_of(violation), queue_as=None)
        for tried in self._ways_to(values, violation)[-_MOST_LIFTS:]:
            try:
                run, arrived = self._lifted(tried)
            except Unliftable:
                lift = replace(lift, judgement=lift.judgement or Judgement(Verdict.UNLIFTABLE), values=tried)
                continue
            if run.passed and (found := self.confirm(run.input, tried)):
                found, tried = self.minimized(found, tried, _MINIMIZING_SECONDS)
                return replace(
                    lift, judgement=Judgement(Verdict.CHECK, run.input, incident=found), arrived=True, values=tried
                )
            if not run.passed:
                return replace(
                    lift,
                    judgement=judge.judge(run, self._runnable.seed),
                    arrived=arrived,
                    values=tried,
                    unit_failure=None,
                )
            lift = replace(lift, judgement=Judgement(Verdict.UNCONFIRMED, run.input), arrived=arrived, values=tried)
        return lift

    def _ways_to(self, values: Values, violation: Violation) -> list[Values]:
        """With as few slots changed as will do, and last with the values themselves."""
        recorded = self._runnable.recorded

        def keeping(kept: frozenset[int]) -> Values:
            return tuple(values[n] if n in kept else recorded[n] for n in range(len(values)))

        def which_suffice(sets: list[frozenset[int]]) -> list[frozenset[int]]:
            found = self._violating([keeping(kept) for kept in sets], violation)
            return [kept for kept, real in zip(sets, found, strict=True) if real]

        changed = frozenset(number for number, value in enumerate(values) if value != recorded[number])
        return [*map(keeping, smallest_subsets(changed, which_suffice)), values]

    def _violating(self, tried: Sequence[Values], violation: Violation) -> list[Values | None]:
        """For each that has this violation in the unit, the values that the call really gets."""
        entries = list(map(self._runnable.entry, tried))
        played = replay(self._executor, self._runnable.file(), entries, Coverage())
        returning = [entry for entry, one in zip(entries, played, strict=True) if one.ending is Ending.RETURNED]
        places = {e: found.place for e, found in zip(returning, self.in_unit(returning), strict=True) if found}
        return [
            one.values if places.get(e) == violation.place else None for e, one in zip(entries, played, strict=True)
        ]

    def _lifted(self, values: Values) -> tuple[Run, bool]:
        """Raises Unliftable."""
        return self._lifter.run(changes_of(self._unit.slots, values))

    def confirm(self, system_input: SystemInput, values: Values) -> Incident | None:
        """None if the whole program makes no such call on this input, or if the call passes its checks."""
        call = self._call_with(system_input, values) or (None if self._reads_slots else self._unit.call)
        return self._confirm_call(call, system_input, values) if call else None

    def _confirm_call(self, call: CallId, system_input: SystemInput, values: Values) -> Incident | None:
        if not (runnable := self._carved(call, system_input, values)):
            return None
        entries = [runnable.entry(values)]
        (played,) = replay(self._executor, runnable.file(), entries, Coverage())
        (violation,) = (
            violations(self._executor, runnable, self._checks, entries) if played.ending is Ending.RETURNED else [None]
        )
        if not violation:
            return None
        given = [f"  {s.name} = {shown(s, value, 200)}" for s, value in zip(self._unit.slots, values, strict=True)]
        report = "\n".join(
            [str(violation), f"after {self._unit.function}, in the whole program's run, with", *given, ""]
        )
        notes = (str(violation), *[_UNFAITHFUL] * (not self._unit.faithful))
        return Incident(Category.CHECK, self.failure_of(violation), report, system_input, notes)

    def _carved(self, call: CallId, system_input: SystemInput, values: Values) -> RunnableUnit | None:
        """Its slots have the values, and write nothing."""
        run = self._executor.run(system_input, _CARVING_SECONDS, carve=[call])
        if not (readers := run.journal.readers(Record.CONTEXT)):
            return None
        readers[0].word()
        context = Context(readers[0].rest())
        if context.cut_short > self._unit.cut_short or (self._reads_slots and not self._has_lengths(context, values)):
            return None
        slots = tuple(map(_bare, self._unit.slots, values))
        unit = replace(self._unit, call=call, slots=slots, buffers=(), ticks=self._unit.ticks + _TICKS)
        return RunnableUnit(unit, context, system_input, self._runnable.graph, self._runnable.codecs)

    def _call_with(self, system_input: SystemInput, values: Values) -> CallId | None:
        unit, pairs = self._unit, list(zip(self._unit.slots, values, strict=True))
        streams = ((slot.spans[0], value) for slot, value in pairs if slot.kind is SlotKind.STREAM)
        if not all(self._ends_with(system_input, span, value) for span, value in streams):
            return None
        sinks = [(s.sinks[0], s.in_memory(s.sinks[0], value)) for s, value in pairs if s.sinks and not unit.is_target]
        wanted = [(sink.route, sink.relative, expected) for sink, expected in sinks] or [
            (Route(ROOT_ARGUMENTS), 0, b"")
        ]
        calls = [replace(unit.call, nth=nth) for nth in dict.fromkeys((unit.call.nth, *range(_TRIED_CALLS)))]
        peeks = [Peek(call, Purpose.MATCH, *place) for call in calls for place in wanted]
        run = self._executor.run(system_input, self._lifter.baseline.timeout * _TRIED_CALLS, peeks=peeks)
        matched = run.journal.numbers(Record.MATCHED)
        missed = {peek.call for n, peek in enumerate(peeks) if n not in matched}
        return next((call for call in calls if call not in missed), None) if run.passed else None

    def _ends_with(self, system_input: SystemInput, span: Span, value: bytes) -> bool:
        data = system_input.read(span.source) if span.source in system_input.sources else b""
        return data.endswith(value) if span.start else data == value

    def _has_lengths(self, context: Context, values: Values) -> bool:
        """Bytes that match may be the start of a longer value."""
        old = self._runnable.context
        for slot, value in zip(self._unit.slots, values, strict=True):
            for c in (c for c in slot.companions if c.object == ARGUMENTS or context.outline == old.outline):
                then, now = (int.from_bytes(one.read(c.object, c.offset, c.width), "little") for one in (old, context))
                if (now - then - c.change(len(value) - len(slot.recorded))) % (1 << 8 * c.width):
                    return False
        return True

    def minimized(
        self, found: Incident, values: Values, seconds: float, stops: Callable[[], bool] = bool
    ) -> tuple[Incident, Values]:
        """First the values, in the unit, and then the rest of the input."""
        started, codecs = time.monotonic(), self._runnable.codecs
        shorter, is_done = self._shortest(
            values, Violation(found.failure.kind, ""), lambda: time.monotonic() > started + seconds / 2 or stops()
        )
        with suppress(Unliftable):
            smaller = self.confirm(self._lifted(shorter)[0].input, shorter) if shorter != values else None
            if smaller and smaller.failure == found.failure and smaller.input.size <= found.input.size + len(shorter):
                found, values = smaller, shorter

        def attempt(candidate: Rewritten) -> SystemInput | None:
            nonlocal found
            call = self._call_with(candidate.input, values)
            again = self._confirm_call(call, candidate.input, values) if call else None
            found = again if again and again.failure == found.failure else found
            return found.input if found is again else None

        is_done &= Shrinker(found.input, attempt, codecs, lambda: time.monotonic() > started + seconds or stops()).run()
        return replace(found, is_minimal=is_done), values

    def _shortest(self, values: Values, violation: Violation, must_end: Callable[[], bool]) -> tuple[Values, bool]:
        """The minimizer takes them as the files of an input."""
        numbers = [n for n, slot in enumerate(self._unit.slots) if slot.is_resizable]
        real: dict[SystemInput, Values | None] = {}

        def values_in(one: SystemInput) -> Values:
            files = {int(file.name): file.data for file in one.files}
            return tuple(files.get(n, value) for n, value in enumerate(values))

        def sieve(inputs: Sequence[SystemInput]) -> list[bool]:
            real.update(zip(inputs, self._violating(list(map(values_in, inputs)), violation), strict=True))
            return [real[one] == values_in(one) for one in inputs]

        def attempt(candidate: Rewritten) -> SystemInput | None:
            with suppress(Unliftable):
                if candidate.input in real and self._lifted(values_in(candidate.input))[1]:
                    return candidate.input
            return None

        start = SystemInput(files=tuple(InputFile(str(n), values[n]) for n in numbers))
        shrinker = Shrinker(start, attempt, self._runnable.codecs, must_end)
        is_done = shrinker.run(sieve)
        return values_in(shrinker.best), is_done


def _bare(slot: Slot, value: bytes) -> Slot:
    bare = replace(slot, recorded=value, sinks=(), companions=(), domain=Domain())
    return bare if slot.is_number else replace(bare, kind=SlotKind.BYTES, codec=RAW.name)
