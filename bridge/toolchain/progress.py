"""Tells the user how far a long compile has come."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

# Between two lines, and before the first.
QUIET_SECONDS = 5.0
# To start the compiler and read the headers takes about as long as so many branches.
_FIXED_BRANCHES = 100


def size_of(source: bytes) -> int:
    """Its branches. Most bytes of a preprocessed file are declarations, which cost next to nothing."""
    return _FIXED_BRANCHES + source.count(b"if (") + source.count(b"if(") + source.count(b"case ")


class Progress:
    """A file is taken to need time in proportion to its size, and all cores to be busy until the end."""

    def __init__(
        self,
        what: str,
        sizes: Sequence[int],
        cores: int,
        tell: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._what, self._sizes, self._cores, self._tell, self._clock = what, sizes, cores, tell, clock
        self._started = self._told = clock()
        self._files, self._size, self._seconds = 0, 0, 0.0
        self._mutex = threading.Lock()

    def timed(self, work: Callable[[int], T], number: int) -> T:
        started = time.monotonic()
        result = work(number)
        self.finish(number, time.monotonic() - started)
        return result

    def finish(self, number: int, seconds: float) -> None:
        with self._mutex:
            self._files += 1
            self._size += self._sizes[number]
            self._seconds += seconds
            if (now := self._clock()) - self._told >= QUIET_SECONDS and self._files < len(self._sizes):
                whole = self._seconds * sum(self._sizes) / self._size / self._cores
                self._told, left = now, max(self._started + whole - now, 1)
                self._tell(f"{self._what}: {self._files} of {len(self._sizes)} files, about {left:.0f} s left")
