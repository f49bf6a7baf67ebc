"""The report as one HTML page that loads nothing.

Each value is made printable and then escaped on its way into the page, and the page's policy lets only its own script
run. So no byte of a program or a fuzzer can become markup.
"""

from __future__ import annotations

import base64
import hashlib
import os
import shlex
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

from bridge.errors import BridgeError
from bridge.printable import counted, printable
from bridge.report import chart
from bridge.report.caveats import caveats_of
from bridge.report.changes import Stretch, differences, stretches
from bridge.report.comparison import age_sentences, reach_sentence
from bridge.report.listing import Listing
from bridge.report.sources import Sources, source_root
from bridge.report.summary import State, Summary
from bridge.report.text import command_for, date_of, short_path, standing
from bridge.system.inputs import SystemInput
from bridge.triage.verdicts import Category, Finding

if TYPE_CHECKING:
    from bridge.project.lines import LineCoverage

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Blocker:
    """A function that holds fuzzing back."""

    function: str
    unreached_edges: int
    reason: str
    file: str
    line: int


def render_page(summary: Summary, lines: LineCoverage | None = None, why_no_lines: str = "") -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number="{:,.0f}".format, counted=counted, basename=os.path.basename, date=date_of, shortened=_shortened
    )
    script, comparison = (_TEMPLATES / "page.js").read_text(), summary.comparison
    events = [(finding.found, finding.id) for finding in summary.findings]
    details, frames = _Details(summary), (frame for finding in summary.findings for frame in finding.failure.frames)
    places = (*((row.file, row.line) for row in summary.functions), *((frame.file, frame.line) for frame in frames))
    return environment.get_template("page.html.j2").render(
        summary=summary,
        details=details,
        listing=Listing(details.sources, lines, places),
        notes_on_lines=lines.notes if lines else [],
        why_no_lines=why_no_lines,
        State=State,
        reach_sentence=reach_sentence(comparison) if comparison and comparison.revision else "",
        age_sentences=list(age_sentences(summary)),
        changed_lines={(line.file, line.line): line.is_reached for line in comparison.lines} if comparison else {},
        apart=summary.incidents(
            *(category for category in Category if category not in (Category.CRASH, Category.WARNING))
        ),
        caveats=caveats_of(summary),
        blockers=_blockers(summary),
        chart=chart.coverage_chart(summary.progress, summary.seed_edges, events),
        plot=chart,
        now=datetime.now().timestamp(),
        style=Markup((_TEMPLATES / "page.css").read_text()),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


class _Details:
    """What the page says of a finding. A part whose files are missing is left out."""

    def __init__(self, summary: Summary) -> None:
        self._summary, self._workspace = summary, summary.workspace
        self.sources = Sources(summary.workspace)

    def changes(self, finding: Finding) -> list[tuple[str, list[Stretch]]]:
        """From its seed, or from nothing if it has none."""
        try:
            failing = self._summary.results.finding_input(finding)
            seed = self._summary.results.input(finding.seed) if finding.seed else SystemInput()
        except BridgeError:
            return []
        return [(name, stretches(old, new)) for name, old, new in differences(seed, failing, b"\n")]

    def notes(self, finding: Finding) -> list[str]:
        return [*finding.notes, *standing(self._summary, finding)]

    def commands(self, finding: Finding) -> list[tuple[str, str]]:
        """Only those that show the bug."""
        commands = [("The whole program", command_for(self._workspace, "replay", finding.id))]
        if finding.unit and finding.unit_fails:
            commands.append(("The function alone", command_for(self._workspace, "replay", "--unit", finding.id)))
        main = next((row.file for row in self._summary.functions if row.symbol == "main"), None)
        if main and finding.category is Category.CRASH:
            folder = f"bug-{finding.id}"
            steps = [command_for(self._workspace, "export", "--finding", finding.id, folder)]
            if not (settings := self._workspace.index.facts.settings()) or not settings.plugins:
                steps.append(shlex.join(["sh", f"{folder}/build.sh", short_path(source_root(main))]))
                steps.append(f"sh {folder}/run.sh {folder}/program")
            commands.append(
                ("A plain ASan build, with no sandbox" if steps[1:] else "A bug report", " && ".join(steps))
            )
        return commands

    def lift_command(self, unit_id: str, crash_id: str) -> str:
        return command_for(self._workspace, "lift", unit_id, short_path(self._workspace.unconfirmed / crash_id))


def _blockers(summary: Summary) -> dict[str, list[Blocker]]:
    """By cause, with the most code to gain first."""
    groups = defaultdict(list)
    for row in sorted(summary.functions, key=lambda row: row.covered - row.edges):
        units = summary.units_by_function.get(row.symbol, [])
        reason = str(row.hindrance(units) or "")
        if not units:
            cause = "uncarved" if row.covered else "unreached"
        elif reason:
            cause = "slotless"
        elif not any(unit.faithful and unit.is_fuzzable for unit in units):
            cause, reason = "unfaithful", units[0].divergence
        else:
            continue
        groups[cause].append(Blocker(row.name, row.edges - row.covered, reason, row.file, row.line))
    return dict(groups)


def _as_text(value: object) -> object:
    return printable(value) if isinstance(value, str | bytes) and not isinstance(value, Markup) else value


def _shortened(data: bytes, most: int) -> tuple[bytes, int, bytes]:
    """Its start, how many bytes are left out, and its end."""
    return (data, 0, b"") if len(data) <= 3 * most else (data[:most], len(data) - 2 * most, data[-most:])
