"""Runs changed inputs on behalf of many questions at once.

A question is a generator: it yields the trials that it needs next, and is sent their outcomes. All questions advance
in step, and trials that lead to the same input share one run. So the runs grow with the input, not with the units.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from bridge.carving.replay import fit
from bridge.slots.codecs.registry import Registry
from bridge.slots.model import Sink, Slot
from bridge.slots.repair.checksums import Baseline, run_repaired
from bridge.slots.repair.rewrite import Edit, Rewritten, edits_for, rewrite
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput, Unliftable
from bridge.system.jobs import CallId, Peek, Purpose
from bridge.system.journal import Copy, Record
from bridge.system.run import Run

T = TypeVar("T")
# A slow run is stopped by the edges that it has taken, which unlike its time do not depend on how busy the machine is.
_SLOWDOWN, _LEAST_EDGES = 20, 500_000
# The clock is only for a run that waits.
_TIMEOUT_FACTOR = 8
# A run ends once all its peeks are taken, and one at a call with this number never is.
_NEVER = 1 << 62


@dataclass(frozen=True)
class Trial:
    """Gives a slot a value, and looks for it at one sink of one call."""

    call: CallId
    slot: Slot
    sink: Sink
    value: bytes
    copies: tuple[Peek, ...] = ()
    to_the_end: bool = False  # the run goes on after the call, so that its coverage can be compared with another's

    @property
    def peeks(self) -> tuple[Peek, ...]:
        expected = self.slot.in_memory(self.sink, self.value)
        match = Peek(self.call, Purpose.MATCH, self.sink.route, self.sink.relative, expected)
        return match, *self.copies, *[replace(match, call=replace(self.call, nth=_NEVER))] * self.to_the_end


@dataclass(frozen=True)
class Outcome:
    known: bool = False  # false once the time is spent
    seen: bool = False  # the call came
    arrived: bool = False
    slow: bool = False  # the run was stopped
    copies: tuple[Copy | None, ...] = ()
    coverage: Coverage = Coverage()  # of a trial that goes to the end
    size: int | None = None  # of the value, if the C side of its codec has had it

    @property
    def missed(self) -> bool:
        return self.known and not self.arrived


Question = Generator[list[Trial], list[Outcome], T]


def ask(trial: Trial) -> Question[Outcome]:
    return (yield [trial])[0]


class Trials:
    """`byproducts` keeps the runs that failed or that had coverage beyond `known`."""

    def __init__(self, executor: Executor, surveyed: Run, codecs: Registry, known: Coverage | None) -> None:
        self._executor, self._codecs, self._known = executor, codecs, known
        edges = max((call.end for call in surveyed.journal.calls()), default=0)
        timeout, max_edges = _TIMEOUT_FACTOR * surveyed.timeout, _LEAST_EDGES + _SLOWDOWN * edges
        self._baseline = replace(Baseline.of(surveyed, codecs), timeout=timeout, max_edges=max_edges)
        self._rewritten: dict[tuple[Edit, ...], Rewritten | None] = {}
        self.byproducts: list[Run] = []
        self._looked_at: set[SystemInput] = set()
        self.cut_off = False

    def answer(self, questions: Sequence[Question[T]], deadline: float) -> list[T]:
        """Past the `deadline` no trial runs, and each question makes the best of that."""
        answers: dict[int, T] = {}
        outcomes: dict[int, list[Outcome] | None] = dict.fromkeys(range(len(questions)))
        while outcomes:
            asked: dict[int, list[Trial]] = {}
            for number, sent in outcomes.items():
                try:
                    asked[number] = next(questions[number]) if sent is None else questions[number].send(sent)
                except StopIteration as end:
                    answers[number] = end.value
            results = iter(self._run_all([trial for trials in asked.values() for trial in trials], deadline))
            outcomes = {number: [next(results) for _ in trials] for number, trials in asked.items()}
        return [answers[number] for number in range(len(questions))]

    def _run_all(self, trials: list[Trial], deadline: float) -> list[Outcome]:
        """The values go through the C sides of their codecs, as a harness's do. One that comes out as it was recorded
        tells nothing."""
        numbers = [n for n, trial in enumerate(trials) if trial.slot.codec in self._codecs.with_fitter]
        fitted = fit(self._executor, [(trials[n].slot.codec, trials[n].value) for n in numbers])
        values = dict(zip(numbers, fitted, strict=True))
        trials = [replace(trial, value=values.get(n, trial.value)) for n, trial in enumerate(trials)]
        telling = [n for n, trial in enumerate(trials) if n not in values or trial.value != trial.slot.recorded]
        outcomes = dict(zip(telling, self._run_fitted([trials[n] for n in telling], deadline), strict=True))
        sizes = {n: len(value) for n, value in values.items()}
        return [replace(outcomes.get(n, Outcome()), size=sizes.get(n)) for n in range(len(trials))]

    def _run_fitted(self, trials: list[Trial], deadline: float) -> list[Outcome]:
        outcomes = [Outcome()] * len(trials)
        groups: dict[SystemInput, list[int]] = defaultdict(list)
        changes: dict[SystemInput, Rewritten] = {}
        for number, trial in enumerate(trials):
            if time.monotonic() >= deadline:
                break
            if changed := self._rewrite(trial):
                groups[changed.input].append(number)
                changes[changed.input] = changed
            else:
                outcomes[number] = Outcome(known=True)
        for changed_input, numbers in sorted(groups.items(), key=lambda group: -len(group[1])):
            if time.monotonic() < deadline:
                shared = self._run(changes[changed_input], [trials[number] for number in numbers], deadline)
                for number, outcome in zip(numbers, shared, strict=True):
                    outcomes[number] = outcome
        self.cut_off |= bool(trials) and time.monotonic() >= deadline
        self._rewritten.clear()
        return outcomes

    def _rewrite(self, trial: Trial) -> Rewritten | None:
        seed = self._baseline.input
        try:
            edits = tuple(edits_for(trial.slot, trial.value, seed, self._codecs))
            if edits not in self._rewritten:
                self._rewritten[edits] = rewrite(seed, edits, self._codecs)
            return self._rewritten[edits]
        except Unliftable:
            return None

    def _run(self, changed: Rewritten, trials: list[Trial], deadline: float) -> list[Outcome]:
        peeks: list[Peek] = []
        firsts = []
        for trial in trials:
            firsts.append(len(peeks))
            peeks += trial.peeks
        # All runs count: calls before a check need no repair, and a repair changes bytes that they may hold.
        matched: dict[int, dict[int, Copy]] = {}
        seen: set[int] = set()
        copied: dict[int, Copy] = {}

        def all_arrived(run: Run) -> bool:
            seen.update(run.journal.numbers(Record.SEEN))
            copies = run.journal.copies()
            copied.update(copies)
            for number in run.journal.numbers(Record.MATCHED):
                matched.setdefault(number, copies)
            self._keep_if_useful(run)
            return seen.issuperset(firsts)

        run = run_repaired(self._executor, self._baseline, changed, peeks, all_arrived, deadline)
        in_time = time.monotonic() < deadline
        return [
            Outcome(
                known=in_time or first in seen,
                seen=first in seen,
                arrived=first in matched,
                slow=bool(run.stop),
                copies=tuple(matched.get(first, copied).get(first + 1 + n) for n in range(len(trial.copies))),
                coverage=run.coverage if trial.to_the_end else Coverage(),
            )
            for first, trial in zip(firsts, trials, strict=True)
        ]

    def _keep_if_useful(self, run: Run) -> None:
        is_new = run.passed and self._known is not None and (run.coverage - self._known).entered()
        if (is_new or run.failed) and run.input not in self._looked_at:
            self._looked_at.add(run.input)
            # A trial's run ends early, and its report is a short one.
            whole = self._executor.run(run.input, self._baseline.timeout / (1 if run.failed else _TIMEOUT_FACTOR))
            self.byproducts += [] if whole.stop else [whole]
            if self._known is not None and run.passed:
                self._known |= run.coverage | whole.coverage
