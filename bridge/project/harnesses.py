"""Chooses the units to emit, and carries corpora over from the harnesses of earlier builds."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from bridge.engines.emit import CORPUS, Harness, add_entries, converted, emit
from bridge.engines.engine import Engine
from bridge.engines.entries import corpus_entries
from bridge.errors import BridgeError
from bridge.project.functions import load_functions, match_functions
from bridge.project.project import Project
from bridge.slots.model import Unit
from bridge.slots.plan import RunnableUnit
from bridge.toolchain.cache import in_parallel

# With no function named, the best unit of this many functions.
DEFAULT_FUNCTIONS = 5


def choose_units(project: Project, patterns: Sequence[str], unit_words: Sequence[str]) -> list[Unit]:
    """Best first."""
    units = [project.units.named(word) for word in unit_words]
    functions = load_functions(project.workspace.index)
    for unit in units:
        if not unit.is_fuzzable:
            reason = next(row for row in functions if row.symbol == unit.symbol).hindrance([unit])
            raise BridgeError(
                f"unit {unit.id} of {unit.function} cannot be fuzzed: {reason}",
                "See the others with: carve-bridge list",
            )
    for pattern in patterns:
        rows = match_functions(functions, [pattern])
        found = project.units.of_functions(row.symbol for row in rows)
        if hindrance := max(rows, key=lambda row: row.covered).hindrance(found):
            raise BridgeError(f"{pattern} cannot be fuzzed: {hindrance}", hindrance.advice)
        units += (unit for unit in found if unit.is_fuzzable)
    if not patterns and not unit_words:
        firsts = (next(same) for _, same in groupby(project.units.all(), lambda unit: unit.symbol))
        units = sorted((unit for unit in firsts if unit.is_fuzzable), key=lambda unit: unit.rank)[:DEFAULT_FUNCTIONS]
        if not units:
            raise BridgeError("no unit has a slot", "Record a run in which the program reads an input.")
    return list({unit.id: unit for unit in units}.values())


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
        corpus = workspace.harness_folder(unit.function, unit.id) / CORPUS
        for old in project.units.of_functions([unit.symbol], stale=True) if not corpus.exists() else ():
            if old.shape == unit.shape:
                add_entries(
                    corpus, converted(corpus_entries(workspace.harness_folder(old.function, old.id)), old, unit)
                )

    def emit_one(runnable: RunnableUnit) -> Harness:
        folder = workspace.harness_folder(runnable.unit.function, runnable.unit.id)
        return emit(
            runnable,
            project.build,
            engine,
            folder,
            force,
            project.executor.target.sandbox,
            guides.get(runnable.unit.id),
        )

    return in_parallel(emit_one, runnables)
