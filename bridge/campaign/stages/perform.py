"""Does one task. The same code runs in a local process and on a cluster's worker."""

from __future__ import annotations

import errno
import os
import threading
import time

from bridge.campaign.stages.carve import carve
from bridge.campaign.stages.context import CLOSING_SECONDS, StageContext
from bridge.campaign.stages.detect import detect
from bridge.campaign.stages.fuzz import fuzz
from bridge.campaign.stages.system import run_imports, run_mutants
from bridge.campaign.tasks import (
    Artifacts,
    CarveTask,
    DetectorTask,
    FuzzTask,
    ImportTask,
    MinimizeTask,
    MutateTask,
    Result,
    SearchTask,
    Task,
    TriageTask,
)
from bridge.carving.replay import BrokenUnit
from bridge.detectors.traces import SeedBlocks
from bridge.engines.running import RunningEngine
from bridge.errors import Shortage
from bridge.system.executor import Executor
from bridge.system.target import PLAIN, Target
from bridge.triage.examine import examine
from bridge.triage.judge import Judge
from bridge.triage.queue import PATIENCE_SECONDS
from bridge.triage.review import Reviewer
from bridge.triage.search import search
from bridge.workspace.error_log import InternalError

# These are about the machine, not about one task: its disk may not be written, or it lacks the engine.
_MACHINE_ERRORS = (errno.EROFS, errno.ENOENT, errno.EACCES)

#: Set to end the task at hand early, with what it has.
stop = threading.Event()
_own = threading.local()


class _Worker:
    """What a process keeps from one task to the next."""

    def __init__(self, target: Target) -> None:
        self.executor, self.engines, self.warnings = Executor(target), dict[str, RunningEngine](), list[str]()
        self.seed_blocks: SeedBlocks = {}
        self.reviewer = Reviewer(self.executor, lambda: self.executor.target.builds[PLAIN], self.warnings.append)

    def close(self) -> None:
        while self.engines:
            self.engines.popitem()[1].close()
        self.executor.close()


def perform(artifacts: Artifacts, task: Task) -> Result:
    started, worker = time.monotonic(), _worker_for(artifacts)
    executor, runs, seconds = worker.executor, worker.executor.runs, worker.executor.seconds
    judge = _judge_for(task, worker)
    try:
        stage = StageContext(
            artifacts, executor, judge, worker.engines, worker.seed_blocks, started + task.seconds_left, stop
        )
        result = _attempt(worker, stage, task)
    except Shortage as error:
        worker.close()
        result = Result(shortage=error)
    result.caveats += executor.take_caveats() + judge.caveats
    result.warnings, worker.warnings[:] = list(worker.warnings), []
    result.seconds = time.monotonic() - started
    result.system_runs, result.system_seconds = executor.runs - runs, executor.seconds - seconds
    return result


def _attempt(worker: _Worker, stage: StageContext, task: Task) -> Result:
    try:
        return _work(stage, task)
    except BrokenUnit as error:
        return Result(problem=error.fact)
    except Shortage:
        raise
    except Exception as error:
        worker.close()
        Shortage.raise_if_named(os.strerror(errno.ENOMEM) if isinstance(error, MemoryError) else str(error))
        if isinstance(error, OSError) and error.errno in _MACHINE_ERRORS:
            raise
        worker.executor.server  # noqa: B018 (if it cannot start again, no other task would fare better)
        return Result(internal_error=InternalError.of(error))


def _judge_for(task: Task, worker: _Worker) -> Judge:
    """Only triage waits for a slow run or confirms a crash. All other work leaves those to the queue."""
    known = worker.executor, task.known, task.signatures, worker.reviewer
    if not isinstance(task, TriageTask):
        return Judge(*known, confirms=False, patience=0)
    return Judge(*known, patience=PATIENCE_SECONDS[task.batch.step], minimizing_seconds=0)


def _work(stage: StageContext, task: Task) -> Result:
    if isinstance(task, FuzzTask):
        return fuzz(stage, task)
    if isinstance(task, CarveTask):
        return carve(stage, task)
    if isinstance(task, TriageTask):
        return Result(rows=examine(stage.executor, stage.judge, task.batch, time.monotonic() + task.seconds))
    if isinstance(task, MinimizeTask):
        # A first turn is short, and may come when the others have been asked to end.
        seconds, end = min(task.seconds, task.seconds_left / 2), stop if task.seconds > CLOSING_SECONDS else None
        return Result(smaller=stage.judge.minimized(task.input, task.failure, task.control, seconds, end))
    if isinstance(task, SearchTask):
        deadline = min(time.monotonic() + task.seconds, stage.deadline)
        return Result(lifts=[*filter(None, [search(stage.executor, task.target, stage.judge, deadline, task.seed)])])
    if isinstance(task, DetectorTask):
        return detect(stage, task)
    if isinstance(task, MutateTask):
        return run_mutants(stage, task)
    assert isinstance(task, ImportTask)
    return run_imports(stage, task)


def _worker_for(artifacts: Artifacts) -> _Worker:
    """A process serves one campaign, whose target only gains builds."""
    worker = _own.worker = getattr(_own, "worker", None) or _Worker(artifacts.target)
    worker.executor.target = artifacts.target
    if artifacts.why_no_plain_build:
        worker.reviewer.give_up(artifacts.why_no_plain_build)
    return worker
