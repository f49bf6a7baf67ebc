"""The program's source files, as far as this machine has them. A frame names one by where it was built."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from bridge.system.reports import Frame
from bridge.workspace.workspace import Workspace

_AROUND_LINES = 4
_MAX_SOURCE_BYTES = 64 << 20  # several times the largest amalgamations
_MAX_LINE_BYTES = 400


@dataclass(frozen=True)
class Excerpt:
    lines: tuple[tuple[int, bytes], ...]  # each with its number
    changed: float  # when the file last did


def _repository_around(folder: Path) -> Path | None:
    return next((parent for parent in (folder, *folder.parents) if (parent / ".git").exists()), None)


def source_root(file: str) -> Path:
    """The git repository of a source file. Without one, the current folder if it is in there, or else its own."""
    folder = Path(file).parent
    return _repository_around(folder) or (Path.cwd() if folder.is_relative_to(Path.cwd()) else folder)


class Sources:
    """`root` is the git repository that the user is in, or else the folder that they are in."""

    def __init__(self, workspace: Workspace) -> None:
        self.root = _repository_around(Path.cwd()) or Path.cwd()
        self._homes = (workspace.root.parent, self.root)

    def find(self, file: str) -> Path | None:
        """A tree that was moved, or checked out elsewhere, is recognized by the longest end of the path."""
        parts = Path(file).parts
        moved = (home.joinpath(*parts[start:]) for start in range(1, len(parts)) for home in self._homes)
        return next((path for path in (Path(file), *moved) if os.path.isfile(path)), None)

    def relative(self, file: str) -> Path | None:
        """None for a file outside the root, such as a system header."""
        path = self.find(file) or Path(file)
        inside = (form for form in (path, Path(os.path.realpath(path))) if form.is_relative_to(self.root))
        return next((form.relative_to(self.root) for form in inside), None)

    def lines(self, file: str, first: int = 1, last: int | None = None) -> tuple[list[bytes], float]:
        """With the time of its last change. There are none if it cannot be read."""
        path = self.find(file)
        if not path or not os.access(path, os.R_OK) or (status := path.stat()).st_size > _MAX_SOURCE_BYTES:
            return [], 0
        lines = path.read_bytes().splitlines()[first - 1 : last]
        return [line[:_MAX_LINE_BYTES] for line in lines], status.st_mtime

    def excerpt(self, frame: Frame) -> Excerpt | None:
        first = max(1, frame.line - _AROUND_LINES)
        lines, changed = self.lines(frame.file, first, frame.line + _AROUND_LINES)
        return Excerpt(tuple(enumerate(lines, first)), changed) if first <= frame.line < first + len(lines) else None
