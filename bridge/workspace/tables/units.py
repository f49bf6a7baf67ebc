"""The program's functions, and the units that were carved from their calls."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import NamedTuple

from bridge.workspace.tables.database import Table


class StoredFunction(NamedTuple):
    symbol: str
    name: str  # in C
    file: str
    line: int
    first_edge: int
    edges: int
    obstacle: str


class StoredUnit(NamedTuple):
    id: str
    data: str


class Functions(Table):
    SCHEMA = """CREATE TABLE IF NOT EXISTS functions (
    name TEXT PRIMARY KEY, c_name TEXT NOT NULL, file TEXT NOT NULL, line INTEGER NOT NULL,
    first_edge INTEGER NOT NULL, edges INTEGER NOT NULL, obstacle TEXT NOT NULL
)"""

    def all(self) -> list[StoredFunction]:
        rows = map(StoredFunction._make, self._db.rows("SELECT * FROM functions ORDER BY c_name, name"))
        return [row._replace(file=json.loads(row.file)) for row in rows]

    def names(self) -> list[str]:
        return self._db.column("SELECT DISTINCT c_name FROM functions")

    def symbols_named(self, word: str) -> list[str]:
        """A C++ name may lack its outer scopes, unless another function is called just so."""
        exact = self._db.column("SELECT name FROM functions WHERE ? IN (name, c_name)", word)
        query = "SELECT name FROM functions WHERE substr(c_name, ?) = ?"
        return exact or self._db.column(query, -len(word) - 2, f"::{word}")

    def replace_all(self, functions: Iterable[StoredFunction]) -> None:
        self._db.run("DELETE FROM functions")
        # As JSON, since a path need not be UTF-8.
        rows = [function._replace(file=json.dumps(function.file)) for function in functions]
        self._db.run_many("INSERT INTO functions VALUES (?, ?, ?, ?, ?, ?, ?)", rows)


class Units(Table):
    """A stale unit is of an earlier build."""

    SCHEMA = """CREATE TABLE IF NOT EXISTS units (
    id TEXT PRIMARY KEY, function TEXT NOT NULL, input TEXT NOT NULL, stale INTEGER NOT NULL, likeness TEXT NOT NULL,
    data TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS units_by_likeness ON units (likeness)"""

    def all(self, stale: bool = False) -> list[StoredUnit]:
        return self._select("stale = ?", stale)

    def of_function(self, symbol: str, stale: bool = False) -> list[StoredUnit]:
        return self._select("function = ? AND stale = ?", symbol, stale)

    def get(self, unit_id: str | None, stale: bool = False) -> StoredUnit | None:
        return next(iter(self._select("id = ? AND stale = ?", unit_id, stale)), None)

    def ids(self, start: str = "", stale: bool = False) -> list[str]:
        return self._db.column(
            "SELECT id FROM units WHERE substr(id, 1, ?) = ? AND stale = ?", len(start), start, stale
        )

    def function_names(self) -> list[str]:
        """Of those that have a unit."""
        query = "SELECT DISTINCT c_name FROM functions WHERE name IN (SELECT function FROM units WHERE NOT stale)"
        return self._db.column(query)

    def has_like(self, likeness: str, but_for_input: str) -> bool:
        query = "SELECT 1 FROM units WHERE likeness = ? AND input != ? AND NOT stale"
        return bool(self._db.value(query, likeness, but_for_input))

    def put(self, unit: StoredUnit, symbol: str, input_id: str, likeness: str) -> None:
        row = (unit.id, symbol, input_id, likeness, unit.data)
        self._db.run("INSERT OR REPLACE INTO units VALUES (?, ?, ?, 0, ?, ?)", *row)

    def remove_those_of(self, input_id: str) -> None:
        self._db.run("DELETE FROM units WHERE input = ?", input_id)

    def mark_all_stale(self) -> None:
        self._db.run("UPDATE units SET stale = 1")

    def forget_histories(self) -> None:
        self._db.run("UPDATE units SET data = json_remove(data, '$.history') WHERE json_valid(data)")

    def _select(self, condition: str, *values: object) -> list[StoredUnit]:
        return list(map(StoredUnit._make, self._db.rows(f"SELECT id, data FROM units WHERE {condition}", *values)))


class Outdated(Table):
    """What was carved on an earlier build and not yet on this one: a function of an input, with each of its units then.
    One that had none has a row with an empty `unit`."""

    SCHEMA = """CREATE TABLE IF NOT EXISTS outdated (
    input TEXT NOT NULL, function TEXT NOT NULL, unit TEXT NOT NULL, PRIMARY KEY (input, function, unit)
) WITHOUT ROWID"""

    def all(self) -> list[tuple[str, str, str]]:
        return self._db.rows("SELECT input, function, unit FROM outdated")

    def of_input(self, input_id: str) -> list[tuple[str, str]]:
        return self._db.rows("SELECT function, unit FROM outdated WHERE input = ?", input_id)

    def add_all_units(self) -> None:
        self._db.run("INSERT OR IGNORE INTO outdated SELECT input, function, id FROM units WHERE NOT stale")

    def add(self, input_id: str, symbols: Iterable[str]) -> None:
        self._db.run_many("INSERT OR IGNORE INTO outdated VALUES (?, ?, '')", [(input_id, name) for name in symbols])

    def remove(self, input_id: str, symbols: Iterable[str]) -> None:
        self._db.run_many(
            "DELETE FROM outdated WHERE input = ? AND function = ?", [(input_id, name) for name in symbols]
        )
