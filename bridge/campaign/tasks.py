"""The pieces of work of a campaign, and their results. Both travel between processes, and name no workspace."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from bridge.engines.guide.fields import Field
from bridge.slots.model import CarvedUnit, Unit
from bridge.system.coverage import Coverage
from bridge.system.executor import Target
from bridge.system.inputs import SystemInput
from bridge.triage.search import CrashTarget
from bridge.triage.verdicts import Judgement, Lift
from bridge.workspace.error_log import InternalError


@dataclass(frozen=True)
class Artifacts:
    """The builds that a worker needs."""

    target: Target
    engine: str
    harness: tuple[tuple[str, Path], ...]  # the files of the harness that runs any unit, by their names in its folder
    scratch: Path | None
    floor: Path | None = None  # the harness for whole runs


@dataclass(frozen=True)
class Knowledge:
    """What the campaign knows when it hands out a task."""

    coverage: Coverage
    signatures: tuple[str, ...]
    long_run_seconds: float
    seconds_left: float
    confirming_seconds: float  # beyond these, new crashes are minimized in a hurry


@dataclass(frozen=True)
class Task:
    knowledge: Knowledge
    seconds: float
    seed: int


@dataclass(frozen=True)
class FuzzTask(Task):
    """One slice of an engine on one unit, and the lifts of what it finds."""

    unit: Unit
    context: bytes
    input: SystemInput
    corpus: tuple[bytes, ...]
    unjudged: tuple[bytes, ...]  # entries of the corpus that this unit has not run yet
    misses: Counter[tuple[int, int]]
    focus: tuple[int, ...]
    value_profile: bool
    fields: tuple[Field, ...] = ()
    memory: bytes = b""  # the mutator's, from the unit's last slice
    is_trial: bool = False  # the first slice since the function was carved
    failures: tuple[bytes, ...] = ()  # that the last slice has left to lift


@dataclass(frozen=True)
class CarveTask(Task):
    input: SystemInput
    functions: tuple[int, ...]
    calls: int
    with_gateways: bool = False


@dataclass(frozen=True)
class SearchTask(Task):
    target: CrashTarget


@dataclass(frozen=True)
class MutateTask(Task):
    """Runs mutants of the `parents`: `each` of every one, or with zero any number. Zero seconds are no limit."""

    parents: tuple[SystemInput, ...]
    each: int = 0


@dataclass(frozen=True)
class ImportTask(Task):
    inputs: tuple[SystemInput, ...]
    control: SystemInput


@dataclass
class Result:
    lifts: list[Lift] = field(default_factory=list)
    judgements: list[tuple[Judgement, str]] = field(default_factory=list)  # each with the id of the input behind it
    units: list[CarvedUnit] = field(default_factory=list)
    entries: list[bytes] = field(default_factory=list)
    misses: Counter[tuple[int, int]] = field(default_factory=Counter)
    memory: bytes = b""
    postponed: tuple[bytes, ...] = ()  # failing entries that there was no time to lift
    problem: str = ""  # why the unit could not be fuzzed
    internal_error: InternalError | None = None  # the error that has cost the task
    caveats: Counter[str] = field(default_factory=Counter)
    seconds: float = 0
    engine_seconds: float = 0
    executions: int = 0
    focus_calls: int = 0
    system_runs: int = 0
    system_seconds: float = 0
    long_run_seconds: float = 0
    confirming_seconds: float = 0
