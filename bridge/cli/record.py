from collections.abc import Iterable, Sequence
from typing import Any

import click

from bridge.cli.options import opened
from bridge.cli.output import say, say_findings, tell
from bridge.cli.run_options import RunOptions, run_options
from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.project.diagnosis import Diagnosis
from bridge.project.functions import load_functions, match_functions
from bridge.project.project import Project
from bridge.project.recording import Recorded, record
from bridge.report.text import command_for
from bridge.slots.model import Unit
from bridge.workspace.workspace import Workspace

# Of a folder of seeds, many may be refused on purpose.
_SHOWN_DIAGNOSES = 3


@click.command("record", context_settings={"allow_interspersed_args": False})
@click.option("--again", is_flag=True, help="Carve all stored inputs anew. Needs no program.")
@run_options
@click.pass_obj
def command(workspace: Workspace, /, again: bool, functions: Sequence[str], **given: Any) -> None:
    """Run the program, and carve its calls into units.

    Files that the run reads come along by themselves. The workspace remembers the settings from --ubsan on.
    """
    options = RunOptions.parse(given)
    if not options.program and not again:
        raise BridgeError("no program was given", "For example: carve-bridge record --stdin seed.txt -- ./prog")
    with opened(workspace, options, again) as project:
        wanted = match_functions(load_functions(workspace.index), functions)
        units = say_recorded(project, record(project, options.invocations, [row.symbol for row in wanted] or None))
        for row in match_functions(load_functions(workspace.index), functions):
            if row.name in functions and (reason := row.hindrance(project.units.of_functions([row.symbol]))):
                tell(f"warning: {row.name} cannot be fuzzed: {reason}")
        units = project.units.all() if again else units
        if cut := sum(unit.cut_short for unit in units):
            tell(f"warning: {counted(cut, 'unit')} cut short: raise --max-context-mb or --max-context-objects")
        slotted = [unit for unit in units if unit.is_fuzzable]
        say(
            f"{counted(len(units), 'unit')} of {counted(len({unit.symbol for unit in units}), 'function')}: "
            f"{sum(unit.faithful for unit in units)} faithful, {len(slotted)} with slots",
            _share_faithful(project, [row.symbol for row in wanted]),
            f"  {command_for(workspace, 'list')}",
        )


def _share_faithful(project: Project, symbols: Sequence[str]) -> str:
    """Of the functions that the stored inputs call, or of those among `symbols` if there are any."""
    called = {row.symbol for row in load_functions(project.workspace.index) if row.covered}
    called &= set(symbols) or called
    faithful = called & {unit.symbol for unit in project.units.all() if unit.faithful}
    return f"{len(faithful)} of {len(called)} called functions have a faithful unit"


def say_recorded(project: Project, recordings: Iterable[Recorded], must_read: bool = False) -> list[Unit]:
    """Raises BridgeError if no run came to its end, or with `must_read` if each gave up before it read its input."""
    units: dict[str, Unit] = {}
    told: set[str] = set()
    diagnoses: list[Diagnosis] = []
    stopped, ended = [], 0
    for recorded in recordings:
        say_findings(project.workspace, recorded.gains)
        units |= {unit.id: unit for unit in recorded.units}
        if recorded.run.stop:
            stopped.append(recorded.why_stopped(project.settings))
        ended += not recorded.run.stop
        diagnoses += filter(None, [recorded.diagnosis])
        for note in (note for note in recorded.notes if note not in told):
            told.add(note)
            tell(f"note: {note}")
    if stopped and not ended:
        raise BridgeError(
            "; ".join(stopped), "Give an input on which the program ends, or raise --timeout or --memory-mb."
        )
    if must_read and 0 < ended == sum(diagnosis.is_hopeless for diagnosis in diagnoses):
        raise BridgeError(diagnoses[0].fact, diagnoses[0].advice)
    more = len(diagnoses) - _SHOWN_DIAGNOSES
    for reason in (
        *stopped,
        *diagnoses[:_SHOWN_DIAGNOSES],
        *[f"{counted(more, 'more seed')} may not get far"] * (more > 0),
    ):
        tell(f"warning: {reason}")
    return list(units.values())
