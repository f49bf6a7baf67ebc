"""What can be asked of a system run. runtime/recorder/job.h and peek.c read these."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

from bridge.system.wire import Item, words


class Want(IntFlag):
    NOTHING = 0
    SURVEY = 1
    PINNED = 2
    COMPARISONS = 4
    PATHS = 8
    OUTPUT = 16
    ERRORS = 32  # the end of the error output
    PRETEND = 64  # under audit, refused calls seem to succeed
    HASTY = 128  # once the program's first process has ended, no other that sleeps is waited for
    MESSAGES = 256  # are among the inputs
    QUIET = 512  # a failure ends the process with no report
    FALLIBLE = 2048  # the calls of libc that could fail


@dataclass(frozen=True)
class CallId:
    """A call: its function's symbol, a hash of the return addresses above it, and how many such calls came before."""

    function: int
    stack: int
    nth: int

    def wire(self) -> tuple[Item, ...]:
        return self.function, self.stack, self.nth


ROOT_ARGUMENTS, ROOT_LIBC_STATE, FIRST_SYMBOL_ROOT = range(3)
# Added to a step that leads to a string of libc++, which has a pointer to its text only while that is long.
LIBCXX_STRING_STEP = 1 << 62


@dataclass(frozen=True)
class Route:
    """A way to an object that holds in any run: a root, and for each step where the next pointer is, counted from
    where the last one points."""

    root: int
    steps: tuple[int, ...] = ()


class Purpose(IntEnum):
    COPY = 0
    MATCH = 1
    MATCH_ANY_CALL = 2


@dataclass(frozen=True)
class Peek:
    """A look at the bytes `offset` from the end of a route, at the entry of a call."""

    call: CallId
    purpose: Purpose
    route: Route
    offset: int
    expected: bytes = b""
    size: int = 0  # of a copy

    def wire(self) -> tuple[Item, ...]:
        route = self.route
        return *self.call.wire(), self.purpose, route.root, words(route.steps), self.offset, self.size, self.expected
