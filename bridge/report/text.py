"""Reports as lines of text. They may hold a program's bytes, so whoever prints them makes them printable first."""

from __future__ import annotations

import os
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from typing import TYPE_CHECKING

from bridge.printable import common_length, counted, quoted, some
from bridge.project.changes.comparison import BaselineState
from bridge.project.ranking import twins_among
from bridge.report.caveats import caveats_of
from bridge.report.changes import differences
from bridge.report.comparison import age_sentences, reach_sentence, spans_by_file
from bridge.report.library import call_sentences, regression_test
from bridge.report.summary import State, Summary
from bridge.slots.model import Unit
from bridge.system.inputs import SystemInput
from bridge.triage.verdicts import Category, FileVerdict, Finding
from bridge.workspace.workspace import Workspace

if TYPE_CHECKING:  # slow to load, and `list` and `report` do without it
    from bridge.project.recording import Recording

DEFAULT_WORKSPACE = ".carve"
_HEADINGS = {
    Category.HANG: "Hangs",
    Category.MEMORY: "Out of memory",
    Category.FLAKY: "Flaky failures",
    Category.SANDBOX: "Crashes that the sandbox has caused",
    Category.PRECONDITION: "Assertions that state a precondition",
    Category.CHECK: "Failed checks of your own",
}
_SHOWN_UNITS, _SHOWN_CAVEATS, _SHOWN_VARIANTS = 15, 15, 5
_SHOWN_FILES, _SHOWN_SPANS = 10, 12
# Of a long source, this much is shown on each side of what differs.
_AROUND_BYTES = 24


def short_path(path: str | os.PathLike[str]) -> str:
    relative = os.path.relpath(path)
    return os.fspath(path) if relative.startswith("..") else relative


def command_for(workspace: Workspace, *words: str) -> str:
    """Something to paste."""
    place = short_path(workspace.root)
    return shlex.join(["carve-bridge", *(("-w", place) if place != DEFAULT_WORKSPACE else ()), *words])


def headline(finding: Finding) -> str:
    failure = finding.failure
    top = failure.frames[0] if failure.frames else None
    where = f" in {top.function}" + f"  {os.path.basename(top.file)}:{top.line}" * bool(top.file) if top else ""
    if failure.helpers:
        where += f", called by {failure.place}"
    name = (
        f"VARIANT {finding.id} of {finding.variant_of}"
        if finding.variant_of
        else f"{finding.category.value.upper()} {finding.id}"
    )
    return f"{name}  {failure.kind}{where}{'  (gone)' * finding.gone}"


def event_lines(workspace: Workspace, finding: Finding) -> list[str]:
    details = [*(f"  note: {note}" for note in finding.notes), f"  {command_for(workspace, 'replay', finding.id)}"]
    return [headline(finding), *([] if finding.variant_of else details)]


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def arrival(summary: Summary, unit_id: str) -> str:
    arrived, lifts = summary.arrivals.get(unit_id, (0, 0))
    return f"{arrived}/{lifts} ({arrived / lifts:.0%})" if lifts else "-"


def recording_lines(recording: Recording) -> Iterator[str]:
    units = recording.units
    yield (
        f"{counted(len(units), 'unit')} of {counted(len({unit.symbol for unit in units}), 'function')}: "
        f"{sum(unit.faithful for unit in units)} faithful, {sum(unit.is_fuzzable for unit in units)} with slots"
    )
    yield f"{recording.faithful} of {recording.called} called functions have a faithful unit"


def unit_lines(summary: Summary, units: Sequence[Unit]) -> list[str]:
    twins = twins_among(units)

    def row(unit: Unit) -> list[str]:
        state = ("faithful" if unit.faithful else "unfaithful") + ", cut short" * unit.cut_short
        state += ", twin" * (unit.id in twins) + ", outdated" * (unit.id in summary.outdated)
        slots = ", ".join(f"{slot.name} ({slot.codec})" for slot in unit.slots) or "-"
        return [unit.id, unit.function, state, f"{summary.ranking.unreached(unit):,}", arrival(summary, unit.id), slots]

    uncarved = [f"not carved: {row.name}: {row.obstacle}" for row in summary.functions if row.covered and row.obstacle]
    return table([["UNIT", "FUNCTION", "STATE", "UNREACHED", "ARRIVED", "SLOTS"], *map(row, units)]) + uncarved


def function_lines(summary: Summary) -> list[str]:
    rows = [["FUNCTION", "PLACE", "EDGES", "UNITS", "NOTE"]]
    for row in summary.functions:
        units = summary.units_by_function.get(row.symbol, [])
        place = f"{os.path.basename(row.file)}:{row.line}"
        rows.append([row.name, place, f"{row.covered}/{row.edges}", str(len(units)), str(row.hindrance(units) or "")])
    return table(rows)


