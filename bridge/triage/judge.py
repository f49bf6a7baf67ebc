"""Turns a system run into a verdict. A failure counts only if fresh processes repeat it and the seed does not.

After a flaky crash, a later input with it must fail about four times in five, in 18 runs or more. A lack of space,
memory or descriptors is no verdict: the run is repeated, or its work waits.
"""

from __future__ import annotations

import math
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from bridge.slots.purity import keeps_to_itself
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Limit
from bridge.system.reports import FORTIFIED, Failure
from bridge.system.run import Run
from bridge.system.sanitizer import options_for
from bridge.system.server import Stop
from bridge.triage.minimizing.minimizer import minimize
from bridge.triage.refusals import sandbox_cause
from bridge.triage.review import Reviewer
from bridge.triage.verdicts import Category, Incident, Judgement, Verdict, is_alike, signature_of

CONFIRMATIONS = 3
# A failure that has once stayed away must be shown, by Wald's test, to come four times in five and not every other
# time. One of the first kind passes in nine tries of ten, and one of the second once in 4,000.
_FOR_A_FAILURE, _FOR_A_MISS, _ENOUGH, _TOO_LITTLE = math.log(0.8 / 0.5), math.log(0.2 / 0.5), math.log(4000), -1.8
# For an input that has passed, though a fuzzer has seen it fail. One that fails every other time shows in 98%.
_RUNS_FOR_A_CLAIM = 5
MINIMIZING_SECONDS = 1.0
# Coverage that takes longer to reach would slow all that is made from it.
SLOWEST_USEFUL_SECONDS = 1.0
REFUTED = "the instrumented program fails on this input, but a plain ASan build does not"
_PLAIN_ALONE = "a plain ASan build fails on this input, but the instrumented program does not; try its run.sh"
_PRECONDITION = "the function asserts this of its arguments before it does anything, so its callers must see to it"
_SEED_FAILS = "a crash or hang was not counted, since the input that it was made from failed too"
_HIDDEN = "the program's own signal handler hides this crash; your ASan build shows it with ASAN_OPTIONS={}"
_FORTIFY_ALONE = (
    "libc is given more room than the buffer has, or writes past a member of a struct. ASan does not see that, and "
    "a build with _FORTIFY_SOURCE aborts; for a member it takes gcc, or glibc 2.40"
)
_UNCHECKED = "not every ASan checks {}, so your own build may show this only with _FORTIFY_SOURCE or under Valgrind"
_SIGNAL_OPTIONS = {
    "SEGV": "segv",
    "BUS": "sigbus",
    "FPE": "sigfpe",
    "ILL": "sigill",
    "TRAP": "sigtrap",
    "ABRT": "abort",
}


