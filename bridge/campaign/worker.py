"""Does one task. The same code runs in a local process and on a cluster's worker."""

from __future__ import annotations

import errno
import os
import random
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from bridge.campaign.mutation import best_mutator, mutate
from bridge.campaign.slice import run_slice
from bridge.campaign.tasks import CarveTask, Equipment, FuzzTask, ImportTask, MutateTask, Result, Task
from bridge.carving.context import Context
from bridge.carving.recorder import survey
from bridge.carving.replay import BrokenUnit
from bridge.slots.carve import Carver
from bridge.slots.plan import RunnableUnit
from bridge.slots.registry import registry
from bridge.system.inputs import SystemInput
from bridge.system.lab import Lab, Run
from bridge.triage.judge import Judge
from bridge.triage.lifter import Lifter
from bridge.triage.verdicts import Judgement, Verdict
from bridge.workspace.error_log import Mishap

# When the campaign's time is up, the last slice's entries still get this long.
_CLOSING_SECONDS = 1.0
_LEAST_LIFTING_SECONDS = 1.0
# These are about the machine, not about one task: its disk is full, or it lacks the engine.
_MACHINE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOENT, errno.EACCES)

#: Set to end the task at hand early, with what it has.
stop = threading.Event()
_own = threading.local()


def perform(equipment: Equipment, task: Task) -> Result:
    started, lab = time.monotonic(), _lab_for(equipment)
    knowledge, runs, seconds = task.knowledge, lab.runs, lab.seconds
    deadline = started + knowledge.seconds_left
    judge = Judge(
        lab, knowledge.coverage, knowledge.signatures, knowledge.long_run_seconds, deadline + _CLOSING_SECONDS
    )
    try:
        result = _work(equipment, lab, judge, task, deadline)
    except Exception as error:
        lab.close()
        if isinstance(error, OSError) and error.errno in _MACHINE_ERRORS:
            raise
        lab.server  # noqa: B018 (if it cannot start again, no other task would fare better)
        result = Result(mishap=Mishap.of(error))
    result.caveats += lab.take_caveats() + judge.caveats
    result.seconds = time.monotonic() - started
    result.system_runs, result.system_seconds = lab.runs - runs, lab.seconds - seconds
    result.long_run_seconds = knowledge.long_run_seconds - judge.long_run_seconds
    return result


def _work(equipment: Equipment, lab: Lab, judge: Judge, task: Task, deadline: float) -> Result:
    if isinstance(task, FuzzTask):
        return _fuzz(equipment, lab, judge, task, deadline)
    if isinstance(task, CarveTask):
        return _carve(lab, judge, task)
    if isinstance(task, MutateTask):
        runs = _mutants(lab, task, min(deadline, time.monotonic() + task.seconds))
    else:
        runs = _imports(lab, task)
    return Result(judgements=_judged(judge, runs, deadline))


def _lab_for(equipment: Equipment) -> Lab:
    lab: Lab | None = getattr(_own, "lab", None)
    os.environ["CARVE_NO_SANDBOX"] = str(int(not equipment.sandbox))
    if not lab or lab.kit != equipment.kit:
        if lab:
            lab.close()
        lab = _own.lab = Lab(equipment.kit)
    return lab


def _fuzz(equipment: Equipment, lab: Lab, judge: Judge, task: FuzzTask, deadline: float) -> Result:
    runnable = RunnableUnit(task.unit, Context(task.context), task.input, lab.graph, registry(lab.settings.codecs))
    engine_ends = deadline - min(_LEAST_LIFTING_SECONDS, task.knowledge.seconds_left / 4)
    harvest = run_slice(equipment, runnable, task, lab.server.folder, stop, engine_ends)
    lifter = Lifter(lab, runnable, task.misses)
    result = Result(
        entries=harvest.entries, misses=lifter.misses, problem=harvest.problem, engine_seconds=harvest.seconds
    )
    result.executions, result.focus_calls = harvest.executions, harvest.focus_calls
    lifting_ends = min(time.monotonic() + max(_LEAST_LIFTING_SECONDS, harvest.seconds), deadline + _CLOSING_SECONDS)
    entries = list(dict.fromkeys((*harvest.failures, *harvest.entries, *task.unjudged)))
    try:
        lifts = lifter.lift_all(
            entries, judge, deadline=time.monotonic() + _CLOSING_SECONDS if stop.is_set() else lifting_ends
        )
    except BrokenUnit as error:
        return replace(result, problem=error.fact)
    result.lifts = [lift for lift in lifts if lift.judgement]
    return result


def _carve(lab: Lab, judge: Judge, task: CarveTask) -> Result:
    surveyed = survey(lab, task.input)
    if surveyed.stop:
        return Result(caveats=Counter(["an input was not carved, since its run was too slow or too large to follow"]))
    carver = Carver(lab, surveyed, judge.known)
    units = list(carver.units(set(task.functions), task.calls, task.seconds))
    judgements = _judged(judge, ((run, task.input) for run in carver.trials.byproducts), float("inf"))
    return Result(units=units, judgements=judgements, caveats=Counter(carver.notes()))


def _mutants(lab: Lab, task: MutateTask, deadline: float) -> Iterator[tuple[Run, SystemInput]]:
    rng, patience = random.Random(task.seed), {}
    for number in range(task.each * len(task.parents)) if task.each else count():
        if time.monotonic() > deadline and not task.each:
            return
        parent = task.parents[number % len(task.parents)]
        if parent.id not in patience:
            patience[parent.id] = lab.run(parent).patience
        yield lab.run(mutate(parent, rng, best_mutator()), patience[parent.id]), parent


def _imports(lab: Lab, task: Task) -> Iterator[tuple[Run, SystemInput]]:
    assert isinstance(task, ImportTask)
    patience = lab.run(task.control).patience
    return ((lab.run(system_input, patience), task.control) for system_input in task.inputs)


def _judged(judge: Judge, runs: Iterable[tuple[Run, SystemInput]], deadline: float) -> list[tuple[Judgement, str]]:
    judgements = []
    for run, parent in runs:
        if (judgement := judge.judge(run, parent)).verdict is not Verdict.UNCONFIRMED or judgement.incident:
            judgements.append((judgement, parent.id))
        if stop.is_set() or time.monotonic() > deadline:
            break
    return judgements
