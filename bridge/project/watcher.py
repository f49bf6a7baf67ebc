"""Follows the engines' folders and lifts what appears there, failures first."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bridge.engines.emit import as_decoded
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.project.targets import target_of
from bridge.slots.model import Unit
from bridge.system.reports import Failure, Frame
from bridge.triage.backlog import Backlog, Batch, Root
from bridge.triage.entries import Urgency, read_entry
from bridge.triage.findings import UNIT_TEST_FOLDER
from bridge.triage.hangs import FIRST_LONG_RUNS, HangProver
from bridge.triage.judge import CUT_SHORT
from bridge.triage.lifter import Lifter
from bridge.triage.results import Gain
from bridge.triage.search import search
from bridge.triage.verdicts import Category, Incident, Lift, Verdict, unit_signature_of
from bridge.workspace.error_log import EXPECTED, InternalError
from bridge.workspace.program import was_rebuilt

PAUSE_SECONDS = 0.1
SETTLING_SECONDS = 0.15
# A unit that cannot be run, as when its harness is in the middle of an edit, is tried again after this.
RESTING_SECONDS = 5.0
# A file that has vanished may have been renamed, so `once` looks again, but not for ever beside a running engine.
_MOST_SCANS = 3
# For an unconfirmed crash, on its own unit. Each further one gets less.
SEARCH_SECONDS, _SEARCHED_UNITS = 3.0, 3
_KEPT_LIFTERS = 16
_MAX_MESSAGE_BYTES = 2000


class ProgramChanged(Exception):
    """The watcher's project is of an old build."""


