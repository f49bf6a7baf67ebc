"""A campaign's progress: a live panel on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import os
import sys
import time
from collections import deque
from collections.abc import Sequence

from bridge.campaign.loop import Progress
from bridge.cli.output import say
from bridge.cli.panel import LivePanel, Status, clock
from bridge.project.project import Project
from bridge.report.text import event_lines
from bridge.triage.verdicts import Category, Finding

_LINE_SECONDS, _PANEL_SECONDS = 10.0, 0.2
# Executions are known only when a turn ends, so their rate is taken over several turns.
_RATE_SECONDS = 15


class Display:
    """Its times are seconds from the command's start, as those of --time are."""

    def __init__(self, project: Project, started: float, deadline: float) -> None:
        self._project, self._deadline, self._started = project, deadline, started
        self._panel: LivePanel | None = None
        self._seed_edges = project.results.edges_in(project.results.seed_coverage)
        self._curve = [(0.0, project.results.edges_in(project.results.reached))]
        self._verdicts: dict[str, int] | None = None
        self._findings = self._count_findings()
        self._executions = deque([(time.monotonic() - started, 0)])
        self._shown = time.monotonic() - started
        self._at_work: Sequence[str] = ()
        self._tell = project.tell

    def __enter__(self) -> Display:
        if sys.stdout.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            self._panel = LivePanel(os.path.basename(self._project.executor.target.name))
            self._project.tell = self._panel.print
            self._panel.show(self._status(self._shown, ()))
        return self

    def __exit__(self, *_: object) -> None:
        self._project.tell = self._tell
        if self._panel:
            self._panel.close()

    def update(self, progress: Progress) -> None:
        now = time.monotonic() - self._started
        if progress.executions:
            self._executions.append((now, self._executions[-1][1] + progress.executions))
            while len(self._executions) > 2 and self._executions[1][0] < now - _RATE_SECONDS:
                self._executions.popleft()
        if progress.edges != self._curve[-1][1]:
            self._curve.append((now, progress.edges))
        for gain in progress.gains:
            self._verdicts = None
            if gain.finding:
                self._announce(gain.finding)
        # A worker that has just handed in its result is not idle.
        at_work, self._at_work = progress.at_work or self._at_work, progress.at_work
        if now >= self._shown + (_PANEL_SECONDS if self._panel else _LINE_SECONDS):
            self._shown = now
            if self._panel:
                self._panel.show(self._status(now, at_work))
            else:
                say(f"{clock(now)}  edges {progress.edges}  exec/s {self._rate(now):.0f}  findings {self._findings}")

    def _announce(self, finding: Finding) -> None:
        self._findings = self._count_findings()
        headline, *advice = event_lines(self._project.workspace, finding)
        if self._panel:
            self._panel.print(
                headline, "bold red" if finding.category is Category.CRASH and not finding.variant_of else "yellow"
            )
            self._panel.print("\n".join(advice))
        else:
            say(headline, *advice)

    def _count_findings(self) -> int:
        return len({f.variant_of or f.id for f in self._project.results.findings(Category.CRASH) if not f.gone})

    def _rate(self, now: float) -> float:
        (first_time, first), (last_time, last) = self._executions[0], self._executions[-1]
        return (last - first) / max(last_time - first_time, 1e-9) if now < last_time + 2 * _RATE_SECONDS else 0

    def _status(self, now: float, at_work: Sequence[str]) -> Status:
        if self._verdicts is None:
            self._verdicts = {verdict.value: count for verdict, count in self._project.results.verdict_counts().items()}
        return Status(
            seconds=now,
            seconds_left=self._deadline - self._started - now,
            curve=self._curve,
            seed_edges=self._seed_edges,
            total_edges=self._project.results.total_edges,
            rate=self._rate(now),
            executions=self._executions[-1][1],
            verdicts=self._verdicts,
            findings=self._findings,
            at_work=at_work,
        )
