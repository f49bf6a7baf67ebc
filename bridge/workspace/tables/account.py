"""What has become of each file that another fuzzer has left."""

from __future__ import annotations

import os
from typing import NamedTuple

from bridge.workspace.tables.database import Table


class Outcome(NamedTuple):
    state: str
    finding: str = ""  # the id of what it has failed with, of any category
    reason: str = ""


class Account(Table):
    """`row` is the file's row of the queue, if it has had one. Files with the same contents share it."""

    SCHEMA = """CREATE TABLE IF NOT EXISTS account (
    path BLOB PRIMARY KEY, size INTEGER NOT NULL, row TEXT NOT NULL, state TEXT NOT NULL, finding TEXT NOT NULL,
    reason TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS account_by_row ON account (row)"""

    def all(self) -> list[tuple[str, int, Outcome]]:
        """The path and the size of each, too."""
        rows = self._db.rows("SELECT path, size, state, finding, reason FROM account ORDER BY path")
        return [(os.fsdecode(path), size, Outcome(*outcome)) for path, size, *outcome in rows]

    def put(self, path: str, size: int, row_id: str, outcome: Outcome) -> None:
        row = os.fsencode(os.path.abspath(path)), size, row_id, *outcome
        self._db.run("INSERT OR REPLACE INTO account VALUES (?, ?, ?, ?, ?, ?)", *row)

    def update(self, row_id: str, outcome: Outcome) -> None:
        self._db.run("UPDATE account SET state = ?, finding = ?, reason = ? WHERE row = ?", *outcome, row_id)
