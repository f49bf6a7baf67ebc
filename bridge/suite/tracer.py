"""Follows a shell command and all that it starts, and captures each run of one program, or of all that carve-cc built.

Only those stop at their system calls. The others stop when they fork, exec or get a signal.

A wrapper in the program's place would be left behind by a kill. A preloaded library would miss static programs, tests
that clear the environment, and libc's own reads of a pipe. ptrace sees all of these and changes nothing. It cannot see
`getenv`, so the variables are learnt afterwards, from a replay.
"""

from __future__ import annotations

import filecmp
import os
import re
import signal
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bridge.errors import BridgeError
from bridge.suite import calls, ptrace
from bridge.suite.capture import Capture, CapturedRun
from bridge.suite.ptrace import Request
from bridge.toolchain.cc.records import has_notes
from bridge.toolchain.elf import open_elf

# A run is left to itself after so many. It has opened its files by then, as a rule.
MOST_SYSTEM_CALLS = 100_000
# A process can have only one tracer.
_DEBUGGERS = re.compile(r"gdb|lldb.*|strace|ltrace|rr")
_LEAK_CHECKS = (b"__asan_init", b"__lsan_")
_SYMBOLS_BYTES = 1 << 20
_STOPPING = (signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)
_GRACE_SECONDS = 3


@dataclass
class Ending:
    """Of the command."""

    status: int = 0
    too_large: int = 0  # runs that were left out
    too_long: int = 0  # runs that were not followed to their end
    others: set[str] = field(default_factory=set)  # programs from carve-cc that have run
    debuggers: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class _Task:
    """A process or a thread."""

    capture: Capture | None = None
    checks_leaks: bool = False

    @property
    def is_captured(self) -> bool:
        return bool(self.capture and self.capture.system_calls < MOST_SYSTEM_CALLS and not self.capture.is_too_large)


