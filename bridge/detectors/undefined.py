"""Undefined behaviour. UBSan goes on after each report, so one run shows all that an input has."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bridge.detectors.traces import Trace
from bridge.detectors.trial import Trial
from bridge.system import reports
from bridge.system.reports import Failure
from bridge.triage.severity import FEEDS_SIZE
from bridge.triage.verdicts import Incident

# The first line is from runtime/detectors/marks.c.
_REPORT = re.compile(
    r"^carve-report:( feeds a size)?\n(.*?: runtime error: ([^\n]*).*?\n"
    r"SUMMARY: UndefinedBehaviorSanitizer: ([\w-]+).*?\n)",
    re.MULTILINE | re.DOTALL,
)


def undefined_behaviour(trial: Trial) -> Iterator[Incident]:
    for failure, found in _reports(trial, trial.zeroed):
        if trial.is_wanted(failure) and any(failure == again for again, _ in _reports(trial, trial.repeated)):
            notes = [found[3], *[FEEDS_SIZE] * bool(found[1])]
            yield trial.warning(failure, found[2] + f"note: {FEEDS_SIZE}\n" * bool(found[1]), *notes)


def _reports(trial: Trial, trace: Trace) -> Iterator[tuple[Failure, re.Match[str]]]:
    for found in _REPORT.finditer(trace.report):
        if failure := trial.failure(found[4], reports.first_stack(found[2])):
            yield failure, found
