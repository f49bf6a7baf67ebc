"""What the campaigns have spent and gained."""

from __future__ import annotations

import time

from bridge.workspace.tables.database import Table


class Counts(Table):
    SCHEMA = "CREATE TABLE IF NOT EXISTS counts (name TEXT PRIMARY KEY, value REAL NOT NULL) WITHOUT ROWID"

    def all(self) -> dict[str, float]:
        return dict(self._db.rows("SELECT name, value FROM counts"))

    def add(self, name: str, amount: float) -> None:
        query = "INSERT INTO counts VALUES (?, ?) ON CONFLICT DO UPDATE SET value = value + ?"
        self._db.run(query, name, amount, amount)

    def remove(self, start: str) -> None:
        """Those whose names begin so."""
        self._db.run("DELETE FROM counts WHERE substr(name, 1, ?) = ?", len(start), start)


class Progress(Table):
    SCHEMA = "CREATE TABLE IF NOT EXISTS progress (time REAL NOT NULL, edges INTEGER NOT NULL)"

    def all(self) -> list[tuple[float, int]]:
        """The time of each gain in coverage, and the edges reached by then."""
        return self._db.rows("SELECT time, edges FROM progress ORDER BY rowid")

    def add(self, edges: int) -> None:
        self._db.run("INSERT INTO progress VALUES (?, ?)", time.time(), edges)


class FuzzingStats(Table):
    """By a unit's id, and by the names of the scheduler's other arms and kinds."""

    SCHEMA = "CREATE TABLE IF NOT EXISTS efforts (arm TEXT PRIMARY KEY, data TEXT NOT NULL) WITHOUT ROWID"

    def all(self) -> dict[str, str]:
        return dict(self._db.rows("SELECT arm, data FROM efforts"))

    def put(self, name: str, data: str) -> None:
        self._db.run("INSERT OR REPLACE INTO efforts VALUES (?, ?)", name, data)

    def clear(self) -> None:
        self._db.run("DELETE FROM efforts")
