"""The functions that the user wants the time to go to."""

from __future__ import annotations

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase

from bridge.errors import BridgeError
from bridge.project.functions import load_functions, match_functions
from bridge.project.project import Project


def focus_functions(project: Project, patterns: Sequence[str], files: Sequence[str]) -> list[int]:
    graph = project.graph
    chosen = [graph.index[row.symbol] for row in match_functions(load_functions(project.workspace.index), patterns)]
    for file in files:
        found = [number for number, function in graph.functions.items() if _is_file(function.file, file)]
        if not found:
            raise BridgeError(
                f"no function of the program is in {file}", "Name a source file that was compiled into it."
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _is_file(path: str, named: str) -> bool:
    return os.path.realpath(path) == os.path.realpath(named) or fnmatchcase(path, f"*/{os.path.normpath(named)}")
