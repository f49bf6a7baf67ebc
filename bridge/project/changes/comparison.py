"""What the last campaign has found out about a change. It is stored whole, so a report needs neither git nor clang."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

from bridge.workspace import serial
from bridge.workspace.index import Index


class BaselineState(Enum):
    NEW = "new"
    OLD = "old"
    FIXED = "fixed"


@dataclass(frozen=True)
class ChangedLine:
    file: str
    line: int
    is_reached: bool


@dataclass(frozen=True)
class DiffRow:
    mark: str  # +, - or a space
    line: int  # in the file as it is now. A removed line has that of the next
    text: bytes


@dataclass(frozen=True)
class FileDiff:
    file: str
    rows: tuple[DiffRow, ...]
    left_out: int = 0  # rows


@dataclass(frozen=True)
class Comparison:
    revision: str = ""  # as the user has named it. Without one, only the findings have ages
    commit: str = ""
    ages: tuple[tuple[str, BaselineState], ...] = ()  # by the ids of the findings
    why_history: str = ""  # has told their ages, and not the base's build
    functions: tuple[str, ...] = ()
    lines: tuple[ChangedLine, ...] = ()
    diffs: tuple[FileDiff, ...] = ()
    caveats: tuple[str, ...] = ()
    build: str = ""

    def lines_that(self, are_reached: bool) -> list[ChangedLine]:
        return [line for line in self.lines if line.is_reached is are_reached]


def store_comparison(index: Index, comparison: Comparison | None) -> None:
    index.facts.set_comparison(serial.dumps(replace(comparison, build=_build_of(index))) if comparison else None)


def stored_comparison(index: Index) -> Comparison | None:
    """None once the workspace has gone on to another build."""
    comparison = serial.loads(Comparison, stored) if (stored := index.facts.comparison()) else None
    return comparison if comparison and comparison.build == _build_of(index) else None


def _build_of(index: Index) -> str:
    return build.id if (build := index.facts.judged_build()) else ""
