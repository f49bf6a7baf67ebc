"""Runs a warning again, and decides whether it is gone."""

from __future__ import annotations

from dataclasses import replace

from bridge.detectors.inspector import Repeater, Unprovable
from bridge.errors import BridgeError
from bridge.processes import ToolFailed
from bridge.project.project import Project
from bridge.system.folders import DamagedInput
from bridge.system.target import CHECKED
from bridge.triage.verdicts import Finding, Incident


def repeater_for(project: Project, warning: Finding) -> Repeater:
    """The first use may compile."""
    if not warning.failure.failed_call:
        try:
            project.executor.add_build(CHECKED, project.checked.binary)
        except ToolFailed as error:
            raise BridgeError(f"{warning.id} cannot be replayed: clang {error.fact}", error.advice) from error
    return Repeater(project.executor, warning.current, project.results.input(warning.seed) if warning.seed else None)


def repeat_warning(project: Project, warning: Finding) -> tuple[Finding, Incident | None]:
    """Returns it as it stands now."""
    try:
        again, why = repeater_for(project, warning).repeat(project.results.finding_input(warning)), ""
    except Unprovable as problem:
        again, why = None, str(problem)
    except DamagedInput as error:
        again, why = None, error.fact
    return settle_warning(project, warning, again, why), again


def settle_warning(project: Project, warning: Finding, again: Incident | None, why_unproven: str) -> Finding:
    if again:
        return project.results.fails_again(replace(warning, notes=again.notes), again)
    doubt = f"{why_unproven}, which proves no fix" * bool(why_unproven)
    if not doubt and not warning.gone and warning.failed_on in ("", project.build_id):
        doubt = "it did not show, but the program has not changed since it did"
    project.results.stops_failing(warning := replace(warning, gone=not doubt, doubt=doubt))
    return warning
