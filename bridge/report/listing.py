"""The sources as the page shows them. Lines that fare alike make one element, which keeps a large page quick."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from bridge.project.lcov import FileCoverage
from bridge.report.sources import Sources

if TYPE_CHECKING:
    from bridge.project.lines import LineCoverage

MOST_SOURCE_BYTES = 24 << 20
# The browser lays out only the blocks that are in sight.
_BLOCK_LINES = 250
_MARKS = {"hit": " ", "part": "~", "miss": "-", "": " "}


@dataclass(frozen=True)
class Stretch:
    state: str  # "hit", "part" if it has a branch that was never taken, "miss", or empty if it is no code
    anchor: str
    text: bytes


@dataclass(frozen=True)
class Block:
    numbers: str
    stretches: list[Stretch]


@dataclass(frozen=True)
class ListedFile:
    path: str
    name: str
    anchor: str
    coverage: FileCoverage
    lines: list[bytes]  # empty if it is not shown
    changed: float


class Listing:
    """The files with the most lines still to reach come first. `places` are those that the page links to."""

    def __init__(self, sources: Sources, counted: LineCoverage | None, places: Iterable[tuple[str, int]]) -> None:
        self._files: dict[str, ListedFile] = {}
        self._places = {place: counted.place_of(*place) for place in places} if counted else {}
        self._linked, files = defaultdict(set), counted.files if counted else {}
        for path, line in self._places.values():
            self._linked[path].add(line)
        room = MOST_SOURCE_BYTES
        for path, coverage in sorted(files.items(), key=lambda item: (item[1].reached - len(item[1].lines), item[0])):
            lines, changed = sources.lines(path)
            size = sum(map(len, lines))
            lines, room = (lines, room - size) if size <= room else ([], room)
            name = str(sources.relative(path) or path)
            self._files[path] = ListedFile(path, name, f"s{len(self._files)}", coverage, lines, changed)

    @property
    def files(self) -> list[ListedFile]:
        return list(self._files.values())

    def anchor(self, path: str, line: int) -> str:
        """Empty if that line is not shown."""
        path, line = self._places.get((path, line), ("", 0))
        file = self._files.get(path)
        return f"{file.anchor}-{line}" if file and 0 < line <= len(file.lines) else ""

    def blocks(self, file: ListedFile) -> Iterator[Block]:
        linked = self._linked[file.path]
        for first in range(1, len(file.lines) + 1, _BLOCK_LINES):
            states = {n: _state(file.coverage, n) for n in range(first, min(first + _BLOCK_LINES, len(file.lines) + 1))}
            stretches = [
                Stretch(
                    state, f"{file.anchor}-{line}" if line else "", b"".join(file.lines[n - 1] + b"\n" for n, _ in same)
                )
                for (state, line), same in groupby(
                    states.items(), lambda item: (item[1], item[0] * (item[0] in linked))
                )
            ]
            yield Block("\n".join(f"{n} {_MARKS[state]}" for n, state in states.items()), stretches)


def _state(coverage: FileCoverage, line: int) -> str:
    if not coverage.lines.get(line):
        return "miss" if line in coverage.lines else ""
    return "part" if line in coverage.branches and not all(coverage.branches[line].values()) else "hit"
