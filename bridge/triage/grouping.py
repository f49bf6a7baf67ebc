"""One bug is one finding. Each way in which it has shown is stored by itself, and grouped here whenever it is read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bridge.triage.verdicts import Finding


def grouped(findings: Sequence[Finding]) -> list[Finding]:
    """Of those that are linked by shared marks, the oldest stands for all, and the others become its variants.

    `findings` come oldest first. One that is gone is not grouped with one that fails: a fix has told them apart.
    """
    heads = list(range(len(findings)))
    first_with: dict[tuple[object, ...], int] = {}

    def head_of(number: int) -> int:
        while heads[number] != number:
            number = heads[number]
        return number

    for number, finding in enumerate(findings):
        for mark in finding.failure.marks:
            other = first_with.setdefault((finding.category, finding.gone, mark), number)
            older, newer = sorted((head_of(other), head_of(number)))
            heads[newer] = older
    return [
        replace(finding, variant_of=None if head_of(number) == number else findings[head_of(number)].id)
        for number, finding in enumerate(findings)
    ]