class Tracer:
    """It waits for any child and handles signals, so it needs a process of its own."""

    def __init__(self, program: str | None, hand_in: Callable[[CapturedRun], None]) -> None:
        self._program, self._hand_in, self._ending = program, hand_in, Ending()
        self._tasks: dict[int, _Task] = {}
        self._executables: dict[tuple[int, int, int], tuple[bool, bool]] = {}
        self._is_ending = False

    def run(self, command: str, variables: Mapping[bytes, bytes]) -> Ending:
        """Processes that outlive the command go on once this one has ended."""
        shell = self._start(command, variables)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal sends it to the tests too
        signal.signal(signal.SIGTERM, lambda *_: self._end_all(signal.SIGTERM))
        signal.signal(signal.SIGALRM, lambda *_: self._end_all(signal.SIGKILL))
        is_running = True
        while is_running or (self._is_ending and self._tasks):
            pid, status = os.waitpid(-1, ptrace.ALL_CHILDREN)
            if os.WIFSTOPPED(status):
                with suppress(ProcessLookupError):
                    ptrace.request(*self._on_stop(pid, os.WSTOPSIG(status), status >> 16))
            else:
                self._forget(pid, os.WEXITSTATUS(status) if os.WIFEXITED(status) else None)
                if pid == shell:
                    is_running, self._ending.status = False, os.waitstatus_to_exitcode(status)
        for pid in list(self._tasks):
            self._forget(pid)
        return self._ending

    def _start(self, command: str, variables: Mapping[bytes, bytes]) -> int:
        gate, opener = os.pipe()
        if not (pid := os.fork()):
            try:
                os.close(opener)
                for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, which the tests would inherit
                    signal.signal(number, signal.SIG_DFL)
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                os.dup2(2, 1)
                if os.read(gate, 1):
                    os.execve("/bin/sh", ["sh", "-c", command], variables)
            finally:
                os._exit(127)
        try:
            ptrace.request(Request.SEIZE, pid, ptrace.OPTIONS)
        except OSError as error:
            raise BridgeError(
                f"--suite cannot follow the tests, since ptrace is refused: {error.strerror}",
                "Run it outside any debugger, with kernel.yama.ptrace_scope at 0 or 1, or give inputs with --seeds.",
            ) from error
        self._tasks[pid] = _Task()
        os.write(opener, b"\n")
        return pid

    def _end_all(self, number: int) -> None:
        """First so that the tests can clean up after themselves."""
        self._is_ending = True
        signal.alarm(_GRACE_SECONDS)
        for pid in list(self._tasks):
            with suppress(OSError):
                os.kill(pid, number)

    def _on_stop(self, pid: int, number: int, event: int) -> tuple[Request, int, int]:
        """Returns how it is to go on."""
        if pid not in self._tasks:
            self._tasks[pid] = self._inherited(pid)
        if event == ptrace.STOP_EVENT and number in _STOPPING:
            return Request.LISTEN, pid, 0
        is_followed = True
        with suppress(OSError):  # it was killed, or has made a call that will fail
            if event == ptrace.EXEC_EVENT:
                is_followed = self._on_exec(pid)
            elif number == ptrace.AT_SYSTEM_CALL:
                is_followed = self._on_system_call(pid)
        if not is_followed:
            self._forget(pid)
            return Request.DETACH, pid, 0
        task, passed_on = self._tasks[pid], 0 if event or number == ptrace.AT_SYSTEM_CALL else number
        return Request.SYSCALL if task.is_captured or task.checks_leaks else Request.CONT, pid, passed_on

    def _inherited(self, pid: int) -> _Task:
        """A new task may stop before its parent has told of it."""
        with suppress(OSError):
            process, parent = re.findall(rb"\n(?:Tgid|PPid):\t(\d+)", Path(f"/proc/{pid}/status").read_bytes())
            return self._tasks.get(int(parent if int(process) == pid else process), _Task())
        return _Task()

    def _on_exec(self, pid: int) -> bool:
        self._forget(pid)
        self._tasks[pid] = _Task()
        if (former := ptrace.former_id(pid)) != pid:
            self._forget(former)
        link = f"/proc/{pid}/exe"
        if _DEBUGGERS.fullmatch(name := os.path.basename(os.readlink(link))):
            self._ending.debuggers.add(name)
            return False
        status = os.stat(link)
        if (key := (status.st_dev, status.st_ino, status.st_ctime_ns)) not in self._executables:
            self._executables[key] = self._classify(link)
        is_program, checks_leaks = self._executables[key]
        self._tasks[pid] = _Task(Capture(pid) if is_program else None, checks_leaks)
        return True

    def _classify(self, link: str) -> tuple[bool, bool]:
        """The tests may link the program anew or copy it, and libtool links a second one for the build tree."""
        with open(link, "rb") as file:
            symbols = file.read(_SYMBOLS_BYTES)
        path, (folder, name) = os.readlink(link), os.path.split(self._program or "")
        is_program = path in (self._program, f"{folder}/lt-{name}")
        with suppress(OSError, BridgeError):
            if not is_program and (elf := open_elf(link)) and has_notes(elf):
                self._ending.others.add(path)
                filecmp.clear_cache()
                is_program = not self._program or filecmp.cmp(link, self._program, shallow=False)
        return is_program, any(name in symbols for name in _LEAK_CHECKS)

    def _on_system_call(self, pid: int) -> bool:
        task, call = self._tasks[pid], ptrace.system_call(pid)
        if isinstance(call, int):
            if task.capture:
                task.capture.leave(pid, call)
            return True
        if task.capture and task.is_captured:
            task.capture.enter(pid, call)
        return not calls.starts_leak_check(call)

    def _forget(self, pid: int, status: int | None = None) -> None:
        task = self._tasks.pop(pid, _Task())
        if not (capture := task.capture):
            return
        if pid == capture.pid:
            capture.status = status
        if any(other.capture is capture for other in self._tasks.values()):
            return
        if capture.is_too_large:
            self._ending.too_large += 1
        elif not self._is_ending:
            self._ending.too_long += not task.is_captured
            self._hand_in(capture.result())
