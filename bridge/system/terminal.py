"""Types a system input's keystrokes into a pseudo-terminal, each when the program waits for it.

Typing ahead would not do: a program that sets the terminal's mode throws away what is waiting.
"""

import fcntl
import os
import select
import struct
import termios
import time
from contextlib import suppress
from pathlib import Path

from pexpect import EOF, TIMEOUT, fdpexpect

from bridge.system.server import Server

_POLL_SECONDS = 0.0005
# On a busy machine the kernel may take this long to hand keys over, and meanwhile the program seems to wait for more.
_HANDOVER_SECONDS = 0.1
_END_OF_FILE = b"\x04"
# A program that does not end at the end of its input gets this many, and then a hang-up.
_ENDS_OF_FILE = 3
_MAX_OUTPUT_BYTES = 256 << 10


class Terminal:
    def __init__(self, keys: bytes, server: Server) -> None:
        self._keys, self._server = keys, server
        master, self._slave = os.openpty()
        fcntl.ioctl(self._slave, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
        os.set_blocking(master, False)
        self._session = fdpexpect.fdspawn(master, use_poll=True)
        self.path = os.ttyname(self._slave)
        self.output = b""

    def attend(self) -> None:
        sent, ends, answered, patient_until = 0, 0, None, 0.0
        with suppress(EOF, OSError, termios.error):
            while not select.select([self._server.replies], [], [], _POLL_SECONDS)[0]:
                self._drain()
                sleep = self._current_sleep()
                if sleep is None or (sleep == answered and time.monotonic() < patient_until):
                    continue
                wakes = False
                if sent < len(self._keys):
                    by_line = termios.tcgetattr(self._slave)[3] & termios.ICANON
                    end = (self._keys.find(b"\n", sent) + 1 or len(self._keys)) if by_line else sent + 1
                    wakes = not by_line or self._keys[end - 1 : end] == b"\n"
                    self._server.note_keystrokes(end)
                    sent += self._session.send(self._keys[sent:end])
                elif (ends := ends + 1) <= _ENDS_OF_FILE:
                    self._session.send(_END_OF_FILE)
                else:
                    self._session.close()
                    return
                answered, patient_until = sleep, time.monotonic() + (_HANDOVER_SECONDS if wakes else _POLL_SECONDS)
            self._drain()

    def close(self) -> None:
        self._session.close()
        os.close(self._slave)

    def _drain(self) -> None:
        with suppress(TIMEOUT):
            data = self._session.read_nonblocking(_MAX_OUTPUT_BYTES, timeout=0)
            self.output = (self.output + os.fsencode(data))[:_MAX_OUTPUT_BYTES]

    def _current_sleep(self) -> bytes | None:
        """How often the program has gone to sleep, or None if it is not waiting for keys."""
        server = self._server.pid
        if fcntl.ioctl(self._slave, termios.FIONREAD, bytes(4)) != bytes(4):
            return None
        try:
            children = Path(f"/proc/{server}/task/{server}/children").read_text().split()
            status = Path(f"/proc/{children[0]}/status").read_bytes() if children else b""
        except OSError:
            return None
        sleeps = status.partition(b"\nvoluntary_ctxt_switches:")[2].partition(b"\n")[0]
        return sleeps if b"\nState:\tS" in status else None
