"""The JSON that commands print. Keys are never taken away; docs/commands.md lists them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.campaign.statistics import FuzzStats
from bridge.project.changes.comparison import Comparison
from bridge.project.ranking import twins_among
from bridge.report.caveats import caveats_of
from bridge.report.files import final_verdict
from bridge.report.library import finding_keys, library_document
from bridge.report.summary import Summary
from bridge.slots.model import Unit
from bridge.toolchain.cxx import demangled
from bridge.triage.account import JudgedFile
from bridge.triage.verdicts import Category, Detector, Finding

if TYPE_CHECKING:
    from bridge.engines.emit import Harness

Document = dict[str, object]
_APART = {
    "hangs": Category.HANG,
    "out_of_memory": Category.MEMORY,
    "flaky": Category.FLAKY,
    "sandbox": Category.SANDBOX,
    "preconditions": Category.PRECONDITION,
    "checks": Category.CHECK,
}


def list_document(summary: Summary, units: Sequence[Unit]) -> Document:
    functions = [
        {
            "function": row.name,
            "symbol": row.symbol,
            "file": row.file,
            "line": row.line,
            "called": bool(row.covered),
            "edges": row.edges,
            "covered": row.covered,
            "hindrance": str(row.hindrance(summary.units_by_function.get(row.symbol, ())) or "") or None,
        }
        for row in summary.functions
    ]
    twins = twins_among(units)
    listed = [_unit(summary, unit) | {"twin_of": twins.get(unit.id)} for unit in units]
    return {"units": listed, "functions": functions, "library": library_document(summary)}


def triage_document(summary: Summary, others: Sequence[str]) -> Document:
    verdicts = ((file, *final_verdict(file)) for file in summary.files)
    return {
        "files": [_file(file) | {"verdict": verdict, "reason": reason} for file, verdict, reason in verdicts],
        "findings": [_finding(summary, finding) for finding in summary.ranked if summary.files_of(finding)],
        "not_inputs": list(others),
        "caveats": list(summary.results.caveats.all()),
    }


def _file(file: JudgedFile) -> Document:
    return {"path": file.path, "verdict": file.verdict.value, "finding": file.finding, "reason": file.reason}


def emit_document(harnesses: Sequence[Harness]) -> Document:
    from bridge.engines.emit import CORPUS, SOURCE  # slow to load, and `list` and `report` do without it

    return {
        "harnesses": [
            {
                "unit": harness.unit.id,
                "function": harness.unit.function,
                "directory": str(harness.folder),
                "source": str(harness.folder / SOURCE),
                "corpus": str(harness.folder / CORPUS),
                "command": harness.command.words,
                "env": harness.command.variables,
            }
            for harness in harnesses
        ]
    }


def report_document(summary: Summary) -> Document:
    functions = {unit.id: unit.function for unit in summary.units}
    crashes = [
        {
            "id": crash.id,
            "kind": crash.failure.kind,
            "function": crash.failure.function,
            "unit": crash.unit,
            "entry": str(summary.workspace.unconfirmed / crash.id),
            "arrived": crash.arrived,
            "hits": hits,
        }
        for crash, hits in summary.results.unconfirmed_crashes()
    ]
    worked = (unit for unit in functions if unit in summary.arrivals or unit in summary.all_stats)
    return {
        "findings": [_finding(summary, finding) for finding in summary.findings],
        "warnings": [_finding(summary, warning) for warning in summary.warnings],
        "corpus": [str(folder) for folder in summary.corpus],
        "lifts": {verdict.value: count for verdict, count in summary.lifts.items()},
        "coverage": {"seed": summary.seed_edges, "reached": summary.reached_edges, "total": summary.total_edges},
        "edges_after_failed_calls": summary.edges_after_failed_calls,
        **{key: [_finding(summary, item) for item in summary.incidents(category)] for key, category in _APART.items()},
        "unconfirmed": crashes,
        "queue": summary.queue,
        "files": list(map(_file, summary.files)),
        "caveats": caveats_of(summary),
        "units": [{"id": unit, "function": functions[unit], **_work(summary, unit)} for unit in worked],
        "statistics": asdict(summary.statistics),
        **_comparison(summary.comparison),
    }


def _comparison(comparison: Comparison | None) -> Document:
    if not comparison:
        return {"baseline": None, "changes": None}
    baseline = {
        "revision": comparison.revision or None,
        "commit": comparison.commit or None,
        "by": "history" if comparison.why_history else "base",
    }
    lines = {
        key: [{"file": line.file, "line": line.line} for line in comparison.lines_that(are_reached)]
        for key, are_reached in (("reached", True), ("missed", False))
    }
    return {
        "baseline": baseline,
        "changes": {**lines, "functions": comparison.functions} if comparison.revision else None,
    }


def _work(summary: Summary, unit_id: str) -> Document:
    (arrived, lifts), stats = summary.arrivals.get(unit_id, (0, 0)), summary.all_stats.get(unit_id, FuzzStats())
    return {"lifts": lifts, "arrived": arrived, "executions": stats.executions, "seconds": stats.engine_seconds}


def _unit(summary: Summary, unit: Unit) -> Document:
    slots = [
        {
            "name": slot.name,
            "source": slot.spans[0].source.kind.value,
            "codec": slot.codec,
            "where": str(slot.spans[0].source),
            "start": slot.spans[0].start,
            "end": slot.spans[0].end,
            "confirmed": slot.confirmed,
        }
        for slot in unit.slots
    ]
    return {
        "id": unit.id,
        "function": unit.function,
        "faithful": unit.faithful,
        "slots": slots,
        "symbol": unit.symbol,
        "signature": demangled(unit.symbol) or None,
        "file": unit.file,
        "line": unit.line,
        "input": str(summary.workspace.input_folder(unit.input)),
        "divergence": unit.divergence or None,
        "stability": unit.stability,
        "resets_libraries": unit.resets_libraries,
        "cut_short": unit.cut_short,
        "edges": unit.edges,
        "objects": unit.objects,
        "unreached": summary.ranking.unreached(unit),
        "outdated": unit.id in summary.outdated,
        **_work(summary, unit.id),
    }


def _finding(summary: Summary, finding: Finding) -> Document:
    folder, frames = summary.workspace.finding_folder(finding.crash), finding.failure.frames
    rating, files = summary.rating(finding), summary.files_of(finding)
    return {
        "id": finding.id,
        "kind": finding.failure.kind,
        "severity": str(rating.severity),
        "exploitability": rating.exploitability.name,
        "access": rating.access or None,
        "state": summary.state(finding).value,
        "baseline": age.value if (age := summary.age(finding)) else None,
        "reason": summary.reason(finding),
        "first_seen": datetime.fromtimestamp(finding.found, timezone.utc).isoformat(timespec="seconds"),
        "function": finding.failure.function,
        "unit": finding.unit,
        "input": str(summary.input_folder(finding)),
        "keys": summary.keys_of(finding) or None,
        **finding_keys(summary, finding),
        **(_warning_keys(finding) if finding.category is Category.WARNING else {}),
        **({"message": next(iter(finding.notes), None)} if finding.category is Category.CHECK else {}),
        "stack": [asdict(frame) for frame in frames],
        "report": str(summary.report_file(finding)),
        "entry": _if_there(folder / "entry"),
        "unit_test": _if_there(folder / "unit-test"),
        "hits": summary.hits.get(finding.id, 1),
        "gone": finding.gone,
        "notes": list(finding.notes),
        "crash": finding.crash,
        "doubt": finding.doubt or None,
        "minimal": finding.is_minimal,
        "fix_tried": {"executions": finding.fix_executions, "seconds": finding.fix_seconds} if finding.gone else None,
        "kin": [other.id for other in summary.kin(finding)],
        "files": len(files),
        "smallest_file": files[0].path if files else None,
        "variants": [_finding(summary, variant) for variant in summary.variants(finding)],
    }


def _warning_keys(warning: Finding) -> Document:
    call = warning.failure.failed_call
    failed = call and {"function": call.name, "nth": call.nth, "stack": list(map(asdict, call.frames))}
    return {"detector": Detector.of(warning.failure).value, "failed_call": failed}


def _if_there(path: Path) -> str | None:
    return str(path) if path.exists() else None
