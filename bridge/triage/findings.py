"""The failures that a workspace keeps: findings with those listed apart, and the unconfirmed failures of units."""

from __future__ import annotations

import shutil
import time
from dataclasses import dataclass, replace

from bridge.errors import BridgeError
from bridge.system.folders import read_input, write_input
from bridge.system.inputs import SystemInput
from bridge.triage.grouping import grouped
from bridge.triage.queue import Queue
from bridge.triage.verdicts import UNIT_SIGNATURE, Category, Finding, Incident, Lift, UnconfirmedCrash, group_of
from bridge.workspace import serial
from bridge.workspace.files import atomic_folder, digest_of, write_atomically
from bridge.workspace.workspace import Workspace

UNIT_TEST_FOLDER = "unit-test"


@dataclass(frozen=True)
class Lineage:
    """Where a failing input came from."""

    lifted: SystemInput | None  # before it was minimized
    seed: str | None
    unit: str | None = None
    lift: Lift | None = None


class FindingStore:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._index = workspace, workspace.index
        self.queue = Queue(self._index)

    @property
    def signatures(self) -> list[str]:
        return self._index.signatures.all()

    def findings(self, *categories: Category) -> list[Finding]:
        """Of all categories, if none is named. Variants are among them."""
        found = grouped([serial.loads(Finding, data) for data in self._index.findings.all()])
        return [finding for finding in found if not categories or finding.category in categories]

    def finding(self, word: str) -> Finding:
        """By the start of its id."""
        found = [finding for finding in self.findings() if finding.id.startswith(word)]
        if len(found) != 1:
            fact = f"more than one finding starts with {word}" if found else f"there is no finding {word}"
            raise BridgeError(fact, "See them with: carve-bridge report")
        return found[0]

    def finding_input(self, finding: Finding) -> SystemInput:
        return read_input(self._workspace.finding_folder(finding.id) / finding.folder)

    def unconfirmed_crashes(self) -> list[tuple[UnconfirmedCrash, int]]:
        """Each with how many entries have failed in its way."""
        rows = self._index.unconfirmed.all()
        return [(serial.loads(UnconfirmedCrash, data), hits) for data, hits in rows]

    def add_signature(self, signature: str, finding_id: str) -> None:
        self._index.signatures.add(signature, finding_id)

    def update(self, finding: Finding) -> Finding:
        with self._index.transaction():
            self._index.findings.update(finding.id, serial.dumps(finding))
            if finding.gone:
                # So that the same failure from another input is confirmed anew.
                self._index.signatures.remove_those_of(finding.id)
                self.queue.reopen(finding.id)
        return self.finding(finding.id)

    def _shrink(self, finding: Finding, smaller: Incident) -> None:
        """Outside any transaction, since the finding must name a whole input at each moment."""
        path = self._workspace.finding_folder(finding.id)
        write_input(self.finding_input(finding), path / "unminimized")
        self.update(replace(finding, folder="unminimized"))
        folder = "input" if finding.folder == "unminimized" else finding.folder
        shutil.rmtree(path / folder, ignore_errors=True)
        write_input(smaller.input, path / folder)
        write_atomically(path / "report.txt", smaller.report)
        self.update(replace(finding, folder=folder))

    def _add_incident(self, incident: Incident, lineage: Lineage, hits: int) -> Finding | None:
        """Returns the finding if it is new, or has come back."""
        finding_id = self._index.signatures.finding_of(incident.signature) or digest_of(incident.signature)[:8]
        self.add_signature(incident.signature, finding_id)
        if not (stored := self._index.findings.get(finding_id)):
            return self._create(finding_id, incident, lineage)
        self._index.findings.add_hits(finding_id, hits)
        known = serial.loads(Finding, stored)
        if lineage.lift and (known.gone or self._improves_on(known, lineage.lift)):
            known = self._with_lift(known, lineage.unit, lineage.lift)
            if not known.gone:
                self.update(known)
        return self._revive(known, incident) if known.gone else None

    def _create(self, finding_id: str, incident: Incident, lineage: Lineage) -> Finding:
        finding = Finding(
            finding_id, incident.category, incident.failure, time.time(), lineage.seed, notes=incident.notes
        )
        path = self._workspace.finding_folder(finding_id)
        # What a process left here that was killed before its transaction ended may be of another input.
        shutil.rmtree(path, ignore_errors=True)
        with atomic_folder(path) as folder:
            write_input(incident.input, folder / finding.folder)
            if lineage.lifted and lineage.lifted != incident.input:
                write_input(lineage.lifted, folder / "unminimized")
            write_atomically(folder / "report.txt", incident.report)
        if lineage.lift:
            finding = self._with_lift(finding, lineage.unit, lineage.lift)
        self._index.findings.add(finding_id, serial.dumps(finding))
        return self.finding(finding_id)

    def _revive(self, finding: Finding, incident: Incident) -> Finding:
        path, folder = self._workspace.finding_folder(finding.id), f"input-{incident.input.id}"
        write_input(incident.input, path / folder)
        write_atomically(path / "report.txt", incident.report)
        return self.update(replace(finding, gone=False, failure=incident.failure, folder=folder, notes=incident.notes))

    def _improves_on(self, finding: Finding, lift: Lift) -> bool:
        """Whether the lift makes a better unit test than the one that the finding has."""
        has_unit = self._index.units.get(finding.unit)
        return not has_unit or (bool(lift.unit_failure) and not finding.unit_fails)

    def _with_lift(self, finding: Finding, unit: str | None, lift: Lift) -> Finding:
        path = self._workspace.finding_folder(finding.id)
        write_atomically(path / "entry", lift.entry)
        (path / UNIT_TEST_FOLDER / "unit.bin").unlink(missing_ok=True)  # so that the test is written anew
        return replace(finding, unit=unit, values=lift.values, unit_fails=bool(lift.unit_failure))

    def _note_unit_failure(self, unit_id: str, lift: Lift, signature: str, finding_id: str, hits: int) -> None:
        """A unit's failure is listed as unconfirmed until a lift of it is confirmed, and while that finding stands."""
        assert lift.unit_failure
        key = signature or UNIT_SIGNATURE + group_of(lift.unit_failure)
        if lift.confirms_unit_failure:
            self._index.unconfirmed.remove(key)
            if signature:
                self.add_signature(signature, finding_id)
        elif not self._index.signatures.finding_of(key) and not self._index.unconfirmed.add_hits(key, hits):
            crash = UnconfirmedCrash(digest_of(key)[:8], unit_id, lift.unit_failure, bool(lift.arrived))
            write_atomically(self._workspace.unconfirmed / crash.id, lift.entry)
            self._index.unconfirmed.add(key, serial.dumps(crash))
