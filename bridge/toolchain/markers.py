"""Leads from the lines of a module's preprocessed text back to those of the files that were read.

Line markers follow `#line`, which generated code and amalgamations use to name files that may not be there. The
directives in the file that was really read undo that.
"""

from __future__ import annotations

import os
import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bridge.toolchain.bundle import Module
from bridge.toolchain.source_lines import unquoted

_QUOTED = rb'"((?:[^"\\]|\\.)*)"'
# 12 "../src/parse.c" 2
_MARKER = re.compile(rb"# (\d+) " + _QUOTED + rb"( [12])?")
_DIRECTIVE = re.compile(rb"[ \t]*#[ \t]*(?:line[ \t]+)?(\d+)(?:[ \t]+" + _QUOTED + rb")?")
_HAS_DIRECTIVE = re.compile(rb"#[ \t]*(?:line[ \t]+)?\d")


@dataclass(frozen=True)
class Renaming:
    """Lines of `file` that go by the name `alias` and other numbers."""

    file: str
    first: int
    count: int
    alias: str
    alias_first: int

    def place_of(self, alias: str, line: int) -> tuple[str, int] | None:
        is_inside = alias == self.alias and 0 <= line - self.alias_first <= self.count
        return (self.file, self.first + line - self.alias_first) if is_inside else None


class Places:
    def __init__(self, module: Module) -> None:
        self._module, self._read = module, dict[str, list[Renaming]]()
        self._starts, self._origins = [0], [(module.file, 1)]
        ahead = [self._renamings_in(module.file)]  # for each file that is open, those that it has still to pass
        for number, line in enumerate(module.source.split(b"\n"), 1):
            if line.startswith(b"# ") and (found := _MARKER.match(line)):
                place = self._path(found[2]), int(found[1])
                if found[3] == b" 1":
                    ahead.append(self._renamings_in(place[0]))
                elif found[3] and len(ahead) > 1:
                    ahead.pop()
                for passed, renaming in enumerate(ahead[-1]):
                    if real := renaming.place_of(*place):
                        place, ahead[-1] = real, ahead[-1][passed:]
                        break
                self._starts.append(number)
                self._origins.append(place)
        self.markers = set(self._starts)

    @property
    def renamings(self) -> list[Renaming]:
        return [renaming for renamings in self._read.values() for renaming in renamings]

    def of(self, number: int) -> tuple[str, int]:
        at = max(0, bisect_left(self._starts, number) - 1)
        file, first = self._origins[at]
        return file, first + number - self._starts[at] - 1

    def _path(self, quoted: bytes) -> str:
        return os.path.normpath(os.path.join(self._module.directory, unquoted(quoted)))

    def _renamings_in(self, file: str) -> list[Renaming]:
        if file not in self._read:
            text, starts = b"", [(1, file, 1)]
            with suppress(OSError):
                text = Path(file).read_bytes() if os.path.isfile(file) else b""
            lines = text.splitlines() if _HAS_DIRECTIVE.search(text) else []
            for number, line in enumerate(lines, 1):
                if found := _DIRECTIVE.match(line):
                    starts.append((number + 1, self._path(found[2]) if found[2] else starts[-1][1], int(found[1])))
            ends = [*(first - 1 for first, _, _ in starts[1:]), len(lines)]
            every = [
                Renaming(file, start[0], end - start[0], *start[1:]) for start, end in zip(starts, ends, strict=True)
            ]
            self._read[file] = every if len(every) > 1 else []
        return self._read[file]
