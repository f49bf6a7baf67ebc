"""Store first, judge later: each failing or slow entry is a row, and stays one whatever becomes of it.

A way of failing that has not been tried comes first. In a campaign, a row is a duplicate if its unit's stack is that of
a confirmed row. A stack with no frames, or a stack overflow with no cycle in its innermost 32 frames, never makes one.
After a rebuild, the rows that were not confirmed wait again, and so do those of a finding that no longer fails.
"""

from __future__ import annotations

import math
import zlib
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum

from bridge.system.inputs import Source, SystemInput
from bridge.triage.verdicts import FileVerdict, Lift, State, Verdict
from bridge.workspace import serial
from bridge.workspace.files import digest_of
from bridge.workspace.index import Index
from bridge.workspace.tables.account import Outcome
from bridge.workspace.tables.queue import Group

# Past either, a tenth of the rows go: those of the commonest failure, and never a finding's own.
MOST_ROWS, MOST_BYTES = 20_000, 256 << 20
_BATCH_ROWS = 64
_LEFT_OUT = "left out of the queue"
_NO_ROOM = Outcome(FileVerdict.SKIPPED.value, reason="the queue was full")


class Step(Enum):
    """What is to be done with a row, the most urgent first."""

    NEW = "new failures"  # of a kind that was never tried on the whole program, or that is not known yet
    AGAIN = "further failures"
    SLOW = "slow inputs"
    PROVE = "hangs"


# How long a run may take, before its row is left for a later step.
PATIENCE_SECONDS = {Step.NEW: 2.0, Step.AGAIN: 0.5, Step.SLOW: 0.5, Step.PROVE: math.inf}
_STEPS = {State.SLOW: Step.SLOW, State.STOPPED: Step.PROVE}


@dataclass(frozen=True)
class Row:
    state: State
    seed: str | None  # the input that it was made from
    lift: Lift  # it has a judgement once there is a system input for it
    unit: str = ""
    source: Source | None = None  # if the entry is the whole of this source, so that it can do without its unit
    signature: str = ""  # of its failure, once that is known
    finding: str = ""
    id: str = ""
    is_claimed: bool = True  # a fuzzer may have seen it fail. Any other row leaves the queue once it has passed
    seed_fails: bool = False
    was_counted: bool = False  # as a hit

    @property
    def name(self) -> str:
        """What its id is made of."""
        lifted = self.lift.judgement and self.lift.judgement.input
        return digest_of(self.unit or (lifted.id if lifted else f"{self.seed} {self.source}"), self.lift.entry)[:16]

    def system_input(self, seed: SystemInput | None) -> SystemInput | None:
        """None if that takes a lift."""
        if self.lift.judgement and self.lift.judgement.input:
            return self.lift.judgement.input
        return seed.with_sources({self.source: self.lift.as_decoded}) if seed and self.source else None

    @property
    def outcome(self) -> Outcome:
        """For the account of the files that it has come from."""
        judgement = self.lift.judgement
        if self.state.waits or self.finding:
            return Outcome(FileVerdict.WAITING.value, self.finding * (not self.state.waits))
        if judgement and (judgement.doubt or judgement.verdict is Verdict.UNLIFTABLE):
            return Outcome(FileVerdict.SKIPPED.value, reason=judgement.doubt or "no system input can hold its values")
        has_missed = self.lift.arrived is False
        return Outcome(FileVerdict.PASSES.value, reason="its values did not arrive at the function" * has_missed)


