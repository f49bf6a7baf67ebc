"""The verdict on each file that another fuzzer has left, whether `triage`, `--import` or `watch` has taken it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from bridge.triage.verdicts import Category, FileVerdict, Finding
from bridge.workspace.index import Index

_VERDICTS = {
    Category.HANG: FileVerdict.HANG,
    Category.MEMORY: FileVerdict.HANG,
    Category.FLAKY: FileVerdict.FLAKY,
    Category.CHECK: FileVerdict.CHECK,
}
_REASONS = {
    Category.HANG: "it runs past --timeout",
    Category.MEMORY: "it needs more than --memory-mb",
    Category.FLAKY: "it fails only in some runs",
}


@dataclass(frozen=True)
class JudgedFile:
    path: str
    size: int
    verdict: FileVerdict
    finding: str | None = None  # for a crash: never a variant
    reason: str | None = None


def judged_files(index: Index, findings: Sequence[Finding]) -> list[JudgedFile]:
    by_id, files = {finding.id: finding for finding in findings}, []
    for path, size, (state, finding_id, reason) in index.account.all():
        if not (stored := by_id.get(finding_id)):
            files.append(JudgedFile(path, size, FileVerdict(state), reason=reason or None))
        elif stored.category is Category.CRASH or stored.confirmed_as:
            files.append(
                JudgedFile(path, size, FileVerdict.CRASH, stored.confirmed_as or stored.variant_of or stored.id)
            )
        else:
            why = f"{'; '.join(stored.notes) or _REASONS.get(stored.category)} (listed apart as {stored.id})"
            files.append(JudgedFile(path, size, _VERDICTS.get(stored.category, FileVerdict.SKIPPED), reason=why))
    return files