class _Pace:
    """Spaces out a scan so that it takes a bounded share of the time, however large the folders grow."""

    def __init__(self, share: float) -> None:
        self._share, self._next = share, 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def turn(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._next = started + max(PAUSE_SECONDS, (time.monotonic() - started) / self._share)


class Watcher:
    def __init__(self, project: Project) -> None:
        self._project, self._workspace, self._results = project, project.workspace, project.results
        self._backlog = Backlog()
        self._units: dict[str, Unit] = {}
        self._lifter = lru_cache(_KEPT_LIFTERS)(self._make_lifter)
        self._hangs = HangProver(project.executor, project.results)
        self._resting_until: dict[str, float] = {}
        self._warned: set[str] = set()
        # By signature, the units' failures that lifts have not confirmed: those to search for, and their counts.
        self._unconfirmed: dict[str, None] = {}
        self._misses: Counter[str] = Counter()

    def close(self) -> None:
        self._hangs.close()

    def add_folder(self, unit: Unit, folder: Path) -> None:
        self._workspace.index.folders.add(unit.id, folder.resolve())

    def once(self) -> Iterator[Gain]:
        """Takes what is there now. Raises ProgramChanged."""
        self._catch_up()
        for _ in range(_MOST_SCANS):
            vanished = self._backlog.vanished
            self._backlog.scan(self._roots())
            while self._backlog:
                yield from self._work(self._backlog.take())
                yield from self._take_proof()
            if self._backlog.vanished == vanished:
                break
        while self._unconfirmed:
            yield from self._search()
        yield from self._take_proof(seconds=None)

    def forever(self) -> Iterator[Gain]:
        """Raises ProgramChanged."""
        self._catch_up()
        if self._results.reviewer:
            self._results.reviewer.prepare()  # now, so that the first crash does not wait for a compiler
        everything, failures = _Pace(share=0.1), _Pace(share=0.2)
        while not was_rebuilt(self._workspace):
            if everything.is_due:
                with everything.turn():
                    self._backlog.scan(self._roots(), SETTLING_SECONDS)
            elif failures.is_due:
                with failures.turn():
                    self._backlog.scan(self._roots(), SETTLING_SECONDS, failures_only=True)
            yield from self._take_proof()
            if self._backlog:
                yield from self._work(self._backlog.take())
            elif self._unconfirmed:
                yield from self._search()
            else:
                time.sleep(PAUSE_SECONDS)
        raise ProgramChanged

    def lift(self, unit: Unit, entries: Sequence[bytes], always: bool = False) -> tuple[list[Lift], list[Gain]]:
        """The triage lock must be held."""
        lifts = self._lifts_of(unit, entries, always)
        return lifts, self._accept(unit, lifts)

    def _take_proof(self, seconds: float | None = 0) -> list[Gain]:
        with self._resting_on_error(""):
            if proof := self._hangs.take(seconds):
                with self._workspace.lock("triage"):
                    if not self._project.is_current:
                        raise ProgramChanged
                    self._project.store_caveats(*proof.caveats.elements())
                    return self._accept(proof.unit, [proof.lift])
        return []

    def _accept(self, unit: Unit, lifts: Sequence[Lift]) -> list[Gain]:
        gains = self._results.accept_lifts(unit, lifts)
        if any(gain.finding or gain.verdict is Verdict.CRASH for gain in gains):
            self._write_unit_tests()
        for lift, gain in zip(lifts, gains, strict=True):
            if lift.unit_failure and gain.verdict is not Verdict.CRASH:
                signature = unit_signature_of(lift.unit_failure)
                self._misses[signature] += 1
                if self._misses[signature].bit_count() == 1:  # ever more rarely
                    self._unconfirmed[signature] = None
        return gains

    def _search(self) -> list[Gain]:
        """For one unconfirmed crash: on its own unit, and then on others of its function."""
        signature, tried = self._unconfirmed.popitem()[0], set[str]()
        crashes = (c for c, _ in self._results.unconfirmed_crashes() if unit_signature_of(c.failure) == signature)
        for crash in crashes:
            with self._workspace.lock("triage"), self._resting_on_error(crash.unit):
                if not self._project.is_current:
                    raise ProgramChanged
                for attempt in range(_SEARCHED_UNITS):
                    target = target_of(self._project, crash, attempt)
                    if not target or target.unit.unit.id in tried:
                        break
                    tried.add(target.unit.unit.id)
                    judge, deadline = self._project.judge(0), time.monotonic() + SEARCH_SECONDS / (1 + attempt)
                    if lift := search(self._project.executor, target, judge, deadline, self._misses[signature]):
                        gains = self._results.accept_lifts(target.unit.unit, [lift])
                        self._write_unit_tests()
                        return gains
        return []

    def _roots(self) -> list[Root]:
        own = (Root(path.name.rpartition("-")[2], path, True) for path in self._workspace.harnesses.glob("*-*"))
        named = (Root(unit_id, path, False) for unit_id, path in self._workspace.index.folders.all())
        return [root for root in (*own, *named) if self._is_ready(root.unit)]

    def _is_ready(self, unit_id: str) -> bool:
        if time.monotonic() < self._resting_until.get(unit_id, 0):
            return False
        with self._resting_on_error(unit_id):
            if unit_id not in self._units and (unit := self._project.units.get(unit_id)):
                self._units[unit_id] = unit
        return unit_id in self._units

    @contextmanager
    def _resting_on_error(self, unit_id: str) -> Iterator[None]:
        """One unit's trouble does not stop the others. Its entries stay unseen."""
        try:
            yield
        except BridgeError as error:
            self._resting_until[unit_id] = time.monotonic() + RESTING_SECONDS
            self._backlog.forget(unit_id)
            if error.fact not in self._warned:
                self._warned.add(error.fact)
                self._project.tell(f"warning: the entries of unit {unit_id} have to wait: {error}")
        except (*EXPECTED, ProgramChanged):
            raise
        except Exception as error:
            # The same entries would fail again, so they are not queued anew.
            self._project.errors.add(InternalError.of(error), f"lifting entries of unit {unit_id}")

    def _work(self, batch: Batch) -> list[Gain]:
        unit, is_check = self._units[batch.unit], batch.urgency is Urgency.CHECK
        with self._workspace.lock("triage"), self._resting_on_error(unit.id):
            if not self._project.is_current:
                raise ProgramChanged
            entries = self._results.unseen(unit, batch.paths, is_check)
            if entries and is_check:
                lifts = self._lifts_of(unit, entries, always=True)
                gains = self._results.accept_lifts(unit, lifts)
                return gains + [self._accept_check(unit, lift, batch.paths[lift.entry]) for lift in lifts]
            if entries:
                return self.lift(unit, entries)[1]
        return []

    def _lifts_of(self, unit: Unit, entries: Sequence[bytes], always: bool) -> list[Lift]:
        """Unless it is asked to `always` lift, it leaves out a slow one that the prover of hangs has taken on."""
        lifter, folder = self._lifter(unit), self._workspace.harness_folder(unit.function, unit.id)
        decoded = as_decoded(folder, lifter.runnable, self._project.build, entries)
        judge = self._project.judge(always * FIRST_LONG_RUNS * self._project.settings.timeout)
        lifts = []
        for lift, entry in zip(lifter.lift_all(decoded, judge, always), entries, strict=True):
            lifts.append(replace(lift, entry=entry))
            is_slow = not always and lift.judgement and lift.judgement.is_cut_short
            if is_slow and self._hangs.offer(unit, lifts[-1], lifter.runnable.seed):
                lifts.pop()
                judge.caveats[CUT_SHORT] -= 1
        self._project.store_caveats(*judge.caveats.elements())
        return lifts

    def _accept_check(self, unit: Unit, lift: Lift, path: str) -> Gain:
        """The driver has left what the check said beside the entry."""
        message = (read_entry(f"{path}.txt") or b"check")[:_MAX_MESSAGE_BYTES].decode(errors="replace")
        if not lift.judgement or not lift.judgement.input:
            self._project.tell(f"note: {path} fails the check, but no system input can hold its values")
            return self._results.accept_check(unit, lift, None)
        failure = Failure(message.partition(": ")[0], (Frame(unit.function, unit.file, unit.line),))
        arrival = "" if lift.arrived else "The values did not arrive at the function in the lifted input.\n"
        incident = Incident(Category.CHECK, failure, f"{message}\n{arrival}", lift.judgement.input)
        return self._results.accept_check(unit, lift, incident)

    def _catch_up(self) -> None:
        """A watcher may have been killed between a verdict and its unit test."""
        with self._workspace.lock("triage"):
            if not self._project.is_current:
                raise ProgramChanged
            self._write_unit_tests()

    def _write_unit_tests(self) -> None:
        for finding in self._results.findings(Category.CRASH, Category.FLAKY):
            folder = self._workspace.finding_folder(finding.id) / UNIT_TEST_FOLDER
            if finding.unit and not (folder / "unit.bin").exists():
                with self._resting_on_error(finding.unit):
                    self._project.write_unit_test(finding)

    def _make_lifter(self, unit: Unit) -> Lifter:
        return Lifter(self._project.executor, self._project.runnable(unit))
