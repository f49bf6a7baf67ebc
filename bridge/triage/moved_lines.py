"""Follows a failure's lines from one build to another, so that a bug is known again after its code has moved.

Signatures hold line numbers, so each build starts with none. Lines are followed through a diff of the preprocessed
sources, which are exact for a build, while the files may have been edited since.
"""

from __future__ import annotations

import os
import re
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import takewhile
from pathlib import PurePath

from bridge.system.reports import Failure
from bridge.toolchain.source_lines import SourceLines
from passes.callgraph import CallGraph

# copy@names.c:41
_PLACE = re.compile(r"@([^<|@]+):(\d+)")
# A line that has less than this in common with the old one is another.
_LEAST_LIKENESS = 0.6
_MOST_COMPARED_LINES = 200


def files_named(failure: Failure, lines: SourceLines) -> set[str]:
    """Those that following it takes."""
    names = {name for mark in failure.marks for name, _ in _PLACE.findall(mark)}
    names.update(os.path.basename(frame.file) for frame in failure.frames)
    return {file for file in lines if os.path.basename(file) in names}


class Moves:
    """`graph` is of the new build."""

    def __init__(self, old: SourceLines, new: SourceLines, graph: CallGraph) -> None:
        self._old, self._new, self._graph = old, new, graph
        self._names = {graph.symbols[number].c_name for number in graph.functions}
        self._known: dict[str, tuple[str, dict[int, int]]] = {}

    def of(self, failure: Failure) -> Failure:
        """A line that was deleted gets a negative number."""
        frames, marks = [], failure.marks
        files = {os.path.basename(file): file for file in (*self._old, *(f.file for f in reversed(failure.frames)))}
        for frame in failure.frames:
            file, line = self._place(frame.file, frame.line)
            frames.append(replace(frame, function=self._function(frame.function, file, line), file=file, line=line))
        for old, new in set(zip(failure.frames, frames, strict=True)):
            name = re.compile(rf"(?<=[|<]){re.escape(old.function)}(?=[@|:]|$)")
            marks = tuple(name.sub(new.function, mark).replace(f"|{old.file}|", f"|{new.file}|") for mark in marks)

        def moved(found: re.Match[str]) -> str:
            return f"@{found[1]}:{self._place(files.get(found[1], ''), int(found[2]))[1]}"

        return replace(failure, frames=tuple(frames), marks=tuple(_PLACE.sub(moved, mark) for mark in marks))

    def _place(self, file: str, line: int) -> tuple[str, int]:
        if file not in self._old:
            return file, line
        if file not in self._known:
            twins = (other for other in self._new if os.path.basename(other) == os.path.basename(file))
            heir = max(twins, key=lambda other: _common_end(file, other), default=file)
            self._known[file] = heir, _line_map(self._old[file], self._new.get(heir, []))
        heir, lines = self._known[file]
        return heir, lines.get(line, -line)

    def _function(self, name: str, file: str, line: int) -> str:
        """One that was renamed goes by the name of that in which its line is now."""
        functions = self._graph.functions.items() if name not in self._names else ()
        around = (number for number, f in functions if f.file == file and f.line <= line <= f.last_line)
        return next((self._graph.symbols[number].c_name for number in around), name)


def _common_end(one: str, other: str) -> int:
    pairs = zip(reversed(PurePath(one).parts), reversed(PurePath(other).parts), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _line_map(old: list[tuple[int, str]], new: list[tuple[int, str]]) -> dict[int, int]:
    """An edited line leads to the most similar of those in its place, and one that was moved to its only copy."""
    before, after = ([text for _, text in lines] for lines in (old, new))
    changes = SequenceMatcher(None, before, after).get_opcodes()
    added: dict[str, list[int]] = {}
    for number, text in (line for tag, _, _, start, end in changes if tag != "equal" for line in new[start:end]):
        added.setdefault(text, []).append(number)
    lines: dict[int, int] = {}
    for tag, first, last, start, end in changes:
        edited = [line for line in new[start:end][:_MOST_COMPARED_LINES] if line[1] not in before[first:last]]
        for offset, (number, text) in enumerate(old[first:last]):
            if tag == "equal":
                lines[number] = new[start + offset][0]
            elif text in added:
                lines[number] = min(added[text], key=lambda other: abs(other - number))
            elif edited and last - first <= _MOST_COMPARED_LINES:
                likeness, nearest = max((_likeness(text, other), at) for at, other in edited)
                lines |= {number: nearest} if likeness >= _LEAST_LIKENESS else {}
    return lines


def _likeness(old: str, new: str) -> float:
    """The share of the old line that is left. A fix mostly adds to it."""
    return sum(block.size for block in SequenceMatcher(None, old, new, False).get_matching_blocks()) / len(old)
