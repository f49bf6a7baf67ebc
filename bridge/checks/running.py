"""Runs entries of a unit through its checks, in a process of their own."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.carving.replay import BrokenUnit
from bridge.checks.building import CHECKER, build_names, engine_for
from bridge.checks.sources import Check, Form
from bridge.engines.emit import DRIVER
from bridge.engines.engine import Session
from bridge.engines.folder import lay_out
from bridge.engines.python_side import support_files
from bridge.processes import die_with_parent
from bridge.slots.plan import RunnableUnit
from bridge.system.executor import Executor
from bridge.system.sanitizer import FOR_ENGINES
from bridge.system.target import Target
from bridge.workspace.settings import NO_SANDBOX_VARIABLE

# From runtime/executor/checks.h.
_FAILED = "check failed: "
_SECONDS, _SECONDS_PER_ENTRY = 30, 0.5


@dataclass(frozen=True)
class Violation:
    place: str  # such as `AssertionError at parse.py:7`
    message: str

    def __str__(self) -> str:
        return self.place + f": {self.message}" * bool(self.message)


def harness_of(target: Target, checks: Sequence[Check]) -> dict[str, Path]:
    """Its files, by their names in its folder."""
    return {file: target.builds[name] for file, name in build_names(checks).items()}


def scripts_of(runnable: RunnableUnit, checks: Sequence[Check]) -> Mapping[str, str]:
    """The files beside it. A check keeps its file's name, and finds its neighbours where this machine has them."""
    files = {
        f"build/{number}/{os.path.basename(check.path)}": check
        for number, check in enumerate(checks)
        if check.form is Form.PYTHON
    }
    folders = ascii([os.path.dirname(check.path) for check in files.values()])
    driver = f"import sys\nimport carved\n\nsys.path += {folders}\ncarved.fuzz({{}})\n"
    sources = {name: check.source for name, check in files.items()}
    return {**support_files(runnable, list(files)), DRIVER: driver, **sources}


def violations(
    executor: Executor, runnable: RunnableUnit, checks: Sequence[Check], entries: Sequence[bytes]
) -> list[Violation | None]:
    """For entries on which the call itself returns. Raises BrokenUnit if a check cannot run."""
    if not entries:
        return []
    with tempfile.TemporaryDirectory(dir=executor.server.report_folder, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        given = {f"entries/{number}": entry for number, entry in enumerate(entries)}
        files, harness = [folder / file for file in given], harness_of(executor.target, checks)
        scripts = scripts_of(runnable, checks) if engine_for(checks).has_driver else {}
        lay_out(folder, harness, scripts, {**given, "unit.bin": runnable.file()})
        variables = engine_for(checks).command(Session(folder, folder, folder / "failures", 0)).variables | {
            "CARVE_UNIT": str(folder / "unit.bin"),
            "CARVE_SCRATCH": name,
            "ASAN_OPTIONS": f"{FOR_ENGINES}:symbolize=0",
            NO_SANDBOX_VARIABLE: str(int(not executor.target.sandbox)),
        }
        words = [str(folder / CHECKER)] if CHECKER in harness else [sys.executable, DRIVER, "--check"]
        _run([*words, *map(str, files)], folder, variables, checks)
        return [_violation_of(file.read_bytes().decode(errors="replace")) for file in files]


def _run(words: list[str], folder: Path, variables: dict[str, str], checks: Sequence[Check]) -> None:
    paths, seconds = ", ".join(check.path for check in checks), _SECONDS + _SECONDS_PER_ENTRY * len(words)
    try:
        done = subprocess.run(
            words,
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=seconds,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
    except subprocess.TimeoutExpired as error:
        raise BrokenUnit(f"{paths} did not end within {seconds:.0f} s", "Look for an endless loop in it.") from error
    if done.returncode:
        last = done.stdout.decode(errors="replace").strip().rpartition("\n")[2]
        raise BrokenUnit(f"{paths} cannot run: {last or f'status {done.returncode}'}", "Mend it, and go on.")


def _violation_of(kind: str) -> Violation | None:
    if kind and not kind.startswith(_FAILED):
        return Violation(f"{kind} in a check", "it is in the check itself, or in a function that this calls")
    place, _, message = kind.removeprefix(_FAILED).partition(": ")
    return Violation(place, message) if kind else None
