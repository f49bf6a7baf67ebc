"""Takes rows of the queue one step further. It needs no workspace, so a campaign's worker does it as `watch` does."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass, replace

from bridge.carving.context import Context
from bridge.carving.replay import Replay, replay
from bridge.checks.sources import Check
from bridge.slots.codecs.registry import registry
from bridge.slots.model import CarvedUnit
from bridge.slots.plan import RunnableUnit
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.journal import Ending
from bridge.triage.judge import Judge
from bridge.triage.lifter import Lifter
from bridge.triage.queue import Row, Step
from bridge.triage.verdicts import Lift, State, unit_signature_of
from bridge.triage.violations import Confirmer


@dataclass(frozen=True)
class Batch:
    step: Step
    rows: tuple[Row, ...]
    seeds: dict[str | None, SystemInput]  # by id
    unit: CarvedUnit | None  # of all rows, if the current build has it
    tried: frozenset[str]  # the signatures that the whole program has had a row of
    checks: tuple[Check, ...] = ()  # of that unit. The executor has their builds


def examine(executor: Executor, judge: Judge, batch: Batch, deadline: float = math.inf) -> list[Row]:
    """Returns all rows. Each that was tried is `UNCONFIRMED`, with a lift that tells the store better.

    With a `deadline` it is in a hurry: a row with the signature of a finding is a duplicate without a run, and of new
    failures one each is tried. Those that it does not get to stay as they are. Raises BrokenUnit.
    """
    lifter, replays = None, dict[str, Replay]()
    if batch.unit and (unlifted := [row for row in batch.rows if not row.lift.judgement]):
        unit, codecs = batch.unit.unit, registry(executor.settings.codecs)
        runnable = RunnableUnit(unit, Context(batch.unit.context), batch.seeds[unit.input], executor.graph, codecs)
        lifter, entries = Lifter(executor, runnable), [row.lift.as_decoded for row in unlifted]
        played = replay(executor, runnable.file(), entries, judge.known, deadline)
        replays = {row.id: result for row, result in zip(unlifted, played, strict=False)}
    confirmer = Confirmer(executor, lifter, batch.checks) if lifter and batch.checks else None
    returned = [row for row in batch.rows if row.id in replays and replays[row.id].ending is Ending.RETURNED]
    found = confirmer.in_unit([row.lift.as_decoded for row in returned]) if confirmer else []
    violations = {row.id: violation for row, violation in zip(returned, found, strict=False) if violation}
    rows, ranks, seen = list(batch.rows), list[int](), Counter[str]()
    for number, row in enumerate(rows):
        if batch.unit and (failed := replays.get(row.id)) and failed.ending is Ending.FAILED:
            signature = unit_signature_of(executor.failure_at(failed.kind, failed.offsets), batch.unit.unit)
            rows[number] = replace(row, signature=signature, state=State.WAITING)
        elif batch.unit and confirmer and row.id in violations:
            signature = unit_signature_of(confirmer.failure_of(violations[row.id]), batch.unit.unit)
            rows[number] = replace(row, signature=signature, state=State.WAITING)
        seen[rows[number].signature] += 1
        ranks.append(seen[rows[number].signature] - 1 if rows[number].signature else 0)
    is_hurried, has_begun = math.isfinite(deadline), False
    for number in sorted(range(len(rows)), key=ranks.__getitem__):
        row = rows[number]
        is_later = batch.step is Step.NEW and (ranks[number] or row.signature in batch.tried)
        if (is_hurried or row.id in violations) and row.state is State.WAITING and judge.knows(row.signature):
            rows[number] = replace(row, state=State.DUPLICATE)
        elif (is_hurried and is_later) or (has_begun and time.monotonic() > deadline):
            continue
        elif row.lift.judgement or row.id in replays or not lifter:
            if confirmer and row.id in violations:
                lift = confirmer.lift(row.lift, replays[row.id].values, violations[row.id], judge)
            else:
                lift = _tried(executor, judge, row, batch.seeds.get(row.seed), lifter, replays.get(row.id))
            rows[number], has_begun = replace(row, state=State.UNCONFIRMED, lift=lift), True
            if lift.confirms_unit_failure and row.signature:
                judge.learn(row.signature)
    return rows


def _tried(
    executor: Executor, judge: Judge, row: Row, seed: SystemInput | None, lifter: Lifter | None, played: Replay | None
) -> Lift:
    if lifter and played:
        # A failure that only the engine has seen may depend on its build, so the whole program is asked all the same.
        lift = lifter.lift_played(row.lift.as_decoded, played, judge, always=row.state is State.WAITING)
        return replace(lift, entry=row.lift.entry, decoded=row.lift.decoded)
    system_input = row.system_input(seed)
    assert system_input
    is_claim = row.is_claimed and not (row.unit or row.lift.judgement) and row.state is State.WAITING
    run, control = executor.run_without_probes(system_input, judge.patience), None if row.seed_fails else seed
    return replace(row.lift, judgement=(judge.judge_claim if is_claim else judge.judge)(run, control))
