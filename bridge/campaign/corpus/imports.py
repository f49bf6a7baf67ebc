"""Takes system inputs from the folders of other generators."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from pathlib import Path

from bridge.project.corpus import main_source
from bridge.system.inputs import SystemInput
from bridge.triage.entries import entry_files, read_entry

_PAUSE_SECONDS = 1.0
_FILES_PER_TASK = 200


class Imports:
    """Each file takes the place of the seed's main file, or of its standard input."""

    def __init__(self, folders: Sequence[Path], seed: SystemInput) -> None:
        self._folders, self.seed = folders, seed
        self._seen: dict[str, tuple[int, int]] = {}
        self._waiting: list[str] = []
        self._next_look = 0.0

    def take(self) -> tuple[SystemInput, ...]:
        if not self._waiting and time.monotonic() >= self._next_look:
            self._look()
        paths, self._waiting = self._waiting[:_FILES_PER_TASK], self._waiting[_FILES_PER_TASK:]
        contents = (data for data in map(read_entry, paths) if data is not None)
        return tuple(self.seed.with_sources({main_source(self.seed): data}) for data in contents)

    def _look(self) -> None:
        started = time.monotonic()
        for path, _ in sorted(
            (found for folder in self._folders for found in entry_files(folder, False)), key=lambda found: found[1]
        ):
            try:
                status = os.stat(path)
            except OSError:
                continue
            if self._seen.get(path) != (status.st_size, status.st_mtime_ns):
                self._seen[path] = status.st_size, status.st_mtime_ns
                self._waiting.append(path)
        self._next_look = time.monotonic() + max(_PAUSE_SECONDS, 20 * (time.monotonic() - started))
