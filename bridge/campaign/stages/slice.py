"""Runs an engine on one unit for a while, in a scratch folder."""

from __future__ import annotations

import os
import random
import shutil
import signal
import struct
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bridge.campaign.tasks import Artifacts, FuzzTask
from bridge.engines.catalog import ENGINES, FLOOR_ENGINE
from bridge.engines.dictionary import dictionary_of
from bridge.engines.emit import CORPUS, FAILURES, max_size_of, scripts_for, seed_entries
from bridge.engines.engine import Session
from bridge.engines.guide import guide
from bridge.processes import die_with_parent
from bridge.slots.plan import RunnableUnit
from bridge.system.executor import Loan
from bridge.system.server import Server
from bridge.triage.entries import Urgency, entry_files, read_entry
from bridge.triage.lifter import out_of_reach
from bridge.workspace.settings import NO_SANDBOX_VARIABLE

_COUNTS = struct.Struct("<4Q")
_POLL_SECONDS = 0.02
# A slow entry takes a replay and a system run up to their limits, so a slice hands in one for each so many seconds.
_SECONDS_PER_SLOW_ENTRY = 4
# An engine that is this late with its first input is given up.
_STARTING_SECONDS = 10
_SPARE_BYTES = 512 << 20


@dataclass(frozen=True)
class SliceResult:
    entries: list[bytes]
    failures: list[bytes]
    executions: int
    focus_calls: int
    seconds: float
    problem: str
    feedback: guide.Feedback | None  # from an engine that has our mutator


def run_slice(
    artifacts: Artifacts,
    runnable: RunnableUnit,
    task: FuzzTask,
    server: Server,
    stop: threading.Event,
    deadline: float,
    loan: Loan | None = None,
) -> SliceResult:
    """With a `loan`, the engine has its entries run by that server."""
    engine, given = FLOOR_ENGINE if loan else ENGINES[artifacts.engine], {*task.corpus, *seed_entries(runnable)}
    unit_file = loan.plan if loan else runnable.file(task.focus)
    harness = ((engine.target, artifacts.floor),) if loan and artifacts.floor else artifacts.harness
    # Thousands of files are written sooner in memory, and the server removes its folders even if we are killed.
    has_room = shutil.disk_usage(server.report_folder).free > _SPARE_BYTES + 8 * sum(map(len, (unit_file, *given)))
    with tempfile.TemporaryDirectory(
        prefix="slice-", dir=server.report_folder if has_room else artifacts.scratch
    ) as name:
        folder = Path(name)
        for inner in (CORPUS, FAILURES, "given", "build"):
            (folder / inner).mkdir()
        for file, target in harness:
            (folder / file).symlink_to(target)
        for number, entry in enumerate(given):
            (folder / "given" / str(number)).write_bytes(entry)
        for file, text in {"dictionary": dictionary_of(runnable), **scripts_for(runnable, engine)}.items():
            (folder / file).write_text(text)
        (folder / "unit.bin").write_bytes(unit_file)
        if engine.mutator_sources:
            known = task.knowledge.coverage | out_of_reach(task.misses)
            guide.Guide(
                known, task.focus * (task.unit.call.function not in task.focus), task.fields, task.memory
            ).write(folder / guide.FOLDER, runnable)
        backstop = int(task.seconds) + _STARTING_SECONDS
        session = Session(
            folder,
            folder / CORPUS,
            folder / FAILURES,
            max_size_of(runnable),
            "",
            folder / "given",
            backstop,
            task.seed,
            task.value_profile,
        )
        command = engine.command(session)
        own = {
            "CARVE_UNIT": str(folder / "unit.bin"),
            "CARVE_COUNTS": str(folder / "counts"),
            guide.VARIABLE: str(folder / guide.FOLDER),
            "CARVE_SCRATCH": server.folder,
            NO_SANDBOX_VARIABLE: str(int(not artifacts.target.sandbox)),  # whatever a cluster's worker has
            **({"CARVE_FLOOR": "1"} if loan else {}),
        }
        options = ":".join(filter(None, (command.variables.get("ASAN_OPTIONS"), "symbolize=0")))
        variables = (
            os.environ | command.variables | own | {"ASAN_OPTIONS": options, "AFL_NO_UI": "1", "AFL_FAST_CAL": "1"}
        )
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(
                command.words,
                cwd=folder,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=die_with_parent,
                pass_fds=loan.descriptors if loan else (),
            )
        seconds = _attend(process, folder, len(given), task.seconds, stop, deadline)
        executions, _, _, focus_calls = _counts(folder)
        found: dict[Urgency, list[bytes]] = {urgency: [] for urgency in Urgency}
        for path, urgency in entry_files(folder, is_harness=True):
            if (data := read_entry(path)) is not None and (urgency is not Urgency.CORPUS or data not in given):
                found[urgency].append(data)
        slow_count = int(seconds / _SECONDS_PER_SLOW_ENTRY + random.Random(task.seed).random())
        failures = found[Urgency.FAILURE] + sorted(found[Urgency.SLOW], key=len)[:slow_count]
        broken = not executions and not stop.is_set() and time.monotonic() < deadline
        problem = (
            (folder / "log").read_bytes()[-600:].decode(errors="replace").strip() or "it ran nothing" if broken else ""
        )
        feedback = guide.Feedback.read(folder / guide.FOLDER)
        return SliceResult(found[Urgency.CORPUS], failures, executions, focus_calls, seconds, problem, feedback)


def _attend(
    process: subprocess.Popen[bytes], folder: Path, given: int, seconds: float, stop: threading.Event, deadline: float
) -> float:
    """A slice lasts at least until the engine has run its corpus, and as long again."""
    started, end = time.monotonic(), None
    try:
        while process.poll() is None and (now := time.monotonic()) < min(end or started + _STARTING_SECONDS, deadline):
            if not end and _counts(folder)[0] > given:
                end = max(started + seconds, now + (now - started))
            if stop.wait(min(_POLL_SECONDS * (5 if end else 1), max(0, (end or deadline) - now))):
                break
    finally:
        with suppress(ProcessLookupError):
            # AFL++ must be asked, or its shared memory stays behind.
            os.killpg(process.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    return time.monotonic() - started


def _counts(folder: Path) -> tuple[int, ...]:
    return _COUNTS.unpack((read_entry(folder / "counts") or b"").ljust(_COUNTS.size, b"\0"))
