"""The --help of a command that has many flags."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click


class UsualFirst(click.Command):
    """Lists the flags that most users need, in the given order, and the others apart."""

    def __init__(self, *args: Any, usual: Sequence[str], **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self._usual = usual

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {param.opts[0]: row for param in self.get_params(ctx) if (row := param.get_help_record(ctx))}
        with formatter.section("Options"):
            formatter.write_dl([rows.pop(flag) for flag in self._usual])
        with formatter.section("More options"):
            formatter.write_dl(list(rows.values()))
