"""What runs in a cluster's worker: it keeps builds by their content, and a pool of processes for each campaign."""

from __future__ import annotations

import os
import pickle
import shutil
import threading
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import bridge
import passes
from bridge.campaign.tasks import Artifacts
from bridge.campaign.workers.process import ProcessPool
from bridge.errors import BridgeError
from bridge.toolchain.cache import digest_of_files
from bridge.toolchain.clang import find_clang
from bridge.workspace.files import atomic_file, digest_of

# A campaign that was killed cannot say that it has ended. One that lives sends a task far more often than this.
ABANDONED_SECONDS = 20.0


@dataclass
class _Lease:
    scratch: Path
    processes: ProcessPool = field(default_factory=ProcessPool)
    tasks: int = 0
    last_used: float = field(default_factory=time.monotonic)


_mutex = threading.Lock()
_leases: dict[str, _Lease] = {}


@cache
def code_digest() -> str:
    """Tasks and results are pickles, so both ends must run the same code."""
    folders = (Path(package.__path__[0]) for package in (bridge, passes))
    return digest_of(*(digest_of_files(folder.rglob("*.py")) for folder in folders))


def survey(code: str, names: Sequence[Path], dask_worker: Any) -> tuple[Path, list[Path]]:
    """The worker's home, and which of these builds it lacks. Raises BridgeError if it cannot take part."""
    if code != code_digest():
        raise BridgeError("it has another version of carve-bridge")
    _symbolizer()
    # Dask removes this folder with the worker.
    home = Path(os.path.abspath(dask_worker.local_directory), "carve-bridge")
    return home, [name for name in names if not (home / name).exists()]


def install(home: Path, builds: Mapping[Path, bytes]) -> None:
    for name, packed in builds.items():
        with atomic_file(home / name) as partial:
            partial.write_bytes(zlib.decompress(packed))
            partial.chmod(0o755)


def perform(home: Path, campaign: str, order: bytes) -> bytes:
    """In the `order`, the artifacts name their builds as `install` does."""
    artifacts, task = pickle.loads(order)
    with _mutex:
        if campaign not in _leases:
            _leases[campaign] = _Lease(home / "scratch" / campaign)
            _leases[campaign].scratch.mkdir(parents=True, exist_ok=True)
            threading.Thread(target=_release_when_abandoned, args=(campaign,), daemon=True).start()
        lease = _leases[campaign]
        lease.tasks += 1
    try:
        return pickle.dumps(lease.processes.perform(_at_home(artifacts, home, lease.scratch), task))
    finally:
        with _mutex:
            lease.tasks, lease.last_used = lease.tasks - 1, time.monotonic()


def hurry(campaign: str) -> None:
    if lease := _leases.get(campaign):
        lease.processes.hurry()


def release(campaign: str) -> None:
    with _mutex:
        lease = _leases.pop(campaign, None)
    if lease:
        lease.processes.close()
        shutil.rmtree(lease.scratch, ignore_errors=True)


def _release_when_abandoned(campaign: str) -> None:
    while lease := _leases.get(campaign):
        if not lease.tasks and time.monotonic() > lease.last_used + ABANDONED_SECONDS:
            release(campaign)
        time.sleep(1)


def _at_home(artifacts: Artifacts, home: Path, scratch: Path) -> Artifacts:
    target = artifacts.target
    return replace(
        artifacts,
        target=replace(target.with_paths(home.joinpath), symbolizer=_symbolizer()),
        harness=tuple((name, home / path) for name, path in artifacts.harness),
        scratch=scratch,
        whole_run_harness=artifacts.whole_run_harness and home / artifacts.whole_run_harness,
    )


@cache
def _symbolizer() -> str:
    """A worker compiles nothing, so it needs no clang."""
    try:
        found = shutil.which("llvm-symbolizer") or find_clang().symbolizer
    except BridgeError:
        found = None
    if not found:
        raise BridgeError("it has no llvm-symbolizer on its PATH")
    return found
