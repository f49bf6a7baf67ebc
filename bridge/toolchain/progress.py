"""Tells the user how far a long compile has come."""

import threading
import time
from collections.abc import Callable, Sequence

# Between two lines, and before the first.
QUIET_SECONDS = 5.0
# To start the compiler and read the headers takes about as long as so many branches.
_FIXED_BRANCHES = 100


def size_of(source: bytes) -> int:
    """Its branches. Most bytes of a preprocessed file are declarations, which cost next to nothing."""
    return _FIXED_BRANCHES + source.count(b"if (") + source.count(b"if(") + source.count(b"case ")


class Progress:
    """A file is taken to need time in proportion to its size."""

    def __init__(
        self, what: str, sizes: Sequence[int], tell: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._what, self._sizes, self._tell, self._clock = what, sizes, tell, clock
        self._started = self._told = clock()
        self._files = self._bytes = 0
        self._mutex = threading.Lock()

    def finish(self, number: int) -> None:
        with self._mutex:
            self._files, self._bytes, now = self._files + 1, self._bytes + self._sizes[number], self._clock()
            if now - self._told >= QUIET_SECONDS and self._files < len(self._sizes):
                self._told, left = now, (now - self._started) * (sum(self._sizes) / max(self._bytes, 1) - 1)
                self._tell(f"{self._what}: {self._files} of {len(self._sizes)} files, about {max(left, 1):.0f} s left")
