"""The processes that perform tasks: on this machine, or below a cluster's worker.

Each ends when its connection does. So it outlives no parent, and its engine and fork server end with it.
"""

from __future__ import annotations

import os
import queue
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from bridge.campaign.stages.perform import perform, stop
from bridge.campaign.tasks import Artifacts, Result, Task

# With the parent's path, and so without the current folder, where the user's own files could hide a module.
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
_HURRY = "hurry"


class WorkerLost(Exception):
    """The process that had a task has died."""


class WorkerProcess:
    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        self._sending = threading.Lock()
        with theirs:
            # In a session of its own, since Ctrl-C is for the campaign to handle.
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), *sys.path],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def perform(self, artifacts: Artifacts, task: Task) -> Result:
        try:
            self._send((artifacts, task))
            answer: Result | Exception = self._connection.recv()
        except (OSError, EOFError) as error:
            self.close()
            raise WorkerLost(f"a worker ended with status {self._process.returncode}") from error
        if isinstance(answer, Exception):
            raise answer
        return answer

    def hurry(self) -> None:
        """This task and all later ones end at once, with what they have."""
        with suppress(OSError):
            self._send(_HURRY)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _send(self, message: object) -> None:
        with self._sending:
            self._connection.send(message)


class ProcessPool:
    """As many processes as there are tasks at once. Any thread may use it."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._hurried = self._closed = False

    def perform(self, artifacts: Artifacts, task: Task) -> Result:
        with self._mutex:
            if self._closed:
                raise WorkerLost("the campaign has ended")
            self._idle = [process for process in self._idle if process.is_alive]
            process = self._idle.pop() if self._idle else WorkerProcess()
            self._busy.add(process)
            if self._hurried:
                process.hurry()
        try:
            return process.perform(artifacts, task)
        finally:
            with self._mutex:
                self._busy.discard(process)
                self._idle.append(process)

    def hurry(self) -> None:
        with self._mutex:
            self._hurried = True
            for process in (*self._idle, *self._busy):
                process.hurry()

    def close(self) -> None:
        with self._mutex:
            self._closed = True
            for process in (*self._idle, *self._busy):
                process.close()


def serve(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    connection = Connection(descriptor)
    tasks: queue.SimpleQueue[tuple[Artifacts, Task]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(connection, tasks), daemon=True).start()
    while True:
        answer: Result | Exception
        try:
            answer = perform(*tasks.get())
        except Exception as error:
            # A traceback does not travel by itself.
            error.__dict__.setdefault("__notes__", []).append(f"In the worker: {traceback.format_exc()}")
            answer = error
        with suppress(OSError):
            connection.send(answer)


def _listen(connection: Connection, tasks: queue.SimpleQueue[tuple[Artifacts, Task]]) -> None:
    try:
        while True:
            message = connection.recv()
            if message == _HURRY:
                stop.set()
            else:
                tasks.put(message)
    except (OSError, EOFError):
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(0)
