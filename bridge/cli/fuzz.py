import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from bridge.campaign.builds import Builds
from bridge.campaign.campaign import Campaign, Request
from bridge.campaign.endings import Ending
from bridge.campaign.loop import campaign_lock
from bridge.campaign.scheduler.aim import Aim
from bridge.campaign.scheduler.schedule import Schedule
from bridge.campaign.work.work import Plan
from bridge.cli.display import Display
from bridge.cli.gate import FailOn, Gate, gate_options
from bridge.cli.help import UsualFirst
from bridge.cli.main import INTERRUPTED
from bridge.cli.options import FOUND, engine_option, loaded, settings_kept_if_refused, suppressions
from bridge.cli.output import announcer, say, tell_changes
from bridge.cli.run_options import RunOptions, run_options
from bridge.engines.catalog import ENGINES
from bridge.project.changes.base import Base
from bridge.project.changes.comparison import store_comparison
from bridge.project.changes.conclusion import by_history, conclude, without_change
from bridge.project.changes.differences import Change, Differences
from bridge.project.changes.snapshots import keep_snapshot
from bridge.project.checks import all_checks
from bridge.project.fixes import follow_findings, open_crashes
from bridge.project.new_build import follow_build
from bridge.project.project import Project
from bridge.project.recording import record_for_campaign
from bridge.project.repeat import repeat_system
from bridge.report.summary import Summary
from bridge.report.text import age_lines, command_for, statistics_lines, totals
from bridge.triage.suppressions import Suppression
from bridge.triage.verdicts import Category
from bridge.workspace.program import is_recorded
from bridge.workspace.workspace import Workspace


@click.command(
    "fuzz",
    cls=UsualFirst,
    usual=("--time", "--seeds", "--stdin", "--suite", "--jobs", "--function", "--changed", "--fail-on"),
    context_settings={"allow_interspersed_args": False},
)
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
@gate_options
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

    The exit status is 1 if the workspace holds a finding that is neither gone nor suppressed, unless --fail-on says
    otherwise.
    """
    set_aside, ending, request, gate = suppressions(), Ending(seconds), Request.parse(given), Gate.parse(given)
    options = RunOptions.parse(given, is_recorded(workspace))
    with ExitStack() as stack:
        # Before all else, since other settings would end the campaign that runs.
        if is_locked := workspace.exists:
            workspace.check_format()
            stack.enter_context(campaign_lock(workspace))
        with settings_kept_if_refused(workspace), ending.preparing():
            options = options.with_suite_run(workspace, sandbox)
            project = stack.enter_context(loaded(workspace, sandbox, options))
            if not is_locked:
                stack.enter_context(campaign_lock(workspace))
            earlier = {one.id for one in project.results.findings() if not one.gone}
            differences = Differences(project, Base(project, gate.revision)) if gate.revision else None
            keep_snapshot(project, replaces=not differences)
            if differences and differences.is_empty and not (request.functions or request.files):
                return _end_without_change(project, differences.base, gate, set_aside, earlier)
            open_before, change = open_crashes(project), differences.change() if differences else Change()
            store_comparison(workspace.index, None)
            campaign, builds = _prepare(project, request, options, change, ending)
            stack.enter_context(closing(builds))
        with ending.fuzzing(), Display(project, ending.started, ending.deadline) as display:
            notes = campaign.run(ending, display.update)
        builds.close()
        if gate.fail_on is not FailOn.NEW and not ending.interrupted.is_set():
            _replay_fatal(project, gate)
        if differences:
            store_comparison(workspace.index, conclude(project, differences, change))
        elif gate.fail_on is FailOn.NEW:
            store_comparison(workspace.index, by_history(project, open_before))
    summary = Summary(workspace, set_aside)
    say(*notes, *statistics_lines(summary), *totals(summary), f"  {command_for(workspace, 'report')}")
    if ending.interrupted.is_set():
        return INTERRUPTED
    if not gate.has_news(summary) and (failure := campaign.why_nothing_was_fuzzed()):
        raise failure
    return FOUND * gate.fails(summary, earlier)


def _prepare(
    project: Project, request: Request, options: RunOptions, change: Change, ending: Ending
) -> tuple[Campaign, Builds]:
    """The other variants are compiled while the stored inputs run."""
    aim = Aim(project.graph, change.functions) if change.functions else None
    with ExitStack() as stack:
        builds = stack.enter_context(closing(Builds(project, ENGINES[request.engine], all_checks(project))))
        tell_changes(follow_findings(project))
        follow_build(project, observer=aim.see if aim else None)
        all_checks(project, tells=True)
        focus, seeds = request.focus(project), options.seeds(project, seconds=(ending.deadline - time.monotonic()) / 2)
        recorded_by = time.monotonic() + (ending.deadline - time.monotonic()) / 5
        record_for_campaign(project, seeds, announcer(project.workspace), recorded_by)
        campaign = Campaign(project, request, focus, builds, aim)
        stack.pop_all()
    return campaign, builds


def _replay_fatal(project: Project, gate: Gate) -> None:
    """Warnings of an earlier build that the campaign has had no time for, and violations, whose checks may be new."""
    fatal = (one for one in project.results.findings() if gate.is_fatal(one) and not one.gone)
    stale = [
        one
        for one in fatal
        if one.failed_on or (one.category is Category.CHECK and one.found < project.workspace.opened)
    ]
    tell_changes(repeat_system(project, stale))


def _end_without_change(
    project: Project, base: Base, gate: Gate, set_aside: list[Suppression], earlier: set[str]
) -> int:
    """Nothing is compiled, unless a finding that may be gone by now would decide the exit status."""
    say(f"no function differs from {base.revision.name}, so there is nothing to fuzz")
    if gate.fail_on is FailOn.ANY and open_crashes(project):
        tell_changes(follow_findings(project))
    store_comparison(project.workspace.index, without_change(project, base))
    summary = Summary(project.workspace, set_aside)
    say(*(f"caveat: {note}" for note in base.notes), *age_lines(summary))
    return FOUND * gate.fails(summary, earlier)
