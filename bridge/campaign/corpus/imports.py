"""Finds new files in the folders of other generators."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bridge.engines.entries import entry_files

_PAUSE_SECONDS = 1.0


class Imports:
    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders, self._next_look = folders, 0.0
        self._seen: dict[str, tuple[int, int]] = {}

    def new_files(self) -> list[str]:
        """Failures first. Looking takes at most a twentieth of the time."""
        if (started := time.monotonic()) < self._next_look:
            return []
        found, new = (item for folder in self._folders for item in entry_files(folder, False)), []
        for path, _ in sorted(found, key=lambda item: item[1]):
            with suppress(OSError):
                status = os.stat(path)
                if self._seen.get(path) != (status.st_size, status.st_mtime_ns):
                    self._seen[path] = status.st_size, status.st_mtime_ns
                    new.append(path)
        self._next_look = time.monotonic() + max(_PAUSE_SECONDS, 20 * (time.monotonic() - started))
        return new
