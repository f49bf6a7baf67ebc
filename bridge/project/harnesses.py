"""Chooses the units to emit, and carries corpora over from the harnesses of earlier builds."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from bridge.engines.emit import CORPUS, Harness, add_entries, converted, emit
from bridge.engines.engine import Engine
from bridge.errors import BridgeError
from bridge.project.functions import load_functions, match_functions
from bridge.project.project import Project
from bridge.slots.model import Unit
from bridge.toolchain.cache import in_parallel
from bridge.triage.entries import corpus_entries

# With no function named, the best unit of this many functions.
DEFAULT_FUNCTIONS = 5
_ADVICE = {
    "it was never called": "Record a run that calls it.",
    "it has no slot": "Try a caller of it, or `carve-bridge list` for the functions that have one.",
}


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
        if not any(unit.is_fuzzable for unit in found):
            reason = max(rows, key=lambda row: row.covered).hindrance(found)
            advice = _ADVICE.get(reason.partition(":")[0], "See what can be fuzzed with: carve-bridge list")
            raise BridgeError(f"{pattern} cannot be fuzzed: {reason}", advice)
        units += (unit for unit in found if unit.is_fuzzable)
    if not patterns and not unit_words:
        firsts = (next(same) for _, same in groupby(project.units.all(), lambda unit: unit.symbol))
        units = sorted((unit for unit in firsts if unit.is_fuzzable), key=lambda unit: unit.rank)[:DEFAULT_FUNCTIONS]
        if not units:
            raise BridgeError("no unit has a slot", "Record a run in which the program reads an input.")
    return list({unit.id: unit for unit in units}.values())


def emit_all(project: Project, units: Sequence[Unit], engine: Engine, force: bool) -> list[Harness]:
    workspace = project.workspace
    engine.recipe(project.build)
    runnables = [project.runnable(unit) for unit in units]
    for unit in units:
        corpus = workspace.harness_folder(unit.function, unit.id) / CORPUS
        for old in project.units.of_functions([unit.symbol], stale=True) if not corpus.exists() else ():
            if old.shape == unit.shape:
                add_entries(
                    corpus, converted(corpus_entries(workspace.harness_folder(old.function, old.id)), old, unit)
                )
    return in_parallel(
        lambda r: emit(r, project.build, engine, workspace.harness_folder(r.unit.function, r.unit.id), force), runnables
    )
