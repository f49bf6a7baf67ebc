"""Chooses the units to emit, and reads the entries of harnesses, which may be edited or of earlier builds."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from bridge.checks.building import check_objects
from bridge.checks.sources import Form, checks_for, checks_in
from bridge.engines.emit import CORPUS, AddedChecks, Harness, add_entries, as_decoded, emit
from bridge.engines.engine import Engine
from bridge.engines.entries import corpus_entries
from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.project.functions import load_functions, match_functions
from bridge.project.project import Project
from bridge.project.ranking import Ranking
from bridge.project.recarving import renew, renew_units, unit_named
from bridge.slots.model import Unit
from bridge.slots.plan import RunnableUnit
from bridge.slots.succession import converted, shared_slots
from bridge.toolchain.cache import in_parallel
from bridge.triage.verdicts import Lift

# With no function named, the best unit of this many functions.
DEFAULT_FUNCTIONS = 5


def choose_units(project: Project, patterns: Sequence[str], unit_words: Sequence[str]) -> list[Unit]:
    """Best first."""
    units = [unit_named(project, word) for word in unit_words]
    functions = load_functions(project.workspace.index)
    for unit in units:
        if not unit.is_fuzzable:
            reason = next(row for row in functions if row.symbol == unit.symbol).hindrance([unit])
            raise BridgeError(
                f"unit {unit.id} of {unit.function} cannot be fuzzed: {reason}",
                "See the others with: carve-bridge list",
            )
    renew(project, [row.symbol for row in match_functions(functions, patterns)])
    for pattern in patterns:
        rows = match_functions(functions, [pattern])
        found = Ranking(project.workspace.index).in_order(project.units.of_functions(row.symbol for row in rows))
        if hindrance := max(rows, key=lambda row: row.covered).hindrance(found):
            raise BridgeError(f"{pattern} cannot be fuzzed: {hindrance}", hindrance.advice)
        units += (unit for unit in found if unit.is_fuzzable)
    if not patterns and not unit_words:
        units = _best_units(project)
        if not units:
            raise BridgeError("no unit has a slot", "Record a run in which the program reads an input.")
    return list({unit.id: unit for unit in units}.values())


def _best_units(project: Project) -> list[Unit]:
    """An outdated unit is ranked as it was, and carved again if it is among the best."""
    store, index = project.units, project.workspace.index
    renew(
        project,
        {symbol for _, symbol, _ in index.outdated.all()} - {u.symbol for u in (*store.all(), *store.outdated())},
    )
    tried: set[str] = set()
    while True:
        outdated = [unit for unit in store.outdated() if unit.id not in tried]
        ranked = [unit for unit in Ranking(index).in_order([*store.all(), *outdated]) if unit.is_fuzzable]
        best = ranked[: min(DEFAULT_FUNCTIONS, len({unit.symbol for unit in ranked}))]
        if not (wanted := {unit.id for unit in best} & {unit.id for unit in outdated}):
            return best
        renew_units(project, wanted)
        tried |= wanted


def emit_all(
    project: Project, units: Sequence[Unit], engine: Engine, force: bool, mutator: bool = False
) -> list[Harness]:
    if mutator and not engine.mutator_sources:
        raise BridgeError(f"--mutator is for libFuzzer, not for {engine.name}", "Leave out one of the two options.")
    workspace = project.workspace
    guides = {unit.id: project.guide_for(unit) for unit in units if mutator}
    engine.recipe(project.build)
    runnables = [project.runnable(unit) for unit in units]
    for unit in units:
        _carry_over(project, unit)

    def emit_one(runnable: RunnableUnit) -> Harness:
        folder = workspace.harness_folder(runnable.unit.function, runnable.unit.id)
        return emit(
            runnable,
            project.build,
            engine,
            folder,
            force,
            project.executor.target,
            guides.get(runnable.unit.id),
            added_checks(project, runnable.unit, engine),
        )

    return in_parallel(emit_one, runnables)


def added_checks(project: Project, unit: Unit, engine: Engine) -> AddedChecks:
    checks = checks_for(checks_in(project.workspace.checks, project.graph)[0], unit)
    scripts = tuple(check.path for check in checks if check.form is Form.PYTHON)
    for path in () if engine.has_driver else scripts:
        project.tell(f"note: this harness does not run {path}, which takes --engine atheris")
    return AddedChecks(check_objects(project.build, checks), scripts)


def _carry_over(project: Project, unit: Unit) -> None:
    """A new harness starts with the corpora of its function's earlier ones, and any with what has shown a fixed bug."""
    workspace = project.workspace
    corpus = workspace.harness_folder(unit.function, unit.id) / CORPUS
    for old in project.units.of_functions([unit.symbol], stale=True) if not corpus.exists() else ():
        folder = workspace.harness_folder(old.function, old.id)
        if entries := list(corpus_entries(folder)):
            count, shared = counted(len(entries), "entry", "entries"), shared_slots(old, unit)
            add_entries(corpus, (converted(entry, old, unit) for entry in entries if shared))
            fate = f"carried over to unit {unit.id}" if shared else f"left behind: unit {unit.id} has none of its slots"
            project.tell(f"note: {count} of {folder.name} {fate}")
    fixed = (finding for finding in project.results.findings() if finding.fixed_input and finding.unit == unit.id)
    add_entries(corpus, (project.runnable(unit).entry(finding.values) for finding in fixed))


def unit_of_folder(folder: Path) -> str:
    """The id in the name of a harness's folder."""
    return folder.name.rpartition("-")[2]


def lifts_for(project: Project, runnable: RunnableUnit, made_for: str, entries: Sequence[bytes]) -> list[Lift]:
    """Not judged yet. The entries are of the harness of the unit `made_for`, whose heir the `runnable` may be."""
    unit = runnable.unit
    if old := project.units.get(made_for, stale=True):
        decoded = [converted(entry, old, unit) for entry in entries]
    else:
        decoded = as_decoded(project.workspace.harness_folder(unit.function, unit.id), runnable, project.build, entries)
    return [Lift(one, decoded=other if other != one else None) for one, other in zip(entries, decoded, strict=True)]
