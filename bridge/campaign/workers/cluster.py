"""Runs a campaign's tasks on the workers of a Dask cluster. The workspace stays on this machine.

Each task is pinned to a worker that has the builds. So Dask never runs it again elsewhere: if the worker is lost,
the task is, and the planner hands out a fresh one. All talk with the cluster is on an event loop of its own, so a
worker that has gone silent never holds up the campaign.
"""

from __future__ import annotations

import asyncio
import logging
import os
import pickle
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from bridge.campaign.tasks import Artifacts, Result, Task
from bridge.campaign.workers import remote
from bridge.campaign.workers.pool import Pool
from bridge.campaign.workers.process import WorkerLost
from bridge.errors import BridgeError
from bridge.workspace.files import digest_of

T = TypeVar("T")
_CONNECTING_SECONDS = 10
_ROLL_CALL_SECONDS = 0.5
_CLOSING_SECONDS = 2
# A task that is this much later than it should be has a worker that hangs.
_SILENT_SECONDS = 600
_MOST_JOBS = 1 << 20
_CLOSED = "the connection was closed"


@dataclass
class _Member:
    threads: int
    lost: asyncio.Event = field(default_factory=asyncio.Event)
    home: asyncio.Future[Path] | None = None  # known once it has the builds
    problem: str = ""
    is_silent: bool = False  # it has not answered. The next roll call shows whether it is still there


