"""The single values of a workspace."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from bridge.workspace import serial
from bridge.workspace.settings import Settings
from bridge.workspace.tables.database import Table


@dataclass(frozen=True)
class RecordedProgram:
    name: str  # as the user typed it
    path: str
    relative: str  # to the workspace
    changed: int  # its time of modification, in nanoseconds
    digest: str = ""  # of what it was built from. Format 1 may lack it
    libraries: tuple[tuple[str, int], ...] = ()  # its own, each with its time of modification


@dataclass(frozen=True)
class JudgedBuild:
    """The one that the findings were last replayed on. The units may be of an earlier one."""

    id: str  # changes with the program and its prebuilt libraries, and not with carve-bridge or the settings
    stamp: str  # empty while they are being replayed
    changed: int
    since: float = 0  # the start of the first command that has used it
    open_before: tuple[str, ...] = ()  # the crashes that failed on the build before it


class Facts(Table):
    SCHEMA = "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID"

    def program(self) -> RecordedProgram | None:
        stored = self._get("program")
        return serial.loads(RecordedProgram, stored) if stored else None

    def judged_build(self) -> JudgedBuild | None:
        stored = self._get("judged build")
        return serial.loads(JudgedBuild, stored) if stored else None

    def references(self) -> dict[str, list[str]]:
        """For each function, those that it names."""
        references: dict[str, list[str]] = json.loads(self._get("references") or "{}")
        return references

    def settings(self) -> Settings | None:
        stored = self._get("settings")
        return serial.loads(Settings, stored) if stored else None

    def stamp(self) -> str | None:
        """Of the build and the settings that the units were carved with. None while they are being carved again."""
        stamp: str | None = self._get("stamp")
        return stamp

    def checked(self) -> str:
        """Names the build whose caveats have the results of its checks."""
        return str(self._get("checked") or "")

    def set_checked(self, build: str) -> None:
        self._set("checked", build)

    def comparison(self) -> str:
        return str(self._get("comparison") or "")

    def set_comparison(self, comparison: str | None) -> None:
        self._set("comparison", comparison)

    def detectors(self) -> list[str]:
        """Those of the last campaign."""
        return str(self._get("detectors") or "").split()

    def set_detectors(self, names: list[str]) -> None:
        self._set("detectors", " ".join(names))

    def after_failed_calls(self) -> bytes:
        """The edges of the runs in which a call was made to fail."""
        return bytes(self._get("after failed calls") or b"")

    def set_after_failed_calls(self, levels: bytes) -> None:
        self._set("after failed calls", levels)

    def edge_count(self) -> int:
        return int(self._get("edges") or 0)

    def reached(self) -> bytes:
        return bytes(self._get("reached") or b"")

    def glue(self) -> bytes:
        """The edges of drivers and of the `main` for fuzz targets."""
        return bytes(self._get("glue") or b"")

    def seed_coverage(self) -> bytes:
        return bytes(self._get("seed coverage") or b"")

    def set_build(self, program: RecordedProgram, settings: Settings, stamp: str) -> None:
        with self._db.transaction():
            self._set("program", serial.dumps(program))
            self.set_settings(settings)
            self._set("stamp", stamp)

    def set_settings(self, settings: Settings) -> None:
        self._set("settings", serial.dumps(settings))

    def set_judged_build(self, build: JudgedBuild) -> None:
        self._set("judged build", serial.dumps(build))

    def set_references(self, references: dict[str, list[str]]) -> None:
        self._set("references", json.dumps(references))

    def clear_stamp(self) -> None:
        self._set("stamp", None)

    def set_edge_count(self, edges: int) -> None:
        self._set("edges", edges)

    def set_reached(self, levels: bytes) -> None:
        self._set("reached", levels)

    def set_glue(self, levels: bytes) -> None:
        self._set("glue", levels)

    def set_seed_coverage(self, levels: bytes) -> None:
        self._set("seed coverage", levels)

    def _get(self, name: str) -> Any:
        return self._db.value("SELECT value FROM facts WHERE name = ?", name)

    def _set(self, name: str, value: object) -> None:
        self._db.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, value)
