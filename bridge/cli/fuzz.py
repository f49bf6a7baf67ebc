import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from bridge.campaign.builds import Builds
from bridge.campaign.campaign import Campaign, Request
from bridge.campaign.endings import Ending
from bridge.campaign.loop import campaign_lock
from bridge.campaign.scheduler.schedule import Schedule
from bridge.campaign.work.work import Plan
from bridge.cli.display import Display
from bridge.cli.main import INTERRUPTED
from bridge.cli.options import FOUND, engine_option, opened, settings_kept_if_refused, suppressions
from bridge.cli.output import announcer, say
from bridge.cli.run_options import RunOptions, run_options
from bridge.engines.catalog import ENGINES
from bridge.project.recording import record_for_campaign
from bridge.report.summary import Summary
from bridge.report.text import command_for, statistics_lines, totals
from bridge.workspace.program import is_recorded
from bridge.workspace.workspace import Workspace


@click.command("fuzz", context_settings={"allow_interspersed_args": False})
@click.option(
    "--time",
    "seconds",
    type=click.FloatRange(min=1),
    metavar="SECONDS",
    help="For all the work, compiling included.  [default: until Ctrl-C]",
)
@click.option("--jobs", type=click.IntRange(1, 1024), help="Tasks at once.  [default: all cores]")
@click.option("--cluster", metavar="ADDRESS", help="Run the tasks on the workers of this Dask scheduler.")
@click.option("--seed", type=int, help="For the random choices.")
@engine_option
@click.option(
    "--schedule",
    type=click.Choice([s.value for s in Schedule]),
    default=Schedule.ADAPTIVE.value,
    show_default=True,
    help="Where the time goes: by yield, or evenly as in the paper.",
)
@click.option(
    "--file", "files", multiple=True, metavar="SOURCE", help="Focus on the functions of a source file. Repeatable."
)
@click.option("--changed", metavar="REV", help="Focus on the functions that differ from a git revision.")
@click.option(
    "--import", "imports", type=Path, multiple=True, metavar="DIR", help="Keep taking system inputs from this folder."
)
@click.option(
    "--disk-mb",
    type=click.IntRange(min=1),
    default=Plan.disk_mb,
    show_default=True,
    help="Past this, no more units or entries are stored.",
)
@run_options
@click.pass_obj
def command(workspace: Workspace, /, seconds: float | None, sandbox: bool, **given: Any) -> int:
    """Record, fuzz units, lift, and carve again, until the time is up. With no program it goes on with the workspace.

    The exit status is 1 if the workspace holds a finding that is neither gone nor suppressed.
    """
    set_aside = suppressions()
    ending, request, options = Ending(seconds), Request.parse(given), RunOptions.parse(given, is_recorded(workspace))
    with ExitStack() as stack:
        # Before all else, since other settings would end the campaign that runs.
        if is_locked := workspace.exists:
            workspace.check_format()
            stack.enter_context(campaign_lock(workspace))
        with settings_kept_if_refused(workspace), ending.preparing():
            options = options.with_suite_run(workspace, sandbox)
            project = stack.enter_context(opened(workspace, sandbox, options))
            if not is_locked:
                stack.enter_context(campaign_lock(workspace))
            focus = request.focus(project)
            builds = stack.enter_context(closing(Builds(project, ENGINES[request.engine])))
            seeds = options.seeds(project, seconds=(ending.deadline - time.monotonic()) / 2)
            recorded_by = time.monotonic() + (ending.deadline - time.monotonic()) / 5
            record_for_campaign(project, seeds, announcer(workspace), recorded_by)
            if request.changed and not focus:
                say(f"no function differs from {request.changed}, so there is nothing to fuzz")
                return FOUND * Summary(workspace, set_aside).has_open_finding
            campaign = Campaign(project, request, focus, builds)
        with ending.fuzzing(), stack.pop_all(), Display(project, ending.started, ending.deadline) as display:
            notes = campaign.run(ending, display.update)
    summary = Summary(workspace, set_aside)
    say(*notes, *statistics_lines(summary), *totals(summary), f"  {command_for(workspace, 'report')}")
    if ending.interrupted.is_set():
        return INTERRUPTED
    if not summary.has_open_finding and (failure := campaign.why_nothing_was_fuzzed()):
        raise failure
    return FOUND * summary.has_open_finding
