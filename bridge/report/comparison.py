"""What reports say of a change: the ages of the findings, and the lines that were reached."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from bridge.printable import counted, some
from bridge.project.changes.comparison import BaselineState, ChangedLine, Comparison
from bridge.report.summary import Summary


def spans_by_file(lines: Sequence[ChangedLine]) -> dict[str, list[str]]:
    """Such as `12` and `15-18`."""
    spans = defaultdict(list)
    for (file, _), own in groupby(enumerate(lines), lambda pair: (pair[1].file, pair[1].line - pair[0])):
        first, *rest = (line.line for _, line in own)
        spans[file].append(f"{first}-{rest[-1]}" if rest else str(first))
    return spans


def reach_sentence(comparison: Comparison) -> str:
    if not comparison.functions:
        return f"no function is known to differ from {comparison.revision}"
    reached = f"{len(comparison.lines_that(True)):,} of {counted(len(comparison.lines), 'line')} reached"
    return f"changed since {comparison.revision}: {some(comparison.functions)}; {reached}"


def age_sentences(summary: Summary) -> Iterator[str]:
    """None if no finding has an age."""
    if (comparison := summary.comparison) and any(ages := [summary.age(finding) for finding in summary.findings]):
        counts = ", ".join(f"{ages.count(age)} {age.value}" for age in BaselineState)
        if comparison.why_history:
            yield f"{counts}, by the workspace's history, since {comparison.why_history}"
        elif comparison.functions or comparison.diffs or BaselineState.NEW in ages or BaselineState.FIXED in ages:
            yield f"{counts}, by running their inputs on a build of {comparison.revision}"
        else:
            yield f"{counts}, against the code of {comparison.revision}"
