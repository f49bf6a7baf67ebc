"""Our end of the fork server in the system variant (runtime/server/server.c)."""

import errno
import mmap
import os
import resource
import signal
import struct
import subprocess
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from bridge.errors import BridgeError, Shortage
from bridge.system import reports, scratch
from bridge.system.jobs import Want
from bridge.system.journal import Journal
from bridge.system.sanitizer import FOR_WHOLE_RUNS
from bridge.workspace.settings import NO_SANDBOX_VARIABLE

_PAGE = 64 << 10  # the runtime's CARVE_LARGEST_PAGE
# Address space only: a page costs memory once it is written, and is given back after a large run.
_JOURNAL_BYTES = 4 << 30
_KEPT_JOURNAL_BYTES = 4 << 20
_MAX_REPORT_BYTES = 256 << 10
# What the runtime puts before a message of its own.
_RUNTIME_PREFIX = "carve: "
# Where `struct carve_shared` has whether a process has crashed, which thread that was, and each thread's last edge.
_HAS_CRASHED, _FAILED_THREAD, _LAST_EDGES = 4, 10, 11
# The runtime's own start at 200.
_LEAST_DESCRIPTORS, _USUAL_DESCRIPTORS = 256, 1024
_COMMAND, _REPLY = struct.Struct("<5Q"), struct.Struct("<3Q")


class JobKind(IntEnum):
    SYSTEM_RUN = 0
    UNIT_REPLAY = 1
    FIT = 2


class Stop(IntEnum):
    NOT_STOPPED = 0
    OUT_OF_TIME = 1
    OUT_OF_MEMORY = 2


@dataclass(frozen=True)
class Refusal:
    """A system call that the sandbox has refused, or has only pretended to carry out."""

    call: str
    is_routine: bool  # programs mostly do without it
    path: str = ""

    def __str__(self) -> str:
        return f"writing {self.path}" if self.path else f"the system call {self.call}"


@dataclass(frozen=True)
class Reply:
    status: int  # as from waitpid
    stop: Stop
    seconds: float
    counters: bytes
    journal: Journal
    report: str
    output: bytes
    refusals: tuple[Refusal, ...]  # of an audited run
    is_report_cut: bool  # it was stopped while the sanitizer was telling of a crash
    is_report_lost: bool = False  # the sanitizer has ended it, and has named no error

    @property
    def complaint(self) -> str:
        """What the runtime itself has said, as opposed to the sanitizer."""
        return self.report.removeprefix(_RUNTIME_PREFIX).strip() if self.report.startswith(_RUNTIME_PREFIX) else ""


class Moved(Shortage):
    """A job has met a full folder, and the server now works in another. The job is worth a second try."""


