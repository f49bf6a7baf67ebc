from collections.abc import Sequence
from pathlib import Path

import click

from bridge.cli.options import followed, function_option, opened, sandbox_option
from bridge.cli.output import say, tell, tell_changes
from bridge.errors import BridgeError
from bridge.export import bug_report
from bridge.export.oss_fuzz import cautions, check_folder, write_project
from bridge.export.selection import choose_targets
from bridge.printable import counted
from bridge.triage.verdicts import Category
from bridge.workspace.workspace import Workspace


@click.command("export")
@click.option(
    "--oss-fuzz",
    "folder",
    type=Path,
    metavar="DIR",
    help="Where the project goes. For ClusterFuzzLite, name .clusterfuzzlite.",
)
@click.option(
    "--finding", "report", type=(str, Path), metavar="ID DIR", help="Write a bug report that needs nothing of ours."
)
@function_option
@click.option("--unit", "units", multiple=True, metavar="ID", help="One unit, even with false alarms. Repeatable.")
@sandbox_option
@click.pass_obj
def command(
    workspace: Workspace,
    folder: Path | None,
    report: tuple[str, Path] | None,
    functions: Sequence[str],
    units: Sequence[str],
    sandbox: bool,
) -> None:
    """Write a bug report, or a project for OSS-Fuzz or ClusterFuzzLite.

    A project holds the program's source, and data of the recorded runs. With no function or unit named, it takes the
    ten functions whose calls reach the most code, less those that are known for false alarms.
    """
    if bool(folder) == bool(report) or (report and (functions or units)):
        raise BridgeError("give either --oss-fuzz DIR or --finding ID DIR", "--function and --unit go with --oss-fuzz.")
    if report:
        _write_report(workspace, *report, sandbox)
    elif folder:
        _write_project(workspace, folder, functions, units, sandbox)


def _write_report(workspace: Workspace, word: str, folder: Path, sandbox: bool) -> None:
    bug_report.check_folder(folder)
    with followed(workspace, sandbox) as (project, repetitions):
        tell_changes(repetitions)
        finding = project.results.as_shown(project.results.finding(word), project.results.findings())
        if finding.category is not Category.CRASH:
            raise BridgeError(f"{finding.id} is listed apart, and is no finding", "Its input is in `report --json`.")
        if finding.gone:
            raise BridgeError(
                f"{finding.id} is gone, so this build would not show it", "Export it from a build that has it."
            )
        for caution in bug_report.write_bug_report(project, finding, folder):
            tell(f"warning: {caution}")
    say(f"{folder / 'README.md'} reports {finding.failure.kind} in {finding.failure.function}")


def _write_project(
    workspace: Workspace, folder: Path, functions: Sequence[str], units: Sequence[str], sandbox: bool
) -> None:
    check_folder(folder)
    with opened(workspace, sandbox) as project:
        targets = choose_targets(project, functions, units)
        write_project(project, targets, folder)
        for caution in cautions(project, targets, folder):
            tell(f"warning: {caution}")
    say(*(f"{target.name}  unit {target.unit.id}, {counted(len(target.seeds), 'seed')}" for target in targets))
    say(f"{folder / 'build.sh'} builds {counted(len(targets), 'harness', 'harnesses')} into $OUT")
