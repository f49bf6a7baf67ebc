"""The failures that a workspace keeps: findings with those listed apart, and the unconfirmed failures of units."""

from __future__ import annotations

import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from bridge.errors import BridgeError
from bridge.system.folders import DamagedInput, read_input, write_input, write_scripts
from bridge.system.inputs import SystemInput
from bridge.triage.grouping import grouped
from bridge.triage.queue import Queue
from bridge.triage.severity import Rating, rate
from bridge.triage.verdicts import (
    UNIT_SIGNATURE,
    Category,
    Finding,
    Incident,
    Lift,
    UnconfirmedCrash,
    group_of,
    signature_of,
)
from bridge.workspace import serial
from bridge.workspace.files import atomic_folder, digest_of, write_atomically
from bridge.workspace.workspace import Workspace

UNIT_TEST_FOLDER = "unit-test"
_MAX_REPORT_BYTES = 32 << 10


@dataclass(frozen=True)
class Provenance:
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
        return read_input(self._workspace.finding_folder(finding.crash) / finding.folder)

    def sound_input(self, finding: Finding) -> SystemInput | None:
        """None if it is damaged, which a caveat says."""
        with suppress(DamagedInput):
            return self.finding_input(finding)
        return None

    def report(self, finding: Finding) -> bytes:
        """The start of the sanitizer's."""
        with suppress(OSError), (self._workspace.finding_folder(finding.crash) / "report.txt").open("rb") as file:
            return file.read(_MAX_REPORT_BYTES)
        return b""

    def rating(self, finding: Finding) -> Rating:
        return rate(finding.failure.kind, self.report(finding).decode(errors="replace"))

    def worst(self, finding: Finding, findings: Sequence[Finding]) -> Finding:
        """Of a finding and its variants, the worst that still fails. Among equals it is the oldest."""
        crashes = [finding, *(other for other in findings if other.variant_of == finding.id)]
        return max(crashes, key=lambda crash: (not crash.gone, self.rating(crash))) if crashes[1:] else finding

    def as_shown(self, finding: Finding, findings: Sequence[Finding]) -> Finding:
        """Its worst crash, under its own id."""
        if (worst := self.worst(finding, findings)) is finding:
            return finding
        return replace(worst, id=finding.id, found=finding.found, variant_of=None, shown=worst.id)

    def unconfirmed_crashes(self) -> list[tuple[UnconfirmedCrash, int]]:
        """Each with how many entries have failed in its way."""
        rows = self._index.unconfirmed.all()
        return [(serial.loads(UnconfirmedCrash, data), hits) for data, hits in rows]

    def add_signature(self, signature: str, finding_id: str) -> None:
        self._index.signatures.add(signature, finding_id)

    def update(self, finding: Finding) -> None:
        assert not finding.shown
        self._index.findings.update(finding.id, serial.dumps(finding))

    def stored(self, finding_id: str) -> Finding:
        """Quicker than `finding`, and without what is worked out on reading."""
        return serial.loads(Finding, self._index.findings.get(finding_id) or "")

    def _write_input(self, given: SystemInput, folder: Path, options: str = "") -> None:
        write_input(given, folder, options, self._workspace.driver_source(given.arguments))

    def shrink(self, finding_id: str, start: SystemInput, smaller: Incident, seconds: float) -> None:
        """Outside any transaction, since the finding must name a whole input at each moment. Another process may have
        given it another input than `start` meanwhile."""
        finding, path = self.stored(finding_id), self._workspace.finding_folder(finding_id)
        if self.sound_input(finding) != start:
            return
        if smaller.input != start:
            spare, folder = f"input-{smaller.input.id}", finding.folder
            self._write_input(start, path / "unminimized", finding.options)
            self._write_input(smaller.input, path / spare, finding.options)
            self.update(replace(finding, folder=spare))
            shutil.rmtree(path / folder)
            self._write_input(smaller.input, path / folder, finding.options)
            write_atomically(path / "report.txt", smaller.report)
            if finding.category is not Category.CRASH:
                finding = replace(finding, notes=smaller.notes)
        spent = finding.minimizing_seconds + seconds
        self.update(replace(finding, is_minimal=smaller.is_minimal, minimizing_seconds=spent))
        if smaller.input != start:
            shutil.rmtree(path / spare)

    def fails_again(self, finding: Finding, incident: Incident) -> Finding:
        """On the current build. An earlier input or another kind of report is kept beside the new one."""
        path = self._workspace.finding_folder(finding.id)
        if is_other := incident.input != self.sound_input(finding):
            self._write_input(incident.input, path / (folder := f"input-{incident.input.id}"), incident.options)
            finding = replace(finding, folder=folder, is_minimal=incident.is_minimal, minimizing_seconds=0)
        if is_other or incident.failure.kind != finding.failure.kind:
            earlier = next(name for number in count(1) if not (name := path / f"earlier-{number}.txt").exists())
            write_atomically(earlier, self.report(finding))
        write_atomically(path / "report.txt", incident.report)
        write_scripts(incident.input, path / finding.folder, incident.options)
        finding = replace(finding, failure=incident.failure, options=incident.options, failed_on="", moved=None)
        finding = replace(finding, gone=False, doubt="", fixed_input=None, fix_seconds=0, fix_executions=0)
        with self._index.transaction():
            self.add_signature(incident.signature, finding.id)
            self.update(finding)
        return finding

    def stops_failing(self, finding: Finding) -> None:
        """It is gone or in doubt. The same failure from another input is then confirmed anew."""
        with self._index.transaction():
            self.update(finding)
            self._index.signatures.remove_those_of(finding.id)
            self.queue.reopen(finding.id)

    def _add_incident(self, incident: Incident, lineage: Provenance, hits: int) -> Finding | None:
        """Returns the finding if it is new, or has come back."""
        finding_id = self._index.signatures.finding_of(incident.signature)
        known = self.stored(finding_id) if finding_id else self._earlier(incident)
        if not known:
            return self._create(incident, lineage)
        self._index.findings.add_hits(known.id, hits)
        if lineage.lift and (not finding_id or self._improves_on(known, lineage.lift)):
            self.update(known := self._with_lift(known, lineage.unit, lineage.lift))
        if finding_id:
            return None
        self.fails_again(replace(known, notes=incident.notes), incident)
        return self.finding(known.id)

    def _earlier(self, incident: Incident) -> Finding | None:
        """The finding that it brings back: one with its signature, or else of its bug, unless that has an open one."""
        stored, marks = self.findings(incident.category), set(incident.failure.marks)
        same = (one for one in stored if signature_of(one.category, one.current) == incident.signature)
        kin = [one for one in stored if marks & set(one.current.marks)]
        return next(same, kin[0] if kin and all(one.gone or one.doubt for one in kin) else None)

    def _create(self, incident: Incident, lineage: Provenance) -> Finding:
        # From the signature, so that two workspaces mostly give one bug one id.
        ids = (digest_of(incident.signature, *[str(number)] * bool(number))[:8] for number in count())
        finding_id = next(one for one in ids if not self._index.findings.get(one))
        finding = Finding(finding_id, incident.category, incident.failure, time.time(), lineage.seed)
        finding = replace(finding, notes=incident.notes, options=incident.options, is_minimal=incident.is_minimal)
        path = self._workspace.finding_folder(finding_id)
        # What a process left here that was killed before its transaction ended may be of another input.
        shutil.rmtree(path, ignore_errors=True)
        with atomic_folder(path) as folder:
            self._write_input(incident.input, folder / finding.folder, incident.options)
            if lineage.lifted and lineage.lifted != incident.input:
                self._write_input(lineage.lifted, folder / "unminimized", incident.options)
            write_atomically(folder / "report.txt", incident.report)
        if lineage.lift:
            finding = self._with_lift(finding, lineage.unit, lineage.lift)
        self._index.findings.add(finding_id, serial.dumps(finding))
        self.add_signature(incident.signature, finding_id)
        return self.finding(finding_id)

    def _improves_on(self, finding: Finding, lift: Lift) -> bool:
        """Whether the lift makes a better unit test than the one that the finding has."""
        has_unit = self._index.units.get(finding.unit)
        # The values of a violation go with its input.
        return finding.category is not Category.CHECK and (
            not has_unit or (bool(lift.unit_failure) and not finding.unit_fails)
        )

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
