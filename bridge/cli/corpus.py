from pathlib import Path

import click

from bridge.cli.options import opened, sandbox_option
from bridge.cli.output import say
from bridge.printable import counted
from bridge.project.corpus import export_corpus
from bridge.workspace.workspace import Workspace


@click.command("corpus")
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--source", metavar="NAME", help="`stdin` or a file's name, if the input has several parts.")
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, folder: Path, source: str | None, sandbox: bool) -> None:
    """Export the confirmed system inputs, minimized by coverage, as plain files that seed a whole-program fuzzer."""
    with opened(workspace, sandbox) as project:
        written, inputs, exported = export_corpus(project, folder, source)
    say(f"{counted(written, 'file')} in {folder}, for {exported}, from {counted(inputs, 'input')}")
