"""The failing and slow entries that were handed over, and the seeds that a campaign has yet to take in."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from bridge.workspace.tables.database import Table

_READY = "(NOT needs_unit OR unit IN (SELECT id FROM units WHERE NOT stale))"


class Group(NamedTuple):
    """Rows that differ only in their entries."""

    state: str
    unit: str
    signature: str
    is_ready: bool  # they need no unit, or theirs is of the current build
    rows: int


class Queue(Table):
    """`data` is compressed with zlib, and comes last so that the other columns are read without it."""

    SCHEMA = """CREATE TABLE IF NOT EXISTS queue (
    id TEXT PRIMARY KEY, state TEXT NOT NULL, unit TEXT NOT NULL, signature TEXT NOT NULL, needs_unit INTEGER NOT NULL,
    finding TEXT NOT NULL, data BLOB NOT NULL
)"""

    def groups(self) -> list[Group]:
        """Those with the oldest rows first."""
        query = f"SELECT state, unit, signature, {_READY}, count(*) FROM queue GROUP BY 1, 2, 3, 4 ORDER BY min(rowid)"
        return list(map(Group._make, self._db.rows(query)))

    def ids_in(self, group: Group) -> list[str]:
        """The shortest first."""
        query = (
            f"SELECT id FROM queue WHERE (state, unit, signature, {_READY}) = (?, ?, ?, ?) ORDER BY length(data), rowid"
        )
        return self._db.column(query, *group[:4])

    def get(self, row_id: str) -> tuple[str, str, bytes] | None:
        """Its state, finding and data."""
        return next(iter(self._db.rows("SELECT state, finding, data FROM queue WHERE id = ?", row_id)), None)

    def size(self) -> tuple[int, int]:
        """In rows and in bytes."""
        rows, size = self._db.rows("SELECT count(*), total(length(data)) FROM queue")[0]
        return rows, int(size)

    def put(
        self, row_id: str, state: str, unit: str, signature: str, needs_unit: bool, finding: str, data: bytes
    ) -> None:
        columns = ", ".join(f"{name} = excluded.{name}" for name in _CHANGING)
        row = row_id, state, unit, signature, needs_unit, finding, data
        self._db.run(f"INSERT INTO queue VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET {columns}", *row)

    def rename_state(self, old: str, new: str) -> None:
        for row_id, data in self._db.rows("SELECT id, data FROM queue WHERE state = ?", old):
            data = zlib.compress(json.dumps(json.loads(zlib.decompress(data)) | {"state": new}).encode(), 1)
            self._db.run("UPDATE queue SET state = ?, data = ? WHERE id = ?", new, data, row_id)

    def ids_of(self, finding: str) -> list[str]:
        return self._db.column("SELECT id FROM queue WHERE finding = ?", finding)

    def remove(self, ids: Iterable[str]) -> None:
        self._db.run_many("DELETE FROM queue WHERE id = ?", [(row_id,) for row_id in ids])


_CHANGING = ("state", "unit", "signature", "needs_unit", "finding", "data")


class Seeds(Table):
    """Files that the user has named as seeds. Each takes the place of the seed in a recorded run, its model."""

    SCHEMA = """CREATE TABLE IF NOT EXISTS seeds (
    path BLOB PRIMARY KEY, version TEXT NOT NULL, model TEXT NOT NULL, data TEXT NOT NULL, waits INTEGER NOT NULL
)"""

    def add(self, rows: Iterable[tuple[str, str, str, str]]) -> None:
        """Each is a path, a version, a model and data. One that was taken in stays so until any of them changes."""
        self._db.run_many(
            "INSERT INTO seeds VALUES (?, ?, ?, ?, 1) ON CONFLICT DO UPDATE SET version = excluded.version,"
            " model = excluded.model, data = excluded.data, waits = 1"
            " WHERE (version, model, data) != (excluded.version, excluded.model, excluded.data)",
            [(os.fsencode(path), *rest) for path, *rest in rows],
        )

    def waiting(self) -> list[tuple[str, str, str]]:
        """The path, the model and the data of each."""
        rows = self._db.rows("SELECT path, model, data FROM seeds WHERE waits ORDER BY rowid")
        return [(os.fsdecode(path), model, data) for path, model, data in rows]

    def count_waiting(self) -> int:
        return int(self._db.value("SELECT total(waits) FROM seeds"))

    def mark_taken(self, paths: Iterable[str]) -> None:
        self._db.run_many("UPDATE seeds SET waits = 0 WHERE path = ?", [(os.fsencode(path),) for path in paths])
