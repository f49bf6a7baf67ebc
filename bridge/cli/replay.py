import os
import shlex
from collections.abc import Sequence
from dataclasses import replace

import click

from bridge.cli.options import FOUND, fail_on_check_option, followed, sandbox_option, suppressions
from bridge.cli.output import say, tell, tell_changes
from bridge.errors import BridgeError
from bridge.project.new_build import follow_build
from bridge.project.project import Project
from bridge.project.recarving import renew_units
from bridge.project.repeat import Repetition, repeat_system, repeat_unit
from bridge.report.summary import Summary
from bridge.report.text import command_for, headline, short_path
from bridge.triage.verdicts import Category, Finding
from bridge.workspace.workspace import Workspace


@click.command("replay")
@click.argument("ids", nargs=-1, metavar="[FINDING]...")
@click.option("--all", "everything", is_flag=True, help="All findings, a line each.")
@click.option("--warnings", is_flag=True, help="All warnings, a line each.")
@click.option("--unit", "at_unit", is_flag=True, help="Call only the function, with the failing values.")
@fail_on_check_option
@sandbox_option
@click.pass_obj
def command(
    workspace: Workspace,
    ids: Sequence[str],
    everything: bool,
    warnings: bool,
    at_unit: bool,
    fail_on_check: bool,
    sandbox: bool,
) -> int:
    """Run findings again, on the current build.

    The exit status is 1 unless each is shown to be fixed. With --all, those that are suppressed do not count.
    """
    categories = [
        *[Category.CRASH] * everything,
        *[Category.CHECK] * (everything and not at_unit),
        *[Category.WARNING] * warnings,
    ]
    if bool(ids) == (everything := bool(categories)):
        raise BridgeError("name findings, or give --all", "See them with: carve-bridge report")
    set_aside = suppressions()
    with followed(workspace, sandbox) as (project, done):
        results = project.results
        findings = results.findings(*categories) if everything else [results.finding(word) for word in ids]
        findings = findings if everything else [results.worst(finding, results.findings()) for finding in findings]
        repetitions = _on_units(project, findings, everything) if at_unit else _on_program(project, findings, done)
    summary, failing = Summary(workspace, set_aside), []
    now = {finding.id: finding for finding in results.findings()}
    tell_changes(repetitions, with_doubts=False)
    for repetition in repetitions:
        if not everything:
            _say_details(repetition, summary.keys_of(repetition.finding))
        finding = now[repetition.finding.id]
        failing += [finding] * repetition.fails
        state = "gone " if not repetition.fails else "open " if finding.doubt and not at_unit else "fails"
        say(f"{state}  {headline(replace(finding, gone=False))}", *[f"  {finding.doubt}"] * (state == "open "))
    if not everything:
        return FOUND * bool(failing)
    excused, unproven = (
        sum(map(bool, map(summary.reason, failing))),
        sum(bool(f.doubt) for f in failing) * (not at_unit),
    )
    counts = f"{len(repetitions) - len(failing)} gone, {len(failing) - unproven} still failing"
    say(counts + f", {unproven} not shown to be fixed" * bool(unproven) + f" ({excused} suppressed)" * bool(excused))
    if any(finding.fixed_input and not finding.fix_seconds for finding in summary.findings):
        tell(f"note: half a fix would pass this too; `{command_for(workspace, 'fuzz')}` tries each fix first")
    counted = [
        one for one in failing if not summary.reason(one) and (fail_on_check or one.category is not Category.CHECK)
    ]
    return FOUND * bool(counted or (summary.has_open_finding and Category.CRASH in categories and not at_unit))


def _on_program(project: Project, findings: Sequence[Finding], done: Sequence[Repetition]) -> list[Repetition]:
    """`done` are the replays that a new build has just had."""
    if any(finding.category is Category.CHECK for finding in findings):
        follow_build(project)
    known = {repetition.finding.id: repetition for repetition in done}
    with project.workspace.lock("triage"):
        more = repeat_system(project, [finding for finding in findings if finding.id not in known])
    known |= {repetition.finding.id: repetition for repetition in more}
    return [known[finding.id] for finding in findings]


def _on_units(project: Project, findings: Sequence[Finding], may_skip: bool) -> list[Repetition]:
    follow_build(project)
    renew_units(project, filter(None, (finding.unit for finding in findings)))
    repetitions = []
    for finding in findings:
        if may_skip and not (finding.unit and project.units.get(finding.unit)):
            tell(f"note: {finding.id} has no unit on this build, and is left out")
        else:
            repetitions.append(repeat_unit(project, finding))
    return repetitions


def _say_details(repetition: Repetition, keys: str) -> None:
    say(*[f"keys: {keys}"] * bool(keys))
    say(*(text.rstrip("\n") for text in (os.fsdecode(repetition.output), repetition.report) if text))
    if repetition.unit_test:
        folder = shlex.quote(short_path(repetition.unit_test))
        say(f"for a debugger: make -C {folder} debug")