def totals(summary: Summary, most_caveats: int | None = _SHOWN_CAVEATS) -> Iterator[str]:
    share = summary.reached_edges / max(summary.total_edges, 1)
    edges = f"{summary.reached_edges:,} of {summary.total_edges:,} edges"
    more = f"; {summary.edges_after_failed_calls:,} more by failed calls" * bool(summary.edges_after_failed_calls)
    yield f"coverage: {edges} ({share:.0%}), {summary.seed_edges:,} from the seeds{more}"
    verdicts = ", ".join(f"{count:,} {verdict.value}" for verdict, count in summary.lifts.items() if count)
    figures = summary.statistics
    yield f"lifts: {verdicts}; {figures.lifts_arrived / figures.lifts:.0%} arrived" if figures.lifts else "lifts: none"
    if any((queue := summary.queue).values()):
        confirmed = f"{queue['finding']:,} new, {counted(queue['duplicate'], 'duplicate')}"
        others = f"{queue['unconfirmed']:,} not confirmed, {queue['waiting']:,} waiting"
        yield f"failing or slow entries: {confirmed}, {others}"
    yield from [file_counts(summary)] * bool(summary.files)
    caveats = caveats_of(summary)
    yield from (f"caveat: {caveat}" for caveat in caveats[:most_caveats])
    if most_caveats and len(caveats) > most_caveats:
        yield f"caveat: and {len(caveats) - most_caveats} more, in the report"
    yield from change_lines(summary)
    yield _count_of(summary, "findings", summary.findings)
    yield from age_lines(summary)
    yield from [_count_of(summary, "warnings", summary.warnings)] * bool(summary.warnings)
    violations = summary.incidents(Category.CHECK)
    yield from [_count_of(summary, "failed checks", violations)] * bool(violations)


def _count_of(summary: Summary, what: str, listed: Sequence[Finding]) -> str:
    counts = Counter(map(summary.state, listed))
    closed = ", ".join(f"{counts[state]} {state.value}" for state in (State.SUPPRESSED, State.GONE) if counts[state])
    return f"{what}: {len(listed)}" + f" ({closed})" * bool(closed)


def change_lines(summary: Summary) -> Iterator[str]:
    if (comparison := summary.comparison) and comparison.revision:
        yield reach_sentence(comparison)
        missed = list(spans_by_file(comparison.lines_that(are_reached=False)).items())
        yield from (
            f"  missed: {short_path(file)}:{some(spans, _SHOWN_SPANS)}" for file, spans in missed[:_SHOWN_FILES]
        )
        if len(missed) > _SHOWN_FILES:
            yield f"  and lines of {counted(len(missed) - _SHOWN_FILES, 'more file')}, in `report --json`"


def age_lines(summary: Summary) -> Iterator[str]:
    yield from age_sentences(summary)
    for age in BaselineState:
        own = (finding for finding in summary.ranked if summary.age(finding) is age)
        yield from (f"  {age.value}: {headline(one)}" + "  (suppressed)" * bool(summary.reason(one)) for one in own)


def file_counts(summary: Summary) -> str:
    counts = Counter(file.verdict for file in summary.files)
    return "files: " + ", ".join(f"{counts[verdict]:,} {verdict.value}" for verdict in FileVerdict if counts[verdict])


def statistics_lines(summary: Summary) -> Iterator[str]:
    figures = summary.statistics
    if figures.work_seconds:
        for level, runs, seconds in (
            ("unit", figures.unit_executions, figures.unit_seconds),
            ("system", figures.system_executions, figures.system_seconds),
        ):
            yield f"{level} executions: {runs:,} in {seconds:,.1f} s ({runs / max(seconds, 1e-9):,.0f} a second)"
    yield f"functions reached: {figures.functions_reached:,} of {figures.functions:,}"
    if figures.focus_seconds:
        yield f"focus functions: {counted(figures.focus_calls, 'call')} in {figures.focus_seconds:,.1f} s"


def report_lines(summary: Summary, unconfirmed: bool) -> Iterator[str]:
    if summary.findings:
        yield from (*findings_table(summary, summary.ranked), "")
    for finding in summary.ranked:
        yield from _finding_lines(summary, finding)
    if summary.warnings:
        yield from ("Warnings, which are not findings:", *findings_table(summary, summary.warnings), "")
    for warning in summary.warnings:
        yield from _finding_lines(summary, warning)
    for category, heading in _HEADINGS.items():
        if listed := summary.incidents(category):
            yield f"{heading}, which are not findings:"
            yield from (line for finding in listed for line in _finding_lines(summary, finding))
    crashes = summary.results.unconfirmed_crashes()
    for crash, hits in crashes if unconfirmed else ():
        how = "the values arrived, and the program did not fail" if crash.arrived else "the values did not arrive"
        place = crash.failure.frames[0] if crash.failure.frames else "a library"
        yield f"UNCONFIRMED {crash.id}  {crash.failure.kind} in {place}  {counted(hits, 'entry', 'entries')}; {how}"
        entry = short_path(summary.workspace.unconfirmed / crash.id)
        yield f"  {command_for(summary.workspace, 'lift', crash.unit, entry)}\n"
    lifted = sorted(
        (unit for unit in summary.units if unit.id in summary.arrivals), key=lambda unit: -summary.arrivals[unit.id][1]
    )
    if lifted:
        yield from table(
            [
                ["UNIT", "FUNCTION", "LIFTS ARRIVED"],
                *([u.id, u.function, arrival(summary, u.id)] for u in lifted[:_SHOWN_UNITS]),
            ]
        )
        yield f"and {len(lifted) - _SHOWN_UNITS} more in `list`\n" if len(lifted) > _SHOWN_UNITS else ""
    yield from (f"note: a suppression matches no crash here: {entry}" for entry in summary.idle_suppressions)
    yield from statistics_lines(summary)
    yield from totals(summary, None)