class Judge:
    """`known` is the confirmed coverage, and grows with each verdict. What it may not settle is left pending: a new
    crash unless it `confirms`, and a run that takes longer than its `patience` unless that is the whole time limit."""

    def __init__(
        self,
        executor: Executor,
        known: Coverage,
        signatures: Iterable[str],
        reviewer: Reviewer | None = None,
        *,
        confirms: bool = True,
        patience: float = math.inf,
        minimizing_seconds: float = MINIMIZING_SECONDS,
    ) -> None:
        self._executor, self._reviewer, self._confirms = executor, reviewer, confirms
        self.known, self.patience, self._minimizing_seconds = known, patience, minimizing_seconds
        self._signatures = set(signatures)
        self.caveats: Counter[str] = Counter()

    def judge(self, run: Run, control: SystemInput | None) -> Judgement:
        if run.stop:
            return self._judge_stopped(run, control)
        if run.failed:
            return self._judge_failed(run, control)
        coverage, new = run.coverage, run.coverage - self.known
        if new and run.has_peeked and (again := self._executor.run_without_probes(run.input, run.timeout)).failed:
            return self._judge_failed(again, control)
        if new and run.journal.is_concurrent:
            racy = self._racy_edges(run)
            coverage, new = coverage | racy, (new - racy) | new.entered()
        if new and self._may_be_refused(new):
            self._executor.note_refusals(run.input)
        self.known |= coverage
        return Judgement(Verdict.COVERAGE, run.input, coverage) if new else Judgement(Verdict.UNCONFIRMED, run.input)

    def _racy_edges(self, run: Run) -> Coverage:
        """Those of its edges that a second run counts otherwise, at all levels: no count of theirs is new again."""
        again = self._executor.run_without_probes(run.input, run.timeout).coverage
        return ((run.coverage - again) | (again - run.coverage)).saturated() & run.coverage.saturated()

    def _may_be_refused(self, new: Coverage) -> bool:
        """Whether new code may be the first to ask for what the sandbox refuses."""
        graph = self._executor.graph
        return not keeps_to_itself(graph.imports({graph.locate_edge(edge)[0] for edge in new.entered().edges()}))

    def failure_of(self, run: Run) -> Failure:
        return self._executor.failure(run.kind, run.report)

    def knows(self, signature: str) -> bool:
        """Whether it is that of a finding."""
        return signature in self._signatures

    def learn(self, signature: str) -> None:
        self._signatures.add(signature)

    def judge_claim(self, run: Run, control: SystemInput | None) -> Judgement:
        """For an input that a fuzzer has kept as a crash. It may need another clock, or another layout of memory."""
        if run.passed:
            again = (self._executor.run(run.input, run.timeout, Want.NOTHING) for _ in range(_RUNS_FOR_A_CLAIM))
            run = next((other for other in again if other.failed), run)
        if run.passed and self._reviewer and (plain := self._reviewer.failure_on(run.input, control)):
            return self._remembered(self._judgement(Verdict.FLAKY, Category.FLAKY, plain, note=_PLAIN_ALONE))
        return self.judge(run, control)

    def minimized(
        self,
        failing: SystemInput,
        failure: Failure,
        control: SystemInput | None,
        seconds: float,
        stop: threading.Event | None,
    ) -> Incident | None:
        """For the input of a finding. A smaller one must pass the same checks. None if it does not have that crash."""
        run = self._executor.run(failing)
        if not run.failed or not is_alike(self.failure_of(run), failure):
            return None
        smallest, is_minimal = self._minimized(run, seconds, stop)
        best = run if smallest is run or self._dismissal(smallest, control) else smallest
        return replace(incident_of(self._executor, best), is_minimal=is_minimal)

    def _judge_failed(self, run: Run, control: SystemInput | None) -> Judgement:
        failure = self.failure_of(run)
        if self._is_known(Category.CRASH, run):
            return Judgement(Verdict.CRASH, run.input, incident=Incident(Category.CRASH, failure, "", run.input))
        if not self._confirms:
            return Judgement(Verdict.UNCONFIRMED, run.input, pending=failure)
        if control and self._is_broken(control):
            self.caveats[_SEED_FAILS] += 1
            return Judgement(Verdict.UNCONFIRMED, run.input, doubt=_SEED_FAILS)
        was_flaky = self._is_known(Category.FLAKY, run)
        is_apart = any(self._is_known(category, run) for category in (Category.SANDBOX, Category.PRECONDITION))
        if (was_flaky or is_apart) and (dismissal := self._dismissal(run, control)):
            return self._remembered(dismissal)
        if not (self._mostly_fails(run) if was_flaky else self._always_fails(run, CONFIRMATIONS)):
            return self._remembered(self._judgement(Verdict.FLAKY, Category.FLAKY, run))
        # What makes a crash look doubtful may be a part of the input that it does not need.
        best, dismissal = run, self._dismissal(run, control)
        smallest, is_minimal = self._minimized(run, MINIMIZING_SECONDS if dismissal else self._minimizing_seconds)
        if smallest is not run:
            again = self._dismissal(smallest, control)
            best, dismissal = (run, None) if again and not dismissal else (smallest, again)
        return self._remembered(
            dismissal or self._judgement(Verdict.CRASH, Category.CRASH, best, run.input, is_minimal=is_minimal)
        )

    def _dismissal(self, run: Run, control: SystemInput | None) -> Judgement | None:
        if self._executor.breaks_precondition(run):
            return self._judgement(Verdict.UNCONFIRMED, Category.PRECONDITION, run, note=_PRECONDITION)
        if cause := sandbox_cause(self._executor, run, control):
            note = f"it follows from the sandbox's refusal of {cause}; to check, use its run.sh on a throwaway machine"
            return self._judgement(Verdict.UNCONFIRMED, Category.SANDBOX, run, note=note)
        if self._reviewer and self._reviewer.refutes(run, control, may_miss=self._is_known(Category.FLAKY, run)):
            return self._judgement(Verdict.FLAKY, Category.FLAKY, run, note=REFUTED)
        return None

    def _fresh_run(self, system_input: SystemInput) -> Run:
        """With new addresses, and the real clock and randomness, as the user's own build will have them."""
        with self._executor.fresh_server():
            return self._executor.run(system_input, want=Want.NOTHING)

    def _always_fails(self, failed: Run, repeats: int) -> bool:
        quick = (self._executor.repeat_without_probes(failed, Want.NOTHING) for _ in range(repeats))
        if (first := next(quick)) and first.failed:
            return all(run and run.failed for run in quick)
        return all(self._fresh_run(failed.input).failed for _ in range(repeats))

    def _mostly_fails(self, failed: Run) -> bool:
        evidence = 0.0
        while _TOO_LITTLE < evidence < _ENOUGH:
            evidence += _FOR_A_FAILURE if self._always_fails(failed, 1) else _FOR_A_MISS
        return evidence > 0

    def _is_broken(self, control: SystemInput) -> bool:
        """Whether the seed fails now, in another way than one that was confirmed before."""
        if self._executor.can_omit_probes and not self._executor.run_without_probes(control, want=Want.NOTHING).failed:
            return False
        run = self._fresh_run(control)
        return run.failed and not self._is_known(Category.CRASH, run)

    def _minimized(self, run: Run, seconds: float, stop: threading.Event | None = None) -> tuple[Run, bool]:
        """And whether more time would gain nothing."""
        if run.seconds >= seconds / 2:  # one or two tries would gain little, and would have to be confirmed
            return run, False
        last, is_minimal = minimize(self._executor, run, seconds, stop)
        return last if last is run or self._always_fails(last, CONFIRMATIONS) else run, is_minimal

    def _judge_stopped(self, run: Run, control: SystemInput | None) -> Judgement:
        """A new hang must reach the full limit twice, and a known one once. Most runs come in with a shorter one."""
        limit, unconfirmed = self._executor.settings.timeout, Judgement(Verdict.UNCONFIRMED, run.input)
        proofs, has_waited = int(run.stop is Stop.OUT_OF_MEMORY or run.seconds >= limit), False
        while proofs < (1 if self._is_known(_category_of(run), run) else 2):
            if self.patience < limit and (has_waited or proofs or run.seconds >= self.patience):
                return Judgement(Verdict.UNCONFIRMED, run.input, pending=self.failure_of(run))
            run = self._executor.run_without_probes(run.input, self.patience)
            if not run.stop:
                return self.judge(run, control) if run.failed or run.seconds < SLOWEST_USEFUL_SECONDS else unconfirmed
            proofs, has_waited = proofs + (self.patience >= limit), True
        if control and not self._is_known(_category_of(run), run) and self._executor.run_without_probes(control).stop:
            self.caveats[_SEED_FAILS] += 1
            return replace(unconfirmed, doubt=_SEED_FAILS)
        return self._remembered(self._judgement(Verdict.HANG, _category_of(run), run))

    def _is_known(self, category: Category, run: Run) -> bool:
        return signature_of(category, self.failure_of(run)) in self._signatures

    def _judgement(
        self,
        verdict: Verdict,
        category: Category,
        run: Run,
        lifted: SystemInput | None = None,
        note: str = "",
        is_minimal: bool = False,
    ) -> Judgement:
        incident, notes = incident_of(self._executor, run, category), [note]
        if verdict is Verdict.CRASH:
            notes = [
                _HIDDEN.format(incident.options) * bool(_options_past_handler(run)),
                _FORTIFY_ALONE * (run.kind == FORTIFIED),
                _unchecked_call(run, self._executor),
                *(self._reviewer.notes(run) if self._reviewer else ()),
            ]
        incident = replace(incident, notes=tuple(filter(None, notes)), is_minimal=is_minimal)
        return Judgement(verdict, lifted or run.input, incident=incident)

    def _remembered(self, judgement: Judgement) -> Judgement:
        assert judgement.incident
        self._signatures.add(judgement.incident.signature)
        return judgement


def incident_of(executor: Executor, failed: Run, category: Category = Category.CRASH) -> Incident:
    report = executor.frames.readable(failed.report) or f"{failed.kind}, with no report from the sanitizer\n"
    failure = executor.failure(failed.kind, failed.report)
    return Incident(
        category, failure, report, failed.input, options=_options_past_handler(failed) or options_for(failed.kind)
    )


def _unchecked_call(failed: Run, executor: Executor) -> str:
    name = executor.frames.checked_function(failed.report)
    return _UNCHECKED.format(name) if name else ""


def _options_past_handler(failed: Run) -> str:
    overflows = failed.kind == "stack-overflow"
    name = "segv" if overflows else _SIGNAL_OPTIONS.get(failed.kind or "")
    if not name or Limit.CAUGHT_FAULT not in failed.journal.limits:
        return ""
    # ASan's report does not fit on the signal stack that a program usually sets up.
    return f"handle_{name}=2" + ":use_sigaltstack=0" * (not overflows)


def _category_of(stopped: Run) -> Category:
    return Category.MEMORY if stopped.stop is Stop.OUT_OF_MEMORY else Category.HANG
