"""Does one task. The same code runs in a local process and on a cluster's worker."""

from __future__ import annotations

import errno
import threading
import time

from bridge.campaign.stages.carve import carve
from bridge.campaign.stages.context import CLOSING_SECONDS, StageContext
from bridge.campaign.stages.fuzz import fuzz
from bridge.campaign.stages.search import run_search
from bridge.campaign.stages.system import run_imports, run_mutants
from bridge.campaign.tasks import Artifacts, CarveTask, FuzzTask, ImportTask, MutateTask, Result, SearchTask, Task
from bridge.system.executor import Executor
from bridge.triage.judge import Judge
from bridge.workspace.error_log import InternalError

# These are about the machine, not about one task: its disk is full, or it lacks the engine.
_MACHINE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOENT, errno.EACCES)

#: Set to end the task at hand early, with what it has.
stop = threading.Event()
_own = threading.local()


def perform(artifacts: Artifacts, task: Task) -> Result:
    started, executor = time.monotonic(), _executor_for(artifacts)
    knowledge, runs, seconds = task.knowledge, executor.runs, executor.seconds
    deadline = started + knowledge.seconds_left
    limits = knowledge.long_run_seconds, deadline + CLOSING_SECONDS, knowledge.confirming_seconds
    judge = Judge(executor, knowledge.coverage, knowledge.signatures, *limits)
    try:
        result = _work(StageContext(artifacts, executor, judge, deadline, stop), task)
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
    result.confirming_seconds = judge.confirming_seconds
    return result


def _work(stage: StageContext, task: Task) -> Result:
    if isinstance(task, FuzzTask):
        return fuzz(stage, task)
    if isinstance(task, CarveTask):
        return carve(stage, task)
    if isinstance(task, SearchTask):
        return run_search(stage, task)
    if isinstance(task, MutateTask):
        return run_mutants(stage, task)
    assert isinstance(task, ImportTask)
    return run_imports(stage, task)


def _executor_for(artifacts: Artifacts) -> Executor:
    executor: Executor | None = getattr(_own, "executor", None)
    if not executor or executor.target != artifacts.target:
        if executor:
            executor.close()
        executor = _own.executor = Executor(artifacts.target)
    return executor
