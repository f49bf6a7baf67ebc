"""Printing. All text passes through here, so no byte of a program or a fuzzer can act on the terminal."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import click

from bridge.printable import printable
from bridge.report.text import event_lines, headline
from bridge.triage.results import Gain
from bridge.workspace.workspace import Workspace

if TYPE_CHECKING:
    from bridge.project.repeat import Repetition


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


def tell_changes(repetitions: Iterable[Repetition], with_doubts: bool = True) -> None:
    """What replays have shown, but for the findings that fail as before and those that are gone."""
    for repetition in repetitions:
        if repetition.finding.doubt and with_doubts:
            tell(f"warning: {repetition.finding.id} stays open: {repetition.finding.doubt}")
        if other := repetition.other_finding:
            tell(f"note: the input of {repetition.finding.id} now meets another bug: {headline(other)}")
