"""Has the program judge what the passes make: first a unit that takes the whole input, then all of it."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from bridge.carving.context import Context
from bridge.carving.recorder import survey
from bridge.carving.replay import BrokenUnit, Replay, replay
from bridge.slots.carve import Carver
from bridge.slots.codecs.registry import registry
from bridge.slots.model import SlotKind
from bridge.slots.plan import RunnableUnit
from bridge.slots.repair.checksums import Baseline, run_repaired
from bridge.slots.repair.rewrite import Rewritten
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Ending
from bridge.system.reports import Failure
from bridge.system.run import Run
from bridge.triage.minimizing.shrinker import Shrinker
from bridge.triage.severity import rate
from bridge.triage.verdicts import is_alike

# With less time or a smaller input, carving a unit would cost more than it saves.
_CARVING_RUNS, _CARVING_BYTES = 10, 24


def minimize(executor: Executor, failed: Run, seconds: float, stop: threading.Event | None = None) -> tuple[Run, bool]:
    """The run of the smallest input with the same crash, no less severe, and whether the passes have come to an end."""
    deadline, codecs, best = time.monotonic() + seconds, registry(executor.settings.codecs), failed
    failure, rating = executor.failure(failed.kind, failed.report), rate(failed.kind or "", failed.report)
    baseline = Baseline.of(executor.run(failed.input, failed.timeout, Want.PINNED | Want.COMPARISONS), codecs)

    def attempt(candidate: Rewritten) -> SystemInput | None:
        nonlocal best
        run = run_repaired(executor, baseline, candidate, (), lambda _: False, deadline)
        is_same = run.failed and executor.failure(run.kind, run.report).signature == failure.signature
        if not is_same or rate(run.kind or "", run.report) < rating or run.input.size > best.input.size:
            return None
        best = run
        return run.input

    shrinker = Shrinker(
        failed.input, attempt, codecs, lambda: time.monotonic() > deadline or bool(stop and stop.is_set())
    )
    shrinker.drop_options()
    if deadline - time.monotonic() > _CARVING_RUNS * failed.timeout and best.input.size > _CARVING_BYTES:
        with suppress(BrokenUnit):
            if sieve := _UnitSieve.of(executor, best.input, failure, deadline):
                shrinker.run(sieve)
    # A unit repairs no checksum, and may pass where the program fails.
    is_done = shrinker.run()
    return best, is_done


class _UnitSieve:
    """Runs many inputs in one process, on a call that reads the input's streams from their starts."""

    def __init__(self, executor: Executor, runnable: RunnableUnit, failure: Failure, deadline: float) -> None:
        self._executor, self._runnable, self._failure, self._deadline = executor, runnable, failure, deadline
        self._file, self._known = (
            runnable.file(),
            Coverage.of_levels((n, 0xFF) for n in range(executor.graph.edge_count)),
        )

    @staticmethod
    def of(executor: Executor, failing: SystemInput, failure: Failure, deadline: float) -> _UnitSieve | None:
        """Carved from the failing run itself: its `main`, or a gateway if that fails too."""
        if "main" not in executor.graph.index or (surveyed := survey(executor, failing)).stop:
            return None
        carved = Carver(executor, surveyed).units({executor.graph.index["main"]}, 1, 0, with_gateways=True)
        for item in sorted(carved, key=lambda item: item.unit.symbol == "main"):
            streams = [slot for slot in item.unit.slots if slot.kind is SlotKind.STREAM]
            if streams and not any(slot.spans[0].start for slot in streams):
                codecs = registry(executor.settings.codecs)
                runnable = RunnableUnit(item.unit, Context(item.context), failing, executor.graph, codecs)
                if all((sieve := _UnitSieve(executor, runnable, failure, deadline))([failing])):
                    return sieve
        return None

    def __call__(self, inputs: Sequence[SystemInput]) -> list[bool]:
        slots = self._runnable.unit.slots
        values = (
            [one.read(s.spans[0].source) if s.kind is SlotKind.STREAM else s.recorded for s in slots] for one in inputs
        )
        entries = list(map(self._runnable.entry, values))
        return list(map(self._fails, replay(self._executor, self._file, entries, self._known, self._deadline)))

    def _fails(self, played: Replay) -> bool:
        if played.ending is not Ending.FAILED:
            return False
        return is_alike(self._executor.failure_at(played.kind, played.offsets), self._failure)
