"""The one family of exceptions that reaches the user as a message, not as a traceback."""

import errno
import os

_LACKS = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN)


class BridgeError(Exception):
    """A wrong call or set-up. `fact` says what is wrong, `advice` what to do next."""

    def __init__(self, fact: str, advice: str = "") -> None:
        super().__init__(fact, advice)
        self.fact = fact
        self.advice = advice

    def __str__(self) -> str:
        return "\n  ".join([self.fact, *self.advice.splitlines()])


class Shortage(BridgeError):
    """The machine lacks space, memory, descriptors or processes. That says nothing about a unit or an input."""

    @staticmethod
    def raise_if_named(message: str) -> None:
        """In a message of the runtime, of an engine or of an OSError."""
        if any(os.strerror(number) in message for number in _LACKS):
            advice = "Make room in /dev/shm, TMPDIR or memory, or raise `ulimit -n` or -u. What was found is kept."
            raise Shortage(f"the machine has run short: {message.strip().splitlines()[-1]}", advice)


class OutOfTime(BaseException):
    """The campaign's time has run out in the middle of other work. Like Ctrl-C, it is no error that code may handle."""


class Malformed(ValueError):
    """Stored data is not what it should be. A caller that knows whose it is raises a better BridgeError."""
