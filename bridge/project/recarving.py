"""Carves the units of an earlier build again, each when a command first needs it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.slots.model import Unit


def renew(project: Project, symbols: Collection[str] | None = None, input_id: str | None = None) -> None:
    """Those of these functions and of this input, or of all."""
    with project.workspace.lock("units"):
        wanted, earlier = defaultdict[str, set[str]](set), set[str]()
        for own_input, symbol, unit_id in project.workspace.index.outdated.all() if project.is_current else ():
            if (symbols is None or symbol in symbols) and input_id in (None, own_input):
                wanted[own_input].add(symbol)
                earlier.add(unit_id)
        before = project.unaffected
        for own_input in filter(wanted.__contains__, project.results.input_ids()):
            _, _, notes = project.carve(project.results.input(own_input), sorted(wanted[own_input]))
            project.store_caveats(*notes)
            project.workspace.index.outdated.remove(own_input, wanted[own_input])  # also if it could not be followed
        if project.unaffected > before:
            project.tell(f"the change has not affected {project.unaffected - before} of {len(earlier - {''})} units")


def renew_units(project: Project, unit_ids: Iterable[str]) -> None:
    """Those of one input share their runs."""
    wanted = defaultdict[str, set[str]](set)
    for old in filter(None, (project.units.get(unit_id, stale=True) for unit_id in unit_ids)):
        wanted[old.input].add(old.symbol)
    for input_id, symbols in wanted.items():
        renew(project, symbols, input_id)


def unit_now(project: Project, unit_id: str) -> Unit | None:
    """The unit on this build, or the one that has taken its place."""
    renew_units(project, [unit_id])
    if (old := project.units.get(unit_id, stale=True)) and not project.units.heir_of(old):
        renew(project, [old.symbol])
    return project.units.get(unit_id) or (project.units.heir_of(old) if old else None)


def unit_named(project: Project, word: str) -> Unit:
    """By the start of an id of any build, or the best one of a function."""
    index = project.workspace.index
    if symbols := index.functions.symbols_named(word):
        renew(project, symbols)
    elif not index.units.ids(word) and len(ids := index.units.ids(word, stale=True)) == 1:
        if not (unit := unit_now(project, ids[0])):
            fact = f"unit {ids[0]} is stale: the program has changed, and no unit has its slots"
            raise BridgeError(fact, "See the current ones with: carve-bridge list")
        if unit.id != ids[0]:
            project.tell(f"note: unit {ids[0]} of {unit.function} has other slots on this build, and is now {unit.id}")
        return unit
    return project.units.named(word)
