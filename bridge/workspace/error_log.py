"""Errors of carve-bridge itself. The user gets one line for each kind, and the traceback goes into a file."""

from __future__ import annotations

import os
import sqlite3
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bridge.errors import BridgeError, Malformed
from bridge.workspace.caveats import Caveats
from bridge.workspace.workspace import Workspace

#: What says something about the call, the machine or the workspace, and so is no error of ours.
EXPECTED = (BridgeError, Malformed, OSError, sqlite3.DatabaseError)
_MAX_SUMMARY_CHARACTERS = 200


@dataclass(frozen=True)
class InternalError:
    """An exception as plain text, which unlike the exception can always travel between processes."""

    kind: str  # its type, and where it was raised
    message: str
    traceback: str

    @staticmethod
    def of(error: BaseException) -> InternalError:
        place = "".join(
            f" at {os.path.basename(frame.filename)}:{frame.lineno}"
            for frame in traceback.extract_tb(error.__traceback__)[-1:]
        )
        message = str(error).partition("\n")[0][:_MAX_SUMMARY_CHARACTERS]
        return InternalError(type(error).__name__ + place, message, "".join(traceback.format_exception(error)))

    def write_to(self, log: Path, during: str) -> None:
        with log.open("a", errors="backslashreplace") as file:
            file.write(f"--- {time.strftime('%Y-%m-%d %H:%M:%S')}, {during}\n{self.traceback}\n")


class ErrorLog:
    """For errors that cost one piece of work, and after which the command goes on."""

    def __init__(self, workspace: Workspace, tell: Callable[[str], None]) -> None:
        self._workspace, self._tell = workspace, tell
        self._known: set[str] = set()

    def add(self, internal_error: InternalError, during: str) -> None:
        log = self._workspace.error_log
        Caveats(self._workspace.index).add(
            {f"work was lost to an internal error, {internal_error.kind}: see {log.name}": 1}
        )
        if internal_error.kind not in self._known:
            self._known.add(internal_error.kind)
            internal_error.write_to(log, during)
            self._tell(
                f"warning: internal error while {during}: {internal_error.kind}: {internal_error.message}\n"
                f"  The rest goes on. Please report it, with {log}"
            )