def date_of(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M} UTC"


def findings_table(summary: Summary, findings: Sequence[Finding], with_files: bool = False) -> list[str]:
    """Kin follow the first of them, each with a plus."""

    def row(finding: Finding, before: Finding | None) -> list[str]:
        rating, failure, files = summary.rating(finding), finding.failure, summary.files_of(finding)
        place = "+ " * (before in summary.kin(finding)) + str(failure.place or "-")
        history = [str(len(summary.other_crashes(finding))), date_of(finding.found)]
        more = [f"{len(files):,}", short_path(files[0].path)] if with_files else []
        state = [*history * (not with_files), summary.state(finding).value, *more]
        return [finding.id, str(rating.severity), failure.kind, rating.access or "-", place, *state]

    last = ["STATE", "FILES", "SMALLEST"] if with_files else ["VARIANTS", "FIRST SEEN", "STATE"]
    return table([["ID", "SEVERITY", "KIND", "ACCESS", "PLACE", *last], *map(row, findings, [None, *findings])])


def standing(summary: Summary, finding: Finding) -> Iterator[str]:
    """What else its reader should know, in sentences."""
    yield from call_sentences(summary, finding)
    if keys := summary.keys_of(finding):
        yield f"its keys are {keys}"
    if finding.doubt:
        yield finding.doubt
    elif finding.category is Category.WARNING and finding.failed_on and not finding.gone:
        yield "it has not been replayed on this build; `replay --warnings` or the next `fuzz` does that"
    elif finding.category is Category.CHECK and finding.failed_on and not finding.gone:
        yield "it has not been replayed on this build; `replay --all` does that"
    if finding.fix_seconds:
        tried = f"{counted(finding.fix_executions, 'mutant')} of its input, in {finding.fix_seconds:.0f} s"
        yield f"the fix has held against {tried}"
    elif finding.fixed_input:
        yield "the fix has been tried only on the stored inputs; the next `fuzz` starts from those"
    if kin := summary.kin(finding):
        yield f"it fails on the same line of {finding.failure.function} as {', '.join(other.id for other in kin)}"
    if files := summary.files_of(finding):
        yield f"it is the crash of {counted(len(files), 'file')}, of which the smallest is {short_path(files[0].path)}"


def _finding_lines(summary: Summary, finding: Finding) -> Iterator[str]:
    yield headline(finding)
    if callers := [str(frame) for frame in finding.failure.frames[1:4]]:
        yield f"  called from {' < '.join(callers)}"
    if reason := summary.reason(finding):
        yield f"  suppressed: {reason}"
    yield from (f"  note: {note}" for note in (*finding.notes, *standing(summary, finding)))
    variants = summary.other_crashes(finding)
    for variant in variants[:_SHOWN_VARIANTS]:
        name = "first seen as" if variant.id == finding.id else f"variant {variant.id}"
        yield f"  {name}: {variant.failure.kind} in {' < '.join(map(str, variant.failure.frames[:3]))}"
    if len(variants) > _SHOWN_VARIANTS:
        yield f"  and {counted(len(variants) - _SHOWN_VARIANTS, 'more variant')}, in `report --json`"
    yield f"  input: {short_path(summary.input_folder(finding))}" + (
        f"  (from unit {finding.unit})" if finding.unit else ""
    )
    test, note = regression_test(summary, finding)
    if test or (summary.library and finding.category not in (Category.WARNING, Category.CHECK)):
        yield f"  regression test: {short_path(test) if test else 'none'}" + f"  ({note})" * bool(note)
    yield f"  {command_for(summary.workspace, 'replay', finding.id)}\n"


def difference_lines(before: SystemInput, after: SystemInput) -> Iterator[str]:
    for name, old, new in differences(before, after):
        start = max(0, common_length(old, new) - _AROUND_BYTES)
        same_end = common_length(old[start:][::-1], new[start:][::-1])
        for label, data in (("before", old), ("after ", new)):
            end = len(data) - max(0, same_end - _AROUND_BYTES)
            yield f"  {name} {label}: {'...' * bool(start)}{quoted(data[start:end], 200)}{'...' * (end < len(data))}"
