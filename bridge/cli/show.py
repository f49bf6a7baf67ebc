import click

from bridge.cli.options import opened, sandbox_option
from bridge.cli.output import say
from bridge.project.renewal import unit_named
from bridge.report.call import call_lines
from bridge.workspace.workspace import Workspace


@click.command("show")
@click.argument("unit")
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, unit: str, sandbox: bool) -> None:
    """Print a unit's call as a debugger would, with its slots. UNIT is the start of an id, or a function."""
    with opened(workspace, sandbox) as project:
        say(*call_lines(project.runnable(unit_named(project, unit))))
