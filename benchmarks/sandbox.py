"""Runs a peer, or the judge's replays, on one core and under bubblewrap."""

from __future__ import annotations

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from benchmarks.footprint import measuring

ROOT = Path(__file__).resolve().parent.parent
# A run that is this late has hung.
_GRACE_SECONDS = 30


def run_on_core(
    core: int, command: Sequence[str | Path], folder: Path, seconds: float, env: Mapping[str, str]
) -> dict[str, float]:
    """Its output goes to `log` in the folder. Returns its footprint."""
    footprint: dict[str, float] = {}
    with (folder / "log").open("ab") as log:
        process = subprocess.Popen(
            ["taskset", "-c", str(core), *command],
            cwd=folder,
            env={**os.environ, **env},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        with measuring(process.pid, folder, seconds, footprint), suppress(subprocess.TimeoutExpired):
            process.wait(seconds + _GRACE_SECONDS)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    return footprint


def confined(command: Sequence[str | Path], folder: Path) -> list[str | Path]:
    """It can write only in `folder`, starts in its empty subfolder `cwd`, and has no network and no privileges."""
    (folder / "cwd").mkdir(exist_ok=True)
    mounts = ["--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc", "--bind", str(folder), str(folder)]
    rules = ["--unshare-all", "--cap-drop", "ALL", "--die-with-parent", "--new-session", "--chdir", str(folder / "cwd")]
    variables = ["--setenv", "PYTHONPATH", str(ROOT), "--setenv", "TMPDIR", str(folder)]
    return ["bwrap", *mounts, *rules, *variables, "prlimit", f"--fsize={1 << 30}", *command]
