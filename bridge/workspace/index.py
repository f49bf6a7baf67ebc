"""The SQLite index. Files are written before the rows that name them, so a row never names what is not there."""

from contextlib import AbstractContextManager
from pathlib import Path

from bridge.workspace.tables.account import Account
from bridge.workspace.tables.database import Database, Table
from bridge.workspace.tables.entries import Entries, Folders
from bridge.workspace.tables.facts import Facts
from bridge.workspace.tables.findings import Findings, Signatures, UnconfirmedCrashes
from bridge.workspace.tables.inputs import Inputs
from bridge.workspace.tables.inspections import FallibleCalls, Inspections
from bridge.workspace.tables.queue import Queue, Seeds
from bridge.workspace.tables.statistics import Counts, FuzzingStats, Progress
from bridge.workspace.tables.units import Functions, Outdated, Units


class Index:
    def __init__(self, path: Path) -> None:
        self._db = db = Database(path)
        self.facts, self.inputs = Facts(db), Inputs(db)
        self.functions, self.units, self.outdated = Functions(db), Units(db), Outdated(db)
        self.entries, self.folders = Entries(db), Folders(db)
        self.findings, self.signatures, self.unconfirmed = Findings(db), Signatures(db), UnconfirmedCrashes(db)
        self.queue, self.seeds, self.account = Queue(db), Seeds(db), Account(db)
        self.inspections, self.fallible_calls = Inspections(db), FallibleCalls(db)
        self.counts, self.progress, self.fuzzing_stats = Counts(db), Progress(db), FuzzingStats(db)

    def create(self) -> None:
        self._db.create("".join(f"{table.SCHEMA};\n" for table in vars(self).values() if isinstance(table, Table)))

    def add_missing_in_memory(self) -> None:
        """For an older workspace that cannot be written, and so not migrated."""
        present = self._db.column("SELECT name FROM sqlite_master")
        for name in {"queue", "seeds", "account", "outdated", "inspections", "fallible_calls"}.difference(present):
            self._db.run(getattr(self, name).SCHEMA.partition(";")[0].replace("TABLE", "TEMP TABLE", 1))

    def close(self) -> None:
        self._db.close()

    def transaction(self) -> AbstractContextManager[None]:
        """All or nothing. One inside another is part of the outer one."""
        return self._db.transaction()
