"""Cuts from a large seed what makes no difference to its run. Each entry and each lift would carry all of it along."""

from __future__ import annotations

import time

from bridge.system.executor import Executor
from bridge.system.run import Run

# Below this, the size costs little.
LARGE_SEED_BYTES = 64 << 10
# Halving gets from the largest seed to a small one in a few dozen runs. Counted in runs, the result is always the same.
_MOST_RUNS, _MOST_SECONDS = 48, 5.0
_LEAST_PIECE_BYTES = 256


def trimmed(executor: Executor, seed: Run) -> Run:
    """A run that takes the same edges about as often, and ends alike. It is `seed` itself unless half can go."""
    best, runs, deadline = seed, 0, time.monotonic() + _MOST_SECONDS
    for source in (source for source, data in seed.input.sources.items() if len(data) > LARGE_SEED_BYTES):
        size = len(best.input.read(source)) // 2
        while seed.passed and size >= _LEAST_PIECE_BYTES and runs < _MOST_RUNS and time.monotonic() < deadline:
            data = best.input.read(source)
            middle = (len(data) - size) // 2
            for kept in (data[:-size], data[:middle] + data[middle + size :], data[size:]):
                run, runs = executor.run(best.input.with_sources({source: kept}), seed.timeout), runs + 1
                if run.passed and (run.status, run.coverage) == (seed.status, seed.coverage):
                    best = run
                    break
            size //= 2
    return best if 2 * best.input.size <= seed.input.size else seed
