"""What `triage` prints: a line for each file, and the table of their findings."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

from bridge.printable import counted
from bridge.report.summary import Summary
from bridge.report.text import command_for, file_counts, findings_table, short_path
from bridge.triage.account import JudgedFile
from bridge.triage.verdicts import FileVerdict

_NAMED_OTHERS = 3


def final_verdict(file: JudgedFile) -> tuple[str, str | None]:
    """With its reason. Once `triage` has ended, a file that still waits could not be run."""
    if file.verdict is FileVerdict.WAITING:
        return FileVerdict.SKIPPED.value, f"{file.reason or 'it was not judged'}; it waits in the queue"
    return file.verdict.value, file.reason


def triage_lines(summary: Summary, others: Sequence[str]) -> Iterator[str]:
    """`others` are the files that are a fuzzer's own, and no inputs."""
    for file in summary.files:
        verdict, reason = final_verdict(file)
        yield f"{verdict:7}  {file.finding or '-':8}  {short_path(file.path)}" + f"  ({reason})" * bool(reason)
    yield ""
    if others:
        names = ", ".join(sorted({os.path.basename(path) for path in others})[:_NAMED_OTHERS])
        count = counted(len(others), "file or folder", "files and folders")
        yield f"not inputs: {count} of the fuzzer's own, such as {names}"
    yield file_counts(summary)
    yield from (f"caveat: {caveat}" for caveat in summary.results.caveats.all())
    findings = [finding for finding in summary.ranked if summary.files_of(finding)]
    if elsewhere := sum(not finding.gone and not summary.files_of(finding) for finding in summary.findings):
        yield f"note: the workspace holds {counted(elsewhere, 'more finding')}, which none of these files shows"
    if findings:
        yield f"for more: {command_for(summary.workspace, 'replay')} ID, minimize ID, or export --finding ID DIR\n"
        yield from findings_table(summary, findings, with_files=True)
