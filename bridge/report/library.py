"""What a report says of a library: what is input and why, what is left out, and who got a finding's bytes."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator
from dataclasses import asdict

from bridge.library.survey import Input, Library
from bridge.printable import quoted
from bridge.report.summary import Summary
from bridge.triage.verdicts import Finding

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
        yield f"{one.function} got {quoted(data)}{f' as `{one.parameter}`' * bool(one.parameter)}{asked}"


def finding_keys(summary: Summary, finding: Finding) -> dict[str, object]:
    source = summary.driver_of(finding)
    calls = [
        {"function": one.function, "parameter": one.parameter, "hex": data.hex(), "asked": one.is_asked}
        for one, data in given_bytes(summary, finding)
    ]
    return {"driver": str(source) if source else None, "calls": calls}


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
        more = f", and {len(files) - _SHOWN_FILES} more" * (len(files) > _SHOWN_FILES)
        yield f"{what}: {', '.join(files[:_SHOWN_FILES]) or 'its headers alone'}{more}"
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
