"""Brings the coverage of a workspace to the current build of its program. Its units follow when they are needed."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from bridge.engines import emit
from bridge.engines.catalog import ENGINES
from bridge.engines.engine import Engine
from bridge.engines.guide.guide import FOLDER as GUIDE
from bridge.errors import BridgeError
from bridge.project.fidelity import check_build
from bridge.project.functions import store_functions
from bridge.project.harnesses import added_checks, unit_of_folder
from bridge.project.project import Project
from bridge.project.recarving import renew, unit_now
from bridge.slots.model import CarvedUnit, Unit
from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.triage.judge import Judge
from bridge.workspace.files import write_atomically
from bridge.workspace.tables.facts import RecordedProgram
from bridge.workspace.tables.inputs import Origin

Observer = Callable[[SystemInput, Coverage], None]


def follow_build(project: Project, again: bool = False, observer: Observer | None = None) -> None:
    """With `again`, all units are carved anew at once. The `observer` is shown the coverage of each stored input."""
    index, emitted = project.workspace.index, list[tuple[Path, Engine]]()
    with project.workspace.lock("triage"):
        if again or not project.is_current:
            has_same_settings = not again and index.facts.settings() == project.settings
            is_upgrade = has_same_settings and project.is_as_recorded
            emitted = _emitted(project) if is_upgrade else []
            for note in (notes := (*project.build.program.notes, *project.build.left_out)):
                project.tell(f"note: {note}")
            if move := project.build.move:
                project.tell(
                    f"note: what was compiled in {move.home} is used, so a debugger shows that folder until `clean`"
                )
            _outdate(project, has_same_settings and not is_upgrade, observer)
            project.store_caveats(*notes)
        elif observer:
            for stored in map(project.results.input, project.results.input_ids()):
                observer(stored, project.executor.run(stored).coverage)
        if not project.workspace.first_place.exists():
            write_atomically(project.workspace.first_place, os.fsencode(project.first_place))
        program, relative = project.build.program, os.path.relpath(project.path, project.workspace.root)
        libraries = tuple((path, os.stat(path).st_mtime_ns) for path in program.own_libraries if os.path.exists(path))
        changed = project.path.stat().st_mtime_ns
        recorded = RecordedProgram(project.name, str(project.path), relative, changed, program.digest, libraries)
        index.facts.set_build(recorded, project.settings, project.stamp)
        if index.inputs.seeds():
            check_build(project)
        if again:
            renew(project)
        _emit_again(project, emitted)


def _emitted(project: Project) -> list[tuple[Path, Engine]]:
    folders = sorted(project.workspace.harnesses.glob("*-*"))
    return [(f, engine) for f in folders for engine in ENGINES.values() if (f / engine.target).exists()]


def _emit_again(project: Project, harnesses: Sequence[tuple[Path, Engine]]) -> None:
    """After an upgrade of carve-bridge or clang alone, the user's commands for these must go on working."""
    for folder, engine in harnesses:
        try:
            runnable = project.runnable(_unit_for(project, unit_of_folder(folder)))
            guide = project.guide_for(runnable.unit) if engine.mutator_sources and (folder / GUIDE).exists() else None
            checks = added_checks(project, runnable.unit, engine)
            emit.emit(runnable, project.build, engine, folder, False, project.executor.target, guide, checks)
        except BridgeError as error:
            project.tell(f"warning: the harness in {folder} was not built again: {error}")


def _unit_for(project: Project, unit_id: str) -> Unit:
    """If an upgrade has corrected a unit's slots, the call goes on under the old id."""
    if (heir := unit_now(project, unit_id)) and heir.id != unit_id:
        project.units.put(CarvedUnit(replace(heir, id=unit_id), project.units.context(heir).data))
        project.tell(f"note: unit {unit_id} of {heir.function} has other slots now, which its harness gets too")
    return project.units.named(unit_id)


def _outdate(project: Project, keeps_slots: bool, observer: Observer | None) -> None:
    index, graph = project.workspace.index, project.graph
    rows = index.inputs.all()
    project.executor.server  # noqa: B018 (if it cannot start, nothing has been changed yet)
    if rows:
        project.tell("the program, its settings or carve-bridge have changed: carving again as units are needed")
    index.facts.clear_stamp()
    project.units.mark_stale(keeps_slots)
    for folder in project.workspace.harnesses.glob("*"):
        emit.retire(folder)
    seed = reached = Coverage()
    earlier, called = defaultdict[str, set[str]](set), dict[str, set[str]]()
    for input_id, symbol, _ in index.outdated.all():
        earlier[input_id].add(symbol)
    judge, failures = Judge(project.executor, Coverage(), project.results.signatures, confirms=False, patience=0), []
    for row in rows:
        run = project.executor.run(project.results.input(row.id))
        coverage = run.coverage if not run.stop else Coverage()
        if not run.passed and (judgement := judge.judge(run, None)).pending:
            failures.append(judgement)
        elif observer and run.passed:
            observer(run.input, coverage)
        reached, seed = reached | coverage, seed | coverage if row.is_seed else seed
        if row.carved != () or row.id in earlier:
            called[row.id] = {graph.symbols[graph.locate_edge(edge)[0]].name for edge in coverage.edges()}
    with index.transaction():
        store_functions(index, graph)
        project.results.set_coverage(seed, reached)
        for judgement in failures:
            project.results.accept(judgement, Origin.MUTATION, None)
        for row in (row for row in rows if row.id in called):
            index.outdated.add(row.id, called[row.id] if row.carved is None else called[row.id] & set(row.carved))
            index.outdated.remove(row.id, earlier[row.id] - called[row.id])
