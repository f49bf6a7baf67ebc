from collections.abc import Sequence
from pathlib import Path

import click

from bridge.cli.options import function_option, opened, sandbox_option
from bridge.cli.output import say, tell
from bridge.export.oss_fuzz import cautions, check_folder, write_project
from bridge.export.selection import choose_targets
from bridge.printable import counted
from bridge.workspace.workspace import Workspace


@click.command("export")
@click.option(
    "--oss-fuzz",
    "folder",
    type=Path,
    required=True,
    metavar="DIR",
    help="Where the project goes. For ClusterFuzzLite, name .clusterfuzzlite.",
)
@function_option
@click.option("--unit", "units", multiple=True, metavar="ID", help="One unit, even with false alarms. Repeatable.")
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, folder: Path, functions: Sequence[str], units: Sequence[str], sandbox: bool) -> None:
    """Write a project for OSS-Fuzz or ClusterFuzzLite. It holds the program's source, and data of the recorded runs.

    With no function or unit named, it takes the ten functions whose calls reach the most code, less those that are
    known for false alarms.
    """
    check_folder(folder)
    with opened(workspace, sandbox) as project:
        targets = choose_targets(project, functions, units)
        write_project(project, targets, folder)
        for caution in cautions(project, targets, folder):
            tell(f"warning: {caution}")
    say(*(f"{target.name}  unit {target.unit.id}, {counted(len(target.seeds), 'seed')}" for target in targets))
    say(f"{folder / 'build.sh'} builds {counted(len(targets), 'harness', 'harnesses')} into $OUT")
