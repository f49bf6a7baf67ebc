"""Starts other programs so that none outlives this one, even after SIGKILL."""

import ctypes
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from bridge.errors import BridgeError

_PR_SET_PDEATHSIG = 1
# Compiling one very large file with ASan takes minutes.
TOOL_TIMEOUT_SECONDS = 3600
_prctl = ctypes.CDLL(None).prctl
_running: set[subprocess.Popen[bytes]] = set()


class ToolFailed(BridgeError):
    def __init__(self, fact: str, output: str) -> None:
        super().__init__(fact, "\n".join(output.strip().splitlines()[-20:]))
        self.output = output


def die_with_parent(number: int = signal.SIGKILL) -> None:
    _prctl(_PR_SET_PDEATHSIG, number)


def run_tool(
    command: Sequence[str | Path],
    purpose: str,
    stdin: bytes = b"",
    cwd: Path | None = None,
    env: Mapping[str, str | None] | None = None,
    seconds: float = TOOL_TIMEOUT_SECONDS,
) -> bytes:
    """Runs a compiler or the like, and returns its output. `purpose` completes "could not ...". A variable of
    None is unset."""
    pipe = subprocess.PIPE
    # The second would edit each command of clang, and no cache would know.
    given = {**os.environ, "LC_ALL": "C", "CCC_OVERRIDE_OPTIONS": None, **(env or {})}
    english = {name: value for name, value in given.items() if value is not None}
    try:
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=cwd, env=english, preexec_fn=die_with_parent
        )
    except FileNotFoundError as error:
        raise BridgeError(f"could not {purpose}: {command[0]} is missing", "Run: carve-bridge doctor") from error
    _running.add(process)
    try:
        output, errors = process.communicate(stdin, seconds)
    except subprocess.TimeoutExpired as error:
        raise BridgeError(f"could not {purpose}: {command[0]} ran for over {seconds:.0f} s") from error
    finally:
        process.kill()
        process.wait()
        _running.discard(process)
    if process.returncode:
        raise ToolFailed(f"could not {purpose}", errors.decode(errors="replace"))
    return output


def run_make(words: Sequence[str], folder: Path, purpose: str) -> None:
    """Without the flags of a make that has started this command."""
    run_tool(["make", *words], purpose, cwd=folder, env=dict.fromkeys(("MAKEFLAGS", "MFLAGS", "MAKELEVEL"), ""))


def stop_tools() -> None:
    """Ends the tools that other threads are waiting for."""
    for process in list(_running):
        process.kill()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0))