class Server:
    """Its folders go where there is so much `room`."""

    def __init__(
        self, binary: Path, edges: int, leaks: bool, sandbox: bool, audited: bool, room: int = scratch.USUAL_BYTES
    ) -> None:
        self._arguments = binary, edges, leaks, sandbox, audited
        _allow_descriptors()
        self._start(scratch.scratch_parent(room), *self._arguments)

    def _start(self, parent: str, binary: Path, edges: int, leaks: bool, sandbox: bool, audited: bool) -> None:
        self._binary = os.path.realpath(binary)
        self._edges, self._closing = edges, threading.Lock()
        self._journal_start = _PAGE + -(-edges // _PAGE) * _PAGE
        self.folder, self.report_folder = (
            os.path.realpath(tempfile.mkdtemp(prefix="carve-", dir=parent)) for _ in range(2)
        )
        self._files = [os.memfd_create("carve") for _ in range(5)]
        self._job, shared, self._messages, self._output, self._refusals = self._files
        os.ftruncate(shared, self._journal_start + _JOURNAL_BYTES)
        self._shared = mmap.mmap(shared, 0)
        their_commands, self._commands = os.pipe()
        self.replies, their_replies = os.pipe()
        passed = (their_commands, their_replies, self._job, shared, self._messages, self._output, self._refusals)
        options = f"{FOR_WHOLE_RUNS}:detect_leaks={int(leaks)}"
        kept = {name: os.environ[name] for name in ("LD_LIBRARY_PATH", "CARVE_LANDLOCK") if name in os.environ}
        kept[NO_SANDBOX_VARIABLE] = str(int(not sandbox))
        self._process = subprocess.Popen(
            [binary, *map(str, passed), self.folder, self.report_folder, str(int(audited))],
            env={"ASAN_OPTIONS": options, "UBSAN_OPTIONS": "print_stacktrace=1:symbolize=0", **kept},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            pass_fds=passed,
            start_new_session=True,
            cwd="/",
        )
        for descriptor in (their_commands, their_replies):
            os.close(descriptor)
        self.symbol_count, start, end = self._reply()
        self.program_code = range(start, end)

    def run(
        self,
        kind: JobKind,
        job: bytes,
        seconds: float,
        memory_mb: int,
        want: Want = Want.NOTHING,
        attend: Callable[[], None] | None = None,
    ) -> Reply:
        """`attend` is called while the job runs, and returns once `replies` can be read."""
        os.pwrite(self._job, job, 0)
        self._shared[8:16] = bytes(8)
        try:
            os.write(self._commands, _COMMAND.pack(kind, want, len(job), int(seconds * 1000), memory_mb << 20))
        except BrokenPipeError:
            self._reply()
        if attend:
            attend()
        status, stop, microseconds = self._reply()
        if scratch.is_full(self.folder):
            self._move()
        size = min(self._word(0), _JOURNAL_BYTES)
        journal = Journal(
            self._shared[self._journal_start : self._journal_start + size],
            self._word(3),
        )
        if size > _KEPT_JOURNAL_BYTES:
            self._shared.madvise(mmap.MADV_REMOVE, _KEPT_JOURNAL_BYTES)
        output = _take(self._output, from_end=Want.ERRORS in want)
        written = self._take_reports()
        # A stop has the last report, of SIGABRT. If a process crashed before, the others may have waited for it.
        has_crashed = len(written) > 1 or any(reports.kind_of(text) != "ABRT" for text in written)
        if has_crashed and reports.is_whole(written[0]):
            stop = Stop.NOT_STOPPED
        report = os.fsdecode(_take(self._messages)) + "".join(written[:1])
        if report.startswith(_RUNTIME_PREFIX):
            Shortage.raise_if_named(report.removeprefix(_RUNTIME_PREFIX).partition("\n")[0])
        elif not stop and (written or os.WIFSIGNALED(status)):
            report = self._with_place(report)
        lines = dict.fromkeys(os.fsdecode(_take(self._refusals)).split("\n")[:-1])
        refusals = tuple(Refusal(call, mark == "1", path) for call, mark, path in (row.split("\t", 2) for row in lines))
        counters = self._shared[_PAGE : _PAGE + self._edges]
        return Reply(
            status,
            Stop(stop),
            microseconds / 1e6,
            counters,
            journal,
            report,
            output,
            refusals,
            has_crashed and bool(stop),
            bool(self._word(_HAS_CRASHED) and not (written or stop or Want.QUIET in want)),
        )

    def _word(self, number: int) -> int:
        return int.from_bytes(self._shared[8 * number : 8 * number + 8], "little")

    def _with_place(self, report: str) -> str:
        """Of a crash whose stack has no frame of the program's."""
        stack, last = reports.first_stack(report), self._word(_LAST_EDGES + self._word(_FAILED_THREAD) % 64)
        is_placed = any(frame.offset in self.program_code and frame.module == self._binary for frame in stack)
        if is_placed or last not in self.program_code or reports.kind_of(report) == "memory-leak":
            return report
        return reports.with_last_edge(report, reports.RawFrame(self._binary, last))

    def _move(self) -> None:
        full = os.path.dirname(self.folder)
        self.close()
        scratch.avoid(full)
        self._start(parent := scratch.scratch_parent(), *self._arguments)
        if os.path.realpath(parent) == full or scratch.is_full(parent):
            Shortage.raise_if_named(f"{full}: {os.strerror(errno.ENOSPC)}")
        raise Moved(f"{full} had no space left, so runs went on in {parent}")

    def _take_reports(self) -> list[str]:
        """Of each process that has failed, the earliest first."""
        found = []
        for entry in os.scandir(self.report_folder):
            with suppress(OSError):
                if entry.is_file(follow_symlinks=False):
                    with open(entry, "rb") as file:
                        found.append((entry.stat().st_mtime_ns, os.fsdecode(file.read(_MAX_REPORT_BYTES))))
                os.unlink(entry)
        return [text for _, text in sorted(found) if reports.kind_of(text)]

    def note_keystrokes(self, sent: int) -> None:
        self._shared[8:16] = sent.to_bytes(8, "little")

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def descriptors(self) -> tuple[int, ...]:
        """Of the commands, the replies, the job and the shared memory: what another process needs to give it jobs."""
        return self._commands, self.replies, *self._files[:2]

    def interrupt(self) -> None:
        """From any thread: ends the run in progress as if carve-bridge had gone away. Any further one fails."""
        with open(os.devnull, "wb") as nothing, self._closing:
            if not self._shared.closed:
                os.dup2(nothing.fileno(), self._commands, inheritable=False)

    def close(self) -> None:
        """The server ends the run in progress, removes the folder and exits, once its commands end."""
        with self._closing:
            if self._shared.closed:
                return
            for descriptor in (self._commands, self.replies, *self._files):
                os.close(descriptor)
            self._shared.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self._process.kill()
        self._process.communicate()
        for folder in (self.folder, self.report_folder):
            with suppress(OSError):
                os.rmdir(folder)

    def _reply(self) -> tuple[int, ...]:
        data = os.read(self.replies, _REPLY.size)
        if len(data) == _REPLY.size:
            return _REPLY.unpack(data)
        assert self._process.stderr
        message = self._process.stderr.read().decode(errors="replace").strip().removeprefix(_RUNTIME_PREFIX)
        has_been_killed = self._process.wait() == -signal.SIGKILL
        self.close()
        Shortage.raise_if_named(message)
        raise (Shortage if has_been_killed else BridgeError)(
            "the instrumented program could not start, or was killed", message or "Run: carve-bridge doctor"
        )


def _allow_descriptors() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < _LEAST_DESCRIPTORS:
        raise BridgeError(
            f"`ulimit -n` allows {hard} open files, and a run needs {_LEAST_DESCRIPTORS}",
            f"Use a shell or a container in which it is {_USUAL_DESCRIPTORS} or more.",
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _USUAL_DESCRIPTORS)), hard))


def _take(descriptor: int, from_end: bool = False) -> bytes:
    size = os.lseek(descriptor, 0, os.SEEK_END)
    data = os.pread(descriptor, _MAX_REPORT_BYTES, max(0, size - _MAX_REPORT_BYTES) * from_end) if size else b""
    if data:
        os.ftruncate(descriptor, 0)
        os.lseek(descriptor, 0, os.SEEK_SET)
    return data
