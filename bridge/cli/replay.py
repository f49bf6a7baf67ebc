import os
import shlex
from collections.abc import Sequence

import click

from bridge.cli.options import FOUND, opened, sandbox_option, suppressions
from bridge.cli.output import say, tell
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.project.repeat import Repetition, repeat_system, repeat_unit
from bridge.report.summary import Summary
from bridge.report.text import headline, short_path
from bridge.triage.verdicts import Category, Finding
from bridge.workspace.workspace import Workspace


@click.command("replay")
@click.argument("ids", nargs=-1, metavar="[FINDING]...")
@click.option("--all", "everything", is_flag=True, help="All findings, a line each.")
@click.option("--unit", "at_unit", is_flag=True, help="Call only the function, with the failing values.")
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, ids: Sequence[str], everything: bool, at_unit: bool, sandbox: bool) -> int:
    """Run findings again, on the current build.

    The exit status is 1 if any still fails. With --all, those that are suppressed do not count.
    """
    if bool(ids) == everything:
        raise BridgeError("name findings, or give --all", "See them with: carve-bridge report")
    failing, set_aside = [], suppressions()
    with opened(workspace, sandbox) as project:
        findings = _all_findings(project, at_unit) if everything else [project.results.finding(word) for word in ids]
        for finding in findings:
            repetition = repeat_unit(project, finding) if at_unit else repeat_system(project, finding)
            failing += [repetition.finding] * repetition.fails
            if not everything:
                _say_details(repetition)
            say(f"{'fails' if repetition.fails else 'gone '}  {headline(repetition.finding).removesuffix('  (gone)')}")
    if not everything:
        return FOUND * bool(failing)
    excused = sum(map(bool, map(Summary(workspace, set_aside).reason, failing)))
    say(
        f"{len(findings) - len(failing)} gone, {len(failing)} still failing"
        + f" ({excused} suppressed)" * bool(excused)
    )
    return FOUND * (len(failing) > excused)


def _all_findings(project: Project, at_unit: bool) -> list[Finding]:
    findings = []
    for finding in project.results.findings(Category.CRASH):
        if at_unit and not (finding.unit and project.units.get(finding.unit)):
            tell(f"note: {finding.id} has no unit on this build, and is left out")
        else:
            findings.append(finding)
    return findings


def _say_details(repetition: Repetition) -> None:
    say(*(text.rstrip("\n") for text in (os.fsdecode(repetition.output), repetition.report) if text))
    if repetition.unit_test:
        folder = shlex.quote(short_path(repetition.unit_test))
        say(f"for a debugger: make -C {folder} debug")
