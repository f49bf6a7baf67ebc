"""What a workspace has confirmed: system inputs, their coverage, findings, and the verdict on each entry.

Files are written first, and then one transaction records all that follows from a verdict. So after a kill an entry is
either done with or still to do.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bridge.slots.model import Unit
from bridge.system.coverage import Coverage
from bridge.system.folders import read_input, write_input
from bridge.system.inputs import SystemInput
from bridge.triage.findings import FindingStore, Lineage
from bridge.triage.verdicts import Finding, Incident, Judgement, Lift, Verdict
from bridge.workspace.caveats import Caveats
from bridge.workspace.tables.inputs import Origin
from bridge.workspace.workspace import Workspace

if TYPE_CHECKING:  # commands that only read have no use for the toolchain
    from bridge.triage.review import Reviewer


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


class Results(FindingStore):
    """Whoever adds verdicts gives it a `reviewer`, which tries each new crash on the plain build."""

    def __init__(self, workspace: Workspace, reviewer: Reviewer | None = None) -> None:
        super().__init__(workspace)
        self.reviewer, self.caveats = reviewer, Caveats(workspace.index)

    @property
    def reached(self) -> Coverage:
        return Coverage.from_bytes(self._index.facts.reached())

    @property
    def seed_coverage(self) -> Coverage:
        return Coverage.from_bytes(self._index.facts.seed_coverage())

    def input(self, input_id: str) -> SystemInput:
        return read_input(self._workspace.input_folder(input_id))

    def input_ids(self) -> list[str]:
        return self._index.inputs.ids()

    def add_input(
        self,
        system_input: SystemInput,
        coverage: Coverage,
        origin: Origin,
        parent: str | None = None,
        unit: str | None = None,
    ) -> Coverage:
        """Returns the coverage that was new. An input with none is kept only if it is a seed."""
        with self._index.transaction():
            reached = self.reached
            new = coverage - reached
            if new or origin is Origin.SEED:
                write_input(system_input, self._workspace.input_folder(system_input.id))
                self._index.inputs.add(system_input.id, origin, parent, unit)
                self._index.facts.set_reached((reached | coverage).to_bytes())
            if origin is Origin.SEED:
                self._index.facts.set_seed_coverage((self.seed_coverage | coverage).to_bytes())
            if new.entered():
                self._index.progress.add((reached | coverage).edge_count)
        return new

    def set_coverage(self, seed: Coverage, reached: Coverage) -> None:
        """For a new build, on which every entry is also worth another look."""
        self._index.facts.set_seed_coverage(seed.to_bytes())
        self._index.facts.set_reached(reached.to_bytes())
        self._index.entries.mark_all_unseen()
        self._index.unconfirmed.clear()
        self._index.fuzzing_stats.clear()
        self.caveats.clear()

    def accept(self, judgement: Judgement, origin: Origin, parent: str | None) -> Gain:
        """For a verdict on an input that no unit has led to."""
        reviewed = self._reviewed(judgement, parent, set())
        with self._index.transaction():
            return self._store(reviewed, origin, Lineage(reviewed.input, parent))

    def accept_lifts(self, unit: Unit, lifts: Sequence[Lift]) -> list[Gain]:
        """One gain for each lift."""
        passed: set[str] = set()
        # Of the lifts with one failure, only the first to be judged has the report and the minimized input.
        order = sorted(range(len(lifts)), key=lambda number: not _has_report(lifts[number]))
        reviewed = {n: self._reviewed(judged, unit.input, passed) for n in order if (judged := lifts[n].judgement)}
        with self._index.transaction():
            gains = {number: self._store_lift(unit, lifts[number], reviewed.get(number)) for number in order}
        return [gains[number] for number in range(len(lifts))]

    def accept_check(self, unit: Unit, lift: Lift, incident: Incident | None) -> Gain:
        """For an entry that has failed the user's own check. There is no incident if it could not be lifted."""
        with self._index.transaction():
            self._index.entries.put(unit.id, _key(lift.entry, check=True), None, None)
            lineage = Lineage(None, unit.input, unit.id, lift)
            return Gain(finding=self._add_incident(incident, lineage, hits=1) if incident else None)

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

    def _reviewed(self, judgement: Judgement, parent: str | None, passed: set[str]) -> Judgement:
        """It may compile, so no transaction is open. `passed` has the signatures that are about to be stored."""
        incident = judgement.incident
        if not self.reviewer or not incident or judgement.verdict is not Verdict.CRASH:
            return judgement
        if incident.signature in passed or self._index.signatures.finding_of(incident.signature):
            return judgement
        reviewed = self.reviewer.review(judgement, self.input(parent) if parent else None)
        if reviewed.incident:
            passed.add(reviewed.incident.signature)
        return reviewed

    def _store(self, judgement: Judgement, origin: Origin, lineage: Lineage, hits: int = 1) -> Gain:
        if judgement.incident:
            return Gain(finding=self._add_incident(judgement.incident, lineage, hits), verdict=judgement.verdict)
        if judgement.verdict is not Verdict.COVERAGE or not judgement.input:
            return Gain(verdict=judgement.verdict)
        # Another worker may have got there first.
        new = self.add_input(judgement.input, judgement.coverage, origin, lineage.seed, lineage.unit)
        return Gain(judgement.input, new, verdict=Verdict.COVERAGE) if new else Gain(verdict=Verdict.UNCONFIRMED)

    def _store_lift(self, unit: Unit, lift: Lift, judgement: Judgement | None) -> Gain:
        key, gain = _key(lift.entry), Gain()
        hits = int(not self._index.entries.is_seen(unit.id, key))
        if judgement:
            gain = self._store(judgement, Origin.LIFT, Lineage(judgement.input, unit.input, unit.id, lift), hits)
        if lift.unit_failure:
            self._note_unit_failure(unit.id, lift, gain.verdict is Verdict.CRASH, hits)
        self._index.entries.put(unit.id, key, gain.verdict.value if gain.verdict else None, lift.arrived)
        return gain
