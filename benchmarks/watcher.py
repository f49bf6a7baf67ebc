"""Measures the watcher: the time and memory that a backlog takes, and how soon a new crash has its verdict.

Usage: python -m benchmarks.watcher [SIZE...]
"""

from __future__ import annotations

import argparse
import os
import random
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bridge.project.project import Project
from bridge.resources import CORPORA
from bridge.slots.plan import RunnableUnit
from bridge.workspace.workspace import Workspace

FUNCTION = "tag_account"
CRASHING_TEXT = b"urgent:" + b"x" * 20
# Engines save far fewer failures than this, and each costs a run of the whole program.
FAILING_SHARE = 0.1
TIMEOUT_SECONDS = 600
WATCH = ("carve-bridge", "watch", "--folder", FUNCTION, "found")


def record_ledger(folder: Path) -> RunnableUnit:
    """With every variant compiled, so that no measurement includes a compiler."""
    shutil.copytree(CORPORA / "ledger", folder)
    for command in (
        ["carve-cc", "-g", "-O1", "ledger.c", "-o", "prog"],
        ["carve-bridge", "record", "--seeds", "seeds", "--", "./prog"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=TIMEOUT_SECONDS)
    with closing(Project(Workspace(folder / ".carve"), print)) as project:
        runnable = project.runnable(project.units.named(FUNCTION))
    with filled_copy(folder, runnable, 100, FAILING_SHARE) as copy:
        time_backlog(copy)
    return runnable


def entry_with(runnable: RunnableUnit, text: bytes) -> bytes:
    return runnable.entry([text if slot.name == "text" else slot.recorded for slot in runnable.unit.slots])


@contextmanager
def filled_copy(recorded: Path, runnable: RunnableUnit, size: int, failing_share: float) -> Iterator[Path]:
    """A copy of the workspace, with `size` different entries in the folder `found`."""
    rng, copy = random.Random(1), shutil.copytree(recorded, recorded.with_name("copy"))
    (copy / "found").mkdir()
    for number in range(size):
        start = CRASHING_TEXT if rng.random() < failing_share else rng.choice([b"urgent:", b"urge", b"note "])
        (copy / "found" / str(number)).write_bytes(entry_with(runnable, b"%s%d" % (start, number)))
    try:
        yield copy
    finally:
        shutil.rmtree(copy)


def time_backlog(folder: Path) -> tuple[float, float]:
    """Seconds, and the peak resident megabytes of the watcher's own process."""
    started, peak = time.monotonic(), 0.0
    with subprocess.Popen([*WATCH, "--once"], cwd=folder, stdout=subprocess.DEVNULL) as watcher:
        while watcher.poll() is None:
            peak = max(peak, peak_megabytes(watcher.pid))
            time.sleep(0.02)
            if time.monotonic() - started > TIMEOUT_SECONDS:
                watcher.kill()
    if watcher.returncode != 1:
        raise SystemExit(f"the watcher ended with status {watcher.returncode}, and not with a finding")
    return time.monotonic() - started, peak


def peak_megabytes(pid: int) -> float:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields.get("VmHWM", "0 kB").split()[0]) / 1024


def time_new_crash(folder: Path, runnable: RunnableUnit, behind_backlog: bool) -> float:
    """From the write of a crashing entry to the line that reports it, once the watcher has begun its work."""
    (folder / "found/first").write_bytes(entry_with(runnable, b"urgent:"))
    command = ["timeout", str(TIMEOUT_SECONDS), *WATCH]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as watcher:
        assert watcher.stdout
        try:
            next(line for line in watcher.stdout if line.startswith(b"COVERAGE"))
            time.sleep(0 if behind_backlog else 1)
            started = time.monotonic()
            (folder / "found/crash-new").write_bytes(entry_with(runnable, CRASHING_TEXT))
            next(line for line in watcher.stdout if line.startswith(b"CRASH"))
            return time.monotonic() - started
        finally:
            watcher.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000, 10_000], metavar="SIZE")
    sizes = parser.parse_args().sizes
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("CARVE_CACHE", f"{scratch}/cache")
        recorded = Path(scratch, "recorded")
        runnable = record_ledger(recorded)
        print("| Work | Time | Memory |\n| --- | ---: | ---: |")
        for size in sizes:
            with filled_copy(recorded, runnable, size, FAILING_SHARE) as copy:
                seconds, megabytes = time_backlog(copy)
            print(f"| A backlog of {size:,} entries | {seconds:.1f} s | {megabytes:.0f} MB |", flush=True)
        for size in (0, max(sizes)):
            with filled_copy(recorded, runnable, size, 0) as copy:
                seconds = time_new_crash(copy, runnable, behind_backlog=bool(size))
            where = f"behind {size:,} entries" if size else "with nothing waiting"
            print(f"| A new crash, {where} | {seconds:.1f} s | |", flush=True)


if __name__ == "__main__":
    main()
