import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from bridge.cli.options import followed, function_option, json_option, opened, sandbox_option
from bridge.cli.output import say, say_json, tell, tell_changes
from bridge.errors import BridgeError
from bridge.export import bug_report
from bridge.export.oss_fuzz import cautions, check_folder, write_project
from bridge.export.portable import folder as portable_folder
from bridge.export.portable import oss_fuzz as portable_project
from bridge.export.selection import choose_targets
from bridge.library.model import LibraryOptions
from bridge.printable import counted
from bridge.project.regression.making import RegressionTests
from bridge.triage.verdicts import Category
from bridge.workspace.workspace import Workspace


@click.command("export")
@click.option(
    "--portable", type=Path, metavar="DIR", help="Write plain libFuzzer targets to commit, with corpora and a Makefile."
)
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
@click.option("--library", multiple=True, metavar="PATTERN", help="These files of a tool are its library. Repeatable.")
@click.option("--public", multiple=True, metavar="PATTERN", help="These headers are its public ones. Repeatable.")
@json_option
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, /, portable: Path | None, folder: Path | None, sandbox: bool, **given: Any) -> None:
    """Write harnesses to commit, a bug report, or a project for OSS-Fuzz or ClusterFuzzLite.

    With --portable, that project builds those harnesses from your checkout. Without, it holds a snapshot of the
    program's source, and carved harnesses: with no function or unit named, those of the ten functions whose calls reach
    the most code, less those that are known for false alarms.
    """
    report, functions, units = given["report"], given["functions"], given["units"]
    wishes = LibraryOptions(tuple(given["library"]), tuple(given["public"]))
    if bool(folder or portable) == bool(report) or (report and (functions or units)):
        advice = "The first two may go together, and --function and --unit go with them."
        raise BridgeError("give either --portable DIR, --oss-fuzz DIR or --finding ID DIR", advice)
    if portable and units:
        raise BridgeError("a portable harness is no unit", "Name the public function that it fuzzes, with --function.")
    if not portable and (given["as_json"] or (folder and wishes.words)):
        raise BridgeError(f"{'--json' if given['as_json'] else wishes.words[0]} goes with --portable DIR", "Add that.")
    if report:
        _write_report(workspace, report[0], report[1], wishes, sandbox)
    elif portable:
        _write_portable(workspace, portable, folder, wishes, functions, given["as_json"], sandbox)
    elif folder:
        _write_project(workspace, folder, functions, units, sandbox)


def _write_portable(
    workspace: Workspace,
    folder: Path,
    project_folder: Path | None,
    wishes: LibraryOptions,
    functions: Sequence[str],
    as_json: bool,
    sandbox: bool,
) -> None:
    for path in filter(None, (folder, project_folder)):
        portable_folder.check_folder(path)
    with followed(workspace, sandbox) as (project, repetitions):
        tell_changes(repetitions)
        layout, exported = portable_folder.export_portable(project, folder, wishes, functions)
        for caution in (
            portable_project.write_project(project, layout, folder, project_folder) if project_folder else ()
        ):
            tell(f"warning: {caution}")
    if as_json:
        say_json({"harnesses": [one.document for one in exported]})
        return
    say(*(line for one in exported for line in one.lines))
    place = shlex.quote(str(folder))
    say(f"  make -C {place}          builds them for libFuzzer", f"  make -C {place} check    replays their corpora")
    if project_folder:
        say(f"{project_folder / 'build.sh'} builds them from the checkout, into $OUT")


def _write_report(workspace: Workspace, word: str, folder: Path, wishes: LibraryOptions, sandbox: bool) -> None:
    bug_report.check_folder(folder)
    with followed(workspace, sandbox) as (project, repetitions):
        tell_changes(repetitions)
        finding = project.results.as_shown(project.results.finding(word), project.results.findings())
        if finding.category not in (Category.CRASH, Category.WARNING):
            raise BridgeError(f"{finding.id} is listed apart, and is no finding", "Its input is in `report --json`.")
        if finding.gone:
            raise BridgeError(
                f"{finding.id} is gone, so this build would not show it", "Export it from a build that has it."
            )
        file = None
        if finding.category is Category.CRASH:
            test = RegressionTests(project, wishes if wishes.words else None).update(finding)
            if test.note:
                tell(f"note: {'of its regression test' if test.suffix else 'it has no regression test'}: {test.note}")
            file = test.file_in(workspace.finding_folder(finding.crash))
        for caution in bug_report.write_bug_report(project, finding, file, folder):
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
