"""Fuzzes one unit for a slice, and lifts what the engine has found."""

from __future__ import annotations

import time
from dataclasses import replace

from bridge.campaign.scheduler.entry_point import takes_every_input
from bridge.campaign.stages.context import CLOSING_SECONDS, StageContext
from bridge.campaign.stages.slice import run_slice
from bridge.campaign.tasks import FuzzTask, Result
from bridge.carving.context import Context
from bridge.carving.replay import BrokenUnit
from bridge.slots.codecs.registry import registry
from bridge.slots.plan import RunnableUnit
from bridge.triage.lifter import Lifter

_LEAST_LIFTING_SECONDS = 1.0
# Of the entries that only take known edges more often, so many are looked at.
_RECOUNTS = 4


def fuzz(stage: StageContext, task: FuzzTask) -> Result:
    executor, deadline, stop = stage.executor, stage.deadline, stage.stop
    runnable = RunnableUnit(
        task.unit, Context(task.context), task.input, executor.graph, registry(executor.settings.codecs)
    )
    engine_ends = deadline - min(_LEAST_LIFTING_SECONDS, task.knowledge.seconds_left / 4)
    if task.unit.is_floor:
        return _fuzz_whole_runs(stage, task, runnable, engine_ends)
    fuzzed = run_slice(stage.artifacts, runnable, task, executor.server, stop, engine_ends)
    lifter = Lifter(executor, runnable, task.misses)
    result = Result(entries=fuzzed.entries, misses=lifter.misses, problem=fuzzed.problem, engine_seconds=fuzzed.seconds)
    result.executions, result.focus_calls = fuzzed.executions, fuzzed.focus_calls
    lifting_ends = min(time.monotonic() + max(_LEAST_LIFTING_SECONDS, fuzzed.seconds), deadline + CLOSING_SECONDS)
    news, others = {}, [*fuzzed.entries, *task.unjudged]
    if fuzzed.feedback:
        # A whole input has run to its end already. An inner unit's values may still fail the program after the call.
        news, result.memory = fuzzed.feedback.news, fuzzed.feedback.memory
        others = [] if takes_every_input(task.unit) else others[-_RECOUNTS:]
    failures = dict.fromkeys((*task.failures, *fuzzed.failures))
    entries = list(dict.fromkeys((*failures, *news, *others)))
    deadline = time.monotonic() + CLOSING_SECONDS if stop.is_set() else lifting_ends
    try:
        lifts = lifter.lift_all(entries, stage.judge, deadline=deadline, new_edges=news)
    except BrokenUnit as error:
        return replace(result, problem=error.fact)
    result.lifts = [lift for lift in lifts if lift.judgement]
    result.postponed = tuple(entry for entry in lifter.postponed if entry in failures)
    return result


def _fuzz_whole_runs(stage: StageContext, task: FuzzTask, runnable: RunnableUnit, engine_ends: float) -> Result:
    executor, seed, source = stage.executor, task.input, task.unit.slots[0].spans[0].source
    timeout = executor.run_without_probes(seed).timeout
    with executor.lend_server(seed, source, timeout) as loan:
        fuzzed = run_slice(stage.artifacts, runnable, task, executor.server, stage.stop, engine_ends, loan)
    news, memory = (fuzzed.feedback.news, fuzzed.feedback.memory) if fuzzed.feedback else ({}, b"")
    inputs = (seed.with_sources({source: entry}) for entry in dict.fromkeys((*fuzzed.failures, *news)))
    runs = ((executor.run_without_probes(changed, timeout), seed) for changed in inputs)
    return Result(
        judgements=stage.judged(runs, stage.deadline + CLOSING_SECONDS),
        entries=fuzzed.entries,
        memory=memory,
        problem=fuzzed.problem,
        engine_seconds=fuzzed.seconds,
        executions=fuzzed.executions,
    )
