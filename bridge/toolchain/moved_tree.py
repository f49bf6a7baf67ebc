"""Lets a tree that was checked out in another folder use what was compiled in its first one.

Its modules are compiled under their first paths, and the paths that come out are turned back.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.toolchain.bundle import Module
from bridge.toolchain.source_lines import own_files
from passes.facts import ModuleFacts

# 12 "/src/prog/parse.c" 2          or          __assert_fail ("n > 0", "/src/prog/parse.c", 12, __extension__ ...
_PATH = rb'"%s(?=/[^"\n]*"(?:[ \d]*$|, \d+, __extension__ __PRETTY_FUNCTION__))'


@dataclass(frozen=True)
class Move:
    home: str = ""
    here: str = ""

    def __bool__(self) -> bool:
        return self.home != self.here

    def at_home(self, module: Module) -> Module:
        """Of the paths in the program's strings, only those of `assert` are changed. Others may name its data."""
        if not self:
            return module
        path = re.compile(_PATH % re.escape(os.fsencode(self.here)), re.MULTILINE)
        source = path.sub(lambda _: b'"' + os.fsencode(self.home), module.source)
        return replace(module, source=source, directory=_moved(module.directory, self.here, self.home))

    def back(self, path: str) -> str:
        return _moved(path, self.home, self.here) if self else path

    def facts_here(self, facts: ModuleFacts) -> ModuleFacts:
        symbols = (
            replace(one, function=replace(one.function, file=self.back(one.function.file))) if one.function else one
            for one in facts.symbols
        )
        return replace(facts, symbols=tuple(symbols)) if self else facts


def move_between(first: Path, now: Path, modules: Sequence[Module]) -> Move:
    """From two paths of one program. There is none if a path could not be turned back."""
    while first.name == now.name and first.name:
        first, now = first.parent, now.parent
    if not (first.name and now.name and any(Path(module.directory).is_relative_to(now) for module in modules)):
        return Move()
    paths = {Path(path) for module in modules for path in (module.directory, *own_files(module))}
    is_ambiguous = any(path.is_relative_to(first) and not path.is_relative_to(now) for path in paths)
    return Move() if is_ambiguous or first.is_relative_to(now) else Move(str(first), str(now))


def _moved(path: str, old: str, new: str) -> str:
    return new + path[len(old) :] if f"{path}/".startswith(f"{old}/") else path
