from collections.abc import Sequence
from pathlib import Path

import click

from bridge.cli.options import FOUND, fail_on_check_option, opened, sandbox_option, suppressions
from bridge.cli.output import announcer, say, tell, tell_changes
from bridge.project.repeat import repeat_system
from bridge.project.watching import watch
from bridge.report.summary import State, Summary
from bridge.report.text import totals
from bridge.triage.results import Results
from bridge.triage.verdicts import Category
from bridge.workspace.workspace import Workspace


@click.command("watch")
@click.option("--once", is_flag=True, help="Take what is there, and end.")
@click.option(
    "--folder",
    "folders",
    type=(str, Path),
    multiple=True,
    metavar="UNIT DIR",
    help="Also follow DIR for UNIT, from now on.",
)
@fail_on_check_option
@sandbox_option
@click.pass_obj
def command(
    workspace: Workspace, once: bool, folders: Sequence[tuple[str, Path]], fail_on_check: bool, sandbox: bool
) -> int:
    """Follow the fuzzers' folders, lift each entry that fails or has new coverage, and store the verdict.

    The exit status is 1 if the workspace holds a finding that is neither gone nor suppressed.
    """
    announce, set_aside = announcer(workspace), suppressions()
    try:
        for gain in watch(lambda: opened(workspace, sandbox), folders, once, tell):
            announce(gain)
            if gain.input and gain.new.entered():
                say(f"COVERAGE {gain.input.id}  +{gain.new.edge_count} edges")
    except KeyboardInterrupt:
        say(*totals(Summary(workspace, set_aside)))
        raise
    if fail_on_check:
        _replay_earlier_violations(workspace, sandbox)
    summary = Summary(workspace, set_aside)
    say(*totals(summary))
    return FOUND * (summary.has_open_finding or (fail_on_check and bool(summary.violations_in(State.OPEN))))


def _replay_earlier_violations(workspace: Workspace, sandbox: bool) -> None:
    """The program or the check may have been mended since."""
    if earlier := [
        one for one in Results(workspace).findings(Category.CHECK) if not one.gone and one.found < workspace.opened
    ]:
        with opened(workspace, sandbox) as project, workspace.lock("triage"):
            tell_changes(repeat_system(project, earlier))
