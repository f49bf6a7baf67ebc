"""What the whole program says about an input."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import Enum

from bridge.slots.model import Unit
from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.system.reports import LEAK, SIGNATURE_FRAMES, STOP_KINDS, UNINITIALIZED, Failure

UNIT_SIGNATURE = "unit|"
# heap-buffer-overflow, stack-buffer-underflow, strcpy-param-overlap
_OVERRUN = re.compile(r"[\w-]+-(buffer-(over|under)flow|param-overlap)|unknown-crash")


class Verdict(Enum):
    CRASH = "crash"
    HANG = "hang"
    COVERAGE = "coverage"
    UNCONFIRMED = "unconfirmed"
    UNLIFTABLE = "unliftable"
    FLAKY = "flaky"
    CHECK = "check"


class Category(Enum):
    """Only a crash is a finding. The others are kept in the same way, and listed apart."""

    CRASH = "crash"
    WARNING = "warning"  # a detector's
    HANG = "hang"
    MEMORY = "memory"
    FLAKY = "flaky"
    SANDBOX = "sandbox"  # a crash that a refusal of the sandbox has caused
    PRECONDITION = "precondition"  # a library's function asserts what its caller must see to
    CHECK = "check"  # the user's own has failed


# These can be minimized and suppressed.
LISTED = (Category.CRASH, Category.WARNING, Category.CHECK)


class Detector(Enum):
    UNDEFINED = "undefined"
    LEAKS = "leaks"
    UNINITIALIZED = "uninitialized"
    FAILED_CALLS = "failed-calls"

    @staticmethod
    def of(warning: Failure) -> Detector:
        by_kind = {LEAK: Detector.LEAKS, UNINITIALIZED: Detector.UNINITIALIZED}
        return Detector.FAILED_CALLS if warning.failed_call else by_kind.get(warning.kind, Detector.UNDEFINED)


class FileVerdict(Enum):
    CRASH = "crash"
    HANG = "hang"
    FLAKY = "flaky"
    CHECK = "check"
    PASSES = "passes"
    SKIPPED = "skipped"
    WAITING = "waiting"


class State(Enum):
    """Of a row of the queue."""

    WAITING = "waiting"
    SLOW = "slow"  # it waits too
    STOPPED = "stopped"  # it was still slow on a second try, and waits for runs to the full time limit
    FINDING = "finding"
    DUPLICATE = "duplicate"
    UNCONFIRMED = "unconfirmed"

    @property
    def waits(self) -> bool:
        return self in (State.WAITING, State.SLOW, State.STOPPED)


@dataclass(frozen=True)
class Incident:
    """A failure of the whole program, with the smallest input found for it."""

    category: Category
    failure: Failure
    report: str
    input: SystemInput
    notes: tuple[str, ...] = ()  # what its reader should know of the verdict
    options: str = ""  # that ASan needs to show it
    is_minimal: bool = False

    @property
    def signature(self) -> str:
        return signature_of(self.category, self.failure)


def signature_of(category: Category, failure: Failure) -> str:
    return f"{category.value}|{group_of(failure)}"


def unit_signature_of(failure: Failure, unit: Unit) -> str:
    """Equal for failures of units that the whole program would have alike. Empty if the stack says too little."""
    if failure.is_of_check:
        return UNIT_SIGNATURE + group_of(failure)
    if not failure.frames or (failure.kind == "stack-overflow" and not failure.cycle):
        return ""
    # A unit's stack ends at its own function, which may be a helper that many bugs go through.
    depth = len({frame.function for frame in failure.frames}) - failure.helpers
    is_whole = failure.cycle or unit.symbol == "main" or depth >= SIGNATURE_FRAMES
    return UNIT_SIGNATURE + group_of(failure) + ("" if is_whole else f"|{unit.symbol}|{unit.call.stack:x}")


def is_alike(one: Failure, other: Failure) -> bool:
    """Whether they are in one place, as far as their stacks tell."""
    if one.cycle or other.cycle:
        return not set(one.cycle).isdisjoint(other.cycle)
    return not (one.frames and other.frames) or one.frames[0] == other.frames[0]


def kind_group(kind: str) -> str:
    """The sanitizer names one overrun after what it happens to run into, so those kinds count as one."""
    return "overrun" if _OVERRUN.fullmatch(kind) else kind


def group_of(failure: Failure) -> str:
    return replace(failure, kind=kind_group(failure.kind)).signature


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    input: SystemInput | None = None
    coverage: Coverage = Coverage()
    incident: Incident | None = None
    pending: Failure | None = None  # a new crash or a slow run, which is left to the queue
    doubt: str = ""  # why a failure was not counted

    @property
    def is_slow(self) -> bool:
        return bool(self.pending and self.pending.kind in STOP_KINDS)


@dataclass(frozen=True)
class Lift:
    """What became of one entry. It has no judgement if it neither failed nor had new coverage."""

    entry: bytes
    judgement: Judgement | None = None
    arrived: bool | None = None
    values: tuple[bytes, ...] = ()  # as they were lifted
    unit_failure: Failure | None = None
    decoded: bytes | None = None  # what an edited harness makes of the entry
    queue_as: State | None = None  # it has failed or was slow, and is not lifted yet

    @property
    def as_decoded(self) -> bytes:
        return self.entry if self.decoded is None else self.decoded

    @property
    def confirms_unit_failure(self) -> bool:
        """A crash in another place, such as a known one on the way, says nothing of this one."""
        incident = (
            self.judgement.incident if self.judgement and self.verdict in (Verdict.CRASH, Verdict.CHECK) else None
        )
        return bool(incident and self.unit_failure and is_alike(incident.failure, self.unit_failure))

    @property
    def verdict(self) -> Verdict | None:
        return self.judgement.verdict if self.judgement else None


@dataclass(frozen=True)
class Finding:
    """An incident as a workspace keeps it. Its id is given once, and says nothing of the other fields."""

    id: str
    category: Category
    failure: Failure
    found: float
    seed: str | None = None  # the input that it was made from
    unit: str | None = None
    values: tuple[bytes, ...] = ()
    gone: bool = False  # the program has changed, and the input no longer meets the bug
    folder: str = "input"  # of its system input, in its own folder
    unit_fails: bool = False  # with these values the unit itself fails, and not only the program after it
    notes: tuple[str, ...] = ()
    options: str = ""  # that ASan needs to show it
    failed_on: str = ""  # the build of `failure`, unless that is the current one
    moved: Failure | None = None  # then that with the lines of the current build, if they could be followed
    doubt: str = ""  # why its last replay has proved nothing
    failures: int = 6  # in runs with the real clock and randomness. A finding starts with so many
    misses: int = 0
    is_minimal: bool = False
    minimizing_seconds: float = 0
    fixed_input: str | None = None  # in the corpus, since it stopped failing
    fix_seconds: float = 0  # of fuzzing from there
    fix_executions: int = 0
    # These are worked out whenever findings are read.
    variant_of: str | None = None  # an older finding with the same fault
    confirmed_as: str | None = None  # of a dismissed failure: the finding that it has turned out to be
    shown: str | None = None  # the variant whose crash stands in for the finding's own, since it is worse

    @property
    def crash(self) -> str:
        """The id under which its files are kept."""
        return self.shown or self.id

    @property
    def current(self) -> Failure:
        return self.moved or self.failure


@dataclass(frozen=True)
class UnconfirmedCrash:
    """A failure of a unit that no lift has confirmed. That does not prove it harmless."""

    id: str
    unit: str
    failure: Failure
    arrived: bool
