"""Follows the engines' folders and lifts what appears there, failures first.

The watcher polls its folders. File events are lost when a folder is renamed or a queue overflows, and never come from
another machine's writes. A new unconfirmed crash is searched for when nothing else waits, and again whenever its count
of entries has doubled.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bridge.engines.entries import Urgency
from bridge.errors import BridgeError
from bridge.project.checks import all_checks, ready_checks
from bridge.project.harnesses import lifts_for, unit_of_folder
from bridge.project.project import Project
from bridge.project.recarving import renew_units, unit_now
from bridge.project.targets import batch_of, target_of
from bridge.slots.model import Unit
from bridge.triage.backlog import Backlog, Batch, Root
from bridge.triage.examine import Batch as Rows
from bridge.triage.examine import examine
from bridge.triage.hangs import HangProver
from bridge.triage.lifter import Lifter
from bridge.triage.queue import PATIENCE_SECONDS, Step
from bridge.triage.results import Gain, row_of
from bridge.triage.search import search
from bridge.triage.verdicts import Lift, State, UnconfirmedCrash, Verdict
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
        self._units: dict[str, Unit | None] = {}  # by the id of a folder, which may be of an earlier build
        self._lifter = lru_cache(_KEPT_LIFTERS)(self._make_lifter)
        self._hangs = HangProver(project.executor, project.results)
        self._resting_until: dict[str, float] = {}
        self._warned: set[str] = set()
        self._searched: dict[str, int] = {}  # for each unconfirmed crash, how many entries had it at its last search
        self._resting_seconds = RESTING_SECONDS
        self._set_aside: dict[str, float] = {}  # rows of the queue, and until when

    def close(self) -> None:
        self._hangs.close()

    def add_folder(self, unit: Unit, folder: Path) -> None:
        self._workspace.index.folders.add(unit.id, folder.resolve())

    def once(self) -> Iterator[Gain]:
        """Takes what is there now. Raises ProgramChanged."""
        self._catch_up()
        self._resting_seconds = math.inf
        for _ in range(_MOST_SCANS):
            vanished = self._backlog.vanished
            self._backlog.scan(self._roots())
            while (gains := self._next_work()) is not None:
                yield from gains
            if self._backlog.vanished == vanished:
                break
        while (gains := self._take_proof(seconds=None) or self._next_work()) is not None:
            yield from gains

    def forever(self) -> Iterator[Gain]:
        """Raises ProgramChanged."""
        self._catch_up()
        self._project.reviewer.prepare()  # now, so that the first crash does not wait for a compiler
        everything, failures = _Pace(share=0.1), _Pace(share=0.2)
        while not was_rebuilt(self._workspace):
            if everything.is_due:
                with everything.turn():
                    self._backlog.scan(self._roots(), SETTLING_SECONDS)
            elif failures.is_due:
                with failures.turn():
                    self._backlog.scan(self._roots(), SETTLING_SECONDS, failures_only=True)
            if (gains := self._next_work()) is None:
                time.sleep(PAUSE_SECONDS)
            yield from gains or ()
        raise ProgramChanged

    def lift(
        self, unit: Unit, made_for: str, entries: Sequence[bytes], always: bool = False
    ) -> tuple[list[Lift], list[Gain]]:
        """The triage lock must be held."""
        lifts = self._lifts_of(unit, made_for, entries, always)
        return lifts, self._with_unit_tests(self._results.accept_lifts(unit, lifts))

    def _next_work(self) -> list[Gain] | None:
        """None if there is none. Failures are stored before all else, and judged before other entries are read."""
        if gains := self._take_proof():
            return gains
        now = time.monotonic()
        batches = self._results.queue.batches(but={row for row, until in self._set_aside.items() if now < until})
        if (slow := batches.pop(Step.PROVE, None)) and self._hangs.is_free:
            self._hangs.start(batch_of(self._project, Step.PROVE, slow))
        step = next(iter(batches), None)
        if self._backlog and (self._backlog.urgency is Urgency.FAILURE or step in (None, Step.SLOW)):
            return self._work(self._backlog.take())
        if step:
            return self._examine(step, batches[step][: 1 if step is Step.SLOW else None])
        crashes = self._results.unconfirmed_crashes()  # each is searched for ever more rarely
        due = (
            pair
            for pair in crashes
            if pair[1] >= 2 * self._searched.get(pair[0].id, 0) and not pair[0].failure.is_of_check
        )
        return next((self._search(crash, hits) for crash, hits in due), None)

    @contextmanager
    def _working(self, unit_id: str) -> Iterator[None]:
        with self._workspace.lock("triage"), self._resting_on_error(unit_id):
            if not self._project.is_current:
                raise ProgramChanged
            yield

    def _examine(self, step: Step, ids: Sequence[str]) -> list[Gain]:
        row = self._results.queue.get(ids[0])
        with self._working(row.unit if row else ""):
            judge = self._project.judge(PATIENCE_SECONDS[step])
            rows = examine(self._project.executor, judge, self._with_checks(batch_of(self._project, step, ids)))
            self._project.store_caveats(*judge.caveats.elements())
            return self._with_unit_tests(self._results.settle(rows))
        self._set_aside |= dict.fromkeys(ids, time.monotonic() + self._resting_seconds)
        return []

    def _with_checks(self, batch: Rows) -> Rows:
        return replace(batch, checks=ready_checks(self._project, batch.unit.unit)) if batch.unit else batch

    def _take_proof(self, seconds: float | None = 0) -> list[Gain]:
        with self._resting_on_error(""):
            if rows := self._hangs.take(seconds):
                with self._working(rows[0].unit):
                    self._project.store_caveats(*self._hangs.caveats.elements())
                    return self._results.settle(rows)
        return []

    def _with_unit_tests(self, gains: list[Gain]) -> list[Gain]:
        if any(gain.finding or gain.verdict is Verdict.CRASH for gain in gains):
            self._write_unit_tests()
        return gains

    def _search(self, crash: UnconfirmedCrash, hits: int) -> list[Gain]:
        """On its own unit, and then on others of its function."""
        self._searched[crash.id], tried = hits, set[str]()
        with self._working(crash.unit):
            for attempt in range(_SEARCHED_UNITS):
                target = target_of(self._project, crash, attempt)
                if not target or target.unit.unit.id in tried:
                    break
                tried.add(target.unit.unit.id)
                judge, deadline = self._project.judge(0), time.monotonic() + SEARCH_SECONDS / (1 + attempt)
                if lift := search(self._project.executor, target, judge, deadline, hits):
                    return self._with_unit_tests(self._results.accept_search(crash.id, target.unit.unit, lift))
        return []

    def _roots(self) -> list[Root]:
        own = (Root(unit_of_folder(path), path, True) for path in self._workspace.harnesses.glob("*-*"))
        named = (Root(unit_id, path, False) for unit_id, path in self._workspace.index.folders.all())
        return [root for root in (*own, *named) if self._is_ready(root)]

    def _is_ready(self, root: Root) -> bool:
        if time.monotonic() < self._resting_until.get(root.unit, 0):
            return False
        if root.unit not in self._units:
            with self._working(root.unit):
                self._units[root.unit] = unit_now(self._project, root.unit)
        if root.unit in self._units and not self._units[root.unit] and str(root.path) not in self._warned:
            self._warned.add(str(root.path))
            caveat = f"the entries in {root.path.name} are passed over: no unit of this build has their slots"
            self._project.tell(f"warning: {caveat}")
            self._project.store_caveats(caveat)
        return bool(self._units.get(root.unit))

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
        assert unit
        with self._working(batch.unit):
            entries, gains = self._results.unseen(unit, batch.paths, is_check), []
            if entries and batch.urgency is not Urgency.CORPUS:
                state = State.SLOW if batch.urgency is Urgency.SLOW else State.WAITING
                lifts = lifts_for(self._project, self._lifter(unit).runnable, batch.unit, entries)
                self._results.accept_lifts(unit, [replace(lift, queue_as=state) for lift in lifts])
                self._results.note_checked(unit, entries * is_check)
            elif entries:
                gains = self.lift(unit, batch.unit, entries)[1]
            self._account_for(unit, batch)
            return gains
        return []

    def _account_for(self, unit: Unit, batch: Batch) -> None:
        """For the files that are in the queue. The rest of a corpus is too much, and says nothing."""
        with self._workspace.index.transaction():
            for entry, paths in batch.paths.items():
                for path in paths if self._results.queue.get((row := row_of(unit, Lift(entry))).name) else ():
                    self._results.queue.account_for(path, row)

    def _lifts_of(self, unit: Unit, made_for: str, entries: Sequence[bytes], always: bool) -> list[Lift]:
        given = lifts_for(self._project, self._lifter(unit).runnable, made_for, entries)
        judge = self._project.judge(math.inf if always else 0)
        lifts = self._lifter(unit).lift_all([lift.as_decoded for lift in given], judge, always)
        self._project.store_caveats(*judge.caveats.elements())
        return [replace(lift, entry=old.entry, decoded=old.decoded) for lift, old in zip(lifts, given, strict=True)]

    def _catch_up(self) -> None:
        """A watcher may have been killed between a verdict and its unit test."""
        with self._workspace.lock("triage"):
            if not self._project.is_current:
                raise ProgramChanged
            renew_units(self._project, self._results.queue.units_awaited())
            all_checks(self._project, tells=True)
            self._write_unit_tests()
        # Those of earlier commands have had their search.
        self._searched = {crash.id: hits for crash, hits in self._results.unconfirmed_crashes()}

    def _write_unit_tests(self) -> None:
        for finding in self._project.lack_unit_tests():
            with self._resting_on_error(finding.unit or ""):
                self._project.write_unit_test(finding)

    def _make_lifter(self, unit: Unit) -> Lifter:
        return Lifter(self._project.executor, self._project.runnable(unit))
