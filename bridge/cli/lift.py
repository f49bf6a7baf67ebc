from collections.abc import Sequence
from pathlib import Path

import click

from bridge.cli.options import opened, sandbox_option
from bridge.cli.output import announcer, say
from bridge.engines.source import shown
from bridge.project.recarving import unit_named
from bridge.project.watcher import Watcher
from bridge.report.text import difference_lines
from bridge.system.discover import read_seed
from bridge.workspace.workspace import Workspace


@click.command("lift")
@click.argument("unit_name", metavar="UNIT")
@click.argument("files", nargs=-1, required=True, type=Path)
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, unit_name: str, files: Sequence[Path], sandbox: bool) -> None:
    """Lift entries of a unit, store the verdicts, and show the system input before and after."""
    entries = [read_seed(file) for file in files]
    with opened(workspace, sandbox) as project, workspace.lock("triage"):
        unit = unit_named(project, unit_name)
        stale = workspace.index.units.ids(unit_name, stale=True)
        made_for = stale[0] if len(stale) == 1 and not unit.id.startswith(unit_name) else unit.id
        lifts, gains = Watcher(project).lift(unit, made_for, entries, always=True)
        for file, lift, gain in zip(files, lifts, gains, strict=True):
            assert gain.verdict and lift.judgement
            say(f"{file}: {gain.verdict.value}; the values {'arrived' if lift.arrived else 'did not arrive'}")
            if failure := lift.unit_failure:
                say(f"  the unit fails: {failure.kind} in {failure.function}")
            changed = (pair for pair in zip(unit.slots, lift.values, strict=True) if pair[0].recorded != pair[1])
            say(*(f"  {slot.name} = {shown(slot, value)}" for slot, value in changed))
            if lift.judgement.input:
                say(*difference_lines(project.results.input(unit.input), lift.judgement.input))
            announcer(workspace)(gain)
