import time

import click

from bridge.campaign.endings import Ending
from bridge.cli.main import INTERRUPTED
from bridge.cli.options import followed, sandbox_option
from bridge.cli.output import say, tell_changes
from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.project.checks import minimize_check
from bridge.project.new_build import follow_build
from bridge.project.warnings import repeater_for
from bridge.report.text import command_for, short_path
from bridge.triage.verdicts import LISTED, Category
from bridge.workspace.workspace import Workspace


@click.command("minimize")
@click.argument("finding_name", metavar="FINDING")
@click.option(
    "--time",
    "seconds",
    type=click.FloatRange(min=0.1),
    metavar="SECONDS",
    help="After compiling.  [default: until it is done]",
)
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, finding_name: str, seconds: float | None, sandbox: bool) -> int:
    """Make a finding's input as small and simple as it gets, with the same crash. Ctrl-C keeps the best so far."""
    with followed(workspace, sandbox) as (project, repetitions):
        tell_changes(repetitions)
        results = project.results
        finding = results.worst(named := results.finding(finding_name), results.findings())
        if finding.category not in LISTED:
            raise BridgeError(
                f"{named.id} is listed apart, and is no finding",
                "Only a crash that repeats, a warning or a failed check is minimized.",
            )
        repeater = repeater_for(project, finding) if finding.category is Category.WARNING else None
        if finding.category is Category.CHECK:
            follow_build(project)
        elif not repeater:
            project.reviewer.prepare()
        start, seed = results.finding_input(finding), results.input(finding.seed) if finding.seed else None
        started, ending = time.monotonic(), Ending(seconds)
        with ending.fuzzing():
            if finding.category is Category.CHECK:
                smaller = minimize_check(project, finding, ending.deadline - started, ending.interrupted.is_set)
            elif repeater:
                smaller = repeater.minimized(
                    start, lambda: time.monotonic() > ending.deadline or ending.interrupted.is_set()
                )
            else:
                smaller = project.judge().minimized(
                    start, finding.current, seed, ending.deadline - started, ending.interrupted
                )
            if not smaller:
                advice = f"See how it stands with: {command_for(workspace, 'replay', named.id)}"
                raise BridgeError(
                    f"the input of {named.id} does not have that {finding.category.value} on this build", advice
                )
            results.shrink(finding.id, start, smaller, time.monotonic() - started)
    state = "no pass makes it smaller" if smaller.is_minimal else "not finished: run it again to go on"
    say(f"{named.id}: {start.size:,} to {counted(smaller.input.size, 'byte')}; {state}")
    say(f"  input: {short_path(workspace.finding_folder(finding.id) / finding.folder)}")
    return INTERRUPTED * ending.interrupted.is_set()
