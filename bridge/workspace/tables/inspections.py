"""How far the search for warnings has got on the current build."""

from __future__ import annotations

from collections.abc import Iterable

from bridge.workspace.tables.database import Table


class Inspections(Table):
    """The inputs that each detector has seen."""

    SCHEMA = "CREATE TABLE IF NOT EXISTS inspections (detector TEXT, input TEXT, PRIMARY KEY (detector, input))"

    def inputs_of(self, detector: str) -> set[str]:
        return set(self._db.column("SELECT input FROM inspections WHERE detector = ?", detector))

    def add(self, rows: Iterable[tuple[str, str]]) -> None:
        self._db.run_many("INSERT OR IGNORE INTO inspections VALUES (?, ?)", list(rows))

    def clear(self) -> None:
        self._db.run("DELETE FROM inspections")


class FallibleCalls(Table):
    """The calls of libc that could fail, each with the first input that was seen to make it."""

    SCHEMA = (
        "CREATE TABLE IF NOT EXISTS fallible_calls "
        "(id TEXT PRIMARY KEY, input TEXT NOT NULL, data TEXT NOT NULL, tried INTEGER NOT NULL DEFAULT 0)"
    )

    def all(self) -> list[tuple[str, str, int]]:
        """The data, the input and whether it was tried, oldest first."""
        return self._db.rows("SELECT data, input, tried FROM fallible_calls ORDER BY rowid")

    def counts(self) -> tuple[int, int]:
        """Of those that were tried, and of all."""
        tried, count = self._db.rows("SELECT total(tried), count(*) FROM fallible_calls")[0]
        return int(tried), count

    def add(self, call_id: int, input_id: str, data: str) -> None:
        self._db.run("INSERT OR IGNORE INTO fallible_calls VALUES (?, ?, ?, 0)", f"{call_id:x}", input_id, data)

    def mark_tried(self, call_ids: Iterable[int]) -> None:
        self._db.run_many("UPDATE fallible_calls SET tried = 1 WHERE id = ?", [(f"{one:x}",) for one in call_ids])

    def remove_those_of(self, input_id: str) -> None:
        self._db.run("DELETE FROM fallible_calls WHERE input = ?", input_id)

    def clear(self) -> None:
        self._db.run("DELETE FROM fallible_calls")
