"""The live panel of a campaign, on a terminal."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from bridge.printable import printable

_BARS, _ASCII_BARS = "▁▂▃▄▅▆▇█", "_.-=+*%#"
_WIDTH, _LABEL_WIDTH = 80, 8
# The frame, the labels, and the words after the curve.
_BESIDE_CURVE = 40
_SHOWN_WORKERS = 6
_ERASE_BELOW, _LINE_UP = "\r\x1b[J", "\x1b[A"


@dataclass(frozen=True)
class Status:
    seconds: float
    seconds_left: float
    curve: Sequence[tuple[float, int]]  # the edges that were reached, each time that they grew
    seed_edges: int
    total_edges: int
    rate: float
    executions: int
    verdicts: dict[str, int]
    findings: int
    at_work: Sequence[str]


class LivePanel:
    """The cursor rests on its first line. However a terminal wraps the others when it is resized, they lie below."""

    def __init__(self, program: str) -> None:
        self._title = Text(printable(f"carve-bridge: {program}"), "bold")
        self._console = Console()
        self._console.show_cursor(False)

    def close(self) -> None:
        self._draw("")
        self._console.show_cursor(True)

    def print(self, text: str, style: str = "") -> None:
        """Above the panel, where it stays."""
        self._draw("")
        self._console.print(Text(printable(text), style), soft_wrap=True)

    def _draw(self, panel: str) -> None:
        lines = panel.splitlines()[: self._console.height - 1]
        self._console.file.write(_ERASE_BELOW + "\n".join(lines) + "\r" + _LINE_UP * (len(lines) - 1))
        self._console.file.flush()

    def show(self, status: Status) -> None:
        width = min(_WIDTH, self._console.width)
        grid = Table.grid(padding=(0, 2), expand=True)
        grid.add_column(style="dim", width=_LABEL_WIDTH)
        grid.add_column(no_wrap=True, ratio=1, overflow="crop" if self._console.options.ascii_only else "ellipsis")
        for label, text in self._rows(status, width).items():
            grid.add_row(label, text)
        with self._console.capture() as captured:
            self._console.print(Panel(grid, title=self._title, title_align="left", width=width, border_style="dim"))
        self._draw(captured.get())

    def _rows(self, status: Status, width: int) -> dict[str, Text]:
        grown, edges = status.curve[-1]
        left = (
            f"{clock(status.seconds_left + status.seconds % 1 + 0.01)} left"
            if math.isfinite(status.seconds_left)
            else "until Ctrl-C"
        )
        curve = _sparkline(status, _ASCII_BARS if self._console.options.ascii_only else _BARS, width - _BESIDE_CURVE)
        return {
            "time": Text.assemble((clock(status.seconds), "bold"), f", {left}"),
            "coverage": Text.assemble(
                (f"{edges:,}", "bold"),
                f" of {status.total_edges:,} edges ({edges / max(status.total_edges, 1):.0%}), ",
                (f"+{edges - status.seed_edges:,}", "green"),
                " over the seeds",
            ),
            "growth": Text.assemble(
                (curve, "green"), f"  last {clock(status.seconds - grown)} ago" if grown else "  none yet"
            ),
            "speed": Text.assemble(
                (f"{status.rate:,.0f}", "bold"), f" executions a second, {status.executions:,} in all"
            ),
            "lifts": Text(", ".join(f"{n:,} {verdict}" for verdict, n in status.verdicts.items() if n) or "none yet"),
            "findings": Text(str(status.findings), "bold red" if status.findings else ""),
            "at work": Text(printable("\n".join(self._work_lines(status.at_work))) or "nothing", "cyan"),
        }

    def _work_lines(self, at_work: Sequence[str]) -> list[str]:
        """As many as fit: a panel that is taller than the terminal leaves pieces of itself behind."""
        lines = [f"{work} ({count} times)" if count > 1 else work for work, count in Counter(at_work).items()]
        room = max(2, min(_SHOWN_WORKERS, self._console.height - 10))
        return lines if len(lines) <= room else [*lines[: room - 1], f"and {len(lines) - room + 1} more"]


def _sparkline(status: Status, bars: str, width: int) -> str:
    low, high = status.curve[0][1], status.curve[-1][1]
    moments = (status.seconds * ((step + 1) / width) for step in range(width))
    heights = (status.curve[bisect_right(status.curve, (moment, math.inf)) - 1][1] - low for moment in moments)
    return "".join(bars[(len(bars) - 1) * height // max(high - low, 1)] for height in heights)


def clock(seconds: float) -> str:
    minutes, rest = divmod(max(0, int(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
