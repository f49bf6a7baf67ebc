from collections.abc import Sequence
from typing import Any

import click

from bridge.cli.help import UsualFirst
from bridge.cli.options import opened, settings_kept_if_refused
from bridge.cli.output import announcer, say
from bridge.cli.run_options import RunOptions, run_options
from bridge.errors import BridgeError
from bridge.project.recording import record_functions
from bridge.report.text import command_for, recording_lines
from bridge.workspace.workspace import Workspace


@click.command(
    "record",
    cls=UsualFirst,
    usual=("--seeds", "--stdin", "--suite", "--function"),
    context_settings={"allow_interspersed_args": False},
)
@click.option("--again", is_flag=True, help="Carve all stored inputs anew. Needs no program.")
@run_options
@click.pass_obj
def command(workspace: Workspace, /, again: bool, functions: Sequence[str], sandbox: bool, **given: Any) -> None:
    """Run the program, and carve its calls into units.

    Files that the run reads come along by themselves. The workspace remembers the settings from --ubsan on.
    """
    options = RunOptions.parse(given, again).with_suite_run(workspace, sandbox)
    if not options.program and not again:
        raise BridgeError("no program was given", "For example: carve-bridge record --stdin seed.txt -- ./prog")
    with settings_kept_if_refused(workspace), opened(workspace, sandbox, options, again) as project:
        recording = record_functions(project, options.seeds(project), functions, announcer(workspace), count_all=again)
    say(*recording_lines(recording), f"  {command_for(workspace, 'list')}")