class Queue:
    def __init__(self, index: Index) -> None:
        self._index, self._table = index, index.queue

    def add(self, rows: Iterable[Row]) -> None:
        """One that is there already is judged anew, unless it still waits or is a finding."""
        with self._index.transaction():
            for row in (rows := list(rows)):
                stored = self._table.get(row.name)
                if not stored or State(stored[0]) in (State.DUPLICATE, State.UNCONFIRMED):
                    self.put(replace(row, id=row.name, was_counted=bool(stored and stored[1])))
            if rows:
                self._keep_in_bounds()

    def add_files(self, files: Sequence[tuple[str, Row]]) -> None:
        """Each path is accounted for with whatever becomes of its row."""
        with self._index.transaction():
            self.add(row for _, row in files)
            for path, row in files:
                self.account_for(path, row)

    def account_for(self, path: str, row: Row) -> None:
        stored = self.get(row.name)
        self._index.account.put(path, len(row.lift.entry), row.name, stored.outcome if stored else _NO_ROOM)

    def postpone(self, row_id: str, why: str) -> None:
        self._index.account.update(row_id, Outcome(FileVerdict.WAITING.value, reason=why))

    def put(self, row: Row) -> None:
        self._index.account.update(row.id, row.outcome)
        if not row.is_claimed and row.outcome.state == FileVerdict.PASSES.value:
            self._table.remove([row.id])
            return
        needs_unit = not (row.source or row.lift.judgement)
        data = zlib.compress(serial.dumps(row).encode(), 1)
        self._table.put(row.id, row.state.value, row.unit, row.signature, needs_unit, row.finding, data)

    def get(self, row_id: str) -> Row | None:
        stored = self._table.get(row_id)
        return serial.loads(Row, zlib.decompress(stored[2])) if stored else None

    def rows_in(self, *states: State) -> Iterator[Row]:
        groups = (group for group in self._table.groups() if State(group.state) in states)
        return filter(None, (self.get(row_id) for group in groups for row_id in self._table.ids_in(group)))

    def rows_of(self, finding: str) -> Iterator[Row]:
        return filter(None, map(self.get, self._table.ids_of(finding)))

    def reopen(self, finding: str) -> None:
        """Its other inputs may still fail, after half a fix."""
        for row in self.rows_of(finding):
            lift = replace(row.lift, unit_failure=None)
            self.put(replace(row, state=State.WAITING, lift=lift, signature="", finding="", was_counted=True))

    def forget_seed(self, seed: str) -> int:
        """Returns how many waiting rows have had to go with it."""
        lost = 0
        for row in [row for row in self.rows_in(*State) if row.seed == seed]:
            if row.system_input(None):
                self.put(replace(row, seed=None, unit="", lift=replace(row.lift, unit_failure=None)))
            else:
                self._table.remove([row.id])
                self._index.account.update(row.id, Outcome(FileVerdict.SKIPPED.value, reason="its seed is damaged"))
                lost += row.state.waits
        return lost

    def units_awaited(self) -> set[str]:
        """Those of waiting rows, which the current build does not have."""
        return {group.unit for group in self._table.groups() if State(group.state).waits and not group.is_ready}

    def waiting_for(self, unit_id: str) -> Iterator[Row]:
        groups = (g for g in self._table.groups() if g.unit == unit_id and State(g.state).waits and not g.is_ready)
        return filter(None, (self.get(row_id) for group in groups for row_id in self._table.ids_in(group)))

    @property
    def tried(self) -> Counter[str]:
        """For each signature, how many of its rows the whole program has run."""
        tried: Counter[str] = Counter()
        for group in self._table.groups():
            tried[group.signature] += group.rows * (State(group.state) not in (State.WAITING, State.SLOW))
        return +tried - Counter({"": tried[""]})

    def batches(self, but: Container[str] = ()) -> dict[Step, list[str]]:
        """For each step, the ids of the rows that are next. They are of one unit, and of the least tried failures."""
        tried, groups = self.tried, dict[Step, list[Group]]()
        for group in self._table.groups():
            is_waiting = State(group.state) is State.WAITING
            step = (
                (Step.AGAIN if tried[group.signature] else Step.NEW) if is_waiting else _STEPS.get(State(group.state))
            )
            if step and group.is_ready:
                groups.setdefault(step, []).append(group)
        batches: dict[Step, list[str]] = {}
        for step in (step for step in Step if step in groups):
            ids, unit = list[str](), None
            for group in sorted(groups[step], key=lambda group: tried[group.signature]):
                if unit in (None, group.unit) and len(ids) < _BATCH_ROWS:
                    free = [row_id for row_id in self._table.ids_in(group) if row_id not in but]
                    ids, unit = ids + free, group.unit if free else unit
            batches |= {step: ids[: 1 if step is Step.PROVE else _BATCH_ROWS]} if ids else {}
        return batches

    def counts(self) -> Counter[State]:
        counts: Counter[State] = Counter()
        for group in self._table.groups():
            counts[State(group.state)] += group.rows
        return counts

    @property
    def without_unit(self) -> int:
        """Rows that wait for a unit which the current build does not have."""
        waiting = (State.WAITING.value, State.SLOW.value)
        return sum(group.rows for group in self._table.groups() if group.state in waiting and not group.is_ready)

    @property
    def left_out(self) -> int:
        return int(self._index.counts.all().get(_LEFT_OUT, 0))

    def _keep_in_bounds(self) -> None:
        while (size := self._table.size())[0] > MOST_ROWS or size[1] > MOST_BYTES:
            groups = [group for group in self._table.groups() if group.state != State.FINDING.value]
            if not groups:
                return
            # Judged rows go before waiting ones, unless they are the last of their kind.
            largest = max(groups, key=lambda group: (group.rows > 1, not State(group.state).waits, group.rows))
            ids = self._table.ids_in(largest)[-max(1, min(largest.rows - 1, size[0] // 10)) :]
            self._table.remove(ids)
            for row_id in ids if State(largest.state).waits else ():
                self._index.account.update(row_id, _NO_ROOM)
            self._index.counts.add(_LEFT_OUT, len(ids))
