"""Tells hangs from slow inputs on a thread of its own, since each proof takes up to twice the whole time limit."""

from __future__ import annotations

import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cached_property

from bridge.slots.model import Unit
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.triage.judge import Judge
from bridge.triage.results import Results
from bridge.triage.verdicts import Lift

# Proofs get this share of the time, after a first allowance of so many runs to the limit.
LONG_RUN_SHARE, FIRST_LONG_RUNS = 0.25, 2


@dataclass(frozen=True)
class Proof:
    unit: Unit
    lift: Lift  # with its final verdict
    caveats: Counter[str]


class HangProver:
    """It has one slow input in hand at a time, and a fork server of its own."""

    def __init__(self, executor: Executor, results: Results) -> None:
        self._model, self._results = executor, results
        self._thread = ThreadPoolExecutor(1)
        self._proof: Future[Proof] | None = None
        self._seconds = self._most_seconds = FIRST_LONG_RUNS * executor.settings.timeout
        self._credited = time.monotonic()

    def offer(self, unit: Unit, lift: Lift, control: SystemInput) -> bool:
        """Whether it takes on a lift whose run was cut short."""
        if self._proof:
            return False
        now = time.monotonic()
        self._seconds = min(self._seconds + LONG_RUN_SHARE * (now - self._credited), self._most_seconds)
        self._credited = now
        if self._seconds > 0:
            judge = Judge(self._executor, self._results.reached, list(self._results.signatures), self._seconds)
            self._proof = self._thread.submit(self._prove, judge, unit, lift, control)
        return bool(self._proof)

    def take(self, seconds: float | None = 0) -> Proof | None:
        """The proof in hand, if it is done within that time."""
        if not self._proof or not wait([self._proof], seconds).done:
            return None
        proof, self._proof = self._proof, None
        return proof.result()

    def close(self) -> None:
        """An unfinished proof is given up. Its entry has no verdict, so the next watcher lifts it again."""
        while self._proof and not self._proof.done():
            self._executor.interrupt()
            wait([self._proof], 0.05)
        self._thread.shutdown()
        self._executor.close()

    @cached_property
    def _executor(self) -> Executor:
        return Executor(self._model.target, self._model.graph)

    def _prove(self, judge: Judge, unit: Unit, lift: Lift, control: SystemInput) -> Proof:
        assert lift.judgement and lift.judgement.input
        run = self._executor.run(lift.judgement.input)
        judgement = judge.judge(run, control)
        self._seconds = judge.long_run_seconds - run.seconds
        return Proof(unit, replace(lift, judgement=judgement), judge.caveats + self._executor.take_caveats())
