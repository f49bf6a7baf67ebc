"""Has workers judge the files that another fuzzer has left. It fuzzes nothing."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import replace

from bridge.campaign.tasks import Artifacts, MinimizeTask, Result, Task, TriageTask
from bridge.campaign.work.findings import MINIMIZING_SECONDS, minimize_task
from bridge.campaign.workers.pool import LocalPool
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.project.targets import batch_of
from bridge.triage.queue import Row
from bridge.triage.results import Gain
from bridge.triage.verdicts import Category

# So many wait at a time, which is well within the bounds of the queue.
_CHUNK_ROWS, _CHUNK_BYTES = 2000, 32 << 20
# Few, so that the workers soon learn of each other's findings.
_TASK_ROWS = 24
_PROGRESS_SECONDS = 10


def triage_files(project: Project, files: Iterable[tuple[str, Row]], count: int, jobs: int) -> Iterator[Gain]:
    project.reviewer.prepare()
    artifacts = Artifacts(project.executor.target, "", (), None, why_no_plain_build=project.reviewer.why_given_up)
    with closing(LocalPool(jobs)) as pool:
        triage = _Triage(project, lambda task: pool.submit(artifacts, task), jobs, count)
        for chunk in _chunks(files):
            project.results.queue.add_files(chunk)
            yield from triage.judge({row.name for _, row in chunk})
        triage.minimize()
    project.write_unit_tests()


def _chunks(files: Iterable[tuple[str, Row]]) -> Iterator[list[tuple[str, Row]]]:
    chunk, size = list[tuple[str, Row]](), 0
    for path, row in files:
        chunk.append((path, row))
        if (size := size + len(row.lift.entry)) > _CHUNK_BYTES or len(chunk) == _CHUNK_ROWS:
            yield chunk
            chunk, size = [], 0
    yield chunk


class _Triage:
    def __init__(self, project: Project, submit: Callable[[Task], Future[Result]], jobs: int, count: int) -> None:
        self._project, self._results, self._submit, self._jobs = project, project.results, submit, jobs
        self._running: dict[Future[Result], Task] = {}
        self._free: set[str] = set()  # the rows in hand that no worker has
        self._alone: set[str] = set()  # those of a task that has failed, since one of them may be the cause
        self._found: set[str] = set()
        self._count, self._done, self._told = count, 0, time.monotonic()

    def __contains__(self, row_id: object) -> bool:
        """The rows to pass over."""
        return row_id not in self._free

    def judge(self, ids: set[str]) -> Iterator[Gain]:
        self._free = ids
        while self._fill():
            for task, result in self._finished():
                assert isinstance(task, TriageTask)
                yield from self._absorb(task, result)
            if time.monotonic() > self._told + _PROGRESS_SECONDS:
                self._told = time.monotonic()
                self._project.tell(f"judging: {self._done:,} of {self._count:,} files")

    def minimize(self) -> None:
        """One turn for the crash that each new finding shows."""
        findings = self._results.findings(Category.CRASH)
        worst = (self._results.worst(finding, findings) for finding in findings if not finding.variant_of)
        waiting = [crash for crash in worst if crash.id in self._found]
        while waiting or self._running:
            while waiting and len(self._running) < self._jobs:
                self._start(minimize_task(self._results, waiting.pop(), MINIMIZING_SECONDS))
            for task, result in self._finished():
                if isinstance(task, MinimizeTask) and result.smaller:
                    self._results.shrink(task.finding, task.input, result.smaller, task.seconds)

    def _fill(self) -> bool:
        while len(self._running) < self._jobs and (batches := self._results.queue.batches(but=self)):
            step, ids = next(iter(batches.items()))
            ids = ids[: 1 if ids[0] in self._alone else min(_TASK_ROWS, math.ceil(len(ids) / self._jobs))]
            self._free.difference_update(ids)
            try:
                self._start(TriageTask(math.inf, batch_of(self._project, step, ids)))
            except BridgeError as error:
                self._give_up(ids, error.fact)
        return bool(self._running)

    def _start(self, task: Task) -> None:
        task = replace(
            task, known=self._results.reached, signatures=tuple(self._results.signatures), seconds_left=math.inf
        )
        self._running[self._submit(task)] = task

    def _finished(self) -> Iterator[tuple[Task, Result]]:
        for future in wait(self._running, _PROGRESS_SECONDS, FIRST_COMPLETED).done:
            error = future.exception()
            if error and not LocalPool.is_lost_worker(error):
                raise error
            result = Result(problem="the worker that had it has died") if error else future.result()
            if result.shortage:
                result.problem = result.shortage.fact
            if result.internal_error:
                self._project.errors.add(result.internal_error, "judging files")
                result.problem = f"carve-bridge has failed on it with {result.internal_error.kind}"
            self._project.store_caveats(*result.caveats.elements())
            yield self._running.pop(future), result

    def _absorb(self, task: TriageTask, result: Result) -> list[Gain]:
        ids = [row.id for row in task.batch.rows]
        if result.problem and len(ids) > 1:
            self._alone.update(ids)
        elif result.problem or result.rows == list(task.batch.rows):
            self._give_up(ids, result.problem or "its unit gives no result")
            return []
        self._free.update(ids)
        gains = self._results.settle(result.rows)
        self._done += sum(not (row := self._results.queue.get(one)) or not row.state.waits for one in ids)
        self._found.update(gain.finding.id for gain in gains if gain.finding)
        return gains

    def _give_up(self, ids: Sequence[str], why: str) -> None:
        for row_id in ids:
            self._results.queue.postpone(row_id, why)
