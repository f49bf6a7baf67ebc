from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bridge.campaign.file_triage import triage_files
from bridge.cli.options import FOUND, json_option, opened, settings_kept_if_refused, suppressions
from bridge.cli.output import say, say_json, tell
from bridge.cli.run_options import RunOptions, changes_in, judging_options, variables_in
from bridge.engines.entries import list_files
from bridge.errors import BridgeError
from bridge.processes import usable_cores
from bridge.project.fidelity import check_build
from bridge.project.foreign import ForeignFiles
from bridge.project.fuzz_targets import kind_of_target
from bridge.project.models import Models
from bridge.project.project import find_program
from bridge.project.recarving import unit_named
from bridge.report.documents import triage_document
from bridge.report.files import triage_lines
from bridge.report.summary import Summary
from bridge.report.text import headline
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.toolchain.fuzz_target import TargetMain
from bridge.workspace.workspace import Workspace


class _WithProgram(click.Command):
    """click has only one list of arguments, and this command has one on each side of `--`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:end])
        ctx.params["program"] = tuple(args[end + 1 :])
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- PROGRAM [ARG]...]"]


@click.command("triage", cls=_WithProgram)
@click.argument("paths", nargs=-1, required=True, type=Path, metavar="PATH...")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Runs at once.  [default: all cores]")
@click.option("--unit", metavar="UNIT", help="The files are entries of this unit's harness.")
@json_option
@judging_options
@click.pass_obj
def command(workspace: Workspace, /, paths: Sequence[Path], program: Sequence[str], as_json: bool, **given: Any) -> int:
    """Give each file that another fuzzer has left its verdict, and group the crashes into findings.

    A PATH is a file, a folder, or the output of AFL++ or libFuzzer. Each file goes in the place of @@, or else on
    standard input. With no program, it goes into the workspace's first seed. The exit status is 1 if the workspace
    holds a finding that is neither gone nor suppressed.
    """
    set_aside, listing = suppressions(), list_files(paths)
    if not program and not workspace.exists:
        raise BridgeError("no program was given, and there is no workspace", "Name it last: triage DIR -- ./PROGRAM @@")
    if given["env"] and not program:
        raise BridgeError("--env was given, but no program", "Name it last: --env ... -- ./PROGRAM")
    invocation = Invocation(tuple(program[1:]), variables=variables_in(given))
    if len(program) == 1 and kind_of_target(find_program(program[0])) in (TargetMain.GIVEN, TargetMain.TAKES_FILES):
        invocation = replace(invocation, arguments=(PLACEHOLDER,))
    models = Models(invocation if program else None, listing.files)
    options = RunOptions(next(iter(program), None), models.first_runs(), changes_in(given))
    with settings_kept_if_refused(workspace), opened(workspace, given["sandbox"], options) as project:
        unit = given["unit"] and next(iter(workspace.index.units.ids(given["unit"], stale=True)), None)
        unit = unit or (given["unit"] and unit_named(project, given["unit"]).id)
        rows = ForeignFiles(project, models, unit).rows(listing)
        for gain in triage_files(project, rows, len(listing.files), given["jobs"] or usable_cores()):
            if gain.finding and not gain.finding.variant_of:
                tell(headline(gain.finding))
        check_build(project)
    summary = Summary(workspace, set_aside, {*listing.files, *listing.unusable})
    if as_json:
        say_json(triage_document(summary, listing.others))
    else:
        say(*triage_lines(summary, listing.others))
    return FOUND * summary.has_open_finding
