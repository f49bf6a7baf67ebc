from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import click

from bridge.cli.options import suppression_file
from bridge.cli.output import say
from bridge.errors import BridgeError
from bridge.report.summary import State, Summary
from bridge.report.text import headline
from bridge.triage.suppressions import DEFAULT_FILE, Suppression, add_suppressions, read_suppressions
from bridge.triage.verdicts import LISTED
from bridge.workspace.files import locked_folder
from bridge.workspace.workspace import Workspace


@click.command("suppress")
@click.argument("ids", nargs=-1, required=True, metavar="FINDING...")
@click.option("--reason", required=True, metavar="TEXT", help="Why, for those who read the report.")
@click.pass_obj
def command(workspace: Workspace, ids: Sequence[str], reason: str) -> None:
    """Set findings aside, in a file to commit. They are still listed, but no longer set exit status 1."""
    if not reason.strip():
        raise BridgeError("--reason is empty", 'Say why it is set aside: --reason "see bug 12"')
    path = suppression_file() or DEFAULT_FILE
    with locked_folder(path.resolve().parent) if path.resolve().parent.is_dir() else nullcontext():
        _suppress(workspace, ids, reason, path)


def _suppress(workspace: Workspace, ids: Sequence[str], reason: str, path: Path) -> None:
    known = read_suppressions(path) if path.exists() else []
    before, added = Summary(workspace, known), dict[Suppression, None]()
    for finding in map(before.results.finding, ids):
        if finding.category not in LISTED:
            raise BridgeError(f"{finding.id} is listed apart, and is no finding", "It sets no exit status as it is.")
        if earlier := before.reason(finding):
            say(f"{finding.id} is suppressed already: {earlier}")
        else:
            added |= dict.fromkeys(Suppression.of(way, reason.strip()) for way in (finding, *before.variants(finding)))
    if added:
        add_suppressions(path, added)
        now = Summary(workspace, [*known, *added]).listed_in(State.SUPPRESSED)
        say(*(f"suppressed {headline(finding)}" for finding in now if not before.reason(finding)))
        say(f"wrote {path}: commit it, so that others and CI have it too")
