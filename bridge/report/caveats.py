"""All that a reader must know before they trust the count of findings: what was skipped, cut short or dismissed."""

from __future__ import annotations

from collections.abc import Iterator

from bridge.printable import counted, some
from bridge.report.summary import Summary
from bridge.triage.queue import MOST_BYTES, MOST_ROWS
from bridge.triage.verdicts import Category, Detector, FileVerdict, State

_DISMISSED = {
    Category.SANDBOX: "dismissed, since a refusal of the sandbox is the cause",
    Category.PRECONDITION: "dismissed, since an assertion on a public function's arguments is the cause",
    Category.FLAKY: "dismissed, since a fresh process or the plain build did not repeat the failure",
}
_NAMED_FUNCTIONS = 3


def caveats_of(summary: Summary) -> list[str]:
    noted = summary.results.caveats.all().items()
    return [
        *(summary.comparison.caveats if summary.comparison else ()),
        *_of_campaign(summary),
        *_of_library(summary),
        *(text + f" ({count:,} times)" * (count > 1) for text, count in noted),
        *_of_queue(summary),
        *_of_verdicts(summary),
        *_of_detectors(summary),
        *_of_units(summary),
    ]


def _of_campaign(summary: Summary) -> Iterator[str]:
    figures = summary.statistics
    if figures.work_seconds and not figures.unit_executions:
        yield "no function was fuzzed: the whole program only ran on blind mutants of its input"
    elif figures.work_seconds and summary.seed_edges == summary.reached_edges < summary.total_edges:
        yield "no input got further than the seeds"


def _of_library(summary: Summary) -> Iterator[str]:
    if not summary.library:
        return
    yield from summary.library.caveats
    for why, is_tested in (("no test gives data to", False), ("some of the tests' data is no input for", True)):
        if names := list({gap.function: 0 for gap in summary.library.gaps if gap.is_tested is is_tested}):
            yield f"{why} {counted(len(names), 'public function')}: {some(names, _NAMED_FUNCTIONS)} (see `list`)"


def _of_queue(summary: Summary) -> Iterator[str]:
    queue, go_on = summary.results.queue, "`fuzz` or `watch --once` goes on with them"
    counts = queue.counts()
    if count := counts[State.WAITING]:
        yield f"not judged yet: {counted(count, 'failing entry', 'failing entries')}; {go_on}"
    if count := counts[State.SLOW] + counts[State.STOPPED]:
        yield f"not judged yet: {counted(count, 'slow input')}, so a hang or a late crash may be among them; {go_on}"
    if count := queue.without_unit:
        yield f"the unit of {counted(count, 'waiting entry', 'waiting entries')} is not carved on this build"
    if count := queue.left_out:
        limit = f"{MOST_ROWS:,} rows or {MOST_BYTES >> 20} MB"
        yield f"the queue is full at {limit}: {counted(count, 'entry', 'entries')} of its commonest failures left out"
    if count := summary.workspace.index.seeds.count_waiting():
        yield f"not run yet: {counted(count, 'seed')}; the next `fuzz` goes on with them"


def _of_verdicts(summary: Summary) -> Iterator[str]:
    for finding in (finding for finding in summary.findings if not summary.input_of(finding)):
        yield f"the input of {finding.id} is damaged: restore {summary.input_folder(finding)}, or find the crash again"
    if count := sum(bool(finding.doubt) for finding in summary.findings):
        yield f"{counted(count, 'finding')} did not show in the last replay, which has proved no fix (see `report`)"
    if count := sum(not (finding.is_minimal or finding.gone) for finding in summary.findings):
        yield f"not minimized to the end: {counted(count, 'finding')}; `minimize ID` or the next `fuzz` goes on"
    if count := sum(file.verdict in (FileVerdict.SKIPPED, FileVerdict.WAITING) for file in summary.files):
        yield f"no verdict for {counted(count, 'file')} of other fuzzers (see `files` in `report --json`)"
    for category, why in _DISMISSED.items():
        if count := len(summary.incidents(category)):
            yield f"{counted(count, 'crash', 'crashes')} {why} (see `report`)"
    if count := len(summary.incidents(Category.HANG, Category.MEMORY)):
        yield f"{counted(count, 'input')} ran out of time or memory, which is not counted as a finding (see `report`)"
    are_checks = [crash.failure.is_of_check for crash, _ in summary.results.unconfirmed_crashes()]
    if count := sum(are_checks):
        yield f"not confirmed: {counted(count, 'check')} failed only in a unit (see `report --unconfirmed`)"
    if count := len(are_checks) - count:
        yield f"not confirmed: {counted(count, 'kind')} of unit crash (see `report --unconfirmed`)"


def _of_detectors(summary: Summary) -> Iterator[str]:
    index, go_on = summary.workspace.index, "the next `fuzz` goes on"
    inputs, names = set(index.inputs.ids()), index.facts.detectors()
    tried, calls = index.fallible_calls.counts()
    left = [f"{count:,} for {name}" for name in names if (count := len(inputs - index.inspections.inputs_of(name)))]
    if left:
        yield f"not searched for warnings yet, of {counted(len(inputs), 'input')}: {', '.join(left)}; {go_on}"
    if tried < calls and Detector.FAILED_CALLS.value in names:
        yield f"not made to fail yet: {calls - tried:,} of {counted(calls, 'call')}; {go_on}"


def _of_units(summary: Summary) -> Iterator[str]:
    astray = [
        units[0]
        for units in summary.units_by_function.values()
        if any(unit.is_fuzzable for unit in units) and not any(unit.faithful for unit in units)
    ]
    if astray:
        names = some([unit.function for unit in astray], _NAMED_FUNCTIONS)
        yield f"no faithful unit for {counted(len(astray), 'function')}: {names} (see `list`)"
    if reset := list({unit.function: 0 for unit in summary.units if unit.resets_libraries}):
        how = "keeps state between entries, so its variables are put back after each"
        yield f"a prebuilt library {how}, in {some(reset, _NAMED_FUNCTIONS)}"
    if unstable := list({unit.function: 0 for unit in summary.units if unit.instability}):
        yield f"not stable: the edges of {some(unstable, _NAMED_FUNCTIONS)} depend on the entries before (see `show`)"
    if count := sum(unit.cut_short for unit in summary.units):
        yield f"{counted(count, 'unit')} cut short: raise --max-context-mb or --max-context-objects"
    if count := sum(bool(row.covered and row.obstacle) for row in summary.functions):
        yield f"{counted(count, 'function')} cannot be carved (see `list`)"
