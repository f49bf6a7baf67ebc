"""The options that several commands share, and what they turn into.

What runs the program is imported where it is used, so that the commands which only read start quickly.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.core import ParameterSource

from bridge.cli.output import tell, tell_changes
from bridge.errors import BridgeError
from bridge.system.scratch import note_on_memory
from bridge.triage.suppressions import DEFAULT_FILE, Suppression, read_suppressions
from bridge.workspace.settings import NO_SANDBOX_VARIABLE
from bridge.workspace.workspace import Workspace

if TYPE_CHECKING:
    from bridge.cli.run_options import RunOptions
    from bridge.project.project import Project
    from bridge.project.repeat import Repetition

F = TypeVar("F", bound=Callable[..., Any])
FOUND = 1  # the exit status when there is a finding


def _wants_sandbox(ctx: click.Context, param: click.Parameter, refused: bool) -> bool:
    """The variable that a harness heeds has the same effect here."""
    return not refused and os.environ.get(NO_SANDBOX_VARIABLE) != "1"


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else.")
sandbox_option = click.option(
    "--no-sandbox",
    "sandbox",
    is_flag=True,
    callback=_wants_sandbox,
    help="Let the program write, run and connect as its input says.",
)
fail_on_check_option = click.option(
    "--fail-on-check", is_flag=True, help="A confirmed violation of your own check makes the exit status 1."
)
function_option = click.option(
    "--function", "functions", multiple=True, metavar="NAME", help="A name or a pattern. Repeatable."
)


def engine_option(function: F) -> F:
    from bridge.engines.catalog import ENGINES

    return click.option(
        "--engine", type=click.Choice(list(ENGINES)), default="libfuzzer", show_default=True, help="The fuzzer."
    )(function)


def was_typed(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def suppression_file() -> Path | None:
    """The one that the user has named."""
    named: Path | None = click.get_current_context().find_root().params["suppressions"]
    return named


def suppressions() -> list[Suppression]:
    """Commands read them first, so that a mistake in the file shows before any long work."""
    path = suppression_file()
    return read_suppressions(path or DEFAULT_FILE) if path or DEFAULT_FILE.exists() else []


@contextmanager
def settings_kept_if_refused(workspace: Workspace) -> Iterator[None]:
    before = workspace.index.facts.settings() if workspace.exists else None
    try:
        yield
    except BridgeError:
        if before and before != workspace.index.facts.settings():
            workspace.index.facts.set_settings(before)
        raise


@contextmanager
def opened(
    workspace: Workspace, sandbox: bool, options: RunOptions | None = None, again: bool = False
) -> Iterator[Project]:
    """The workspace, brought to the current build of its program."""
    from bridge.project.new_build import follow_build

    with followed(workspace, sandbox, options) as (project, repetitions):
        tell_changes(repetitions)
        follow_build(project, again)
        yield project


@contextmanager
def followed(
    workspace: Workspace, sandbox: bool, options: RunOptions | None = None
) -> Iterator[tuple[Project, list[Repetition]]]:
    """The workspace with only its findings brought to the current build, and the replays that this has taken."""
    from bridge.project.fixes import follow_findings

    with loaded(workspace, sandbox, options) as project:
        yield project, follow_findings(project)


@contextmanager
def loaded(workspace: Workspace, sandbox: bool, options: RunOptions | None = None) -> Iterator[Project]:
    """The workspace as it was, with its program. Nothing is compiled yet, unless that may load plugins."""
    from bridge.project.plugins import plugins_of
    from bridge.project.project import Project

    program, changes = (options.program, options.changes) if options else (None, None)
    project = Project(workspace, tell, program, changes, sandbox)
    try:
        if note := note_on_memory():
            tell(f"note: {note}")
        while options and (plugins := plugins_of(project, options.loading_seeds)) != project.settings.plugins:
            new = (os.path.basename(path) for _, path in set(plugins) - set(project.settings.plugins))
            tell(f"linking in what the program loads with dlopen: {', '.join(sorted(set(new)))}")
            project.close()
            project = Project(workspace, tell, program, {**options.changes, "plugins": plugins}, sandbox)
        yield project
    finally:
        project.close()
