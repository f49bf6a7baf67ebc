"""Moves the files of a captured run into one folder, and rewrites the words that name them.

What lay outside the run's folder goes below `outsideN/`, and keeps its place among its neighbours, so that includes
still work.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from bridge.suite.capture import CapturedRun, TouchedPath
from bridge.system.discover import is_outside

# A path starts a word, or follows `-f`, `./` or a character that is rare in a name.
_BEFORE = r"(?:(?<![\w./~+-])|(?<=^-[A-Za-z])|(?<=^\./))"
_AFTER = r"(?![\w.~+-])"
_UPWARD = re.compile(r"(?:\.\./)*\.\.(?=/|$)")


class Relocation:
    def __init__(self, run: CapturedRun, words: Iterable[str]) -> None:
        """`words` are those that may have led the program to a path outside."""
        self._run = run
        contents = (run.stdin, *(item.data or b"" for item in run.touched))
        texts = [*words, *map(os.fsdecode, filter(_is_text, contents))]
        groups = defaultdict(list)
        for path in (item.path for item in run.touched):
            if is_outside(os.path.normpath(path)) and not self._is_home(path) and (top := _top_of(path)):
                groups[top].append(path)
        named = (paths for top, paths in groups.items() if any(top in text for text in texts))
        self._aliases = {run.folder: "."} if run.folder != "/" else {}
        self._aliases |= {self._anchor_of(paths): f"outside{number}" for number, paths in enumerate(named, 1)}
        anchors = "|".join(map(re.escape, sorted(self._aliases, key=len, reverse=True))) or "(?!)"
        # A word that climbs out of its anchor would climb out of the run's folder.
        self._pattern = re.compile(rf"{_BEFORE}({anchors}){_AFTER}(?!/\.\.(?:/|$))")

    def word(self, word: str) -> str:
        return self._pattern.sub(lambda found: self._aliases[found[1]], word)

    def contents(self, data: bytes) -> bytes:
        """Only the whole path of something that the run has touched is rewritten in a file."""
        if not _is_text(data):
            return data
        leaves = (item.path for item in self._run.touched if not item.is_folder and is_outside(item.path))
        for path in sorted(leaves, key=len, reverse=True):
            data = data.replace(os.fsencode(path), os.fsencode(self.word(path)))
        return data

    def files(self) -> Iterator[tuple[str, TouchedPath]]:
        """Files and folders by their new names, with the folders that a path passes through before a `..`."""
        for item in self._run.touched:
            moved = self.word(item.path)
            passed = (
                TouchedPath(moved[: found.start()], is_folder=True) for found in re.finditer(r"/\.\.(?=/|$)", moved)
            )
            for path, what in ((moved, item), *((folder.path, folder) for folder in passed)):
                name = os.path.normpath(path)
                if name != "." and not is_outside(name) and (what.is_folder or what.data is not None):
                    yield name + "/" * what.is_folder, what

    def _is_home(self, path: str) -> bool:
        return all(f"{form}/".startswith(self._run.folder + "/") for form in (path, os.path.normpath(path)))

    def _anchor_of(self, paths: list[str]) -> str:
        """The deepest folder that holds them all, and all that they pass through."""
        folders = {item.path for item in self._run.touched if item.is_folder}
        places = []
        for path in paths:
            whole = os.path.normpath(path)
            places.append(whole if path in folders or whole == _top_of(path) else os.path.dirname(whole))
            places += (os.path.normpath(path[: found.end()]) for found in re.finditer(r"[^./]/\.\.(?=/|$)", path))
        common = os.path.commonpath(places)
        return common if common.strip("/") else _top_of(paths[0])


def _top_of(path: str) -> str:
    """`/tmp` or `../..`"""
    whole = os.path.normpath(path)
    if upward := _UPWARD.match(whole):
        return upward[0]
    return "".join(re.findall(r"^/[^/]+", whole))


def _is_text(data: bytes) -> bool:
    return b"/" in data and b"\0" not in data
