"""The options of `fuzz` that compare with a base, and that say what makes it fail."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from enum import Enum
from typing import Any

import click

from bridge.cli.options import F, fail_on_check_option, was_typed
from bridge.errors import BridgeError
from bridge.project.changes.comparison import BaselineState
from bridge.project.changes.revision import Revision, read_revision
from bridge.report.summary import State, Summary
from bridge.triage.verdicts import Category, Detector, Finding


class FailOn(Enum):
    ANY = "any"
    NEW = "new"
    NONE = "none"


_DETECTORS = click.Choice([*(detector.value for detector in Detector), "all"])
_OPTIONS = (
    click.option("--changed", metavar="REV", help="Aim at the code that differs from a git revision."),
    click.option(
        "--fail-on",
        type=click.Choice([choice.value for choice in FailOn]),
        default=FailOn.ANY.value,
        show_default=True,
        help="The findings that make the exit status 1.",
    ),
    click.option("--fail-on-missed", is_flag=True, help="Also fail for a changed line that no input has reached."),
    click.option(
        "--fail-on-warning",
        "fatal",
        type=_DETECTORS,
        multiple=True,
        metavar="DETECTOR",
        help="Also fail for a warning of: undefined, leaks, uninitialized, failed-calls or all. Repeatable.",
    ),
    fail_on_check_option,
    click.option(
        "--no-warn", type=_DETECTORS, multiple=True, metavar="DETECTOR", help="Turn one off, or all. Repeatable."
    ),
)


def gate_options(function: F) -> F:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


@dataclass(frozen=True)
class Gate:
    revision: Revision | None
    fail_on: FailOn
    fails_on_missed: bool
    fatal: frozenset[Detector]
    fails_on_check: bool

    @staticmethod
    def parse(given: dict[str, Any]) -> Gate:
        if given["changed"] is not None and not given["changed"].strip():
            raise BridgeError("--changed is empty", "Name the base: --changed HEAD^")
        if given["fail_on_missed"] and not given["changed"] and was_typed("fail_on_missed"):
            raise BridgeError("--fail-on-missed was given, but no base", "Name one: --changed HEAD^")
        revision = read_revision(given["changed"]) if given["changed"] else None
        fatal, off = ({one for one in Detector if {one.value, "all"} & set(given[key])} for key in ("fatal", "no_warn"))
        if (both := fatal & off) and ("all" not in given["fatal"] or both == fatal):
            name = min(detector.value for detector in both)
            raise BridgeError(f"--no-warn turns off {name}, which --fail-on-warning asks for", "Leave one of them out.")
        return Gate(
            revision, FailOn(given["fail_on"]), given["fail_on_missed"], frozenset(fatal - off), given["fail_on_check"]
        )

    def is_fatal(self, finding: Finding) -> bool:
        if finding.category is Category.CHECK:
            return self.fails_on_check
        return finding.category is Category.WARNING and Detector.of(finding.failure) in self.fatal

    def has_news(self, summary: Summary) -> bool:
        """Whether there is an open finding that the user has asked about."""
        ages = (summary.age(finding) for finding in summary.findings_in(State.OPEN))
        return any(self.fail_on is not FailOn.NEW or age is not BaselineState.OLD for age in ages)

    def fails(self, summary: Summary, earlier: Container[str] = ()) -> bool:
        """`earlier` are the warnings and the violations that were open before the command."""
        has_missed = bool(summary.comparison and summary.comparison.lines_that(are_reached=False))
        fatal = filter(self.is_fatal, summary.listed_in(State.OPEN))
        if any(self.fail_on is not FailOn.NEW or one.id not in earlier for one in fatal):
            return True
        return (self.fail_on is not FailOn.NONE and self.has_news(summary)) or (self.fails_on_missed and has_missed)
