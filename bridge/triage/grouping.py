"""One bug is one finding. Each way in which it has shown is stored by itself, and grouped here whenever it is read.

So better rules need no migration and lose no id. An id is made from the first signature, so that two workspaces mostly
agree, and is never derived again. Hangs, and runs that exhaust memory, are grouped by their three outermost functions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bridge.triage.verdicts import Category, Finding


def grouped(findings: Sequence[Finding]) -> list[Finding]:
    """Of those that are linked by shared marks, the oldest stands for all, and the others become its variants.

    `findings` come oldest first. A fix tells one that is gone from one that fails, unless both are on one line.
    """
    heads = list(range(len(findings)))
    first_with: dict[tuple[object, ...], int] = {}

    def head_of(number: int) -> int:
        while heads[number] != number:
            number = heads[number]
        return number

    for number, finding in enumerate(findings):
        for position, mark in enumerate(finding.current.marks):
            is_line = position == 0 and not finding.failure.cycle
            other = first_with.setdefault((finding.category, finding.gone and not is_line, mark), number)
            older, newer = sorted((head_of(other), head_of(number)))
            heads[newer] = older

    def confirmed_as(finding: Finding) -> str | None:
        is_dismissed = finding.category in (Category.FLAKY, Category.SANDBOX)
        marks = finding.current.marks if is_dismissed and finding.failure.frames else ()
        twins = (first_with.get((Category.CRASH, gone, mark)) for gone in (False, True) for mark in marks)
        return next((findings[head_of(twin)].id for twin in twins if twin is not None), None)

    return [
        replace(
            finding,
            variant_of=None if head_of(number) == number else findings[head_of(number)].id,
            confirmed_as=confirmed_as(finding),
        )
        for number, finding in enumerate(findings)
    ]


def kin_of(finding: Finding, findings: Sequence[Finding]) -> list[Finding]:
    """The others that fail alike on the same line of a helper. They stay apart, but one fix may well mend them all."""

    def line_of(one: Finding) -> object:
        return one.failure.kind, one.failure.frames[0] if one.failure.helpers else one.id, one.gone

    return [other for other in findings if other.id != finding.id and line_of(other) == line_of(finding)]
