"""The recorded and the confirmed system inputs."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from bridge.workspace.tables.database import Table

_ALL_FUNCTIONS = "*"


class Origin(Enum):
    SEED = "seed"
    LIFT = "lift"
    PROBE = "probe"  # a run that was looking for slots
    MUTATION = "mutation"
    IMPORT = "import"
    FIX = "fix"  # that of a finding which is gone


@dataclass(frozen=True)
class InputRow:
    id: str
    is_seed: bool
    carved: tuple[str, ...] | None  # the symbols of the functions that were carved from it. None stands for all
    leads: tuple[str, ...]  # those that took new edges in it
    mutated: bool  # it has had a seed's first mutants


class Inputs(Table):
    SCHEMA = """CREATE TABLE IF NOT EXISTS inputs (
    id TEXT PRIMARY KEY, origin TEXT NOT NULL, parent TEXT, unit TEXT, added REAL NOT NULL,
    carved TEXT NOT NULL DEFAULT '[]', leads TEXT NOT NULL DEFAULT '[]', mutated INTEGER NOT NULL DEFAULT 0
)"""

    def ids(self) -> list[str]:
        """Oldest first, as all lists here."""
        return self._db.column("SELECT id FROM inputs ORDER BY rowid")

    def all(self) -> list[InputRow]:
        rows = self._db.rows("SELECT id, origin, carved, leads, mutated FROM inputs ORDER BY rowid")
        return [
            InputRow(input_id, origin == Origin.SEED.value, _carved(carved), tuple(json.loads(leads)), bool(mutated))
            for input_id, origin, carved, leads, mutated in rows
        ]

    def seeds(self) -> list[InputRow]:
        return [row for row in self.all() if row.is_seed]

    def seed_of(self, input_id: str) -> str:
        """The oldest of its ancestors that is still there."""
        query = (
            "SELECT older.id FROM inputs own JOIN inputs older ON older.id = own.parent "
            "WHERE own.id = ? AND older.rowid < own.rowid"
        )
        while parent := self._db.value(query, input_id):
            input_id = parent
        return input_id

    def add(self, input_id: str, origin: Origin, parent: str | None, unit: str | None) -> None:
        """One that is there already stays as it is, unless it now comes as a seed."""
        row = (input_id, origin.value, parent, unit, time.time())
        self._db.run("INSERT OR IGNORE INTO inputs (id, origin, parent, unit, added) VALUES (?, ?, ?, ?, ?)", *row)
        if origin is Origin.SEED:
            self._db.run("UPDATE inputs SET origin = ? WHERE id = ?", origin.value, input_id)

    def remove(self, input_id: str) -> None:
        self._db.run("DELETE FROM inputs WHERE id = ?", input_id)

    def add_carved(self, input_id: str, symbols: Iterable[str] | None) -> None:
        with self._db.transaction():
            names = json.loads(self._db.value("SELECT carved FROM inputs WHERE id = ?", input_id) or "[]")
            names = sorted({*names, *([_ALL_FUNCTIONS] if symbols is None else symbols)})
            self._db.run("UPDATE inputs SET carved = ? WHERE id = ?", json.dumps(names), input_id)

    def set_leads(self, input_id: str, symbols: Iterable[str]) -> None:
        self._db.run("UPDATE inputs SET leads = ? WHERE id = ?", json.dumps(list(symbols)), input_id)

    def mark_mutated(self, input_ids: Iterable[str]) -> None:
        self._db.run_many("UPDATE inputs SET mutated = 1 WHERE id = ?", [(input_id,) for input_id in input_ids])


def _carved(stored: str) -> tuple[str, ...] | None:
    names = tuple(json.loads(stored))
    return None if _ALL_FUNCTIONS in names else names
