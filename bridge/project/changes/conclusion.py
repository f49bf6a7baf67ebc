"""After a campaign: what it has reached of a change, and how old each finding is."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from bridge.errors import BridgeError
from bridge.project.changes.base import Base
from bridge.project.changes.baseline_states import ages_by_base, ages_by_history
from bridge.project.changes.comparison import ChangedLine, Comparison, FileDiff
from bridge.project.changes.differences import Change, Differences
from bridge.project.changes.diffs import diff_rows, lines_in
from bridge.project.fixes import open_crashes
from bridge.project.project import Project
from bridge.system.coverage import Coverage
from bridge.triage.verdicts import Category

_MOST_ROWS_OF_A_FILE = 1000


def by_history(project: Project, open_before: Collection[str]) -> Comparison:
    ages = ages_by_history(project, open_before)
    return Comparison(ages=tuple(ages.items()), why_history="--changed has named no base")


def without_change(project: Project, base: Base) -> Comparison:
    """The program is its base, so no finding is new."""
    ages = ages_by_history(project, open_crashes(project))
    return Comparison(base.revision.name, base.revision.commit, tuple(ages.items()), caveats=tuple(base.notes))


def conclude(project: Project, differences: Differences, change: Change) -> Comparison:
    base, why_history = differences.base, ""
    try:
        ages = ages_by_base(project, base)
    except BridgeError as error:
        judged = project.workspace.index.facts.judged_build()
        ages, why_history = ages_by_history(project, judged.open_before if judged else ()), error.fact
    taken = set(_all_coverage(project).edges()) if change.lines else set()
    lines = tuple(ChangedLine(*place, not taken.isdisjoint(change.lines[place])) for place in sorted(change.lines))
    return Comparison(
        base.revision.name,
        base.revision.commit,
        tuple(ages.items()),
        why_history,
        tuple(dict.fromkeys(project.graph.symbols[number].c_name for number in change.functions)),
        lines,
        tuple(_diffs(base, lines)),
        (*differences.unfollowed, *base.notes),
    )


def _all_coverage(project: Project) -> Coverage:
    """With that of the findings, whose inputs are not in the corpus."""
    results, coverage = project.results, project.results.reached
    for failing in filter(None, (results.sound_input(one) for one in results.findings(Category.CRASH) if not one.gone)):
        coverage |= project.executor.run(failing).coverage
    return coverage


def _diffs(base: Base, lines: Sequence[ChangedLine]) -> Iterator[FileDiff]:
    revision, shown = base.revision, defaultdict[str, set[int]](set)
    for line in lines:
        shown[line.file].add(line.line)
    others = (set(base.files) & revision.changed.keys()) - set(map(os.path.realpath, shown))
    for file in sorted({*shown, *others}):
        if (real := os.path.realpath(file)) in revision.changed:
            before = blob.read().splitlines() if (blob := revision.changed[real]) else []
        else:
            before = [] if real in revision.untracked else lines_in(file)
        rows = diff_rows(before, file, shown.get(file, ()))
        yield FileDiff(file, tuple(rows[:_MOST_ROWS_OF_A_FILE]), len(rows[_MOST_ROWS_OF_A_FILE:]))
