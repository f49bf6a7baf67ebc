import shlex
from collections.abc import Sequence

import click

from bridge.cli.options import engine_option, function_option, json_option, opened, sandbox_option
from bridge.cli.output import say, say_json, tell
from bridge.engines.catalog import ENGINES
from bridge.engines.emit import SOURCE, Harness
from bridge.project.harnesses import choose_units, emit_all
from bridge.report.documents import emit_document
from bridge.report.text import command_for, short_path
from bridge.workspace.workspace import Workspace


@click.command("emit")
@engine_option
@function_option
@click.option("--unit", "units", multiple=True, metavar="ID", help="One unit, by the start of its id. Repeatable.")
@click.option("--force", is_flag=True, help="Replace edited files. Each is kept beside the new one.")
@click.option("--mutator", is_flag=True, help="Give libFuzzer the mutations that a campaign makes.")
@json_option
@sandbox_option
@click.pass_obj
def command(
    workspace: Workspace,
    engine: str,
    functions: Sequence[str],
    units: Sequence[str],
    force: bool,
    mutator: bool,
    as_json: bool,
    sandbox: bool,
) -> None:
    """Write and build harnesses, best first, and print the commands that fuzz them.

    With no function or unit named, it takes the five functions that `list` shows first.
    """
    with opened(workspace, sandbox) as project:
        harnesses = emit_all(project, choose_units(project, functions, units), ENGINES[engine], force, mutator)
    for harness in harnesses:
        for name in harness.kept:
            tell(f"note: {short_path(harness.folder / name)} was edited and is kept; --force replaces it")
        if harness.warning:
            tell(f"warning: {harness.warning}")
    tell(f"note: a slot may grow to {project.settings.max_len:,} bytes; `record --max-len` changes that")
    if as_json:
        say_json(emit_document(harnesses))
        return
    for harness in harnesses:
        slots = ", ".join(slot.name for slot in harness.unit.slots)
        say(f"# {harness.unit.function}, with {slots}: {short_path(harness.folder / SOURCE)}", _shell_line(harness), "")
    say(f"# Run one of these, and beside it: {command_for(workspace, 'watch')}")


def _shell_line(harness: Harness) -> str:
    def inside(word: str) -> str:
        return shlex.quote(word.replace(f"{harness.folder}/", "./"))

    variables = (f"{name}={inside(value)}" for name, value in harness.command.variables.items())
    words = " ".join([*variables, *map(inside, harness.command.words)])
    return f"(cd {shlex.quote(short_path(harness.folder))} && {words})"
