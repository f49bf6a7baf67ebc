"""One input before the detectors, which share its first run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from bridge.detectors.traces import Request, Trace, Tracer
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.reports import Failure, RawFrame
from bridge.toolchain.fuzz_target import is_glue
from bridge.triage.verdicts import Category, Incident


@dataclass
class Trial:
    """Only a failure that `is_wanted` is worth the runs that confirm it. A trial that `is_quick` spares those too."""

    tracer: Tracer
    input: SystemInput
    seed: SystemInput | None  # that it descends from
    is_wanted: Callable[[Failure], bool]
    looks_for_leaks: bool
    is_quick: bool = False

    @property
    def executor(self) -> Executor:
        return self.tracer.executor

    @cached_property
    def zeroed(self) -> Trace:
        return self._run_zeroed()

    @cached_property
    def repeated(self) -> Trace:
        return self.zeroed if self.is_quick else self._run_zeroed()

    def _run_zeroed(self) -> Trace:
        return self.tracer.run(self.input, Request(), self.looks_for_leaks)

    def failure(self, kind: str, stack: Sequence[RawFrame]) -> Failure | None:
        """Those of one kind in one function are one warning. None if it is in code that we have written."""
        frames = self.executor.frames.own_frames(stack)
        if not frames or is_glue(frames[0].file):
            return None
        failure = self.executor.failure_in(kind, stack)
        assert failure.place
        return replace(failure, marks=(*failure.marks, f"{kind}|{failure.place.file}|{failure.place.function}"))

    def warning(self, failure: Failure, report: str, *notes: str) -> Incident:
        return Incident(Category.WARNING, failure, self.executor.frames.readable(report), self.input, notes)
