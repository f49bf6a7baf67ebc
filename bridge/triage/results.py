"""What a workspace has confirmed: system inputs, their coverage, findings, and the verdict on each entry.

Files are written first, and then one transaction records all that follows from a verdict. So after a kill an entry is
either done with or still to do.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from bridge.printable import counted
from bridge.slots.model import Unit
from bridge.system.coverage import Coverage
from bridge.system.folders import DamagedInput, read_input
from bridge.system.inputs import SystemInput
from bridge.triage.findings import FindingStore, Provenance
from bridge.triage.queue import Row
from bridge.triage.verdicts import (
    UNIT_SIGNATURE,
    Category,
    Finding,
    Incident,
    Judgement,
    Lift,
    State,
    Verdict,
    signature_of,
    unit_signature_of,
)
from bridge.workspace.caveats import Caveats
from bridge.workspace.files import digest_of
from bridge.workspace.tables.inputs import Origin
from bridge.workspace.workspace import Workspace


@dataclass(frozen=True)
class Gain:
    """What a verdict has added to the workspace."""

    input: SystemInput | None = None
    new: Coverage = Coverage()
    finding: Finding | None = None
    verdict: Verdict | None = None


def _key(entry: bytes, check: bool = False) -> str:
    return "check-" * check + hashlib.sha1(entry).hexdigest()


def _has_report(lift: Lift) -> bool:
    return bool(lift.judgement and lift.judgement.incident and lift.judgement.incident.report)


def row_of(unit: Unit, lift: Lift) -> Row:
    signature = unit_signature_of(lift.unit_failure, unit) if lift.unit_failure else ""
    return Row(lift.queue_as or State.WAITING, unit.input, lift, unit.id, unit.whole_source, signature)


class Results(FindingStore):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.caveats = Caveats(workspace.index)

    @property
    def reached(self) -> Coverage:
        return Coverage.from_bytes(self._index.facts.reached())

    @property
    def seed_coverage(self) -> Coverage:
        return Coverage.from_bytes(self._index.facts.seed_coverage())

    def input(self, input_id: str) -> SystemInput:
        return read_input(self._workspace.input_folder(input_id), input_id)

    def set_damaged_inputs_aside(self) -> list[str]:
        """With their units, and the rows that cannot do without them. Returns a sentence for each."""
        sentences = []
        for input_id in self.input_ids():
            try:
                self.input(input_id)
            except DamagedInput as error:
                with self._index.transaction():
                    lost = self._forget_input(input_id)
                sentences.append(
                    f"{error.fact}. It is left out"
                    + f", with {counted(lost, 'waiting entry', 'waiting entries')}" * bool(lost)
                )
        return sentences

    def _forget_input(self, input_id: str) -> int:
        index = self._index
        index.inputs.remove(input_id)
        index.units.remove_those_of(input_id)
        index.fallible_calls.remove_those_of(input_id)
        index.outdated.remove(input_id, [symbol for symbol, _ in index.outdated.of_input(input_id)])
        for finding in self.findings():
            if input_id in (finding.seed, finding.fixed_input):
                self.update(replace(self.stored(finding.id), seed=None, fixed_input=None))
        return self.queue.forget_seed(input_id)

    def input_ids(self) -> list[str]:
        return self._index.inputs.ids()

    def edges_in(self, coverage: Coverage) -> int:
        """As the user is told them: without those of the sources that we have written."""
        return (coverage - Coverage.from_bytes(self._index.facts.glue())).edge_count

    @property
    def total_edges(self) -> int:
        return self._index.facts.edge_count() - Coverage.from_bytes(self._index.facts.glue()).edge_count

    def add_input(
        self,
        system_input: SystemInput,
        coverage: Coverage,
        origin: Origin,
        parent: str | None = None,
        unit: str | None = None,
    ) -> Coverage:
        """Returns the coverage that was new. An input with none is kept only if it is a seed or a fixed finding's."""
        with self._index.transaction():
            reached = self.reached
            new = coverage - reached
            if new or origin in (Origin.SEED, Origin.FIX):
                self._write_input(system_input, self._workspace.input_folder(system_input.id))
                self._index.inputs.add(system_input.id, origin, parent, unit)
                self._index.facts.set_reached((reached | coverage).to_bytes())
            if origin is Origin.SEED:
                self._index.facts.set_seed_coverage((self.seed_coverage | coverage).to_bytes())
            if new.entered():
                self._index.progress.add(self.edges_in(reached | coverage))
        return new

    def set_coverage(self, seed: Coverage, reached: Coverage) -> None:
        """For a new build, on which every entry is also worth another look."""
        self._index.facts.set_seed_coverage(seed.to_bytes())
        self._index.facts.set_reached(reached.to_bytes())
        self._index.entries.mark_all_unseen()
        self._index.unconfirmed.clear()
        self._index.fuzzing_stats.clear()
        self._index.signatures.remove_those_starting(UNIT_SIGNATURE)
        self._index.inspections.clear()
        self._index.fallible_calls.clear()
        self._index.facts.set_after_failed_calls(b"")
        self.caveats.clear()
        self._index.facts.set_checked("")
        for row in list(self.queue.rows_in(State.WAITING, State.UNCONFIRMED)):
            if not row.finding:
                lift = Lift(row.lift.entry, decoded=row.lift.decoded) if row.lift.unit_failure else row.lift
                self.queue.put(replace(row, state=State.WAITING, lift=lift, signature=""))

    def accept(self, judgement: Judgement, origin: Origin, parent: str | None) -> Gain:
        """For a verdict on an input that no unit has led to."""
        return self._accept(Row(State.WAITING, parent, Lift(b"", judgement)), origin)

    def accept_lifts(self, unit: Unit, lifts: Sequence[Lift]) -> list[Gain]:
        """One gain for each lift."""
        gains, rows = dict[int, Gain](), [row_of(unit, lift) for lift in lifts]
        with self._index.transaction():
            self.queue.add(row for row in rows if row.lift.queue_as)
            # Of the lifts with one failure, only the first to be judged has the report.
            for number in sorted(range(len(lifts)), key=lambda number: not _has_report(lifts[number])):
                gains[number] = Gain() if lifts[number].queue_as else self._accept(rows[number], Origin.LIFT)
        return [gains[number] for number in range(len(lifts))]

    def accept_search(self, crash_id: str, unit: Unit, lift: Lift) -> list[Gain]:
        """The search may have found it on another unit, where it has another signature."""
        with self._index.transaction():
            for key in self._index.unconfirmed.signatures():
                if digest_of(key).startswith(crash_id):
                    self._index.unconfirmed.remove(key)
            return self.accept_lifts(unit, [lift])

    def settle(self, rows: Iterable[Row]) -> list[Gain]:
        """For what `examine` has made of rows. Another process may have got there first."""
        gains = []
        for row in sorted(rows, key=lambda row: (not _has_report(row.lift), row.state is State.DUPLICATE)):
            with self._index.transaction():
                if (stored := self.queue.get(row.id)) and stored.state.waits and row != stored:
                    gains.append(self._settle(row, stored.state))
        return gains

    def _settle(self, row: Row, before: State) -> Gain:
        gain, finding = Gain(), self._index.signatures.finding_of(row.signature) or ""
        if row.state is State.DUPLICATE and finding:
            self._index.findings.add_hits(finding, self._is_new_hit(row))
            self._index.entries.put(row.unit, _key(row.lift.entry), None, None)
            self.queue.put(replace(row, finding=finding))
        elif row.state is not State.UNCONFIRMED:
            self.queue.put(replace(row, state=row.state if row.state.waits else before))
        else:
            gain, row = self._store_row(row, Origin.LIFT if row.unit else Origin.MUTATION)
            self.queue.put(replace(row, state=State.STOPPED if row.state is State.SLOW else row.state))
        return gain

    def _is_new_hit(self, row: Row) -> bool:
        """An entry counts once, on whichever build."""
        return not row.was_counted and not (row.unit and self._index.entries.has_failed(row.unit, _key(row.lift.entry)))

    def note_checked(self, unit: Unit, entries: Iterable[bytes]) -> None:
        """These have failed a check, and are in the queue."""
        for entry in entries:
            self._index.entries.put(unit.id, _key(entry, check=True), None, None)

    def add_warning(self, warning: Incident, seed: str) -> Gain:
        with self._index.transaction():
            return Gain(finding=self._add_incident(warning, Provenance(None, seed), 1))

    def unseen(self, unit: Unit, entries: Iterable[bytes], check: bool = False) -> list[bytes]:
        """An entry that has failed a `check` is mostly in the corpus too, and counts once in each way."""
        return [
            entry for entry in dict.fromkeys(entries) if not self._index.entries.is_seen(unit.id, _key(entry, check))
        ]

    def fruitful(self, entries: Iterable[bytes]) -> list[bytes]:
        """Those whose lifts have brought coverage."""
        keys = self._index.entries.digests_with(Verdict.COVERAGE.value)
        return [entry for entry in entries if _key(entry) in keys]

    def verdict_counts(self) -> dict[Verdict, int]:
        counts = self._index.entries.verdict_counts()
        return {verdict: counts.get(verdict.value, 0) for verdict in Verdict}

    def _accept(self, row: Row, origin: Origin) -> Gain:
        """What is not settled yet goes into the queue."""
        with self._index.transaction():
            gain, row = self._store_row(row, origin)
            self.queue.add([row] * row.state.waits)
        return gain

    def _store_row(self, row: Row, origin: Origin) -> tuple[Gain, Row]:
        """Stores the verdict of a row's lift. Returns the row as that leaves it."""
        lift, key, gain = row.lift, _key(row.lift.entry), Gain()
        judgement = lift.judgement
        incident, pending = (judgement.incident, judgement.pending) if judgement else (None, None)
        if incident and not incident.report and not self._index.signatures.finding_of(incident.signature):
            pending = incident.failure  # its judge took it for a finding that is not stored
        row = replace(
            row,
            lift=replace(
                lift, judgement=judgement and replace(judgement, coverage=Coverage(), incident=None, pending=None)
            ),
        )
        if judgement and pending and not judgement.is_slow:
            signature = signature_of(Category.CRASH, pending) if pending.frames else ""
            return gain, replace(row, state=State.WAITING, signature=row.signature or signature)
        hits = int(not row.unit or not self._index.entries.is_seen(row.unit, key))
        if judgement:
            lineage = Provenance(judgement.input, row.seed, row.unit or None, lift if row.unit else None)
            gain = self._store(judgement, origin, lineage, self._is_new_hit(row))
        finding = incident and self._index.signatures.finding_of(incident.signature)
        if lift.unit_failure:
            self._note_unit_failure(row.unit, lift, row.signature, finding or "", hits)
        if row.unit:
            self._index.entries.put(row.unit, key, gain.verdict.value if gain.verdict else None, lift.arrived)
        state = State.SLOW if pending else State.UNCONFIRMED
        if gain.verdict in (Verdict.CRASH, Verdict.CHECK):
            state = State.FINDING if gain.finding else State.DUPLICATE
        signature = row.signature or (signature_of(Category.HANG, pending) if pending else "")
        return gain, replace(row, state=state, signature=signature, finding=finding or "")

    def _store(self, judgement: Judgement, origin: Origin, lineage: Provenance, hits: int = 1) -> Gain:
        if judgement.incident:
            return Gain(finding=self._add_incident(judgement.incident, lineage, hits), verdict=judgement.verdict)
        if judgement.verdict is not Verdict.COVERAGE or not judgement.input:
            return Gain(verdict=judgement.verdict)
        # Another worker may have got there first.
        new = self.add_input(judgement.input, judgement.coverage, origin, lineage.seed, lineage.unit)
        return Gain(judgement.input, new, verdict=Verdict.COVERAGE) if new else Gain(verdict=Verdict.UNCONFIRMED)
