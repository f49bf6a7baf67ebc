"""A short report in Markdown, for the summary of a CI job."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from bridge.printable import counted, printable, some
from bridge.project.changes.comparison import BaselineState
from bridge.report.caveats import caveats_of
from bridge.report.comparison import age_sentences, reach_sentence, spans_by_file
from bridge.report.sources import Sources
from bridge.report.summary import State, Summary
from bridge.report.text import command_for
from bridge.triage.verdicts import Finding

# GitHub refuses a summary of over 1 MiB.
_MOST_ROWS, _MOST_SPANS, _LONGEST_CELL = 100, 40, 1000
_COLUMNS = ("State", "Severity", "Kind", "Place", "To repeat it")
_MARKUP = re.compile(r"[\\`*_\[\]<>|&~#@$!]")


def render_markdown(summary: Summary) -> str:
    return "\n\n".join(_blocks(summary)) + "\n"


def _blocks(summary: Summary) -> Iterator[str]:
    comparison, open_findings = summary.comparison, summary.findings_in(State.OPEN)
    new = f", {sum(summary.age(one) is BaselineState.NEW for one in open_findings)} new" * bool(
        comparison and open_findings
    )
    yield f"## carve-bridge: {counted(len(open_findings), 'open finding')}{new}"
    shown = sorted(
        (one for one in summary.ranked if not one.gone or summary.age(one)),
        key=lambda one: summary.age(one) is not BaselineState.NEW,
    )
    if shown:
        yield _table(["Finding", *_COLUMNS], [_row(summary, f) for f in shown])
    yield from (f"{_escaped(sentence)}." for sentence in age_sentences(summary))
    if warnings := summary.warnings_in(State.OPEN):
        yield f"### {counted(len(warnings), 'warning')}"
        yield _table(["Warning", *_COLUMNS], [_row(summary, warning) for warning in warnings])
    if violations := summary.violations_in(State.OPEN):
        yield f"### {counted(len(violations), 'failed check')}"
        rows = [
            [one.id, one.failure.function, next(iter(one.notes), one.failure.kind), _row(summary, one)[-1]]
            for one in violations
        ]
        yield _table(["Check", "Function", "Message", "To repeat it"], rows)
    if comparison and comparison.revision:
        yield from ("### The change", f"{_escaped(reach_sentence(comparison))}.")
        sources, reached, missed = (
            Sources(summary.workspace),
            *(spans_by_file(comparison.lines_that(b)) for b in (True, False)),
        )
        rows = [
            [
                str(sources.relative(file) or file),
                *(some(spans.get(file, ["-"]), _MOST_SPANS) for spans in (reached, missed)),
            ]
            for file in sorted({*reached, *missed}, key=lambda file: (file not in missed, file))
        ]
        yield from [_table(["File", "Lines reached", "Lines missed"], rows)] * bool(rows)
    yield f"Coverage: {summary.reached_edges:,} of {summary.total_edges:,} edges."
    if caveats := caveats_of(summary):
        yield _table(["Caveats"], [[caveat] for caveat in caveats])


def _row(summary: Summary, finding: Finding) -> list[str]:
    age, state = summary.age(finding), summary.state(finding)
    words = [*([age.value] if age else ()), *([state.value] if not age or state is State.SUPPRESSED else ())]
    failure, replay = finding.failure, command_for(summary.workspace, "replay", finding.id)
    return [
        finding.id,
        ", ".join(words),
        str(summary.rating(finding).severity),
        failure.kind,
        str(failure.place or "-"),
        replay,
    ]


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    cells = (head, ["---"] * len(head), *(map(_escaped, row) for row in rows[:_MOST_ROWS]))
    more = f"\n\nAnd {len(rows) - _MOST_ROWS:,} more, in `report`." * (len(rows) > _MOST_ROWS)
    return "\n".join(f"| {' | '.join(row)} |" for row in cells) + more


def _escaped(text: str) -> str:
    """A pull request chooses the names of its files and functions."""
    return _MARKUP.sub(r"\\\g<0>", printable(text[:_LONGEST_CELL], keep=""))
