"""Shell completion: the script that sets it up, and what a shell is offered for each value."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path

import click
from click.shell_completion import CompletionItem, get_completion_class

from bridge.errors import BridgeError
from bridge.workspace.index import Index
from bridge.workspace.workspace import Workspace


def _units_by_any_name(index: Index) -> list[str]:
    return [*index.units.ids(), *index.units.function_names()]


# By a parameter's name.
_OFFERS: dict[str, Callable[[Index], Iterable[str]]] = {
    "functions": lambda index: index.functions.names(),
    "units": lambda index: index.units.ids(),
    "unit": _units_by_any_name,
    "unit_name": _units_by_any_name,
    "ids": lambda index: index.findings.hits(),
    "finding_name": lambda index: index.findings.hits(),
}
_PATHS = ("program", "files", "fuzz_file", "fixed_file")


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(ctx: click.Context, shell: str) -> None:
    """Print the script that completes commands, flags, functions, units and findings.

    \b
      bash:  eval "$(carve-bridge completion bash)"      in ~/.bashrc
      zsh:   eval "$(carve-bridge completion zsh)"       in ~/.zshrc, after compinit
      fish:  carve-bridge completion fish | source       in ~/.config/fish/config.fish
    """
    completion = get_completion_class(shell)
    assert completion
    click.echo(completion(ctx.find_root().command, {}, "carve-bridge", "_CARVE_BRIDGE_COMPLETE").source())


def offer_values(completed: click.Command) -> None:
    """Changes the types of its parameters, so it is only for a command that will not run."""
    for parameter in completed.params:
        if parameter.name in _OFFERS:
            parameter.type = _Stored()
        elif parameter.name in _PATHS or getattr(parameter.type, "func", None) is Path:
            parameter.type = click.Path()


class _Stored(click.types.StringParamType):
    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        try:
            names = _OFFERS[str(param.name)](Workspace(ctx.find_root().params["workspace"]).index)
        except (BridgeError, OSError, sqlite3.Error):
            return []
        return [CompletionItem(name) for name in sorted(names) if name.startswith(incomplete) and name.isprintable()]
