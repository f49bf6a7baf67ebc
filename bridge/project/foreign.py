"""Makes rows of the queue from the files that another fuzzer has left: whole inputs, or entries of a harness."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from bridge.engines.entries import Listing, Urgency, is_in_corpus, read_entry, urgency_of
from bridge.engines.folder import WRITTEN
from bridge.errors import BridgeError
from bridge.project.harnesses import lifts_for, unit_of_folder
from bridge.project.models import Models
from bridge.project.project import Project
from bridge.project.recarving import unit_now
from bridge.triage.queue import Row
from bridge.triage.results import row_of
from bridge.triage.verdicts import FileVerdict, Lift, State
from bridge.workspace.tables.account import Outcome

_ENTRIES_AT_ONCE = 200


class ForeignFiles:
    """With `unit`, all files are its entries."""

    def __init__(self, project: Project, models: Models, unit: str | None) -> None:
        self._project, self._models, self._unit = project, models, unit
        self._folders = {str(path): unit_id for unit_id, path in project.workspace.index.folders.all()}
        self._unit_in = cache(self._find_unit)

    def rows(self, listing: Listing) -> Iterator[tuple[str, Row]]:
        """What cannot become one is accounted for at once."""
        for path, why in listing.unusable.items():
            self._skip(path, why)
        by_unit: dict[str | None, list[str]] = {}
        for path in listing.files:
            by_unit.setdefault(self._unit or self._unit_in(os.path.dirname(path)), []).append(path)
        for unit_id, paths in by_unit.items():
            for start in range(0, len(paths), _ENTRIES_AT_ONCE if unit_id else 1):
                read = {path: read_entry(path) for path in paths[start : start + (_ENTRIES_AT_ONCE if unit_id else 1)]}
                for path in (path for path, data in read.items() if data is None):
                    self._skip(path, "it has vanished, or cannot be read")
                files = {path: data for path, data in read.items() if data is not None}
                for path, row in self._entries(unit_id, files) if unit_id else self._inputs(files):
                    state = State.SLOW if urgency_of(path) is Urgency.SLOW else State.WAITING
                    yield path, replace(row, state=state, is_claimed=not is_in_corpus(path))

    def _skip(self, path: str, why: str) -> None:
        self._project.workspace.index.account.put(path, 0, "", Outcome(FileVerdict.SKIPPED.value, reason=why))

    def _find_unit(self, folder: str) -> str | None:
        """That of the harness which the folder is in, or a copy of, or that `watch --folder` was told of."""
        units = self._project.workspace.index.units
        for parent in (Path(folder), *Path(folder).parents):
            if unit_id := self._folders.get(os.path.realpath(parent)):
                return unit_id
            unit_id = unit_of_folder(parent)
            if units.get(unit_id) or units.get(unit_id, stale=True) or (parent / WRITTEN).exists():
                return unit_id
        return None

    def _entries(self, unit_id: str, files: dict[str, bytes]) -> list[tuple[str, Row]]:
        try:
            if not (unit := unit_now(self._project, unit_id)):
                raise BridgeError(f"it is an entry of unit {unit_id}, which this workspace lacks on this build")
            lifts = lifts_for(self._project, self._project.runnable(unit), unit_id, list(files.values()))
        except BridgeError as error:
            for path in files:
                self._skip(path, error.fact)
            return []
        return [(path, row_of(unit, lift)) for path, lift in zip(files, lifts, strict=True)]

    def _inputs(self, files: dict[str, bytes]) -> Iterator[tuple[str, Row]]:
        for path, data in files.items():
            model = self._models.of(self._project, path)
            yield path, Row(State.WAITING, model.input, Lift(data), source=model.source, seed_fails=not model.passes)
