"""The files in the engines' folders that are still to be read, most urgent first.

It looks at the folders again and again, and does not wait for events: events are lost when a folder is renamed or a
queue overflows, and never come from another machine's writes to a shared disk. It keeps nothing on disk, since the
index knows each entry by its contents.
"""

from __future__ import annotations

import os
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bridge.engines.entries import Urgency, entry_files, read_entry

# Small enough that a new crash does not wait long behind a batch.
BATCH_FILES = {Urgency.FAILURE: 32, Urgency.CHECK: 16, Urgency.CORPUS: 200, Urgency.SLOW: 32}
BATCH_BYTES = 16 << 20


@dataclass(frozen=True)
class Root:
    unit: str
    path: Path
    is_harness: bool


@dataclass(frozen=True)
class Batch:
    unit: str
    urgency: Urgency
    paths: dict[bytes, list[str]]  # of the entries, by their contents


class Backlog:
    def __init__(self) -> None:
        # For each unit, a hash of the name, size and time of each file that has been queued.
        self._known: dict[str, set[int]] = defaultdict(set)
        self._waiting: dict[tuple[Urgency, str], deque[tuple[str, int]]] = defaultdict(deque)
        self.vanished = 0  # files that were gone when their turn came

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def urgency(self) -> Urgency:
        """Of the next batch."""
        return min(urgency for urgency, _ in self._waiting)

    def scan(self, roots: Iterable[Root], settling_seconds: float = 0, failures_only: bool = False) -> None:
        """Queues the files that are new or have changed. A file younger than `settling_seconds` may be half written."""
        present: dict[str, set[int]] = defaultdict(set)
        for root in roots:
            known = self._known[root.unit]
            for path, urgency in entry_files(root.path, root.is_harness, failures_only):
                if (version := _version(path, settling_seconds)) is None:
                    continue
                present[root.unit].add(version)
                if version not in known:
                    known.add(version)
                    self._waiting[urgency, root.unit].append((path, version))
        if not failures_only:
            self._known = present

    def take(self) -> Batch:
        key = urgency, unit = min(self._waiting, key=lambda key: key[0])
        waiting, size = self._waiting.pop(key), 0
        paths: dict[bytes, list[str]] = {}
        for _ in range(min(len(waiting), BATCH_FILES[urgency])):
            path, version = waiting.popleft()
            if (entry := read_entry(path)) is None:
                self._known[unit].discard(version)
                self.vanished += not os.path.exists(path)
                continue
            paths.setdefault(entry, []).append(path)
            if (size := size + len(entry)) > BATCH_BYTES:
                break
        if waiting:
            self._waiting[key] = waiting  # at the back, so that units take turns
        return Batch(unit, urgency, paths)

    def forget(self, unit: str) -> None:
        """The next scan finds all of its files again."""
        self._known.pop(unit, None)
        for urgency in Urgency:
            self._waiting.pop((urgency, unit), None)


def _version(path: str, settling_seconds: float) -> int | None:
    """None for a file that is gone or may still be being written."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    if 0 <= time.time() - status.st_mtime < settling_seconds:
        return None
    return hash((path, status.st_size, status.st_ctime_ns, status.st_ino))
