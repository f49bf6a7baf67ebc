"""Which functions have other code than at the base revision, and on which lines.

The two builds are compared as unoptimized IR, where macros, types and constants have become code. A grammar that
`#line` names is compared by its lines.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from bridge.processes import ToolFailed
from bridge.project.changes.base import Base, Pair
from bridge.project.changes.diffs import added_lines, lines_in
from bridge.project.project import Project
from bridge.toolchain.bundle import Module
from bridge.toolchain.cache import in_parallel
from bridge.toolchain.fuzz_target import is_glue
from bridge.toolchain.source_lines import MARKER
from passes.outline import Outline, Place

_SPACE_AROUND_LINES = re.compile(rb"[ \t]*\n\s*")


@dataclass(frozen=True)
class Change:
    """The functions and the lines that differ, each with the edges that lead to changed code in it."""

    functions: dict[int, set[int]] = field(default_factory=dict)
    lines: dict[Place, set[int]] = field(default_factory=dict)


class Differences:
    """They are found with clang's front end alone. Only `change` needs the program's variants."""

    def __init__(self, project: Project, base: Base) -> None:
        self.base, self._project, self._build = base, project, project.build
        self.unfollowed = list(base.unfollowed)
        self._outline, self._text = cache(self._outline_of), cache(lines_in)
        # By module and name. A variable has no lines.
        self._found: dict[tuple[int, str], list[Place]] = {}
        pairs = [pair for pair in base.pairs if not (is_glue(pair.after.file) or _has_same_text(pair))]
        earlier = [(pair.before, self._build.labels[pair.number]) for pair in pairs if pair.before]
        earlier += [(module, "") for module in base.removed if pairs]
        sides = [*earlier, *((pair.after, self._build.labels[pair.number]) for pair in pairs)]
        outlines = in_parallel(lambda side: self._outline(*side), sides)
        for pair in pairs:
            self._compare(pair, outlines[: len(earlier)])
        for number, files in base.by_lines.items():
            self._compare_lines(number, files)

    @property
    def is_empty(self) -> bool:
        return not (self._found or self.unfollowed)

    def _outline_of(self, module: Module, label: str) -> Outline:
        """An empty one for a module that cannot be read. All that the other side has then counts as changed."""
        try:
            return Outline(self._build.front_end(module, label))
        except (ToolFailed, AssertionError, ValueError, LookupError):
            if not any(module is pair.before for pair in self.base.pairs) and label:
                self.unfollowed.append(f"the code of {os.path.relpath(module.file)} cannot be compared")
            return Outline("")

    def _current(self, number: int) -> Outline:
        return self._outline(self._build.program.modules[number], self._build.labels[number])

    def _compare(self, pair: Pair, earlier: list[Outline]) -> None:
        """A function may have moved here from any of the `earlier` modules."""
        label = self._build.labels[pair.number]
        after, own = self._outline(pair.after, label), [self._outline(pair.before, label)] if pair.before else []
        for name in after.names:
            before = next((outline for outline in (*own, *earlier) if outline.has(name)), None)
            if not before or not after.is_same(name, before):
                self._found[pair.number, name] = after.differing_lines(name, before) if name in after.functions else []

    def _compare_lines(self, number: int, files: Iterable[str]) -> None:
        outline, changed = self._current(number), self.base.revision.changed
        edited = {(file, line) for file in files for line in added_lines(changed[file], file)}
        real = cache(lambda file: os.path.realpath(self._build.move.back(file)))
        for name in outline.functions:
            if lines := [
                (file, line) for file, line in outline.differing_lines(name, None) if (real(file), line) in edited
            ]:
                self._found.setdefault((number, name), []).extend(lines)
        names = ", ".join(sorted(map(os.path.relpath, files)))
        self.unfollowed.append(f"{names} was compared only by its lines, which misses macros, types and tables")

    def change(self) -> Change:
        """What is no function of the program, such as a table, changes the lines that name it."""
        graph, lines = self._project.graph, defaultdict[tuple[int, str], list[Place]](list)
        pending, seen = list(self._found), set(self._found)
        for key in pending:
            module, name = key
            if self._number_of(*key) in graph.functions:
                lines[key] += self._found.get(key, ())
                continue
            for user in self._users_of(module, name):
                if (
                    user[1] in (outline := self._current(user[0])).functions
                    and self._number_of(*user) in graph.functions
                ):
                    lines[user] += outline.lines_naming(user[1], name)
                elif user not in seen:
                    seen.add(user)
                    pending.append(user)
        if self._found and not lines:
            self.unfollowed.append("what has changed is used by no function, or only before `main`")
        change = Change()
        for (module, name), places in lines.items():
            self._add(change, self._number_of(module, name), self._current(module), name, places)
        return change

    def _number_of(self, module: int, name: str) -> int:
        index = self._project.graph.index
        return index.get(f"{name}@{self._build.labels[module]}", index.get(name, -1))

    def _users_of(self, module: int, name: str) -> Iterator[tuple[int, str]]:
        graph, number = self._project.graph, self._number_of(module, name)
        for other in {module, *map(graph.module_of, graph.referrers[number] if number >= 0 else ())}:
            yield from ((other, user) for user in self._current(other).users_of(name))

    def _add(self, change: Change, number: int, outline: Outline, name: str, places: list[Place]) -> None:
        graph = self._project.graph
        if is_glue(graph.functions[number].file):
            return
        own, edges = graph.edges[number], outline.edges_of(name) if name in outline.functions else {}
        in_function = change.functions.setdefault(number, set())
        for file, line in places:
            leading = {own[edge] for edge in edges.get((file, line), ()) if edge < len(own)}
            in_function |= leading
            place = self._build.move.back(file), line
            # A closing brace has code too, and an exception may be the only way to a destructor.
            if leading and re.search(rb"\w", b"".join(self._text(place[0])[line - 1 : line]) or b"unknown"):
                change.lines.setdefault(place, set()).update(leading)


def _has_same_text(pair: Pair) -> bool:
    """But for comments, blank lines and indentation."""

    def bare(module: Module) -> tuple[object, bytes]:
        return module.flags, _SPACE_AROUND_LINES.sub(b"\n", MARKER.sub(b"", module.source)).strip()

    return pair.before is not None and bare(pair.before) == bare(pair.after)
