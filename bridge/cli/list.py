from collections.abc import Sequence

import click

from bridge.cli.options import function_option, json_option, opened, sandbox_option
from bridge.cli.output import say, say_json, tell
from bridge.errors import BridgeError
from bridge.project.functions import load_functions, match_functions
from bridge.report.documents import list_document
from bridge.report.library import library_lines
from bridge.report.summary import Summary
from bridge.report.text import command_for, function_lines, short_path, unit_lines
from bridge.workspace.program import was_rebuilt
from bridge.workspace.workspace import Workspace


@click.command("list")
@function_option
@click.option("--functions", "by_function", is_flag=True, help="List all functions, and why some cannot be fuzzed.")
@json_option
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, functions: Sequence[str], by_function: bool, as_json: bool, sandbox: bool) -> None:
    """List the units and their slots, best first: by the unreached edges near each, and by how its lifts arrive."""
    if workspace.index.outdated.all() or (workspace.index.facts.program() and not workspace.index.facts.stamp()):
        _carve_again(workspace, functions, sandbox)
    summary = Summary(workspace)
    if was_rebuilt(workspace):
        tell("note: the program was rebuilt; each of these units is carved again when a command needs it")
    symbols = {row.symbol for row in match_functions(summary.functions, functions)}
    units = summary.ranking.in_order(unit for unit in summary.units if unit.symbol in symbols or not functions)
    if as_json:
        say_json(list_document(summary, units))
    else:
        if summary.library and not (functions or by_function):
            say(*library_lines(summary.library, short_path(workspace.drivers), command_for(workspace)))
        say(*(function_lines(summary) if by_function else unit_lines(summary, units)))


def _carve_again(workspace: Workspace, patterns: Sequence[str], sandbox: bool) -> None:
    """Another command has followed the program to a new build, and has carved only what it needed."""
    from bridge.project.recarving import renew

    try:
        with opened(workspace, sandbox) as project:
            tell("carving the outdated units again" + "; --function limits that" * (not patterns))
            rows = match_functions(load_functions(workspace.index), patterns)
            renew(project, [row.symbol for row in rows] if patterns else None)
    except (BridgeError, OSError) as error:
        tell(f"warning: some units are of an earlier build: {error}")
