"""Starts clang without the subprocess module, whose import costs as much as the rest of carve-cc."""

import os
import signal

# Set for clang, so that a "clang" which is really a script around carve-cc gives an error and not an endless chain.
NESTING_VARIABLE = "CARVE_CC_RUNNING"
# Python ignores these, and a child would inherit that.
_IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)


class Runner:
    """Runs clang, any number at once. Each run reads its own copy of `stdin`, if that is given."""

    def __init__(self, clang: str, stdin: bytes | None) -> None:
        self.clang = clang
        self.stdin = stdin
        self._running: set[int] = set()

    def start(self, arguments: list[str], redirections: dict[int, int] | None = None, text: bytes | None = None) -> int:
        """`text` takes the place of `stdin`."""
        given = self.stdin if text is None else text
        actions = [(os.POSIX_SPAWN_DUP2, source, target) for target, source in (redirections or {}).items()]
        with open(os.memfd_create("stdin"), "w+b") as copy:
            if given is not None:
                copy.write(given)
                copy.seek(0)
                actions.append((os.POSIX_SPAWN_DUP2, copy.fileno(), 0))
            command = [self.clang, *arguments]
            pid = os.posix_spawn(self.clang, command, os.environ, file_actions=actions, setsigdef=_IGNORED_BY_PYTHON)
        self._running.add(pid)
        return pid

    def wait(self, pid: int) -> int:
        """The exit status, as a shell would give it."""
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        self._running.discard(pid)
        return status if status >= 0 else 128 - status

    def capture(self, arguments: list[str], text: bytes | None = None) -> tuple[bool, bytes]:
        """Whether clang succeeded; then its standard output if it did, and its messages if not."""
        with open(os.memfd_create("stdout"), "rb") as output, open(os.memfd_create("stderr"), "rb") as messages:
            succeeded = self.wait(self.start(arguments, {1: output.fileno(), 2: messages.fileno()}, text)) == 0
            result = output if succeeded else messages
            result.seek(0)
            return succeeded, result.read()

    def stop(self) -> None:
        for pid in list(self._running):
            os.kill(pid, signal.SIGTERM)
            self.wait(pid)


def become(clang: str, arguments: list[str]) -> None:
    """Replace this process with clang."""
    for number in _IGNORED_BY_PYTHON:
        signal.signal(number, signal.SIG_DFL)
    os.execv(clang, [clang, *arguments])


def exit_on_signals() -> None:
    """Turn the signals that end a build into an exception, so that unfinished outputs are removed."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, leave)
