"""The checks that a workspace's program has now, and the replay of a violation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from bridge.checks.building import build_checks
from bridge.checks.sources import Check, checks_for, checks_in, edits_in
from bridge.errors import BridgeError
from bridge.project.harnesses import unit_of_folder
from bridge.project.project import Project
from bridge.project.recarving import unit_now
from bridge.slots.model import Unit
from bridge.triage.lifter import Lifter, Values
from bridge.triage.verdicts import Finding, Incident
from bridge.triage.violations import Confirmer


def all_checks(project: Project, tells: bool = False) -> list[Check]:
    """They are read anew each time, since the user may be editing them. Raises BridgeError for one that is none."""
    checks, sentences = checks_in(project.workspace.checks, project.graph)
    for folder in sorted(project.workspace.harnesses.glob("*-*")):
        unit = project.units.get(unit_of_folder(folder)) or project.units.get(unit_of_folder(folder), stale=True)
        checks += edits_in(folder, unit) if unit and unit.symbol in project.graph.index else ()
    for sentence in sentences if tells else ():
        project.tell(f"warning: {sentence}")
        project.results.caveats.add({sentence: int(sentence not in project.results.caveats.all())})
    return checks


def ready_checks(project: Project, unit: Unit) -> tuple[Check, ...]:
    """Those of this unit, with their builds among the executor's."""
    checks = checks_for(all_checks(project), unit)
    for name, path in build_checks(project.build, checks).items() if checks else ():
        project.executor.add_build(name, path)
    return checks


def unchecked(project: Project, checks: Sequence[Check]) -> list[str]:
    """A sentence for each that no unit is for."""
    units = [unit for unit in project.units.all() if unit.is_fuzzable]
    used = {check.path for check in checks for unit in units if check.is_for(unit)}
    carved = {unit.symbol for unit in units}
    return [
        f"the check {path} has not run: "
        + ("no unit has the slots that it is for" if check.symbol in carved else "its function has no unit with a slot")
        for path, check in {check.path: check for check in checks}.items()
        if path not in used
    ]


def _confirmer_for(project: Project, finding: Finding) -> tuple[Confirmer, Values]:
    """The workspace must be of the current build. Raises BridgeError if the check cannot be run."""
    old = finding.unit and (project.units.get(finding.unit) or project.units.get(finding.unit, stale=True))
    unit = unit_now(project, old.id) if old else None
    if not old or not unit or len(finding.values) != len(old.slots):
        raise BridgeError("its unit is gone from this build", "Run: carve-bridge fuzz")
    file = finding.failure.kind.rpartition(" at ")[2].rpartition(":")[0]
    checks = ready_checks(project, unit)
    if not any(check.path.endswith(f"/{file}") or not file for check in checks):
        raise BridgeError(
            f"its check{f' in {file}' * bool(file)} is not there now", "Put it back, or name its folder with --checks."
        )
    by_name = {slot.name: value for slot, value in zip(old.slots, finding.values, strict=True)}
    values = finding.values if unit.shape == old.shape else tuple(by_name.get(s.name, s.recorded) for s in unit.slots)
    return Confirmer(project.executor, Lifter(project.executor, project.runnable(unit)), checks), values


def repeat_check(project: Project, finding: Finding) -> tuple[Finding, Incident | None]:
    """Returns it as it stands now."""
    try:
        confirmer, values = _confirmer_for(project, finding)
        failing = project.results.finding_input(finding)
        again = confirmer.confirm(failing, values)
        why = "" if again or project.executor.run(failing).passed else "its input now crashes or hangs"
    except BridgeError as error:
        again, why = None, error.fact
    if again:
        return project.results.fails_again(replace(finding, notes=again.notes), again), again
    project.results.stops_failing(
        finding := replace(finding, gone=not why, doubt=why and f"{why}, which proves no fix")
    )
    return finding, None


def minimize_check(project: Project, finding: Finding, seconds: float, stops: Callable[[], bool]) -> Incident | None:
    """Its values are stored at once, and hold for the input that is returned."""
    confirmer, values = _confirmer_for(project, finding)
    if not (found := confirmer.confirm(project.results.finding_input(finding), values)):
        return None
    smaller, values = confirmer.minimized(found, values, seconds, stops)
    project.results.update(replace(project.results.stored(finding.id), values=values))
    return smaller
