"""The connection to SQLite, which only the tables use."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Another process holds the write lock for one batch of rows at a time, far less than this.
BUSY_SECONDS = 120


class Database:
    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=BUSY_SECONDS, isolation_level=None)
        try:
            self._db.execute("PRAGMA synchronous = NORMAL")
        except sqlite3.OperationalError:
            # Even a reader makes files beside the index, which it cannot on a full disk or in another user's folder.
            # With no log to catch up on, the index alone is the whole truth.
            log = path.with_name(f"{path.name}-wal")
            if log.exists() and log.stat().st_size:
                raise
            self._db.close()
            self._db = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True, isolation_level=None)

    def create(self, schema: str) -> None:
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.executescript(schema)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. One inside another is part of the outer one."""
        if self._db.in_transaction:
            yield
            return
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.commit()
        except BaseException:
            self._db.rollback()
            raise

    def run(self, statement: str, *values: object) -> int:
        """Returns how many rows it changed."""
        return self._db.execute(statement, values).rowcount

    def run_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        self._db.executemany(statement, rows)

    def rows(self, query: str, *values: object) -> list[Any]:
        try:
            return self._db.execute(query, values).fetchall()
        except UnicodeEncodeError:
            return []  # no row holds a word that is not UTF-8

    def column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.rows(query, *values)]

    def value(self, query: str, *values: object) -> Any:
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None


class Table:
    """`SCHEMA` is part of the workspace's format. A column named `data` holds JSON from `serial`."""

    SCHEMA: str

    def __init__(self, database: Database) -> None:
        self._db = database
