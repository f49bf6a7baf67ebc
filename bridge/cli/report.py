from __future__ import annotations

import json
import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bridge.cli.options import json_option, sandbox_option, suppressions
from bridge.cli.output import say, say_json, tell
from bridge.errors import BridgeError
from bridge.project.lcov import tracefile
from bridge.report.documents import report_document
from bridge.report.library import lack_regression_tests
from bridge.report.markdown import render_markdown
from bridge.report.summary import Summary
from bridge.report.text import report_lines
from bridge.triage.verdicts import Finding
from bridge.workspace.files import write_atomically
from bridge.workspace.workspace import Workspace

if TYPE_CHECKING:
    from bridge.project.lines import LineCoverage


@click.command("report")
@json_option
@click.option("--html", type=Path, metavar="FILE", help="Write one self-contained page.")
@click.option("--sources/--no-sources", default=True, help="Have the page show the sources, with the lines reached.")
@click.option("--sarif", type=Path, metavar="FILE", help="Write the findings as SARIF 2.1.0, for code scanning.")
@click.option(
    "--sarif-suppressed/--no-sarif-suppressed",
    default=True,
    help="Have the SARIF list suppressed and just fixed findings. GitHub would show them as open alerts.",
)
@click.option("--markdown", type=Path, metavar="FILE", help="Write a short summary, for the page of a CI job.")
@click.option("--lcov", type=Path, metavar="FILE", help="Write the coverage of lines, functions and branches.")
@click.option("--unconfirmed", is_flag=True, help="Also list the unit crashes that the whole program did not repeat.")
@click.option(
    "--regression-tests/--no-regression-tests", default=True, help="Write those that findings in a library still lack."
)
@sandbox_option
@click.pass_obj
def command(workspace: Workspace, /, html: Path | None, sarif: Path | None, lcov: Path | None, **given: Any) -> None:
    """Show what the whole program has confirmed. Only lines and new regression tests need the program and clang."""
    summary, markdown = Summary(workspace, suppressions()), given["markdown"]
    is_printed = given["as_json"] or not (html or sarif or lcov or markdown)
    if is_printed and given["regression_tests"] and (findings := lack_regression_tests(summary)):
        _write_regression_tests(workspace, findings, given["sandbox"])
    if sarif:
        from bridge.report.sarif import sarif_document

        _write(sarif, json.dumps(sarif_document(summary, given["sarif_suppressed"]), indent=2) + "\n")
    if markdown:
        _write(markdown, render_markdown(summary))
    lines, failure = None, None
    try:
        lines = _count_lines(workspace, given["sandbox"]) if lcov or (html and given["sources"]) else None
    except BridgeError as error:
        failure = error
    except OSError as error:  # the page needs no room in the workspace, nor the right to write there
        failure = BridgeError(f"lines cannot be counted: {error}", "Check who may write the workspace, and its disk.")
    if html:
        from bridge.report.page import render_page

        if failure:
            tell(f"warning: the page shows no sources: {failure}")
        _write(html, render_page(summary, lines, failure.fact if failure else ""))
    if lcov and failure:
        raise failure
    if lcov and lines:
        _write(lcov, tracefile(lines.files))
    if given["as_json"]:
        say_json(report_document(summary))
    elif is_printed:
        say(*report_lines(summary, given["unconfirmed"]))


def _write_regression_tests(workspace: Workspace, findings: Sequence[Finding], sandbox: bool) -> None:
    from bridge.project.project import Project
    from bridge.project.regression.making import RegressionTests

    try:
        with closing(Project(workspace, tell, sandbox=sandbox)) as project:
            tests = RegressionTests(project)
            for finding in findings:
                tests.update(finding)
    except (BridgeError, OSError) as error:
        tell(f"warning: regression tests are missing: {error}")


def _count_lines(workspace: Workspace, sandbox: bool) -> LineCoverage:
    from bridge.project.lines import line_coverage
    from bridge.project.project import Project

    with closing(Project(workspace, tell, sandbox=sandbox)) as project:
        lines = line_coverage(project)
    for note in lines.notes:
        tell(f"note: {note}")
    return lines


def _write(path: Path, text: str) -> None:
    try:
        if str(path) == "-":
            click.echo(os.fsencode(text), nl=False)
        elif path.is_symlink() or (path.exists() and not path.is_file()):
            path.write_bytes(os.fsencode(text))  # a link or a device must not be replaced
        else:
            write_atomically(path, os.fsencode(text))
            tell(f"wrote {path}")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BridgeError(f"cannot write {path}: {error.strerror}", "Name another file, or make room.") from error
