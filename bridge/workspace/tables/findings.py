"""Failures: those of the whole program, the signatures by which they are known again, and those of units alone."""

from __future__ import annotations

from bridge.workspace.tables.database import Table


class Findings(Table):
    SCHEMA = "CREATE TABLE IF NOT EXISTS findings (id TEXT PRIMARY KEY, hits INTEGER NOT NULL, data TEXT NOT NULL)"

    def all(self) -> list[str]:
        """Their data, oldest first."""
        return self._db.column("SELECT data FROM findings ORDER BY rowid")

    def get(self, finding_id: str) -> str | None:
        data: str | None = self._db.value("SELECT data FROM findings WHERE id = ?", finding_id)
        return data

    def hits(self) -> dict[str, int]:
        return dict(self._db.rows("SELECT id, hits FROM findings"))

    def add(self, finding_id: str, data: str) -> None:
        self._db.run("INSERT INTO findings VALUES (?, 1, ?)", finding_id, data)

    def add_hits(self, finding_id: str, hits: int) -> None:
        self._db.run("UPDATE findings SET hits = hits + ? WHERE id = ?", hits, finding_id)

    def update(self, finding_id: str, data: str) -> None:
        self._db.run("UPDATE findings SET data = ? WHERE id = ?", data, finding_id)


class Signatures(Table):
    SCHEMA = "CREATE TABLE IF NOT EXISTS signatures (signature TEXT PRIMARY KEY, finding TEXT NOT NULL) WITHOUT ROWID"

    def all(self) -> list[str]:
        return self._db.column("SELECT signature FROM signatures")

    def finding_of(self, signature: str) -> str | None:
        """Its id."""
        finding_id: str | None = self._db.value("SELECT finding FROM signatures WHERE signature = ?", signature)
        return finding_id

    def add(self, signature: str, finding_id: str) -> None:
        self._db.run("INSERT OR IGNORE INTO signatures VALUES (?, ?)", signature, finding_id)

    def remove_those_of(self, finding_id: str) -> None:
        self._db.run("DELETE FROM signatures WHERE finding = ?", finding_id)

    def clear(self) -> None:
        self._db.run("DELETE FROM signatures")

    def remove_those_ending(self, end: str) -> None:
        self._db.run("DELETE FROM signatures WHERE substr(signature, ?) = ?", -len(end), end)

    def remove_those_starting(self, start: str) -> None:
        self._db.run("DELETE FROM signatures WHERE substr(signature, 1, ?) = ?", len(start), start)


class UnconfirmedCrashes(Table):
    SCHEMA = "CREATE TABLE IF NOT EXISTS alarms (signature TEXT PRIMARY KEY, hits INTEGER NOT NULL, data TEXT NOT NULL)"

    def all(self) -> list[tuple[str, int]]:
        """The data and the hits of each, oldest first."""
        return self._db.rows("SELECT data, hits FROM alarms ORDER BY rowid")

    def signatures(self) -> list[str]:
        return self._db.column("SELECT signature FROM alarms")

    def add(self, signature: str, data: str) -> None:
        self._db.run("INSERT INTO alarms VALUES (?, 1, ?)", signature, data)

    def add_hits(self, signature: str, hits: int) -> bool:
        """False if there is no such crash."""
        return bool(self._db.run("UPDATE alarms SET hits = hits + ? WHERE signature = ?", hits, signature))

    def remove(self, signature: str) -> None:
        self._db.run("DELETE FROM alarms WHERE signature = ?", signature)

    def clear(self) -> None:
        self._db.run("DELETE FROM alarms")
