import click

from bridge.cli.options import opened, sandbox_option
from bridge.cli.output import say
from bridge.project.recarving import unit_named
from bridge.report.call import call_lines
from bridge.slots.offers import offers_to
from bridge.workspace.workspace import Workspace


@click.command("show")
@click.argument("unit")
@click.option("--codec", metavar="NAME", help="Also say what this codec was offered, and what came of it.")
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, unit: str, codec: str | None, sandbox: bool) -> None:
    """Print a unit's call as a debugger would, with its slots. UNIT is the start of an id, or a function."""
    with opened(workspace, sandbox) as project:
        runnable = project.runnable(unit_named(project, unit))
        say(*call_lines(runnable), *(offers_to(codec, project.executor, runnable) if codec else ()))
