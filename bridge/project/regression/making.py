"""Writes a finding's regression test from a driver, and takes out the calls that its crash does not need.

A regression test is cut from a driver's text. A literal replay of the failing calls would lack the checks that make it
pass once the fix rejects the input. Each line is stored with its optional call, so no trace is needed later. `report`
writes it and not the campaign, whose time is limited and whose input may still shrink. For a stack overflow, repeated
pieces come eight times as often, since another build has smaller frames.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.from_tool import Tool
from bridge.library.model import LibraryOptions
from bridge.library.sources import STRICT_FLAGS, Preprocessor, Recipe, recipe_for
from bridge.library.store import Written
from bridge.library.writing.source import Source
from bridge.printable import some
from bridge.processes import ToolFailed, run_tool
from bridge.project.libraries import tools_of
from bridge.project.project import Project
from bridge.project.regression.stored import IN_THE_PROGRAM, NAME, RegressionTest, read_test
from bridge.project.regression.text import pieces_of, test_text
from bridge.system.blame import family_of
from bridge.system.inputs import SystemInput
from bridge.system.reports import Failure
from bridge.triage.verdicts import Finding
from passes.tracing.crossings import Side

# Each is a compile and a link.
_MOST_ATTEMPTS = 24
# Another build has smaller frames, so the input that just exhausts this one's stack would pass there.
_DEEPER = 8
_FLAGS = {"undefined-behavior": "-fsanitize=undefined -fno-sanitize-recover=all"}
_UNCHECKED = "it was not seen to fail by itself, so it has all the calls of its driver"


class RegressionTests:
    """With `wishes`, a tool's library is as the user says."""

    def __init__(self, project: Project, wishes: LibraryOptions | None = None) -> None:
        self._project, self._wishes = project, wishes
        self._preprocessor = Preprocessor(project.build.clang, project.build.cache)

    def update(self, finding: Finding) -> RegressionTest:
        """One that was checked is kept after a fix, and for as long as the finding has the same input."""
        project, folder = self._project, self._project.workspace.finding_folder(finding.crash)
        failing = project.results.finding_input(finding)
        with project.workspace.lock("regression"):
            stored = read_test(folder)
            if stored and not self._wishes and stored.suits(failing.id, finding.gone, project.build_id):
                return stored
            try:
                suffix, text, note = (self._of_driver if project.library else self._of_tool)(finding, failing)
            except BridgeError as error:
                suffix, text, note = "", "", error.fact
            if stored and stored.suffix and not stored.note and note:
                test = replace(stored, input=failing.id)  # of a longer input, but it was seen to fail
                text = (folder / (NAME + stored.suffix)).read_text()
            else:
                test = RegressionTest(failing.id, suffix, note, project.build_id)
            test.write(folder, text)
        return test

    def _of_driver(self, finding: Finding, failing: SystemInput) -> tuple[str, str, str]:
        project, library = self._project, self._project.library
        if not (library and failing.files and (driver := library.driver_for(failing))):
            raise BridgeError("its input is for no driver")
        project.tell(f"writing a regression test for {finding.id}")
        written = replace(Written.read(driver, project.workspace), seeds=[failing.files[0].data])
        if text := self._reduced(finding, written, recipe_for(library, project.workspace, project.build.cache)[0]):
            return driver.suffix, text, ""
        whole = _text(finding, written.source.text, list(pieces_of(written.seeds[0])))
        return driver.suffix, whole, _UNCHECKED

    @cached_property
    def _tool(self) -> Tool:
        return Tool(
            self._project.build.program, self._wishes or LibraryOptions(), tools_of(self._project, is_quiet=True)
        )

    def _of_tool(self, finding: Finding, failing: SystemInput) -> tuple[str, str, str]:
        place, project = finding.failure.place, self._project
        if not place or self._tool.boundary.side_of(place.file) is not Side.LIBRARY:
            raise BridgeError(IN_THE_PROGRAM)
        if finding.gone:
            raise BridgeError("it was fixed before a test was written, and the calls that led to it are not known")
        if not self._tool.boundary.headers:
            raise BridgeError("the program includes no header of a library")
        project.tell(f"tracing the calls of {finding.id}, for a regression test")
        ids = dict.fromkeys(
            filter(None, [finding.seed, *(row.id for row in project.workspace.index.inputs.seeds()[:3])])
        )
        passing = [one for one in map(project.results.input, ids) if project.executor.run(one).passed]
        recipe, drivers = self._tool.drivers_repeating(failing, passing)
        for written in drivers:
            if text := self._reduced(finding, written, recipe):
                return written.driver.suffix, text, ""
        if not drivers:
            raise BridgeError("its run gives no public function data that a plain test could give")
        raise BridgeError("the public calls of its run, as far as they can be written, do not lead to the crash")

    def _reduced(self, finding: Finding, written: Written, recipe: Recipe) -> str | None:
        """None if the whole driver does not have the crash."""
        source, pieces = written.source, list(pieces_of(written.seeds[0]))

        def fails(text: str) -> bool:
            return self._fails(_text(finding, text, pieces), written.driver.suffix, recipe, finding.failure)

        if finding.failure.cycle and any(times > 1 for _, times in pieces):
            exact, pieces = pieces, [(piece, times * _DEEPER if times > 1 else 1) for piece, times in pieces]
            pieces = pieces if fails(source.text) else exact
        text = _fewest_calls(source, _likely_parts(source, finding.failure), fails)
        return _text(finding, text, pieces) if text else None

    def _fails(self, text: str, suffix: str, recipe: Recipe, failure: Failure) -> bool:
        project, executor, plain = self._project, self._project.executor, self._project.plain
        command = [word for word in self._preprocessor.command_for(recipe.driver(Path(NAME + suffix))) if word != "-w"]
        files = {module.file for module in recipe.modules}
        with tempfile.TemporaryDirectory(dir=project.build.cache.folder) as name:
            own, binary = Path(name, "test.o"), Path(name, "test")
            command += [*plain.flags, "-O0", *STRICT_FLAGS, "-Werror=return-type", "-fPIE", "-c", "-", "-o", str(own)]
            try:
                run_tool(command, "compile a regression test", text.encode(), cwd=Path(recipe.user.directory))
            except ToolFailed:
                return False
            plain.link(binary, lambda module: module.file in files, own)
            executor.add_build(NAME, binary)
            run = executor.run_build(NAME, SystemInput((), b""))
            now = executor.failure(run.kind, run.report) if run.failed else None
        if not now or family_of(now.kind) != family_of(failure.kind):
            return False
        return now.function == failure.function or not set(now.cycle).isdisjoint(failure.cycle)


