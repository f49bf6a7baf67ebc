"""Does one task. The same code runs in a local process and on a cluster's worker."""

from __future__ import annotations

import errno
import random
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from bridge.campaign.stages.mutation import best_mutator, mutate
from bridge.campaign.stages.slice import run_slice
from bridge.campaign.tasks import Artifacts, CarveTask, FuzzTask, ImportTask, MutateTask, Result, Task
from bridge.carving.context import Context
from bridge.carving.recorder import survey
from bridge.carving.replay import BrokenUnit
from bridge.slots.carve import Carver
from bridge.slots.codecs.registry import registry
from bridge.slots.plan import RunnableUnit
from bridge.system.executor import Executor, Run
from bridge.system.inputs import SystemInput
from bridge.triage.judge import Judge
from bridge.triage.lifter import Lifter
from bridge.triage.verdicts import Judgement, Verdict
from bridge.workspace.error_log import InternalError

# When the campaign's time is up, the last slice's entries still get this long.
_CLOSING_SECONDS = 1.0
_LEAST_LIFTING_SECONDS = 1.0
# These are about the machine, not about one task: its disk is full, or it lacks the engine.
_MACHINE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOENT, errno.EACCES)

#: Set to end the task at hand early, with what it has.
stop = threading.Event()
_own = threading.local()


def perform(artifacts: Artifacts, task: Task) -> Result:
    started, executor = time.monotonic(), _executor_for(artifacts)
    knowledge, runs, seconds = task.knowledge, executor.runs, executor.seconds
    deadline = started + knowledge.seconds_left
    judge = Judge(
        executor, knowledge.coverage, knowledge.signatures, knowledge.long_run_seconds, deadline + _CLOSING_SECONDS
    )
    try:
        result = _work(artifacts, executor, judge, task, deadline)
    except Exception as error:
        executor.close()
        if isinstance(error, OSError) and error.errno in _MACHINE_ERRORS:
            raise
        executor.server  # noqa: B018 (if it cannot start again, no other task would fare better)
        result = Result(internal_error=InternalError.of(error))
    result.caveats += executor.take_caveats() + judge.caveats
    result.seconds = time.monotonic() - started
    result.system_runs, result.system_seconds = executor.runs - runs, executor.seconds - seconds
    result.long_run_seconds = knowledge.long_run_seconds - judge.long_run_seconds
    return result


def _work(artifacts: Artifacts, executor: Executor, judge: Judge, task: Task, deadline: float) -> Result:
    if isinstance(task, FuzzTask):
        return _fuzz(artifacts, executor, judge, task, deadline)
    if isinstance(task, CarveTask):
        return _carve(executor, judge, task)
    if isinstance(task, MutateTask):
        runs = _mutants(executor, task, min(deadline, time.monotonic() + task.seconds))
    else:
        runs = _imports(executor, task)
    return Result(judgements=_judged(judge, runs, deadline))


def _executor_for(artifacts: Artifacts) -> Executor:
    executor: Executor | None = getattr(_own, "executor", None)
    if not executor or executor.target != artifacts.target:
        if executor:
            executor.close()
        executor = _own.executor = Executor(artifacts.target)
    return executor


def _fuzz(artifacts: Artifacts, executor: Executor, judge: Judge, task: FuzzTask, deadline: float) -> Result:
    runnable = RunnableUnit(
        task.unit, Context(task.context), task.input, executor.graph, registry(executor.settings.codecs)
    )
    engine_ends = deadline - min(_LEAST_LIFTING_SECONDS, task.knowledge.seconds_left / 4)
    fuzzed = run_slice(artifacts, runnable, task, executor.server.folder, stop, engine_ends)
    lifter = Lifter(executor, runnable, task.misses)
    result = Result(entries=fuzzed.entries, misses=lifter.misses, problem=fuzzed.problem, engine_seconds=fuzzed.seconds)
    result.executions, result.focus_calls = fuzzed.executions, fuzzed.focus_calls
    lifting_ends = min(time.monotonic() + max(_LEAST_LIFTING_SECONDS, fuzzed.seconds), deadline + _CLOSING_SECONDS)
    entries = list(dict.fromkeys((*fuzzed.failures, *fuzzed.entries, *task.unjudged)))
    try:
        lifts = lifter.lift_all(
            entries, judge, deadline=time.monotonic() + _CLOSING_SECONDS if stop.is_set() else lifting_ends
        )
    except BrokenUnit as error:
        return replace(result, problem=error.fact)
    result.lifts = [lift for lift in lifts if lift.judgement]
    return result


def _carve(executor: Executor, judge: Judge, task: CarveTask) -> Result:
    surveyed = survey(executor, task.input)
    if surveyed.stop:
        return Result(caveats=Counter(["an input was not carved, since its run was too slow or too large to follow"]))
    carver = Carver(executor, surveyed, judge.known)
    units = list(carver.units(set(task.functions), task.calls, task.seconds))
    judgements = _judged(judge, ((run, task.input) for run in carver.trials.byproducts), float("inf"))
    return Result(units=units, judgements=judgements, caveats=Counter(carver.notes()))


def _mutants(executor: Executor, task: MutateTask, deadline: float) -> Iterator[tuple[Run, SystemInput]]:
    rng, timeout = random.Random(task.seed), {}
    for number in range(task.each * len(task.parents)) if task.each else count():
        if time.monotonic() > deadline and not task.each:
            return
        parent = task.parents[number % len(task.parents)]
        if parent.id not in timeout:
            timeout[parent.id] = executor.run(parent).timeout
        yield executor.run(mutate(parent, rng, best_mutator()), timeout[parent.id]), parent


def _imports(executor: Executor, task: Task) -> Iterator[tuple[Run, SystemInput]]:
    assert isinstance(task, ImportTask)
    timeout = executor.run(task.control).timeout
    return ((executor.run(system_input, timeout), task.control) for system_input in task.inputs)


def _judged(judge: Judge, runs: Iterable[tuple[Run, SystemInput]], deadline: float) -> list[tuple[Judgement, str]]:
    judgements = []
    for run, parent in runs:
        if (judgement := judge.judge(run, parent)).verdict is not Verdict.UNCONFIRMED or judgement.incident:
            judgements.append((judgement, parent.id))
        if stop.is_set() or time.monotonic() > deadline:
            break
    return judgements
