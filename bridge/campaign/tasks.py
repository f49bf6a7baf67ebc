"""The pieces of work of a campaign, and their results. Both travel between processes, and name no workspace."""

from __future__ import annotations

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from bridge.checks.sources import Check
from bridge.engines.guide.fields import Field
from bridge.errors import Shortage
from bridge.slots.model import CarvedUnit, Unit
from bridge.system.coverage import Coverage
from bridge.system.inputs import Source, SystemInput
from bridge.system.journal import FallibleCall
from bridge.system.reports import Failure
from bridge.system.target import CHECKED, PLAIN, Target
from bridge.triage.examine import Batch
from bridge.triage.queue import Row
from bridge.triage.search import CrashTarget
from bridge.triage.verdicts import Detector, Incident, Judgement, Lift, State
from bridge.workspace.error_log import InternalError
from bridge.workspace.files import digest_of


@dataclass(frozen=True)
class Artifacts:
    """The builds that a worker needs."""

    target: Target
    engine: str
    harness: tuple[tuple[str, Path], ...]  # the files of the harness that runs any unit, by their names in its folder
    scratch: Path | None
    whole_run_harness: Path | None = None
    why_no_plain_build: str = ""  # if it cannot be compiled
    why_no_checked_build: str = ""
    lacks_checks: bool = False  # the builds for the user's own

    @property
    def can_inspect(self) -> bool:
        return CHECKED in self.target.builds

    @property
    def can_confirm(self) -> bool:
        return (PLAIN in self.target.builds or bool(self.why_no_plain_build)) and not self.lacks_checks

    def can_fuzz(self, fuzzed: Fuzzed) -> bool:
        return bool(self.harness if isinstance(fuzzed, Unit) else self.whole_run_harness)


@dataclass(frozen=True)
class WholeRuns:
    """What an engine fuzzes through the fork server: one stream of a system input."""

    input: str
    whole_source: Source
    function = "main"

    @property
    def id(self) -> str:
        return digest_of(self.input, self.layout)[:8]

    @property
    def layout(self) -> str:
        return digest_of("whole runs", str(self.whole_source))[:8]


Fuzzed = Unit | WholeRuns


@dataclass(frozen=True)
class Task:
    seconds: float
    _: KW_ONLY
    # The rest is filled in when it is handed out.
    seed: int = 0
    known: Coverage = field(default_factory=Coverage)
    signatures: tuple[str, ...] = ()
    seconds_left: float = 0

    def __str__(self) -> str:
        return {CarveTask: "carving", ImportTask: "taking in inputs", TriageTask: "judging failures"}.get(
            type(self), "mutating system inputs"
        )


@dataclass(frozen=True)
class FuzzTask(Task):
    """One turn of an engine, and the lifts of its new coverage."""

    fuzzed: Fuzzed
    context: bytes
    input: SystemInput
    corpus: tuple[bytes, ...]
    unjudged: tuple[bytes, ...]  # entries of the corpus that this unit has not run yet
    misses: Counter[tuple[int, int]]
    focus: tuple[int, ...]
    favored: tuple[range, ...] = ()  # edges
    fields: tuple[Field, ...] = ()
    mutator_state: bytes = b""
    keeps_domains: bool = False
    checks: tuple[Check, ...] = ()

    def __str__(self) -> str:
        return f"{self.fuzzed.function} {self.fuzzed.id}" if isinstance(self.fuzzed, Unit) else "the whole program"


@dataclass(frozen=True)
class FixTask(FuzzTask):
    """Its engine starts from the input of a finding that is gone, and does not stay."""

    finding: str = ""


@dataclass(frozen=True)
class CarveTask(Task):
    input: SystemInput
    functions: tuple[int, ...]
    calls: int
    with_gateways: bool = False
    earlier: tuple[Unit, ...] = ()  # their units of another build


@dataclass(frozen=True)
class TriageTask(Task):
    batch: Batch


@dataclass(frozen=True)
class MinimizeTask(Task):
    finding: str
    failure: Failure
    input: SystemInput
    control: SystemInput | None

    def __str__(self) -> str:
        return f"minimizing {self.finding}"


@dataclass(frozen=True)
class SearchTask(Task):
    crash: str
    target: CrashTarget

    def __str__(self) -> str:
        return f"searching for a crash of {self.target.unit.unit.function}"


@dataclass(frozen=True)
class MutateTask(Task):
    """Runs mutants of the `parents`: `each` of every one however long that takes, or with zero any number."""

    parents: tuple[SystemInput, ...]
    each: int = 0


@dataclass(frozen=True)
class ImportTask(Task):
    """Runs the `model` with each file in the place of its `source`, as far as it gets."""

    model: SystemInput
    source: Source
    files: tuple[tuple[str, bytes], ...]
    are_seeds: bool


@dataclass(frozen=True)
class DetectorTask(Task):
    def __str__(self) -> str:
        return "looking for warnings"


@dataclass(frozen=True)
class InspectTask(DetectorTask):
    inputs: tuple[tuple[SystemInput, SystemInput], ...]  # each with its seed
    detectors: tuple[Detector, ...]
    marks: frozenset[str]  # the first of each known warning
    varies: bool = False  # it inspects their extremes in their place


@dataclass(frozen=True)
class SurveyTask(DetectorTask):
    inputs: tuple[SystemInput, ...]
    calls: frozenset[int]  # that are known


@dataclass(frozen=True)
class FailCallsTask(DetectorTask):
    calls: tuple[tuple[FallibleCall, SystemInput, float], ...]  # each with the time for its run
    marks: frozenset[str]


@dataclass(frozen=True)
class WarningTask(DetectorTask):
    """Replays one of an earlier build, unless it `minimizes`."""

    warning: str
    failure: Failure
    input: SystemInput
    control: SystemInput | None
    minimizes: bool


@dataclass
class Result:
    lifts: list[Lift] = field(default_factory=list)
    judgements: list[tuple[Judgement, str]] = field(default_factory=list)  # each with the id of the input behind it
    rows: list[Row] = field(default_factory=list)
    units: list[CarvedUnit] = field(default_factory=list)
    entries: dict[bytes, bool] = field(default_factory=dict)  # and whether each has taken a new edge
    misses: Counter[tuple[int, int]] = field(default_factory=Counter)
    mutator_state: bytes = b""
    files: list[State | None] = field(default_factory=list)  # for each that has run, how it has to wait in the queue
    smaller: Incident | None = None
    incidents: list[tuple[Incident, str]] = field(default_factory=list)  # warnings, each with the id of its seed
    calls: list[tuple[FallibleCall, str, float]] = field(
        default_factory=list
    )  # each with its input and that run's time
    coverage: Coverage = field(default_factory=Coverage)  # of the runs with a failed call
    done: int = 0  # of a detector's inputs or calls
    problem: str = ""  # why the unit could not be run, or why a replay has proved nothing
    steadied: Unit | None = None  # the task's, if its entries have shown it to be less stable
    shortage: Shortage | None = None  # the task has come to nothing, and can be done again
    internal_error: InternalError | None = None  # the error that has cost the task
    warnings: list[str] = field(default_factory=list)
    caveats: Counter[str] = field(default_factory=Counter)
    seconds: float = 0
    engine_seconds: float = 0
    starting_seconds: float = 0
    executions: int = 0
    focus_calls: int = 0
    system_runs: int = 0
    system_seconds: float = 0
