"""Runs the whole program on mutants of known inputs, or on imported ones."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Iterator
from itertools import count

from bridge.campaign.stages.context import StageContext
from bridge.campaign.stages.mutation import best_mutator, mutate
from bridge.campaign.tasks import ImportTask, MutateTask, Result
from bridge.slots.codecs.registry import registry
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.run import Run
from bridge.triage.verdicts import State


def run_mutants(stage: StageContext, task: MutateTask) -> Result:
    runs = _mutants(stage.executor, task, min(stage.deadline, time.monotonic() + task.seconds))
    return Result(judgements=stage.judged(runs, stage.deadline))


def run_imports(stage: StageContext, task: ImportTask) -> Result:
    executor, result = stage.executor, Result()
    timeout = executor.run_without_probes(task.model).timeout
    deadline = min(stage.deadline, time.monotonic() + task.seconds)

    def runs() -> Iterator[tuple[Run, SystemInput]]:
        for _, data in task.files:
            run = executor.run_without_probes(task.model.with_sources({task.source: data}), timeout)
            result.files.append(None if run.passed else State.SLOW if run.stop else State.WAITING)
            yield from [(run, task.model)] * run.passed
            if time.monotonic() > deadline or stage.stop.is_set():
                return

    result.judgements = stage.judged(runs(), math.inf)
    return result


def _mutants(executor: Executor, task: MutateTask, deadline: float) -> Iterator[tuple[Run, SystemInput]]:
    rng, timeouts, codecs = random.Random(task.seed), {}, registry(executor.settings.codecs)
    for number in range(task.each * len(task.parents)) if task.each else count():
        parent = task.parents[number % len(task.parents)]
        if parent.id not in timeouts:
            timeouts[parent.id] = executor.run_without_probes(parent).timeout
        if not task.each and time.monotonic() > deadline:
            return
        yield executor.run_without_probes(mutate(parent, rng, best_mutator(), codecs), timeouts[parent.id]), parent
