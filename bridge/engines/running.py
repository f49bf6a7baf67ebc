"""A campaign's engine at work, in a scratch folder. One that has our mutator stays alive between its turns."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bridge.engines.dictionary import dictionary_of
from bridge.engines.emit import CORPUS, FAILURES
from bridge.engines.engine import Engine, Session
from bridge.engines.entries import Urgency, entry_files, read_entry
from bridge.engines.entry_format import EntryFormat
from bridge.engines.folder import lay_out
from bridge.engines.guide import guide
from bridge.errors import Shortage
from bridge.processes import die_with_parent
from bridge.system.coverage import Coverage
from bridge.system.scratch import is_full
from bridge.workspace.settings import NO_SANDBOX_VARIABLE

_COUNTS = struct.Struct("<4Q")
_POLL_SECONDS, _WATCH_SECONDS = 0.004, 0.1
# An engine that is this late with its first mutant is given up, and so is one that does not end its turn.
_STARTING_SECONDS, _STOPPING_SECONDS = 10, 1
# A new engine has the newest tables and fields. It is worth its start once the old one has run so many times as long.
_LIFE_IN_STARTS, _LEAST_LIFE_SECONDS = 50, 5
_SPARE_BYTES = 512 << 20
_DAY_SECONDS = 86400


@dataclass(frozen=True)
class Launch:
    engine: Engine
    harness: Mapping[str, Path]
    entries: EntryFormat
    plan: bytes  # a unit's file, or how to have a fork server make whole runs
    guide: guide.Guide
    seed: int
    sandbox: bool
    scripts: Mapping[str, str] = field(default_factory=dict)
    value_profile: bool = False
    descriptors: tuple[int, ...] = ()  # of the fork server, for whole runs
    tokens: tuple[bytes, ...] = ()  # of the user's dictionary


@dataclass(frozen=True)
class Turn:
    """What an engine has done since its last one."""

    entries: list[bytes]
    failing: list[bytes]
    slow: list[bytes]
    executions: int
    focus_calls: int
    seconds: float
    starting_seconds: float  # of those, until its first mutant
    problem: str
    feedback: guide.Feedback | None  # from an engine that has our mutator


class RunningEngine:
    def __init__(self, launch: Launch, corpus: Iterable[bytes], parents: tuple[str, Path | None]) -> None:
        """Its folder goes into the first of the `parents`, which is in memory, if that has room."""
        self.launch, self.seconds, self._started = launch, 0.0, time.monotonic()
        self.cleanups, self._given = ExitStack(), {*corpus, launch.entries.first}
        self._start_seconds, self._counted, self._feedback = 0.0, (0, 0), guide.FeedbackReader()
        needed = _SPARE_BYTES + 8 * sum(map(len, (launch.plan, *self._given)))
        parent = parents[0] if shutil.disk_usage(parents[0]).free > needed else parents[1]
        self._folder = Path(tempfile.mkdtemp(prefix="engine-", dir=parent))
        self.cleanups.callback(shutil.rmtree, self._folder, ignore_errors=True)
        try:
            self._process = self._start()
        except BaseException:
            self.cleanups.close()
            raise

    @property
    def goes_on(self) -> bool:
        """Whether it is to have another turn."""
        life = max(_LIFE_IN_STARTS * self._start_seconds, _LEAST_LIFE_SECONDS)
        return self._process.returncode is None and self.seconds < life

    @property
    def has_room(self) -> bool:
        """Its folder is gone if the fork server has had to move."""
        return self._folder.exists() and not is_full(str(self._folder))

    def resume(self, known: Coverage, corpus: Sequence[bytes], keeps_domains: bool) -> None:
        imports = [entry for entry in corpus if entry not in self._given]
        self._given.update(imports)
        self._started = time.monotonic()
        guide.begin_turn(self._folder / guide.FOLDER, known, imports, keeps_domains)
        self._process.send_signal(signal.SIGCONT)

    def turn(self, seconds: float, stop: threading.Event, deadline: float) -> Turn:
        """A first one lasts until the engine has run its corpus, and at least as long again."""
        starting = 0.0
        if not self.seconds:
            self._wait(stop, min(self._started + _STARTING_SECONDS, deadline), is_starting=True)
            starting = self._start_seconds = time.monotonic() - self._started
        if self._counts()[0] > len(self._given) or self.seconds:
            self._wait(stop, min(self._started + max(seconds, 2 * starting), deadline))
        if not (self.launch.engine.mutator_sources and self._pause()):
            self._end()
        seconds, before, self._counted = time.monotonic() - self._started, self._counted, self._counts()
        self.seconds += seconds
        is_short, found = not self.has_room, self._take_files()
        is_broken = not self._counted[0] and not stop.is_set() and time.monotonic() < deadline
        log = (self._folder / "log").read_bytes()[-600:] if is_broken else b""
        if is_short:
            self._end()
        if is_short and not found[Urgency.FAILURE]:
            Shortage.raise_if_named(f"{self._folder.parent}: {os.strerror(errno.ENOSPC)}")
        Shortage.raise_if_named(log.decode(errors="replace"))
        return Turn(
            entries=found[Urgency.CORPUS],
            failing=found[Urgency.FAILURE] + found[Urgency.CHECK],
            slow=found[Urgency.SLOW],
            executions=self._counted[0] - before[0],
            focus_calls=self._counted[1] - before[1],
            seconds=seconds,
            starting_seconds=starting,
            problem="" if is_short else log.decode(errors="replace").strip() or "it ran nothing" * is_broken,
            feedback=self._feedback.read(self._folder / guide.FOLDER),
        )

    def close(self) -> None:
        self._end()
        self.cleanups.close()

    def _start(self) -> subprocess.Popen[bytes]:
        launch, folder = self.launch, self._folder
        for inner in (CORPUS, FAILURES, "given", "build", "work"):
            (folder / inner).mkdir()
        texts = {"dictionary": dictionary_of(launch.entries, launch.tokens), **launch.scripts}
        given = {f"given/{number}": entry for number, entry in enumerate(self._given)}
        lay_out(folder, launch.harness, texts, {**given, "unit.bin": launch.plan})
        if launch.engine.mutator_sources:
            launch.guide.write(folder / guide.FOLDER, launch.entries)
        session = Session(
            folder,
            folder / CORPUS,
            folder / FAILURES,
            launch.entries.max_size,
            more_corpus=folder / "given",
            seconds=_DAY_SECONDS,
            seed=launch.seed,
            value_profile=launch.value_profile,
        )
        command = launch.engine.command(session)
        own = {
            "CARVE_UNIT": str(folder / "unit.bin"),
            "CARVE_COUNTS": str(folder / "counts"),
            guide.VARIABLE: str(folder / guide.FOLDER),
            "CARVE_SCRATCH": str(folder / "work"),
            NO_SANDBOX_VARIABLE: str(int(not launch.sandbox)),  # whatever a cluster's worker has
            "ASAN_OPTIONS": ":".join(filter(None, (command.variables.get("ASAN_OPTIONS"), "symbolize=0"))),
            "AFL_NO_UI": "1",
            "AFL_FAST_CAL": "1",
            **({"CARVE_WHOLE_RUNS": "1"} if launch.descriptors else {}),
        }
        with (folder / "log").open("wb") as log:
            return subprocess.Popen(
                command.words,
                cwd=folder,
                env=os.environ | command.variables | own,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=die_with_parent,
                pass_fds=launch.descriptors,
            )

    def _wait(self, stop: threading.Event, end: float, is_starting: bool = False) -> None:
        while self._process.poll() is None and (left := end - time.monotonic()) > 0:
            if is_starting and self._counts()[0] > len(self._given):
                return
            if stop.wait(min(_POLL_SECONDS if is_starting else _WATCH_SECONDS, left)):
                return

    def _pause(self) -> bool:
        """Returns whether it has stopped itself, between two entries."""
        guide.end_turn(self._folder / guide.FOLDER)
        late = time.monotonic() + _STOPPING_SECONDS * (self._counts()[0] > len(self._given) or bool(self.seconds))
        while self._process.poll() is None and time.monotonic() < late:
            with suppress(ChildProcessError):
                if os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG):
                    return True
            time.sleep(_POLL_SECONDS / 4)
        return False

    def _end(self) -> None:
        with suppress(ProcessLookupError):
            if self._process.returncode is None and not self.launch.engine.mutator_sources:
                # AFL++ must be asked, or its shared memory stays behind.
                os.killpg(self._process.pid, signal.SIGTERM)
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_STOPPING_SECONDS)
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()

    def _counts(self) -> tuple[int, int]:
        """Of executions, and of calls of the functions in focus."""
        counts = _COUNTS.unpack((read_entry(self._folder / "counts") or b"").ljust(_COUNTS.size, b"\0"))
        return counts[0], counts[3]

    def _take_files(self) -> dict[Urgency, list[bytes]]:
        found: dict[Urgency, list[bytes]] = {urgency: [] for urgency in Urgency}
        for path, urgency in list(entry_files(self._folder, is_harness=True)):
            if (data := read_entry(path)) is not None and (urgency is not Urgency.CORPUS or data not in self._given):
                found[urgency].append(data)
            os.unlink(path)
        self._given.update(found[Urgency.CORPUS])
        return found
