"""The loops that start a program for each input. They run inside the sandbox."""

from __future__ import annotations

import os
import pickle
import random
import select
import shutil
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from benchmarks.subjects import Subject
from bridge.campaign.stages.mutation import best_mutator, mutate_bytes
from bridge.system.inputs import SystemInput
from bridge.system.sanitizer import FOR_ANY_BUILD

# AFL++'s own limit, above which it calls an input a hang.
SECONDS_PER_RUN = 1.0


@dataclass(frozen=True)
class RadamsaJob:
    """Writes the inputs with their times, and the seconds spent in runs that ended."""

    subject: Subject
    binary: Path
    seconds: float
    seed: int


@dataclass(frozen=True)
class ReplayJob:
    """Each batch adds to a profile of its own."""

    binary: Path
    batches: list[list[SystemInput]]


@dataclass(frozen=True)
class CrashJob:
    """Leaves the sanitizer's report of each input that has one."""

    binary: Path
    inputs: list[SystemInput]
    symbolizer: str = ""


def run_once(binary: Path, system_input: SystemInput, folder: Path, variables: dict[str, str]) -> float | None:
    """Returns how long it took, or None if it was stopped."""
    for left in os.scandir():
        with suppress(OSError):
            shutil.rmtree(left) if left.is_dir(follow_symlinks=False) else os.unlink(left)
    for file in system_input.files:
        (Path(file.name) if file.name.endswith("/") else Path(file.name).parent).mkdir(parents=True, exist_ok=True)
        if not file.name.endswith("/"):
            Path(file.name).write_bytes(file.data)
    (folder / "stdin").write_bytes(system_input.stdin)
    opened = ((0, folder / "stdin", os.O_RDONLY), (1, os.devnull, os.O_WRONLY), (2, os.devnull, os.O_WRONLY))
    started = time.monotonic()
    try:
        process = os.posix_spawn(
            binary,
            [os.fsencode(binary), *system_input.arguments],
            {"PATH": os.defpath, **variables, **{name: os.fsdecode(value) for name, value in system_input.variables}},
            file_actions=[(os.POSIX_SPAWN_OPEN, fd, path, flags, 0) for fd, path, flags in opened],
            setsid=True,
        )
    except OSError:  # its arguments are too long
        return None
    handle = os.pidfd_open(process)
    ended = select.select([handle], [], [], SECONDS_PER_RUN)[0]
    os.killpg(process, signal.SIGKILL)
    os.waitpid(process, 0)
    os.close(handle)
    return time.monotonic() - started if ended else None


def radamsa(job: RadamsaJob, folder: Path) -> object:
    mutator, rng, seeds = best_mutator(), random.Random(job.seed), job.subject.peer_seeds()
    if mutator is mutate_bytes:
        sys.exit("pyradamsa is not installed")
    started, inputs, durations = time.monotonic(), [], []
    while (now := time.monotonic() - started) < job.seconds:
        data = mutator(rng.choice(seeds), rng)
        # The sanitized build has the shim, and takes the peer's file as it is.
        given = SystemInput(stdin=data) if job.subject.vary_arguments else job.subject.system_input(data)
        if duration := run_once(job.binary, given, folder, {"ASAN_OPTIONS": "detect_leaks=0:symbolize=0"}):
            inputs.append((now, data))
            durations.append(duration)
    return inputs, sum(durations)


def replay(job: ReplayJob, folder: Path) -> None:
    for number, batch in enumerate(job.batches):
        for system_input in batch:
            run_once(job.binary, system_input, folder, {"LLVM_PROFILE_FILE": f"{folder}/profiles/{number}/%m.profraw"})


def report_crashes(job: CrashJob, folder: Path) -> None:
    for number, system_input in enumerate(job.inputs):
        names = f"external_symbolizer_path={job.symbolizer}" if job.symbolizer else "symbolize=0"
        options = f"{FOR_ANY_BUILD}:detect_leaks=0:{names}:log_path={folder}/report-{number}"
        run_once(job.binary, system_input, folder, {"ASAN_OPTIONS": options})


def main(folder: Path) -> None:
    job = pickle.loads((folder / "job").read_bytes())
    if isinstance(job, ReplayJob):
        replay(job, folder)
    elif isinstance(job, CrashJob):
        report_crashes(job, folder)
    else:
        (folder / "result").write_bytes(pickle.dumps(radamsa(job, folder)))


def command_for(job: RadamsaJob | ReplayJob | CrashJob, folder: Path) -> list[str | Path]:
    (folder / "job").write_bytes(pickle.dumps(job))
    start = "import pathlib, sys, benchmarks.inside as inside; inside.main(pathlib.Path(sys.argv[1]))"
    return [sys.executable, "-c", start, folder]
