"""Puts an input before the detectors: to find new warnings, to repeat one, and to make its input smaller."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from bridge.detectors import failed_calls
from bridge.detectors.leaks import leaks
from bridge.detectors.traces import Tracer, tracer_for
from bridge.detectors.trial import Trial
from bridge.detectors.undefined import undefined_behaviour
from bridge.detectors.uninitialized import PATTERNS, uninitialized_values
from bridge.slots.codecs.registry import registry
from bridge.slots.repair.rewrite import Rewritten
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.journal import FallibleCall
from bridge.system.reports import Failure
from bridge.triage.minimizing.shrinker import Shrinker
from bridge.triage.severity import rate
from bridge.triage.verdicts import Detector, Incident

# For a candidate of the minimizer, beside the time of the input that it starts from.
_LEAST_SECONDS, _SLOWDOWN = 0.1, 10


class Unprovable(Exception):
    """The runs show neither a warning nor its absence. The message says why."""


def new_warnings(
    tracer: Tracer,
    system_input: SystemInput,
    seed: SystemInput | None,
    detectors: Collection[Detector],
    known: set[str],
) -> list[Incident]:
    """Those of the checked variant. `known` has the first mark of each warning, and gets those of the new ones."""
    trial = Trial(
        tracer, system_input, seed, lambda failure: failure.marks[0] not in known, Detector.LEAKS in detectors
    )
    if problem := trial.zeroed.problem:
        tracer.executor.add_caveats(Counter([f"{problem}, so warnings may be missing"]))
    found = []
    # The two patterns take turns among the inputs.
    for warning in _warnings(trial, detectors, PATTERNS[int(system_input.id, 16) % len(PATTERNS) :][:1]):
        known.add(warning.failure.marks[0])
        found.append(warning)
    return found


def _warnings(trial: Trial, detectors: Collection[Detector], patterns: tuple[int, ...]) -> Iterator[Incident]:
    if Detector.UNDEFINED in detectors:
        yield from undefined_behaviour(trial)
    if Detector.LEAKS in detectors:
        yield from leaks(trial)
    if Detector.UNINITIALIZED in detectors:
        yield from uninitialized_values(trial, patterns)


class Repeater:
    """For one warning. `failure` has the lines of the current build."""

    def __init__(self, executor: Executor, failure: Failure, seed: SystemInput | None) -> None:
        self._executor, self._failure, self._seed = executor, failure, seed
        self._detector, self._patience = Detector.of(failure), executor.settings.timeout
        self._call: FallibleCall | None = None  # that has last shown it

    def _is_same(self, now: Failure) -> bool:
        """A line that was rewritten cannot be followed. Then its function counts."""
        then = self._failure
        is_lost = any(frame.line < 0 for frame in then.frames[: then.helpers + 1])
        return now.marks[0] == then.marks[0] or (is_lost and now.function == then.function)

    def repeat(self, system_input: SystemInput, is_quick: bool = False) -> Incident | None:
        """Raises Unprovable."""
        if self._detector is Detector.FAILED_CALLS:
            return self._fail_again(system_input, is_quick)
        with tracer_for(self._executor, self._patience) as tracer:
            trial = Trial(tracer, system_input, self._seed, self._is_same, self._detector is Detector.LEAKS, is_quick)
            warning = next(_warnings(trial, [self._detector], PATTERNS), None)
            if not warning and (trial.zeroed.problem or trial.zeroed.crash):
                raise Unprovable(trial.zeroed.problem or "its input now crashes")
            return warning

    def _fail_again(self, system_input: SystemInput, is_quick: bool) -> Incident | None:
        executor = self._executor
        assert self._failure.failed_call
        calls = failed_calls.calls_like(executor, system_input, self._failure.failed_call)
        for call in [self._call] if self._call else calls:
            run = failed_calls.fail(executor, system_input, call, self._patience)
            if warning := failed_calls.warning_of(executor, run, call, self._is_same, is_quick):
                self._call = call
                return warning
        if not is_quick and not executor.run(system_input).passed:
            raise Unprovable("its input now crashes or hangs")
        return None

    def minimized(self, start: SystemInput, must_end: Callable[[], bool]) -> Incident | None:
        """None if the input does not have the warning. A smaller one must not crash, and must show it as badly."""
        executor = self._executor
        if not (first := self._shown_by(start, is_quick=True)):
            return None
        rating, timeout = rate(first.failure.kind, first.report), executor.run_without_probes(start).timeout

        def attempt(candidate: Rewritten) -> SystemInput | None:
            warning = self._shown_by(candidate.input, is_quick=True)
            is_as_bad = warning and rate(warning.failure.kind, warning.report) >= rating
            return candidate.input if is_as_bad and executor.run_without_probes(candidate.input).passed else None

        shrinker = Shrinker(start, attempt, registry(executor.settings.codecs), must_end)
        self._patience = _LEAST_SECONDS + _SLOWDOWN * timeout
        is_done, self._patience = shrinker.run(), executor.settings.timeout
        return replace(warning, is_minimal=is_done) if (warning := self._shown_by(shrinker.best)) else None

    def _shown_by(self, system_input: SystemInput, is_quick: bool = False) -> Incident | None:
        try:
            return self.repeat(system_input, is_quick)
        except Unprovable:
            return None
