"""Keeps the workers busy until the time is up.

An error of our own mostly costs only its task. It is shown once and counted, and a unit that causes three is left out.
"""

from __future__ import annotations

import math
import re
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from bridge.campaign.builds import Builds
from bridge.campaign.planner import Planner
from bridge.campaign.scheduler.schedule import Kind
from bridge.campaign.tasks import CarveTask, DetectorTask, FuzzTask, ImportTask, MinimizeTask, Result, Task, TriageTask
from bridge.campaign.workers.pool import Pool
from bridge.errors import BridgeError, Shortage
from bridge.project.project import Project
from bridge.triage.results import Gain
from bridge.workspace.error_log import EXPECTED, InternalError
from bridge.workspace.workspace import Workspace

_TICK_SECONDS = 0.25
# Once the time is up or the user has interrupted: for tasks to hand in their results, and to judge new failures.
_CLOSING_SECONDS = 2.5
_UNFINISHED = "a task was unfinished at the end, and what it had found is lost: {}"
_IMPORTS_LEFT = "the time was up before all imported files were run"
_FOREVER_SECONDS = 1e9
# So many tasks lost in a row, beyond those that ran at one time, cannot be chance.
_MOST_LOST_IN_A_ROW = 20
# When not even mutation works between so many tasks, nothing does.
_MOST_FAILED_IN_A_ROW = 200
# For one task, and for all, while the machine lacks space, memory or descriptors.
_MOST_TRIES, _LONGEST_SHORTAGE_SECONDS = 8, 30
_ANY_FOLDER = re.compile(r"/carve-\w+[^\s:']*")


@dataclass(frozen=True)
class Progress:
    """What has happened since the last one."""

    gains: list[Gain]
    executions: int
    engine_seconds: float
    edges: int
    at_work: list[str]


@contextmanager
def campaign_lock(workspace: Workspace) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(workspace.lock("campaign", wait=False))
        except BlockingIOError as error:
            raise BridgeError(
                f"another campaign is running in {workspace.root}", "Stop it, or give it more cores with --jobs."
            ) from error
        shutil.rmtree(workspace.scratch, ignore_errors=True)
        workspace.scratch.mkdir(exist_ok=True)
        stack.callback(shutil.rmtree, workspace.scratch, ignore_errors=True)
        yield


def run_campaign(
    project: Project,
    planner: Planner,
    builds: Builds,
    pool: Pool,
    deadline: float,
    stop: threading.Event,
    show: Callable[[Progress], None],
) -> None:
    workers = _Workers(planner, builds, pool)
    while not stop.is_set() and (left := deadline - time.monotonic()) > 0:
        workers.fill(min(left, _FOREVER_SECONDS))
        show(workers.collect(project))
    closing = time.monotonic() + _CLOSING_SECONDS
    pool.hurry()
    while (left := closing - time.monotonic()) > 0:
        workers.fill(left, is_closing=True)
        if not workers.running:
            break
        show(workers.collect(project))
    # Rows stay in the queue, and files in their folders.
    kept = TriageTask | ImportTask | MinimizeTask | DetectorTask
    lost = (task for task in workers.running.values() if not isinstance(task, kept))
    project.store_caveats(*map(_UNFINISHED.format, lost), *[_IMPORTS_LEFT] * bool(planner.intake.imports_left))


