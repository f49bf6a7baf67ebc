"""Findings and warnings as SARIF 2.1.0, for code scanning. Those that were gone before a change are left out."""

from __future__ import annotations

import os
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

from bridge.printable import printable
from bridge.project.changes.comparison import BaselineState
from bridge.report.caveats import caveats_of
from bridge.report.documents import Document
from bridge.report.sources import Sources
from bridge.report.summary import State, Summary
from bridge.report.text import command_for
from bridge.system.reports import Frame
from bridge.triage.severity import Severity
from bridge.triage.verdicts import Category, Detector, Finding

_SCHEMA = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
_ROOT = "%SRCROOT%"
# Within the ranges that code scanning shows under the same names.
_SCORES = {Severity.HIGH: 8.0, Severity.MEDIUM: 5.5, Severity.LOW: 2.0}
_BASELINE_STATES = {BaselineState.NEW: "new", BaselineState.OLD: "unchanged", BaselineState.FIXED: "absent"}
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
_WARNING_RULES = {
    Detector.UNDEFINED: _RULES["undefined-behavior"],
    Detector.LEAKS: _RULES["memory-leak"],
    Detector.UNINITIALIZED: ("An uninitialized value is used", 457),
    Detector.FAILED_CALLS: ("A memory error follows when a call fails", 755),
}


def sarif_document(summary: Summary, with_suppressed: bool = True) -> Document:
    sources = Sources(summary.workspace)
    findings = summary.listed_in(State.OPEN)
    if with_suppressed:
        findings = [
            one
            for one in (*summary.findings, *summary.warnings, *summary.incidents(Category.CHECK))
            if not one.gone or summary.age(one)
        ]
    names = sorted(set(map(_rule_name, findings)))
    rules = [_rule(summary, [one for one in findings if _rule_name(one) == name]) for name in names]
    caveats = [{"level": "warning", "message": _message(caveat)} for caveat in caveats_of(summary)]
    run = {
        "tool": {"driver": {"name": "carve-bridge", "version": version("carve-bridge"), "rules": rules}},
        "originalUriBaseIds": {_ROOT: {"uri": sources.root.as_uri().removesuffix("/") + "/"}},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": caveats}],
        "results": [_result(summary, sources, finding, names.index(_rule_name(finding))) for finding in findings],
    }
    return {"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}


def _rule_name(finding: Finding) -> str:
    if finding.category is Category.CHECK:
        return "warning/failed-check"
    return printable("warning/" * (finding.category is Category.WARNING) + finding.failure.kind)


def _level(finding: Finding) -> str:
    return "error" if finding.category is Category.CRASH else "warning"


def _security(finding: Finding, severity: Severity) -> Document:
    """With a score, code scanning goes by that and not by the level, so a warning could fail a pull request's check."""
    return {} if finding.category is not Category.CRASH else {"security-severity": str(_SCORES[severity])}


def _rule(summary: Summary, alike: list[Finding]) -> Document:
    first, kind = alike[0], alike[0].failure.kind
    meaning, weakness = _RULES.get(kind, (f"The program fails with {kind}", None))
    how = ", or on any build with the run.sh of its input."
    if first.category is Category.WARNING:
        (meaning, weakness), how = _WARNING_RULES[Detector.of(first.failure)], "."
    elif first.category is Category.CHECK:
        meaning, weakness, how = "A check of your own fails", None, "."
    return {
        "id": _rule_name(first),
        "shortDescription": _message(meaning),
        "fullDescription": _message(f"{meaning}. The whole program has repeated this failure on a stored input."),
        "help": _message(f"Repeat it with `carve-bridge replay ID`{how}"),
        "defaultConfiguration": {"level": _level(first)},
        "properties": {
            "tags": ["security", *([f"external/cwe/cwe-{weakness}"] if weakness else [])],
            **_security(first, max(summary.rating(one).severity for one in alike)),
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
        "ruleId": _rule_name(finding),
        "ruleIndex": rule,
        "level": _level(finding),
        **({"baselineState": _BASELINE_STATES[age]} if (age := summary.age(finding)) else {}),
        "rank": 10 * _SCORES[rating.severity],
        "properties": {
            "severity": str(rating.severity),
            **_security(finding, rating.severity),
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
