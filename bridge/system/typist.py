"""Types keys into a pseudo-terminal, each when the program waits for it. Usage: python3 typist.py KEYS PROGRAM [ARG]...

Typing ahead would not do: a program that sets the terminal's mode throws away what is waiting. A campaign types with
this file, and the run.sh of an input with a copy of it, which needs Linux and Python 3.7. That prints the screen on
standard output, and a sanitizer's report on standard error.
"""

from __future__ import annotations

import fcntl
import os
import struct
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

ROWS, COLUMNS = 24, 80
_POLL_SECONDS = 0.0005
# On a busy machine the kernel may take this long to hand keys over, and meanwhile the program seems to wait for more.
_HANDOVER_SECONDS = 0.1
_END_OF_FILE = b"\x04"
# A program that does not end at the end of its input gets this many, and then a hang-up.
_ENDS_OF_FILE = 3


class Terminal:
    def __init__(self, keys: bytes, show: Callable[[bytes], object]) -> None:
        self._keys, self._show = keys, show
        self._master, self.slave = os.openpty()
        fcntl.ioctl(self.slave, termios.TIOCSWINSZ, struct.pack("HHHH", ROWS, COLUMNS, 0, 0))
        os.set_blocking(self._master, False)

    def type_keys(self, parent: int, ends_within: Callable[[float], bool], note: Callable[[int], object]) -> None:
        """For the processes below `parent`, until they end. `note` is told how many bytes they have been given."""
        sent, ends, answered, patient_until = 0, 0, None, 0.0
        with suppress(OSError, termios.error):
            while not ends_within(_POLL_SECONDS):
                self._drain()
                sleep = self._current_sleep(parent)
                if not sleep or (sleep == answered and time.monotonic() < patient_until):
                    continue
                wakes = False
                if sent < len(self._keys):
                    by_line = termios.tcgetattr(self.slave)[3] & termios.ICANON
                    end = (self._keys.find(b"\n", sent) + 1 or len(self._keys)) if by_line else sent + 1
                    wakes = not by_line or self._keys[end - 1 : end] == b"\n"
                    note(end)
                    sent += os.write(self._master, self._keys[sent:end])
                elif ends < _ENDS_OF_FILE:
                    ends += os.write(self._master, _END_OF_FILE)
                else:
                    self._hang_up()
                    return
                answered, patient_until = sleep, time.monotonic() + (_HANDOVER_SECONDS if wakes else _POLL_SECONDS)
            self._drain()

    def close(self) -> None:
        self._hang_up()
        os.close(self.slave)

    def _hang_up(self) -> None:
        if self._master >= 0:
            os.close(self._master)
        self._master = -1

    def _drain(self) -> None:
        with suppress(BlockingIOError):
            self._show(os.read(self._master, 1 << 18))

    def _current_sleep(self, parent: int) -> list[bytes]:
        """How often each process has gone to sleep. Empty if they are not waiting for keys."""
        if fcntl.ioctl(self.slave, termios.FIONREAD, bytes(4)) != bytes(4):
            return []
        processes, sleeps = [str(parent)], []
        try:
            for process in processes:
                processes += Path(f"/proc/{process}/task/{process}/children").read_text().split()
            for process in processes[1:]:
                status = Path(f"/proc/{process}/status").read_bytes()
                if b"\nState:\tR" in status or b"\nState:\tD" in status:
                    return []
                if b"\nState:\tS" in status:
                    sleeps.append(status.partition(b"\nvoluntary_ctxt_switches:")[2].partition(b"\n")[0])
        except OSError:
            return []
        return sleeps


def main(keys: str, *command: str) -> int:
    terminal = Terminal(Path(keys).read_bytes(), lambda screen: os.write(1, screen))
    with tempfile.TemporaryDirectory() as reports:
        variables = {name: value for name, value in os.environ.items() if name != "LC_CTYPE" or _was_given(name)}
        for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS"):
            variables[name] = f"log_path='{reports}/report':{variables.get(name, '')}"
        program = subprocess.Popen(
            command,
            env=variables,
            stdin=terminal.slave,
            stdout=terminal.slave,
            stderr=terminal.slave,
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        )

        def ends_within(seconds: float) -> bool:
            """A hang-up would cut a report short, so one that has begun is waited for."""
            with suppress(subprocess.TimeoutExpired):
                program.wait(5 if os.listdir(reports) else seconds)
            return program.returncode is not None

        terminal.type_keys(os.getpid(), ends_within, lambda sent: None)
        status = program.wait()
        for report in Path(reports).iterdir():
            sys.stderr.buffer.write(report.read_bytes())
    return 128 - status if status < 0 else status


def _was_given(name: str) -> bool:
    """Python sets a locale of its own where there is none."""
    return f"\0{name}=".encode() in b"\0" + Path("/proc/self/environ").read_bytes()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