class _Workers:
    def __init__(self, planner: Planner, builds: Builds, pool: Pool) -> None:
        self._planner, self._builds, self._pool = planner, builds, pool
        self._artifacts = builds.artifacts
        self.running: dict[Future[Result], Task] = {}
        self._again: list[Task] = []
        self._retried: set[int] = set()  # by their seeds
        self._lost_in_a_row = self._failed_in_a_row = self._most_running = 0
        self._shortages, self._short_since = Counter[int](), math.inf

    def fill(self, seconds_left: float, is_closing: bool = False) -> None:
        # Ctrl-C reaches the compilers too, and their failure then means nothing.
        artifacts = self._artifacts = self._artifacts if is_closing else self._builds.artifacts
        capacity, planner = self._pool.capacity, self._planner
        if not (artifacts.can_confirm or is_closing) and any(
            arm.kind is Kind.NEW_FAILURES for arm in planner.triage.arms()
        ):
            self._builds.start_plain()
        planner.note_builds(artifacts)
        if planner.needs_checked_build and not (is_closing or self._builds.is_busy):
            self._builds.start_checked()
        # The compiler is left a core.
        while len(self.running) < capacity - (capacity > 1 and self._builds.is_busy):
            if is_closing:
                task = planner.next_task(artifacts.can_confirm, is_closing=True)
            else:
                task = self._again.pop() if self._again else planner.next_task(artifacts.can_confirm)
            if not task:
                break
            if isinstance(task, FuzzTask) and not artifacts.can_fuzz(task.fuzzed):
                self._again.append(task)
                break
            task = replace(task, seconds_left=seconds_left)
            self.running[self._pool.submit(artifacts, task)] = task
        self._most_running = max(self._most_running, len(self.running))

    def collect(self, project: Project) -> Progress:
        if not self.running:
            time.sleep(_TICK_SECONDS / 2)  # the harness is still being compiled, or a cluster has no workers
        gains: list[Gain] = []
        executions, seconds = 0, 0.0
        for future in wait(self.running, _TICK_SECONDS, FIRST_COMPLETED).done:
            task = self.running.pop(future)
            result = self._result_of(future)
            if not project.is_current:
                raise BridgeError("another command has brought the workspace to a new build", "Start again.")
            if result and result.shortage and self._tries_again(task, result.shortage):
                continue
            if not result and isinstance(task, CarveTask) and task.seed not in self._retried:
                # A turn has others like it, but a function is carved from a seed only once.
                self._retried.add(task.seed)
                self._again.append(task)
                continue
            result = result or Result(caveats=Counter(["a worker died, and its task was lost"]))
            gains += self._absorb(project, task, result)
            executions, seconds = executions + result.executions, seconds + result.engine_seconds
        at_work = list(map(str, self.running.values()))
        return Progress(gains, executions, seconds, project.results.edges_in(self._planner.store.reached), at_work)

    def _tries_again(self, task: Task, shortage: Shortage) -> bool:
        """After that the task counts as lost, since it may be the cause itself."""
        self._planner.store.warn(f"work had to wait: {_ANY_FOLDER.sub('', shortage.fact)}")
        now = time.monotonic()
        self._short_since = min(self._short_since, now)
        if now > self._short_since + _LONGEST_SHORTAGE_SECONDS:
            raise shortage
        time.sleep(_TICK_SECONDS)
        self._shortages[task.seed] += 1
        self._again += [task] * (tries := self._shortages[task.seed] < _MOST_TRIES)
        return tries

    def _absorb(self, project: Project, task: Task, result: Result) -> list[Gain]:
        """An error of ours, in the worker or here, costs this task alone."""
        if not result.internal_error:
            try:
                gains = self._planner.absorb(task, result)
                self._failed_in_a_row = 0
                self._short_since = self._short_since if result.shortage else math.inf
                return gains
            except EXPECTED:
                raise
            except Exception as error:
                result = Result(internal_error=InternalError.of(error), seconds=result.seconds)
        assert result.internal_error
        project.errors.add(result.internal_error, f"fuzzing {task}" if isinstance(task, FuzzTask) else str(task))
        self._failed_in_a_row += 1
        if self._failed_in_a_row > _MOST_FAILED_IN_A_ROW:
            raise RuntimeError(f"one task after another has failed, the last with {result.internal_error.kind}")
        if isinstance(task, CarveTask) and len(task.functions) > 1:
            # A function is carved from a seed only once, and should not be lost for another's sake.
            self._again += (replace(task, functions=(function,)) for function in reversed(task.functions))
            return []
        return self._planner.absorb(task, result)

    def _result_of(self, future: Future[Result]) -> Result | None:
        """None if its worker was lost."""
        error = future.exception()
        if error and not self._pool.is_lost_worker(error):
            raise error
        self._lost_in_a_row = self._lost_in_a_row + 1 if error else 0
        if self._lost_in_a_row > _MOST_LOST_IN_A_ROW + self._most_running:
            raise BridgeError("one worker after another has died", "Check the machine's memory, or lower --jobs.")
        return None if error else future.result()
