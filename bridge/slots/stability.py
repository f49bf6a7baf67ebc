"""Whether a unit's entries depend on those before them, which they do if it has state that a reset does not reach."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bridge.carving.replay import Mode, read_replay, replay_job
from bridge.slots.model import Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.journal import Ending, Limit, Record

# AFL++ warns below this too.
_FAITHFUL_STABILITY = 0.9
# A library that is put back sets itself up in each entry. Unless that is needed, it may cost this much.
_MOST_SLOWDOWN, _SPARE_TICKS = 2, 2000
_SECONDS = 2.0


@dataclass(frozen=True)
class _Measure:
    stability: float
    ticks: int
    changes_libraries: bool


def steadied(executor: Executor, runnable: RunnableUnit, entries: Sequence[bytes]) -> Unit:
    """The unit with what these entries show of its stability, and with its libraries reset if that serves."""
    unit = runnable.unit
    if not entries or runnable.keeps_to_itself or unit.falls_short:
        return unit
    best, resets = _measure(executor, runnable, entries, True), unit.resets_libraries
    if best.changes_libraries and not resets:
        kept = _measure(executor, runnable, entries, False)
        is_cheap = best.ticks <= _MOST_SLOWDOWN * kept.ticks + _SPARE_TICKS
        resets = best.stability > kept.stability or (best.stability == kept.stability and is_cheap)
        best = best if resets else kept
    unit = replace(unit, resets_libraries=resets, stability=min(unit.stability, best.stability))
    is_astray = unit.stability < _FAITHFUL_STABILITY and unit.faithful
    return replace(unit, divergence=unit.instability) if is_astray else unit


def _measure(executor: Executor, runnable: RunnableUnit, entries: Sequence[bytes], resets: bool) -> _Measure:
    """All entries run twice in one process. Stable edges are taken both times, or neither."""
    file = runnable.with_unit(replace(runnable.unit, resets_libraries=resets)).file()
    reply = replay_job(executor, file, [*entries, *entries], Coverage(), Mode.PLAIN, _SECONDS)
    replays = list(map(read_replay, reply.journal.readers(Record.REPLAYED)))
    taken, unsteady = set[int](), set[int]()
    for pair in zip(replays, replays[len(entries) :], strict=False):
        if all(one.ending not in (Ending.TOO_SLOW, Ending.TOO_BIG) for one in pair):
            first, second = ({edge for edge, _ in one.edges} for one in pair)
            taken, unsteady = taken | first | second, unsteady | first ^ second
    # A first entry that has run to its end, and then ends the process, has changed something too.
    has_died = len(entries) == len(replays) and not reply.stop
    return _Measure(
        0.0 if has_died else 1 - len(unsteady) / max(len(taken), 1),
        sum(one.ticks for one in replays[len(entries) :]),
        Limit.LIBRARY_STATE in reply.journal.limits,
    )
