"""How much a crash matters, by the classes of ClusterFuzz and of CASR. It is a guess from the sanitizer's report."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum

from bridge.system.reports import LEAK, UNINITIALIZED, kind_of

# The detectors put these into their reports.
FEEDS_SIZE = "the result becomes a size or an index"
GROWS, IN_LIBRARY = "the loss grows with the input", "a caller of the library cannot free that"
# Today's compilers and processors mostly do what the author meant.
MILD_KINDS = re.compile(r".*(shift|misaligned|nullptr|pointer-overflow|null-argument|null-return|enum-load).*")

# WRITE of size 4 at 0x6020; The signal is caused by a READ memory access.
_ACCESS = re.compile(r"^(READ|WRITE) of size|The signal is caused by a (READ|WRITE) ", re.MULTILINE)
# SEGV on unknown address 0x000000000018 (pc 0x55d1c0de4f1e bp
_FAULT = re.compile(r"on unknown address (?:0x([0-9a-f]+) )?\(pc 0x([0-9a-f]+)")
# Nothing can be mapped below this, by Linux's default.
_NEAR_NULL = 64 << 10
_DANGLING = ("heap-use-after-free", "use-after-poison")
_OUT_OF_BOUNDS = re.compile(r".*-(overflow|underflow)|stack-use-after-.*|unknown-crash")
_BAD_SIZE = re.compile(r"negative-size-param|(c|pv)alloc-overflow|reallocarray-overflow")
_BAD_FREE = ("bad-free", "alloc-dealloc-mismatch", "new-delete-type-mismatch")
_UNDEFINED_ACCESS = re.compile(r"runtime error: (index .* out of bounds|.* insufficient space|variable length array)")


class Severity(IntEnum):
    LOW = 1
    MEDIUM = 2
    HIGH = 3

    def __str__(self) -> str:
        return self.name.lower()


class Exploitability(IntEnum):
    NOT_EXPLOITABLE = 1
    PROBABLY_EXPLOITABLE = 2
    EXPLOITABLE = 3


@dataclass(frozen=True, order=True)
class Rating:
    severity: Severity
    exploitability: Exploitability
    access: str = ""  # "read" or "write", if the report says so


def rate(kind: str, report: str) -> Rating:
    access = (found[1] or found[2]).lower() if (found := _ACCESS.search(report)) else ""
    if kind.startswith("failed-") and (crash := kind_of(report)):
        return rate(crash, report)
    if kind == UNINITIALIZED or FEEDS_SIZE in report:
        return Rating(Severity.MEDIUM, Exploitability.PROBABLY_EXPLOITABLE)
    if kind == LEAK and (GROWS in report or IN_LIBRARY in report):
        return Rating(Severity.MEDIUM, Exploitability.NOT_EXPLOITABLE)
    if kind == "stack-overflow":
        return Rating(Severity.LOW, Exploitability.NOT_EXPLOITABLE)
    if kind in ("SEGV", "BUS"):
        return _rate_fault(report, access)
    if kind.endswith("-param-overlap"):
        return Rating(Severity.MEDIUM, Exploitability.EXPLOITABLE)
    if _BAD_SIZE.fullmatch(kind) or _UNDEFINED_ACCESS.search(report):
        return Rating(Severity.MEDIUM, Exploitability.PROBABLY_EXPLOITABLE)
    if kind in _DANGLING or _OUT_OF_BOUNDS.fullmatch(kind):
        return _rate_access(access, Severity.HIGH if kind in _DANGLING else Severity.MEDIUM)
    severity = Severity.HIGH if kind == "double-free" else Severity.MEDIUM if kind in _BAD_FREE else Severity.LOW
    return Rating(severity, Exploitability.PROBABLY_EXPLOITABLE if kind == "ILL" else Exploitability.NOT_EXPLOITABLE)


def _rate_access(access: str, unless_written: Severity) -> Rating:
    if access == "write":
        return Rating(Severity.HIGH, Exploitability.EXPLOITABLE, access)
    return Rating(
        unless_written, Exploitability.NOT_EXPLOITABLE if access else Exploitability.PROBABLY_EXPLOITABLE, access
    )


def _rate_fault(report: str, access: str) -> Rating:
    found = _FAULT.search(report)
    if not found or not found[1] or "high value address" in report:  # then the processor tells no address or access
        return _rate_access("", Severity.MEDIUM)
    address, is_jump = int(found[1], 16), int(found[1], 16) == int(found[2], 16)
    if address < _NEAR_NULL:
        may_steer = is_jump or access == "write"
        likelihood = Exploitability.PROBABLY_EXPLOITABLE if may_steer else Exploitability.NOT_EXPLOITABLE
        return Rating(Severity.LOW, likelihood, access)
    return Rating(Severity.HIGH, Exploitability.EXPLOITABLE) if is_jump else _rate_access(access, Severity.MEDIUM)
