"""Looks for warnings. Each task gets as far as its time allows, and says how far that was."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from bridge.campaign.stages.context import StageContext
from bridge.campaign.tasks import DetectorTask, FailCallsTask, InspectTask, Result, SurveyTask, Task, WarningTask
from bridge.detectors import failed_calls
from bridge.detectors.extremes import extremes_of
from bridge.detectors.inspector import Repeater, Unprovable, new_warnings
from bridge.detectors.traces import tracer_for
from bridge.slots.codecs.registry import registry
from bridge.system.inputs import SystemInput

T = TypeVar("T")

# For one run. Inputs of the corpus take less than a second without probes.
_PATIENCE_SECONDS = 1.5


def detect(stage: StageContext, task: DetectorTask) -> Result:
    if isinstance(task, InspectTask):
        return _inspect_inputs(stage, task)
    if isinstance(task, SurveyTask):
        return _survey_calls(stage, task)
    if isinstance(task, FailCallsTask):
        return _fail_calls(stage, task)
    assert isinstance(task, WarningTask)
    return _repeat_warning(stage, task)


def _inspect_inputs(stage: StageContext, task: InspectTask) -> Result:
    result, known = Result(), set(task.marks)
    with tracer_for(stage.executor, _PATIENCE_SECONDS, stage.seed_blocks) as tracer:
        for system_input, seed in _in_time(stage, task, task.inputs, result):
            for one in _passing_extremes(stage, system_input, result) if task.varies else [system_input]:
                found = new_warnings(tracer, one, seed, task.detectors, known)
                result.incidents += ((warning, seed.id) for warning in found)
    return result


def _passing_extremes(stage: StageContext, parent: SystemInput, result: Result) -> Iterator[SystemInput]:
    """They are judged as any mutants are."""
    executor = stage.executor
    timeout = executor.run_without_probes(parent).timeout
    for extreme in extremes_of(parent, registry(executor.settings.codecs)):
        run = executor.run_without_probes(extreme, timeout)
        result.judgements += stage.judged([(run, parent)] * (not run.stop), stage.deadline)
        yield from [extreme] * run.passed
        if run.stop or stage.stop.is_set():
            return


def _survey_calls(stage: StageContext, task: SurveyTask) -> Result:
    result, known = Result(), set(task.calls)
    for system_input in _in_time(stage, task, task.inputs, result):
        started = time.monotonic()
        calls = failed_calls.survey(stage.executor, system_input, _PATIENCE_SECONDS, known)
        known.update(call.id for call in calls)
        result.calls += ((call, system_input.id, time.monotonic() - started) for call in calls)
    return result


def _fail_calls(stage: StageContext, task: FailCallsTask) -> Result:
    result, known, executor = Result(), set(task.marks), stage.executor
    for call, system_input, seconds in _in_time(stage, task, task.calls, result):
        run = failed_calls.fail(executor, system_input, call, seconds)
        result.coverage |= run.coverage.entered()
        if warning := failed_calls.warning_of(executor, run, call, lambda failure: failure.marks[0] not in known):
            known.add(warning.failure.marks[0])
            result.incidents.append((warning, system_input.id))
    return result


def _repeat_warning(stage: StageContext, task: WarningTask) -> Result:
    repeater, deadline = Repeater(stage.executor, task.failure, task.control), time.monotonic() + task.seconds
    if task.minimizes:
        return Result(
            smaller=repeater.minimized(task.input, lambda: time.monotonic() > deadline or stage.stop.is_set())
        )
    try:
        return Result(incidents=[(again, "")] if (again := repeater.repeat(task.input)) else [], done=1)
    except Unprovable as why:
        return Result(problem=str(why), done=1)


def _in_time(stage: StageContext, task: Task, items: Iterable[T], result: Result) -> Iterator[T]:
    deadline = min(time.monotonic() + task.seconds, stage.deadline)
    for item in items:
        yield item
        result.done += 1
        if time.monotonic() > deadline or stage.stop.is_set():
            return
