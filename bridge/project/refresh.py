"""Brings a workspace to the current build of its program."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bridge.engines import emit
from bridge.engines.catalog import ENGINES
from bridge.engines.engine import Engine
from bridge.engines.guide.guide import FOLDER as GUIDE
from bridge.errors import BridgeError
from bridge.project.functions import store_functions
from bridge.project.project import Project
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.store import DamagedUnit
from bridge.system.coverage import Coverage
from bridge.triage.verdicts import Category, Lift, State
from bridge.workspace.tables.facts import RecordedProgram


def refresh(project: Project, again: bool = False) -> None:
    """Brings the workspace to this build: units are carved again from the stored inputs, and findings stay."""
    index, status = project.workspace.index, project.path.stat()
    with project.workspace.lock("triage"):
        if again or not project.is_current:
            is_upgrade = not again and _is_same_program(project, status.st_mtime_ns)
            emitted = _emitted(project) if is_upgrade else []
            for note in (notes := (*project.build.program.notes, *project.build.left_out)):
                project.tell(f"note: {note}")
            _carve_again(project, keeps_slots=not (again or is_upgrade) and index.facts.settings() == project.settings)
            project.store_caveats(*notes)
            _emit_again(project, emitted)
        relative = os.path.relpath(project.path, project.workspace.root)
        program = RecordedProgram(
            project.name, str(project.path), relative, status.st_mtime_ns, project.build.program.digest
        )
        index.facts.set_build(program, project.settings, project.stamp)


def _is_same_program(project: Project, changed: int) -> bool:
    facts = project.workspace.index.facts
    if not (recorded := facts.program()) or facts.settings() != project.settings:
        return False
    return recorded.digest == project.build.program.digest if recorded.digest else recorded.changed == changed


def _emitted(project: Project) -> list[tuple[Path, Engine]]:
    folders = sorted(project.workspace.harnesses.glob("*-*"))
    return [(f, engine) for f in folders for engine in ENGINES.values() if (f / engine.target).exists()]


def _emit_again(project: Project, harnesses: Sequence[tuple[Path, Engine]]) -> None:
    """After an upgrade of carve-bridge or clang alone, the user's commands for these must go on working."""
    for folder, engine in harnesses:
        try:
            runnable = project.runnable(_unit_for(project, folder.name.rpartition("-")[2]))
            guide = project.guide_for(runnable.unit) if engine.mutator_sources and (folder / GUIDE).exists() else None
            emit.emit(runnable, project.build, engine, folder, False, project.executor.target.sandbox, guide)
        except BridgeError as error:
            project.tell(f"warning: the harness in {folder} was not built again: {error}")


def _unit_for(project: Project, unit_id: str) -> Unit:
    """An id is made of a unit's slots. If an upgrade has corrected those, the call goes on under the old id."""
    if not project.units.get(unit_id) and (old := project.units.get(unit_id, stale=True)):
        kin = (unit for unit in project.units.of_functions([old.symbol]) if unit.input == old.input)
        spans = [span for slot in old.slots for span in slot.spans]
        shared = {unit: sum(any(map(s.spans[0].overlaps, spans)) for s in unit.slots) for unit in kin}
        if heir := max(shared, key=shared.__getitem__, default=None):
            project.units.add([CarvedUnit(replace(heir, id=unit_id), project.units.context(heir).data)])
            project.tell(f"note: unit {unit_id} of {old.function} has other slots now, which its harness gets too")
    return project.units.named(unit_id)


def _carve_again(project: Project, keeps_slots: bool) -> None:
    index = project.workspace.index
    rows = index.inputs.all()
    project.executor.server  # noqa: B018 (if it cannot start, nothing has been changed yet)
    if rows:
        project.tell("the program, its settings or carve-bridge have changed: carving again from the stored inputs")
    earlier: dict[str, list[Unit]] = defaultdict(list)
    with suppress(DamagedUnit):
        for unit in project.units.all():
            earlier[unit.input].append(unit if keeps_slots else replace(unit, history=""))
    index.facts.clear_stamp()
    project.units.mark_stale()
    for folder in project.workspace.harnesses.glob("*"):
        emit.retire(folder)
    seed = reached = Coverage()
    for row in rows:
        run = project.executor.run(project.results.input(row.id))
        reached |= run.coverage if not run.stop else Coverage()
        seed |= run.coverage if row.is_seed and not run.stop else Coverage()
    with index.transaction():
        store_functions(index, project.graph)
        project.results.set_coverage(seed, reached)
    for finding in project.results.findings(Category.CRASH):
        project.replay(finding)
    for row in rows:
        if row.carved != ():
            project.carve(project.results.input(row.id), row.carved, earlier[row.id])
    _find_heirs(project)
    if project.unaffected:
        project.tell(f"the change has not affected {project.unaffected} of {sum(map(len, earlier.values()))} units")


def _find_heirs(project: Project) -> None:
    """A row of the queue whose unit is gone goes on with one that has the same slots."""
    for row in list(project.results.queue.rows_in(State.WAITING, State.SLOW)):
        if not row.lift.judgement and (old := project.units.get(row.unit, stale=True)):
            kin = (unit for unit in project.units.of_functions([old.symbol]) if unit.shape == old.shape)
            if heir := min(kin, key=lambda unit: unit.input != old.input, default=None):
                lift = Lift(next(emit.converted([row.lift.as_decoded], old, heir)))
                project.results.queue.put(replace(row, seed=heir.input, unit=heir.id, lift=lift))
