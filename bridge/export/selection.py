"""Chooses what to export. Nothing lifts on OSS-Fuzz, so each failure of a unit there is reported as a bug."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from bridge.carving.replay import replay
from bridge.engines.entries import corpus_entries, read_entry
from bridge.engines.entry_format import EntryFormat
from bridge.errors import BridgeError
from bridge.project.harnesses import choose_units
from bridge.project.project import Project
from bridge.project.recarving import renew
from bridge.slots.model import Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.coverage import Coverage
from bridge.system.journal import Ending
from bridge.workspace.workspace import safe_name

# With none named. A project's machine time is divided among its harnesses.
DEFAULT_FUNCTIONS = 10
# libFuzzer runs these if it has no corpus, which is how OSS-Fuzz checks a build.
_FIRST_ENTRIES = (b"", b"\n")


@dataclass(frozen=True)
class FuzzTarget:
    runnable: RunnableUnit
    seeds: tuple[bytes, ...]

    @property
    def unit(self) -> Unit:
        return self.runnable.unit

    @property
    def name(self) -> str:
        """OSS-Fuzz keeps a corpus by this name, so it lasts for as long as entries mean the same."""
        return f"{safe_name(self.unit.function)}_{self.unit.layout}"


def choose_targets(project: Project, patterns: Sequence[str], unit_words: Sequence[str]) -> list[FuzzTarget]:
    """A unit that is named by its id is taken whatever is known of it."""
    named = choose_units(project, (), unit_words) if unit_words else []
    doubted, chosen = _falsely_failing_functions(project), {unit.layout: unit for unit in reversed(named)}
    for unit in named:
        if doubt := _doubt(project, unit, doubted):
            project.tell(f"warning: unit {unit.id} of {unit.function} is exported, although {doubt}")
    if patterns:
        chosen = {unit.layout: unit for unit in _sound(project, choose_units(project, patterns, ()), doubted)} | chosen
    elif not named:
        renew(project)
        ranked = sorted((unit for unit in project.units.all() if unit.is_fuzzable), key=lambda unit: unit.rank)
        chosen = {unit.layout: unit for unit in islice(_sound(project, ranked, doubted), DEFAULT_FUNCTIONS)}
    if not chosen:
        raise BridgeError(
            "no unit is fit to export",
            "See them with `carve-bridge list`. One that is named with --unit is exported in spite of warnings.",
        )
    return [_with_seeds(project, project.runnable(unit)) for unit in chosen.values()]


def _sound(project: Project, ranked: Sequence[Unit], doubted: dict[str, str]) -> Iterator[Unit]:
    """Of each function, the best unit that nothing speaks against."""
    by_function: dict[str, list[Unit]] = {}
    for unit in ranked:
        by_function.setdefault(unit.symbol, []).append(unit)
    for units in by_function.values():
        if sound := next((unit for unit in units if not _doubt(project, unit, doubted)), None):
            yield sound
        else:
            project.tell(f"warning: {units[0].function} is left out: {_doubt(project, units[0], doubted)}")


def _doubt(project: Project, unit: Unit, doubted: dict[str, str]) -> str:
    if unit.symbol in doubted:
        return doubted[unit.symbol]
    if not unit.faithful:
        return "it is not faithful"
    played = replay(project.executor, project.runnable(unit).file(), _FIRST_ENTRIES, Coverage())
    if any(each.ending >= Ending.FAILED for each in played):
        return "it fails or runs for ever on an empty entry, with which libFuzzer starts"
    return ""


def _falsely_failing_functions(project: Project) -> dict[str, str]:
    """What one unit of a function does, its others are likely to."""
    return {
        unit.symbol: f"it gives false alarms ({crash.failure.kind}, which the whole program does not repeat)"
        for crash, _ in project.results.unconfirmed_crashes()
        if (unit := project.units.get(crash.unit))
    }


def _with_seeds(project: Project, runnable: RunnableUnit) -> FuzzTarget:
    """OSS-Fuzz takes a seed that fails for a broken build, and one that adds nothing only costs room."""
    unit, workspace = runnable.unit, project.workspace
    shared = map(read_entry, workspace.corpus_folder(unit.function, unit.layout).glob("[0-9a-f]*"))
    found = {*corpus_entries(workspace.harness_folder(unit.function, unit.id)), *filter(None, shared)}
    seeds, entries = [EntryFormat.of(runnable).first], sorted(found, key=lambda entry: (len(entry), entry))
    seen: set[tuple[int, int]] = set()
    for entry, played in zip(entries, replay(project.executor, runnable.file(), entries, Coverage()), strict=True):
        if played.ending < Ending.FAILED and not seen.issuperset(played.edges):
            seen.update(played.edges)
            seeds.append(entry)
    return FuzzTarget(runnable, tuple(dict.fromkeys(seeds)))
