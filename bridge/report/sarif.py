"""Findings as SARIF 2.1.0, for code scanning. Those that were gone before a change are left out."""

from __future__ import annotations

import os
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

from bridge.printable import printable
from bridge.project.changes.comparison import Age
from bridge.report.caveats import caveats_of
from bridge.report.documents import Document
from bridge.report.sources import Sources
from bridge.report.summary import State, Summary
from bridge.report.text import command_for
from bridge.system.reports import Frame
from bridge.triage.severity import Severity
from bridge.triage.verdicts import Finding

_SCHEMA = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
_ROOT = "%SRCROOT%"
# Within the ranges that code scanning shows under the same names.
_SCORES = {Severity.HIGH: 8.0, Severity.MEDIUM: 5.5, Severity.LOW: 2.0}
_BASELINE_STATES = {Age.NEW: "new", Age.OLD: "unchanged", Age.FIXED: "absent"}
# What a kind of failure means, and its entry in the Common Weakness Enumeration.
_RULES = {
    "heap-buffer-overflow": ("Access outside a heap block", 119),
    "stack-buffer-overflow": ("Access past a stack variable", 119),
    "stack-buffer-underflow": ("Access before a stack variable", 119),
    "dynamic-stack-buffer-overflow": ("Access outside a variable-length array", 119),
    "global-buffer-overflow": ("Access outside a global variable", 119),
    "heap-use-after-free": ("Use of freed memory", 416),
    "double-free": ("A block is freed twice", 415),
    "bad-free": ("What was not allocated is freed", 590),
    "stack-overflow": ("The stack runs out", 674),
    "memory-leak": ("Memory is never freed", 401),
    "undefined-behavior": ("Undefined behaviour", 758),
    "FPE": ("Division by zero, or another arithmetic fault", 369),
    "SEGV": ("Access to an invalid address", None),
    "ABRT": ("An assertion fails, or the program aborts", 617),
}


def sarif_document(summary: Summary, with_suppressed: bool = True) -> Document:
    sources = Sources(summary.workspace)
    findings = summary.findings_in(State.OPEN)
    if with_suppressed:
        findings = [finding for finding in summary.findings if not finding.gone or summary.age(finding)]
    kinds = sorted({finding.failure.kind for finding in findings})
    rules = [_rule(k, max(summary.rating(f).severity for f in findings if f.failure.kind == k)) for k in kinds]
    caveats = [{"level": "warning", "message": _message(caveat)} for caveat in caveats_of(summary)]
    run = {
        "tool": {"driver": {"name": "carve-bridge", "version": version("carve-bridge"), "rules": rules}},
        "originalUriBaseIds": {_ROOT: {"uri": sources.root.as_uri().removesuffix("/") + "/"}},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": caveats}],
        "results": [_result(summary, sources, finding, kinds.index(finding.failure.kind)) for finding in findings],
    }
    return {"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}


def _rule(kind: str, worst: Severity) -> Document:
    meaning, weakness = _RULES.get(kind, (f"The program fails with {kind}", None))
    return {
        "id": printable(kind),
        "shortDescription": _message(meaning),
        "fullDescription": _message(f"{meaning}. The whole program has repeated this failure on a stored input."),
        "help": _message("Repeat it with `carve-bridge replay ID`, or on any build with the run.sh of its input."),
        "defaultConfiguration": {"level": "error"},
        "properties": {
            "tags": ["security", *([f"external/cwe/cwe-{weakness}"] if weakness else [])],
            "security-severity": str(_SCORES[worst]),
        },
    }


def _result(summary: Summary, sources: Sources, finding: Finding, rule: int) -> Document:
    failure, rating, reason = finding.failure, summary.rating(finding), summary.reason(finding)
    replay = command_for(summary.workspace, "replay", finding.id)
    notes = "".join(f" Note: {note}." for note in filter(None, (*finding.notes, finding.doubt)))
    # Code scanning shows only places in the repository, and refuses a result with no place at all.
    placed = [frame for frame in failure.frames if frame.file] or [
        Frame(row.name, row.file, row.line) for row in summary.functions if row.name == "main"
    ]
    own = [frame for frame in placed if sources.relative(frame.file)] or placed
    return {
        "ruleId": printable(failure.kind),
        "ruleIndex": rule,
        "level": "error",
        **({"baselineState": _BASELINE_STATES[age]} if (age := summary.age(finding)) else {}),
        "rank": 10 * _SCORES[rating.severity],
        "properties": {
            "severity": str(rating.severity),
            "security-severity": str(_SCORES[rating.severity]),
            "exploitability": rating.exploitability.name,
            **({"access": rating.access} if rating.access else {}),
        },
        "suppressions": [{"kind": "external", "status": "accepted", "justification": reason}] if reason else [],
        "message": _message(f"{failure.kind} in {failure.function}.{notes} Repeat it with: {replay}"),
        "locations": [_location(sources, frame) for frame in own[:1]],
        "stacks": [_stack(sources, way) for way in (finding, *summary.other_crashes(finding)) if way.failure.frames],
        "partialFingerprints": {"carveFinding/v1": finding.id},
        "occurrenceCount": summary.hits.get(finding.id, 1),
        "attachments": [
            {
                "description": _message("Runs any build of the program on the failing input"),
                "artifactLocation": _artifact(sources, str(summary.input_folder(finding) / "run.sh")),
            }
        ],
    }


def _stack(sources: Sources, finding: Finding) -> Document:
    frames = [{"location": _location(sources, frame)} for frame in finding.failure.frames]
    return {"message": _message(f"{finding.id}: {finding.failure.kind}"), "frames": frames}


def _location(sources: Sources, frame: Frame) -> Document:
    location: Document = {"logicalLocations": [{"name": printable(frame.function), "kind": "function"}]}
    if frame.file:
        region = {"region": {"startLine": frame.line}} if frame.line > 0 else {}
        location["physicalLocation"] = {"artifactLocation": _artifact(sources, frame.file), **region}
    return location


def _artifact(sources: Sources, file: str) -> Document:
    if relative := sources.relative(file):
        return {"uri": quote(os.fsencode(relative)), "uriBaseId": _ROOT}
    return {"uri": Path(file).absolute().as_uri()}


def _message(text: str) -> Document:
    """In a message, square brackets would make a link and braces a placeholder."""
    return {"text": printable(text).translate({ord("["): "\\[", ord("]"): "\\]", ord("{"): "{{", ord("}"): "}}"})}
