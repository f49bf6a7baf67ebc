"""The engines' entries that have been looked at, and the folders in which more are looked for."""

from __future__ import annotations

import os
from pathlib import Path

from bridge.workspace.tables.database import Table


class Entries(Table):
    """An entry is known by its unit and a digest. It has no verdict if it was not worth a lift."""

    SCHEMA = """CREATE TABLE IF NOT EXISTS entries (
    unit TEXT NOT NULL, digest TEXT NOT NULL, verdict TEXT, arrived INTEGER, current INTEGER NOT NULL DEFAULT 1,
    PRIMARY KEY (unit, digest)
) WITHOUT ROWID"""

    def count(self) -> int:
        return int(self._db.value("SELECT count(*) FROM entries"))

    def is_seen(self, unit_id: str, digest: str) -> bool:
        """On the current build."""
        return bool(self._db.value("SELECT 1 FROM entries WHERE unit = ? AND digest = ? AND current", unit_id, digest))

    def is_known(self, unit_id: str, digest: str) -> bool:
        """On any build."""
        return bool(self._db.value("SELECT 1 FROM entries WHERE unit = ? AND digest = ?", unit_id, digest))

    def has_failed(self, unit_id: str, digest: str) -> bool:
        """On any build, and so perhaps on a unit that this one has taken the place of."""
        earlier = (
            "SELECT id FROM units WHERE id = ?1 OR stale AND function = (SELECT function FROM units WHERE id = ?1)"
        )
        failed = "digest = ?2 AND verdict IN ('crash', 'hang', 'flaky')"
        return bool(
            self._db.value(
                f"SELECT 1 FROM entries WHERE unit IN ({earlier} UNION SELECT ?1) AND {failed}", unit_id, digest
            )
        )

    def digests_with(self, verdict: str) -> set[str]:
        return set(self._db.column("SELECT digest FROM entries WHERE verdict = ?", verdict))

    def verdict_counts(self) -> dict[str | None, int]:
        return dict(self._db.rows("SELECT verdict, count(*) FROM entries GROUP BY verdict"))

    def arrivals(self) -> dict[str, tuple[int, int]]:
        """For each unit, how many of its lifts arrived, and how many there were. An unliftable one did not arrive."""
        query = "SELECT unit, total(arrived), count(*) FROM entries WHERE verdict IS NOT NULL GROUP BY unit"
        return {unit: (int(arrived), lifts) for unit, arrived, lifts in self._db.rows(query)}

    def put(self, unit_id: str, digest: str, verdict: str | None, arrived: bool | None) -> None:
        # A second lift of an entry adds no coverage, because the first has. So the entry keeps that verdict.
        self._db.run(
            "INSERT INTO entries VALUES (?, ?, ?, ?, 1) ON CONFLICT DO UPDATE SET current = 1,"
            " arrived = coalesce(excluded.arrived, arrived),"
            " verdict = iif(verdict = 'coverage' AND excluded.verdict = 'unconfirmed', verdict,"
            " coalesce(excluded.verdict, verdict))",
            *(unit_id, digest, verdict, arrived),
        )

    def mark_all_unseen(self) -> None:
        self._db.run("UPDATE entries SET current = 0")


class Folders(Table):
    SCHEMA = """CREATE TABLE IF NOT EXISTS folders (
    unit TEXT NOT NULL, path BLOB NOT NULL, PRIMARY KEY (unit, path)
) WITHOUT ROWID"""

    def all(self) -> list[tuple[str, Path]]:
        """Each with the id of its unit."""
        return [(unit, Path(os.fsdecode(path))) for unit, path in self._db.rows("SELECT unit, path FROM folders")]

    def add(self, unit_id: str, folder: Path) -> None:
        self._db.run("INSERT OR IGNORE INTO folders VALUES (?, ?)", unit_id, os.fsencode(folder))
