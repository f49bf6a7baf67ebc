"""What a report says of a library: what is input and why, what is left out, and who got a finding's bytes."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from bridge.library.model import Input, Library
from bridge.printable import quoted, some
from bridge.project.regression.stored import IN_THE_PROGRAM, read_test
from bridge.report.summary import Summary
from bridge.toolchain.fuzz_target import ENTRY
from bridge.triage.verdicts import Category, Finding

_SHOWN_FILES = 8


def given_bytes(summary: Summary, finding: Finding) -> list[tuple[Input, bytes]]:
    """Of the calls that may get the second half, the one that has failed."""
    failing = summary.input_of(finding) if summary.library else None
    if not (summary.library and failing and failing.files and (driver := summary.library.driver_for(failing))):
        return []
    stack = {frame.function for frame in finding.failure.frames}
    return [
        (one, data)
        for one, data in driver.bytes_for(failing.files[0].data)
        if one.function in {driver.function, *stack}
    ]


def call_sentences(summary: Summary, finding: Finding) -> Iterator[str]:
    for one, data in given_bytes(summary, finding):
        asked = f"; you asked for that with --input {one.function}:{one.parameter}" * one.is_asked
        place = f" {'in the file' if one.is_file else 'as'} `{one.parameter}`" * bool(one.parameter)
        yield f"{one.function} got {quoted(data)}{place}{asked}"


def finding_keys(summary: Summary, finding: Finding) -> dict[str, object]:
    source = summary.driver_of(finding)
    calls = [
        {"function": one.function, "parameter": one.parameter, "hex": data.hex(), "asked": one.is_asked}
        for one, data in given_bytes(summary, finding)
    ]
    test, note = regression_test(summary, finding)
    return {
        "driver": str(source) if source else None,
        "calls": calls,
        "regression_test": str(test) if test else None,
        "regression_test_note": note or None,
    }


def regression_test(summary: Summary, finding: Finding) -> tuple[Path | None, str]:
    """And why there is none, or what it lacks."""
    folder = summary.workspace.finding_folder(finding.crash)
    if test := read_test(folder):
        return test.file_in(folder), test.note
    return None, _why_untested(
        summary, finding
    ) or "it is not written yet: `report` does that, with the program and clang"


def lack_regression_tests(summary: Summary) -> list[Finding]:
    """Those that could have one, or a better one."""
    built = summary.workspace.index.facts.judged_build()

    def lacks(finding: Finding) -> bool:
        test = read_test(summary.workspace.finding_folder(finding.crash))
        failing = summary.input_of(finding)
        return bool(failing and not (test and test.suits(failing.id, finding.gone, built.id if built else "")))

    return [finding for finding in summary.findings if not _why_untested(summary, finding) and lacks(finding)]


def _why_untested(summary: Summary, finding: Finding) -> str:
    """As far as that can be told without the program."""
    if finding.category is not Category.CRASH or finding.variant_of:
        return "only a finding gets one"
    place, mains = finding.failure.place, {row.file for row in summary.functions if row.symbol in ("main", ENTRY)}
    if not summary.library and (not place or place.file in mains or place.file.startswith("/usr/")):
        return IN_THE_PROGRAM
    return ""


def library_document(summary: Summary) -> dict[str, object] | None:
    if not (library := summary.library):
        return None
    drivers = [
        asdict(one) | {"source": str(summary.workspace.drivers / (one.name + one.suffix))} for one in library.drivers
    ]
    gaps = [
        asdict(gap) | {"command": library.command_asking_for(gap) if gap.can_be_asked else None} for gap in library.gaps
    ]
    return {
        "sources": library.sources,
        "headers": library.headers,
        "drivers": drivers,
        "left_out": gaps,
        "uncalled": library.uncalled,
    }


def library_lines(library: Library, folder: str, command: str) -> Iterator[str]:
    """`command` starts each line that can be pasted."""
    for what, files in (("the library", library.sources), ("its public headers", library.headers)):
        yield f"{what}: {some(files, _SHOWN_FILES) or 'its headers alone'}"
    for driver in library.drivers:
        origin = "kept for a finding" if driver.is_retired else f"from {driver.test}"
        yield f"\n{os.path.join(folder, driver.name + driver.suffix)}, {origin}"
        for one in dict.fromkeys(driver.inputs):
            yield f"  input{' after the first NUL' * one.half}: {one.function}:{one.parameter}, since {one.why}"
    for heading, is_tested in (("Not input", True), ("No test gives data to", False)):
        gaps = [gap for gap in library.gaps if gap.is_tested is is_tested]
        yield from [f"\n{heading}:"] * bool(gaps)
        for gap in gaps:
            is_obvious = not is_tested and gap.why.startswith("no test")
            yield f"  {gap.function}{f':{gap.parameter}' * bool(gap.parameter)}" + f"  {gap.why}" * (not is_obvious)
            yield from [f"    {command} {library.command_asking_for(gap)}"] * gap.can_be_asked
    if library.uncalled:
        yield from (
            "\nNo test calls:",
            *textwrap.wrap(", ".join(library.uncalled), initial_indent="  ", subsequent_indent="  ", width=120),
        )
    yield ""
