"""Takes in the user's own runs: the seeds."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.project.diagnosis import Diagnosis, audit_seed, diagnose
from bridge.project.project import Project
from bridge.slots.model import Unit
from bridge.system.discover import PLACEHOLDER, Invocation, discover, read_seed
from bridge.system.executor import Run
from bridge.system.server import Stop
from bridge.triage.results import Gain
from bridge.workspace.settings import Settings
from bridge.workspace.tables.inputs import Origin

# Enough to show what kind of path it is.
_NAMED_PATHS = 3


@dataclass(frozen=True)
class Recorded:
    name: str  # of the seed, for the user
    run: Run
    units: list[Unit]
    gains: list[Gain]
    notes: list[str]
    diagnosis: Diagnosis | None = None

    def why_stopped(self, settings: Settings) -> str:
        if self.run.stop is Stop.OUT_OF_TIME:
            return f"{self.name} hangs: it was stopped after {settings.timeout:g} s"
        return f"{self.name} needs too much memory: it was stopped at {settings.memory_mb} MB"


def seed_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    files = sorted(
        file
        for file in found
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts)
    )
    if not files:
        raise BridgeError(f"{path} holds no files", "Put at least one input of the program there.")
    return files


def invocations_of(invocation: Invocation, seeds: Sequence[Path]) -> list[Invocation]:
    """One for each seed, which takes the place of `@@`, or else is standard input. All are checked before any runs."""
    placed = any(PLACEHOLDER in word for word in invocation.arguments)
    if placed and not seeds:
        raise BridgeError(
            f"the command has {PLACEHOLDER}, but no seeds were named", "Name a file or a folder with --seeds."
        )
    if seeds and not placed and invocation.stdin:
        raise BridgeError(
            "--seeds and --stdin both give standard input", f"Put {PLACEHOLDER} where the seed's path belongs."
        )
    if not seeds and invocation.stdin and invocation.stdin.is_dir():
        seeds = [invocation.stdin]
    files = [file for path in seeds for file in seed_files(path)]
    for path in filter(None, (*files, invocation.stdin)):
        # A pipe can be read only once.
        if path.is_file() or not path.exists():
            read_seed(path)
    each = [replace(invocation, seed=file) if placed else replace(invocation, stdin=file) for file in files]
    return each or [invocation]


def record(
    project: Project, invocations: Sequence[Invocation], symbols: Sequence[str] | None, carve: bool = True
) -> Iterator[Recorded]:
    """A seed that fails is a finding, and its calls are carved all the same. One that hangs is only noted."""
    unused = {pattern for invocation in invocations for pattern in (*invocation.fuzzed, *invocation.fixed)}
    for invocation in invocations:
        run, missing, matched, named = discover(project.executor, invocation)
        unused -= matched
        if missing and run.passed and run.status:
            raise BridgeError(
                f"the program could not open {missing[0]}: no such file",
                "Check the path. It counts from the current folder.",
            )
        seed = invocation.seed or invocation.stdin
        name = str(seed or "the run")
        gains = []
        if not run.passed:
            gains.append(
                project.results.accept(project.judge(project.settings.timeout).judge(run, None), Origin.SEED, None)
            )
        notes = [f"the program could not open {path}" for path in missing]
        if invocation is invocations[-1]:
            notes += (f"{pattern} names no file that the program reads" for pattern in sorted(unused))
        if run.stop:
            yield Recorded(name, run, [], gains, notes)
            continue
        audited = audit_seed(project.executor, run.input)
        outside = [refusal.path for refusal in audited.refusals if refusal.path]
        notes += (f"the sandbox kept the program from writing {path}" for path in outside[:_NAMED_PATHS])
        diagnosis = diagnose(project.executor, audited, f"the run on {seed}" if seed else "the run", named)
        project.results.add_input(run.input, run.coverage, Origin.SEED)
        units, found, carving_notes = project.carve(run.input, symbols) if carve else ([], [], [])
        caveats = project.store_caveats(*carving_notes, *([diagnosis.fact] if diagnosis else []))
        notes += (caveat for caveat in caveats if not diagnosis or caveat != diagnosis.fact)
        yield Recorded(name, run, units, gains + found, notes, diagnosis)
