"""How one run of the whole program went."""

from __future__ import annotations

import os
import signal
from dataclasses import dataclass

from bridge.system import reports
from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.system.journal import Journal, Limit
from bridge.system.server import Refusal, Reply, Stop

_FATAL = {signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT, signal.SIGTRAP}
_STOP_KINDS = {Stop.OUT_OF_TIME: reports.TIMEOUT, Stop.OUT_OF_MEMORY: reports.OUT_OF_MEMORY}
# A changed input that takes this much longer than its seed is put aside as slow.
SLOWDOWN, _LEAST_TIMEOUT_SECONDS = 10, 0.05


@dataclass(frozen=True)
class Run:
    input: SystemInput
    status: int
    stop: Stop
    seconds: float
    coverage: Coverage
    journal: Journal
    report: str
    output: bytes
    kind: str | None  # of its failure
    refusals: tuple[Refusal, ...] = ()  # of an audited run
    has_peeked: bool = False  # its frames then lay on the real stack, where a use after return passes

    @property
    def failed(self) -> bool:
        return self.kind is not None and not self.stop

    @property
    def passed(self) -> bool:
        return self.kind is None

    @property
    def timeout(self) -> float:
        """How long to wait for a variation of this run."""
        return _LEAST_TIMEOUT_SECONDS + SLOWDOWN * self.seconds


def kind_of(reply: Reply) -> str | None:
    """An exit status is never a failure, and neither is a signal that does not come from a fault."""
    if reply.stop:
        return _STOP_KINDS[reply.stop]
    if reply.report and (kind := reports.kind_of(reply.report)):
        return reports.FORTIFIED if kind == "ABRT" and Limit.FORTIFIED in reply.journal.limits else kind
    if os.WIFSIGNALED(reply.status) and os.WTERMSIG(reply.status) in _FATAL:
        return signal.Signals(os.WTERMSIG(reply.status)).name.removeprefix("SIG")
    return None
