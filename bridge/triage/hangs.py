"""Tells hangs from slow inputs on a thread of its own, since each proof takes up to twice the whole time limit."""

from __future__ import annotations

import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait

from bridge.system.executor import Executor
from bridge.triage.examine import Batch, examine
from bridge.triage.judge import Judge
from bridge.triage.queue import Row
from bridge.triage.results import Results

# Proofs get this share of the time, after a first allowance of so many runs to the limit.
LONG_RUN_SHARE, FIRST_LONG_RUNS = 0.25, 2


class HangProver:
    """It has one row in hand at a time, and a fork server of its own."""

    def __init__(self, executor: Executor, results: Results) -> None:
        self._executor, self._results = Executor(executor.target, executor.graph), results
        self._thread = ThreadPoolExecutor(1)
        self._proof: Future[list[Row]] | None = None
        self._seconds = self._most_seconds = FIRST_LONG_RUNS * executor.settings.timeout
        self._credited = self._started = time.monotonic()
        self.caveats: Counter[str] = Counter()  # of the last proof

    @property
    def is_free(self) -> bool:
        now = time.monotonic()
        self._seconds = min(self._seconds + LONG_RUN_SHARE * (now - self._credited), self._most_seconds)
        self._credited = now
        return not self._proof and self._seconds > 0

    def start(self, batch: Batch) -> None:
        """A late crash is left to wait, for a judge that has the plain build."""
        judge = Judge(self._executor, self._results.reached, self._results.signatures, confirms=False)
        self.caveats = judge.caveats
        self._proof, self._started = self._thread.submit(examine, self._executor, judge, batch), time.monotonic()

    def take(self, seconds: float | None = 0) -> list[Row]:
        """The proof in hand, if it is done within that time."""
        if not self._proof or not wait([self._proof], seconds).done:
            return []
        proof, self._proof = self._proof, None
        self._seconds -= time.monotonic() - self._started
        rows = proof.result()
        self.caveats += self._executor.take_caveats()
        return rows

    def close(self) -> None:
        """An unfinished proof is given up, and its row waits for the next."""
        while self._proof and not self._proof.done():
            self._executor.interrupt()
            wait([self._proof], 0.05)
        self._thread.shutdown()
        self._executor.close()
