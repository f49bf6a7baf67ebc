"""Where a workspace's program is now."""

import os
from pathlib import Path

from bridge.errors import BridgeError
from bridge.workspace.workspace import Workspace


def is_recorded(workspace: Workspace) -> bool:
    return workspace.exists and workspace.index.facts.program() is not None


def recorded_program(workspace: Workspace) -> Path:
    """It is looked for beside the workspace first, since the two may have been moved together."""
    program = workspace.index.facts.program()
    if not program:
        raise BridgeError(
            f"nothing has been recorded in {workspace.root}", "Start with: carve-bridge record -- ./PROGRAM ARGUMENTS"
        )
    for path in (Path(os.path.normpath(workspace.root / program.relative)), Path(program.path)):
        if path.is_file():
            return path
    raise BridgeError(
        f"the recorded program {program.path} is gone",
        "Build it again, or name its new place with: carve-bridge record",
    )


def was_rebuilt(workspace: Workspace) -> bool:
    """A quick look, for commands that only read."""
    program = workspace.index.facts.program()
    try:
        files = ((str(recorded_program(workspace)), program.changed), *program.libraries) if program else ()
    except BridgeError:
        return False
    return any(os.path.exists(path) and os.stat(path).st_mtime_ns != changed for path, changed in files)
