"""Asks git which functions have changed."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from pathlib import Path

from bridge.errors import BridgeError
from bridge.processes import ToolFailed, run_tool
from passes.callgraph import CallGraph

# @@ -10,2 +12,3 @@ static int parse(
_HUNK = re.compile(rb"^@@ -\S+ \+(\d+)(?:,(\d+))? @@", re.MULTILINE)


def changed_functions(graph: CallGraph, revision: str) -> list[int]:
    """Those whose lines differ between `revision` and the working tree of the repository around the current folder."""
    try:
        top = Path(
            os.fsdecode(run_tool(["git", "rev-parse", "--show-toplevel"], "find the git repository").rstrip(b"\n"))
        )
        commit = run_tool(
            ["git", "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}"],
            f"find the revision {revision}",
        )
    except ToolFailed as failure:
        raise BridgeError(
            failure.fact, "Run this in the program's repository. A shallow clone may lack the revision."
        ) from failure
    diff = [
        "git",
        "--literal-pathspecs",
        "diff",
        "--no-ext-diff",
        "--no-color",
        "--no-renames",
        commit.decode().strip(),
    ]
    edited, untracked = (
        {
            os.path.realpath(top / os.fsdecode(name))
            for name in run_tool(command, "list the changed files", cwd=top).split(b"\0")
            if name
        }
        for command in ([*diff, "--name-only", "-z"], ["git", "ls-files", "--others", "--exclude-standard", "-z"])
    )
    by_file: dict[str, list[int]] = defaultdict(list)
    for number, function in graph.functions.items():
        by_file[os.path.realpath(function.file)].append(number)
    changed = [number for file in untracked & by_file.keys() for number in by_file[file]]
    for file in sorted(edited & by_file.keys()):
        hunks = _HUNK.findall(run_tool([*diff, "-U0", "--", file], f"compare {file}", cwd=top))
        spans = [(int(start), int(start) + max(int(count or 1), 1) - 1) for start, count in hunks]
        functions = ((number, graph.functions[number]) for number in by_file[file])
        changed += (
            number for number, f in functions if any(first <= f.last_line and f.line <= last for first, last in spans)
        )
    return changed
