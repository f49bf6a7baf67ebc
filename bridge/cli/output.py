"""Printing. All text passes through here, so no byte of a program or a fuzzer can act on the terminal."""

from __future__ import annotations

import json
from collections.abc import Callable

import click

from bridge.printable import printable
from bridge.report.text import event_lines
from bridge.triage.results import Gain
from bridge.workspace.workspace import Workspace


def say(*lines: str) -> None:
    for line in lines:
        click.echo(printable(line))


def tell(message: str) -> None:
    """Progress and warnings go to standard error, so that standard output holds only the result."""
    click.echo(printable(message), err=True)


def say_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2))


def announcer(workspace: Workspace) -> Callable[[Gain], None]:
    """Prints the finding of each gain that has one."""
    return lambda gain: say(*(event_lines(workspace, gain.finding) if gain.finding else ()))
