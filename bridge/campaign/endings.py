"""The two ways in which a campaign ends: its time runs out, or the user interrupts it."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from bridge.errors import BridgeError, OutOfTime

# The longest that the kernel's timer takes.
_LONGEST_ALARM_SECONDS = 1e8
_REPEATED_ALARM_SECONDS = 6


class Ending:
    def __init__(self, seconds: float | None) -> None:
        if seconds is not None and math.isnan(seconds):
            raise BridgeError("--time is not a number", "Give the seconds, such as --time 900.")
        self.started = time.monotonic()
        self.deadline = self.started + (seconds or math.inf)
        self.interrupted = threading.Event()

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """There is nothing to hand in yet, so either ending raises an exception, whatever is being waited for."""

        def give_up() -> None:
            raise OutOfTime

        def interrupt() -> None:
            raise KeyboardInterrupt

        with _handling([signal.SIGALRM], give_up), _handling([signal.SIGTERM], interrupt):
            try:
                # It comes again, since Python drops an exception that is raised in a finalizer.
                left = min(max(self.deadline - time.monotonic(), 0.01), _LONGEST_ALARM_SECONDS)
                signal.setitimer(signal.ITIMER_REAL, left, _REPEATED_ALARM_SECONDS)
                yield
            except OutOfTime:
                advice = "What was compiled is kept. Start it again, with more --time."
                raise BridgeError("the time ran out before fuzzing could start", advice) from None
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)

    @contextmanager
    def fuzzing(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM only set `interrupted`, so the workers can hand in what they have."""
        with _handling([signal.SIGINT, signal.SIGTERM], self.interrupted.set):
            yield


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[], None]) -> Iterator[None]:
    before = [signal.signal(number, lambda *_: handler()) for number in numbers]
    try:
        yield
    finally:
        for number, old in zip(numbers, before, strict=True):
            signal.signal(number, old)
