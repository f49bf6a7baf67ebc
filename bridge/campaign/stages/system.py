"""Runs the whole program on mutants of known inputs, or on imported ones."""

from __future__ import annotations

import random
import time
from collections.abc import Iterator
from itertools import count

from bridge.campaign.stages.context import StageContext
from bridge.campaign.stages.mutation import best_mutator, mutate
from bridge.campaign.tasks import ImportTask, MutateTask, Result
from bridge.slots.codecs.registry import registry
from bridge.system.executor import Executor, Run
from bridge.system.inputs import SystemInput


def run_mutants(stage: StageContext, task: MutateTask) -> Result:
    runs = _mutants(stage.executor, task, min(stage.deadline, time.monotonic() + task.seconds))
    return Result(judgements=stage.judged(runs, stage.deadline))


def run_imports(stage: StageContext, task: ImportTask) -> Result:
    timeout = stage.executor.run_without_probes(task.control).timeout
    runs = ((stage.executor.run_without_probes(system_input, timeout), task.control) for system_input in task.inputs)
    return Result(judgements=stage.judged(runs, stage.deadline))


def _mutants(executor: Executor, task: MutateTask, deadline: float) -> Iterator[tuple[Run, SystemInput]]:
    rng, timeouts, codecs = random.Random(task.seed), {}, registry(executor.settings.codecs)
    for number in range(task.each * len(task.parents)) if task.each else count():
        parent = task.parents[number % len(task.parents)]
        if parent.id not in timeouts:
            timeouts[parent.id] = executor.run_without_probes(parent).timeout
        if task.seconds and time.monotonic() > deadline:
            return
        yield executor.run_without_probes(mutate(parent, rng, best_mutator(), codecs), timeouts[parent.id]), parent
