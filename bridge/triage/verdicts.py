"""What the whole program says about an input."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import Enum

from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.system.reports import Failure

# heap-buffer-overflow, stack-buffer-underflow, strcpy-param-overlap
_OVERRUN = re.compile(r"[\w-]+-(buffer-(over|under)flow|param-overlap)|unknown-crash")


class Verdict(Enum):
    CRASH = "crash"
    HANG = "hang"
    COVERAGE = "coverage"
    UNCONFIRMED = "unconfirmed"
    UNLIFTABLE = "unliftable"
    FLAKY = "flaky"


class Category(Enum):
    """Only a crash is a finding. The others are kept in the same way, and listed apart."""

    CRASH = "crash"
    HANG = "hang"
    MEMORY = "memory"
    FLAKY = "flaky"
    SANDBOX = "sandbox"  # a crash that a refusal of the sandbox has caused
    CHECK = "check"  # the user's own, in the driver for atheris


@dataclass(frozen=True)
class Incident:
    """A failure of the whole program, with the smallest input found for it."""

    category: Category
    failure: Failure
    report: str
    input: SystemInput
    notes: tuple[str, ...] = ()  # what its reader should know of the verdict

    @property
    def signature(self) -> str:
        return signature_of(self.category, self.failure)


def signature_of(category: Category, failure: Failure) -> str:
    return f"{category.value}|{group_of(failure)}"


def unit_signature_of(failure: Failure) -> str:
    """A workspace has this one once a unit's failure has been confirmed."""
    return f"unit|{group_of(failure)}"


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
    is_cut_short: bool = False  # a slow run, which there was no time to tell from a hang


@dataclass(frozen=True)
class Lift:
    """What became of one entry. It has no judgement if it neither failed nor had new coverage."""

    entry: bytes
    judgement: Judgement | None = None
    arrived: bool | None = None
    values: tuple[bytes, ...] = ()  # as they were lifted
    unit_failure: Failure | None = None

    @property
    def verdict(self) -> Verdict | None:
        return self.judgement.verdict if self.judgement else None


@dataclass(frozen=True)
class Finding:
    """An incident as a workspace keeps it."""

    id: str
    category: Category
    failure: Failure
    found: float
    seed: str | None = None  # the input that it was made from
    unit: str | None = None
    values: tuple[bytes, ...] = ()
    gone: bool = False  # the last replay, on the current build, did not fail
    folder: str = "input"  # of its system input, in its own folder
    unit_fails: bool = False  # with these values the unit itself fails, and not only the program after it
    notes: tuple[str, ...] = ()
    variant_of: str | None = None  # an older finding with the same fault. It is worked out whenever findings are read


@dataclass(frozen=True)
class UnconfirmedCrash:
    """A failure of a unit that no lift has confirmed. That does not prove it harmless."""

    id: str
    unit: str
    failure: Failure
    arrived: bool