def _text(finding: Finding, driver: str, pieces: list[tuple[bytes, int]]) -> str:
    failure = finding.failure
    flags = _FLAGS.get(failure.kind, "-fsanitize=address")
    flags += f", and run it with ASAN_OPTIONS={finding.options}" * bool(finding.options)
    return test_text(driver, pieces, f"{failure.kind} in {some(failure.cycle, 2) or failure.function}", flags)


def _likely_parts(source: Source, failure: Failure) -> list[tuple[int, ...]]:
    """Those that make the call which has failed, or else none."""
    return (source.parts_calling(failure.frames[-1].function)[:2] if failure.frames else []) or [()]


def _fewest_calls(source: Source, guesses: Sequence[tuple[int, ...]], fails: Callable[[str], bool]) -> str | None:
    results: dict[str, bool] = {}

    def suffice(parts: Sequence[int]) -> bool:
        if (text := source.only(parts)) not in results and len(results) < _MOST_ATTEMPTS:
            results[text] = fails(text)
        return results.get(text, False)

    kept = next((list(parts) for parts in (*guesses, source.parts) if suffice(parts)), None)
    if kept is None:
        return source.text if source.text not in results and fails(source.text) else None
    for size in _halves(len(kept)):
        for chunk in [kept[at : at + size] for at in range(0, len(kept), size)][::-1]:
            if suffice(rest := [part for part in kept if part not in chunk]):
                kept = rest
    return source.only(kept)


def _halves(count: int) -> Iterator[int]:
    while count:
        yield (count := count // 2) or 1
