"""Where a campaign's tasks run: the interface, and worker processes on this machine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor

from bridge.campaign.tasks import Artifacts, Result, Task
from bridge.campaign.workers.process import ProcessPool, WorkerLost


class Pool(ABC):
    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many tasks can run at once, now."""

    @abstractmethod
    def submit(self, artifacts: Artifacts, task: Task) -> Future[Result]:
        """Has `perform` called."""

    @staticmethod
    def is_lost_worker(error: BaseException) -> bool:
        """Whether a task's exception says only that its worker has died. That costs the task and no more."""
        return isinstance(error, WorkerLost)

    @abstractmethod
    def hurry(self) -> None:
        """Asks the running tasks to end now, with what they have."""

    @abstractmethod
    def close(self) -> None: ...


class LocalPool(Pool):
    def __init__(self, jobs: int) -> None:
        self._jobs, self._processes, self._threads = jobs, ProcessPool(), ThreadPoolExecutor(jobs)

    @property
    def capacity(self) -> int:
        return self._jobs

    def submit(self, artifacts: Artifacts, task: Task) -> Future[Result]:
        return self._threads.submit(self._processes.perform, artifacts, task)

    def hurry(self) -> None:
        self._processes.hurry()

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)
