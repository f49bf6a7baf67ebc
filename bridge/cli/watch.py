import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from bridge.cli.options import FOUND, opened, sandbox_option
from bridge.cli.output import say, say_findings, tell
from bridge.errors import BridgeError
from bridge.project.watcher import ProgramChanged, Watcher
from bridge.report.summary import Summary
from bridge.report.text import totals
from bridge.workspace.workspace import Workspace

_RETRY_SECONDS = 1.0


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
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, once: bool, folders: Sequence[tuple[str, Path]]) -> int:
    """Follow the fuzzers' folders, lift each entry that fails or has new coverage, and store the verdict.

    The exit status is 1 if the workspace holds a finding.
    """
    for _, folder in folders:
        if not folder.is_dir() and (once or folder.exists()):
            raise BridgeError(f"{folder} is not a folder", "Check the path.")
    try:
        ended = _watch(workspace, once, folders)
        while not ended:
            ended = _watch_new_build(workspace, once)
    except KeyboardInterrupt:
        say(*totals(Summary(workspace)))
        raise
    summary = Summary(workspace)
    say(*totals(summary))
    return FOUND * summary.has_open_finding


def _watch_new_build(workspace: Workspace, once: bool) -> bool:
    """The linker may not have finished it, and the next try at a build may come much later."""
    told = ""
    while True:
        try:
            return _watch(workspace, once, ())
        except BridgeError as error:
            if once:
                raise
            if error.fact != told:
                tell(f"waiting for a build that can be used: {error.fact}")
            told = error.fact
            time.sleep(_RETRY_SECONDS)


def _watch(workspace: Workspace, once: bool, folders: Sequence[tuple[str, Path]]) -> bool:
    """Returns False if the program was rebuilt meanwhile."""
    with opened(workspace) as project, suppress(ProgramChanged):
        watcher = Watcher(project)
        for unit, folder in folders:
            watcher.add_folder(project.units.named(unit), folder)
        if not once:
            tell(f"watching {workspace.harnesses}; Ctrl-C ends it")
        for gain in watcher.once() if once else watcher.forever():
            say_findings(workspace, [gain])
            if gain.input and gain.new.entered():
                say(f"COVERAGE {gain.input.id}  +{gain.new.edge_count} edges")
        return True
    return False
