"""The baselines of the inputs that were last lifted into. They outlast a lifter, since each turn has a new one."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from bridge.slots.codecs.registry import Registry
from bridge.slots.repair.checksums import Baseline
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.run import Run

_MOST_KEPT = 64
_kept: WeakKeyDictionary[Executor, dict[str, Baseline]] = WeakKeyDictionary()


def baseline_of(executor: Executor, seed: SystemInput, codecs: Registry) -> Baseline:
    known = _kept.get(executor, {}).get(seed.id)
    return known or keep_baseline(executor, executor.run(seed, want=Want.PINNED | Want.COMPARISONS), codecs)


def keep_baseline(executor: Executor, run: Run, codecs: Registry) -> Baseline:
    """Saves the lifts into this input a run. `run` must have noted its comparisons."""
    kept = _kept.setdefault(executor, {})
    kept[run.input.id] = Baseline.of(run, codecs)
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
    return kept[run.input.id]
