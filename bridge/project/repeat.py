"""Runs a finding again, on the whole program or on its unit."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from bridge.carving.replay import Mode, replay_job
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.system.coverage import Coverage
from bridge.system.executor import kind_of
from bridge.system.jobs import Want
from bridge.triage.verdicts import Category, Finding


@dataclass(frozen=True)
class Repetition:
    finding: Finding
    fails: bool
    output: bytes
    report: str
    unit_test: Path | None = None


def repeat_system(project: Project, finding: Finding) -> Repetition:
    run = project.executor.run(project.results.finding_input(finding), want=Want.OUTPUT)
    fails = run.failed if finding.category is Category.CRASH else not run.passed
    return Repetition(project.replay(finding, run), fails, run.output, project.executor.readable(run.report))


def repeat_unit(project: Project, finding: Finding) -> Repetition:
    unit = project.units.get(finding.unit) if finding.unit else None
    if not unit:
        why = "its unit is gone from this build" if finding.unit else "it came from a run of the whole program"
        raise BridgeError(f"{finding.id} cannot be replayed on a unit: {why}", f"Use: carve-bridge replay {finding.id}")
    runnable = project.runnable(unit)
    reply = replay_job(project.executor, runnable.file(), [runnable.entry(finding.values)], Coverage(), Mode.REPORT)
    return Repetition(
        finding,
        kind_of(reply) is not None,
        b"",
        project.executor.readable(reply.report),
        project.write_unit_test(finding),
    )