class ClusterPool(Pool):
    def __init__(self, address: str, jobs: int | None, tell: Callable[[str], None]) -> None:
        self._address, self._jobs, self._tell = address, jobs or _MOST_JOBS, tell
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._client = self._spawn(_connect(address)).result()
        self._campaign = os.urandom(8).hex()
        # Replaced, never changed, since two threads read it.
        self._members: dict[str, _Member] = {}
        self._given: dict[Future[Result], str] = {}
        self._told: dict[str, _Member] | None = None
        self._failure = ""
        self._portable: tuple[Artifacts, dict[Path, bytes]] | None = None  # all builds are done before the first task
        self._spawn(self._call_the_roll()).result()
        self._roll_calls = self._spawn(self._keep_calling_the_roll())

    @property
    def capacity(self) -> int:
        """Also says who has come and gone, and raises BridgeError if the cluster is of no more use."""
        if self._failure:
            raise BridgeError(
                f"the scheduler at {self._address} is gone: {self._failure}",
                "What was confirmed is kept. Start it again, and then the campaign.",
            )
        members = self._members
        fit = {address: member for address, member in members.items() if not member.problem}
        if members and not fit:
            address, member = next(iter(members.items()))
            raise BridgeError(
                f"no worker of the cluster can take part: {address}: {member.problem}",
                "Each needs this version of carve-bridge, llvm-symbolizer, and the program's libraries.",
            )
        fit = {address: member for address, member in fit.items() if not member.is_silent}
        if self._told is None or fit.keys() != self._told.keys():
            self._announce(fit)
        return min(self._jobs, sum(member.threads for member in fit.values()))

    def submit(self, artifacts: Artifacts, task: Task) -> Future[Result]:
        self._given = {future: address for future, address in self._given.items() if not future.done()}
        load, members = Counter(self._given.values()), self._told or {}
        address = min(members, key=lambda address: load[address] / members[address].threads)
        future = self._spawn(self._attend(address, members[address], artifacts, task))
        self._given[future] = address
        return future

    def hurry(self) -> None:
        self._tell_all(remote.hurry)

    def close(self) -> None:
        self._roll_calls.cancel()
        for future in self._given:
            future.cancel()
        if not self._failure:
            wait(self._tell_all(remote.release), _CLOSING_SECONDS)
        wait([self._spawn(self._leave())], _CLOSING_SECONDS)

    def _announce(self, fit: dict[str, _Member]) -> None:
        for address, member in (self._told or {}).items():
            if address not in fit:
                self._tell(f"warning: worker {address} is left out: {member.problem or 'it is gone'}")
        threads = sum(member.threads for member in fit.values())
        self._tell(f"cluster: workers {len(fit)}, threads {threads}" if fit else "cluster: waiting for workers")
        self._told = fit

    def _spawn(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _tell_all(self, function: Callable[[str], None]) -> list[Future[None]]:
        return [self._spawn(self._run_on(address, function, self._campaign)) for address in self._members]

    async def _run_on(self, address: str, function: Callable[..., T], *arguments: object) -> T:
        answers: dict[str, T] = await self._client.run(function, *arguments, workers=[address])
        return answers[address]

    async def _leave(self) -> None:
        await self._client.close()

    async def _call_the_roll(self) -> None:
        try:
            if self._client.status != "running":
                raise OSError(_CLOSED)
            threads = await asyncio.wait_for(self._client.nthreads(), _SILENT_SECONDS)
        except (OSError, asyncio.TimeoutError) as error:
            self._failure, threads = str(error) or "it does not answer", {}
        before = self._members
        heard = {address: member for address, member in before.items() if not member.is_silent}
        self._members = {address: heard.get(address) or _Member(count) for address, count in threads.items()}
        for address in before.keys() - threads.keys():
            before[address].lost.set()

    async def _keep_calling_the_roll(self) -> None:
        while not self._failure:
            await asyncio.sleep(_ROLL_CALL_SECONDS)
            await self._call_the_roll()

    async def _attend(self, address: str, member: _Member, artifacts: Artifacts, task: Task) -> Result:
        work = asyncio.ensure_future(self._perform(address, member, artifacts, task))
        lost = asyncio.ensure_future(member.lost.wait())
        try:
            await asyncio.wait(
                (work, lost), timeout=task.seconds + _SILENT_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
            if self._client.status != "running":
                self._failure = self._failure or _CLOSED
            elif work.done() and not work.cancelled():
                return work.result()
            raise WorkerLost(f"worker {address} is gone")
        finally:
            work.cancel()
            lost.cancel()

    async def _perform(self, address: str, member: _Member, artifacts: Artifacts, task: Task) -> Result:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        portable, builds = self._portable = self._portable or _portable(artifacts)
        member.home = member.home or asyncio.ensure_future(self._equip(address, member, builds))
        home = await asyncio.shield(member.home)
        # As bytes, so that Dask does not search it for futures.
        order = pickle.dumps((portable, task))
        key = f"carve-{type(task).__name__}-{os.urandom(8).hex()}"
        submitted = self._client.submit(remote.perform, home, self._campaign, order, key=key, workers=[address])
        try:
            result: Result = pickle.loads(await submitted)
        except (KilledWorker, CancelledError, CommClosedError, ConnectionError) as error:
            raise WorkerLost(f"worker {address} is gone") from error
        except (BridgeError, OSError) as error:
            # Its disk is full, it lacks a library or the engine, or it has no sandbox.
            member.problem = str(error)
            raise WorkerLost(member.problem) from error
        finally:
            submitted.release()
        return result

    async def _equip(self, address: str, member: _Member, builds: dict[Path, bytes]) -> Path:
        try:
            home, missing = await self._run_on(address, remote.survey, remote.code_digest(), list(builds))
            if missing:
                await self._run_on(address, remote.install, home, {name: builds[name] for name in missing})
        except Exception as error:
            # Dask tells of a lost connection by an OSError with no number, or leaves the worker out of its answer.
            is_lost = isinstance(error, ConnectionError | KeyError | TimeoutError) or (
                isinstance(error, OSError) and not error.errno
            )
            member.is_silent, member.problem = is_lost, "" if is_lost else str(error) or type(error).__name__
            raise WorkerLost(member.problem or f"worker {address} is gone") from error
        return home


def _portable(artifacts: Artifacts) -> tuple[Artifacts, dict[Path, bytes]]:
    """The artifacts with names by content in place of this machine's paths, and what goes by those names."""
    builds: dict[Path, bytes] = {}

    def named(path: Path) -> Path:
        data = path.read_bytes()
        name = Path("builds", digest_of(data)[:24], path.name)
        builds[name] = zlib.compress(data, 1)
        return name

    target = replace(artifacts.target.with_paths(named), symbolizer="")
    harness = tuple((name, named(path)) for name, path in artifacts.harness)
    whole = artifacts.whole_run_harness and named(artifacts.whole_run_harness)
    return replace(artifacts, target=target, harness=harness, scratch=None, whole_run_harness=whole), builds


async def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise BridgeError("--cluster needs Dask", "Install it: pip install 'dask[distributed]'") from error
    # What matters of Dask's messages comes back as exceptions.
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if not address.strip():
        raise BridgeError("--cluster has no address", "Give the scheduler's, such as tcp://HOST:8786")
    client = None
    try:
        client = Client(address, asynchronous=True, timeout=_CONNECTING_SECONDS, set_as_default=False, name="carve")
        return await client
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        if client:
            await client.close()
        raise BridgeError(
            f"no Dask scheduler can be reached at {address}: {error}",
            "Check the address, and for tls:// the certificates in Dask's configuration.",
        ) from error
