"""Writes and builds a unit's harness, and the unit test of a finding."""

from __future__ import annotations

import hashlib
import re
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.engines.atheris import Atheris
from bridge.engines.dictionary import dictionary_of
from bridge.engines.engine import Command, Engine, Session, executable_recipe, program_objects
from bridge.engines.entry_format import EntryFormat
from bridge.engines.folder import SourceFolder, lay_out
from bridge.engines.guide.guide import FOLDER as GUIDE
from bridge.engines.guide.guide import Guide
from bridge.engines.python_side import slot_names, support_files
from bridge.engines.source import call_of, harness_source, shown, stale_call
from bridge.engines.templates import render
from bridge.processes import run_tool
from bridge.slots.model import Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.target import Target
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import ENGINE_SOURCES
from bridge.workspace.files import locked, write_atomically
from passes.emitter import Variant

SOURCE, CORPUS, FAILURES, CHECKS = "harness.c", "corpus", "crashes", "checks"
UNIT_TEST, DRIVER = "unit_test", "driver.py"


@dataclass(frozen=True)
class Harness:
    unit: Unit
    folder: Path
    command: Command
    kept: tuple[str, ...]  # edited files that were left as they are
    warning: str | None = None


@dataclass(frozen=True)
class AddedChecks:
    """Those of the project's own tree."""

    objects: dict[str, Path]
    scripts: tuple[str, ...]


_NO_CHECKS = AddedChecks({}, ())


def emit(
    runnable: RunnableUnit,
    build: Build,
    engine: Engine,
    path: Path,
    force: bool,
    target: Target,
    guide: Guide | None = None,
    checks: AddedChecks = _NO_CHECKS,
) -> Harness:
    """With a `guide`, it has the mutator of a campaign."""
    unit, function = runnable.unit, runnable.graph.functions[runnable.unit.call.function]
    recipe = engine.with_mutator(engine.recipe(build), build) if guide else engine.recipe(build)
    recipe, entries = replace(recipe, objects={**checks.objects, **recipe.objects}), EntryFormat.of(runnable)
    with locked(path / ".lock"):
        folder = SourceFolder(path, SOURCE)
        folder.write(SOURCE, harness_source(unit, function), force)
        folder.write("dictionary", dictionary_of(entries, target.settings.dictionary), force)
        if engine.has_driver:
            folder.write(DRIVER, driver_for(runnable), force)
            for name, text in support_files(runnable, checks.scripts).items():
                folder.put(name, text.encode())
        folder.prepare(runnable.file(), build, f"carve-bridge emit --unit {unit.id}", force)
        folder.add(recipe, force=force)
        if guide:
            guide.write(path / GUIDE, entries)
        elif engine.mutator_sources:
            shutil.rmtree(path / GUIDE, ignore_errors=True)
        add_entries(path / CORPUS, [entries.first])
        (path / FAILURES).mkdir(exist_ok=True)
        folder.make(recipe.target)
    value_profile = any(slot.is_number for slot in unit.slots)
    session = Session(
        path,
        path / CORPUS,
        path / FAILURES,
        entries.max_size,
        build.clang.symbolizer or "",
        value_profile=value_profile,
        sandbox=target.sandbox,
    )
    return Harness(unit, path, engine.command(session), tuple(folder.kept), stale_call(path / SOURCE, unit, function))


def add_entries(corpus: Path, entries: Iterable[bytes]) -> None:
    corpus.mkdir(parents=True, exist_ok=True)
    for entry in entries:
        if not (path := corpus / hashlib.sha1(entry).hexdigest()).exists():
            write_atomically(path, entry)


def driver_for(runnable: RunnableUnit) -> str:
    unit, function = runnable.unit, runnable.graph.functions[runnable.unit.call.function]
    own = ("slots", "result", "output")
    names = [*own, *(p.name + "_" * (p.name in own) for p in function.parameters if p.named and p.name.isidentifier())]
    slots = ", ".join(ascii(name).replace('"', "?") for name in slot_names(unit)).replace("\\", "\\\\")
    return render(
        "driver.py", function=call_of(unit, function).name, parameters=ascii(", ".join(names))[1:-1], slots=slots
    )


def retire(path: Path) -> None:
    """Takes an old build out of a harness's folder, so that it cannot be run. Edits and entries stay."""
    for rule in path.glob("*.mk"):
        (path / rule.name.removesuffix(".mk")).unlink(missing_ok=True)
    (path / "unit.bin").unlink(missing_ok=True)
    shutil.rmtree(path / "build", ignore_errors=True)


def as_decoded(path: Path, runnable: RunnableUnit, build: Build, entries: Sequence[bytes]) -> list[bytes]:
    """Where the harness was edited, the entries that the lifter decodes to the values that the harness would use."""
    folder = SourceFolder(path, SOURCE)
    if folder.is_edited(DRIVER) and re.search(rb"^(def )?decode\b", (path / DRIVER).read_bytes(), re.MULTILINE):
        entries = _decoded_by_driver(path, runnable, build, entries)
    if not folder.is_edited(SOURCE):
        return list(entries)
    objects = program_objects(build, "decoder", *ENGINE_SOURCES, "engines/decoder.c")
    with locked(path / ".lock"), tempfile.TemporaryDirectory(dir=path) as scratch:
        folder.prepare(runnable.file(), build, f"carve-bridge emit --unit {runnable.unit.id}")
        folder.add(executable_recipe(build, "decoder", objects), default=False)
        files = [Path(scratch, str(number)) for number in range(len(entries))]
        for file, entry in zip(files, entries, strict=True):
            file.write_bytes(entry)
        options = {"ASAN_OPTIONS": "symbolize=0"}
        run_tool(
            [folder.make("decoder"), *files], f"decode entries with the edited {path / SOURCE}", env=options, seconds=60
        )
        return [file.read_bytes() for file in files]


def _decoded_by_driver(path: Path, runnable: RunnableUnit, build: Build, entries: Sequence[bytes]) -> list[bytes]:
    """In a copy, since the folder's own harness may be of an earlier build."""
    engine = Atheris()
    with tempfile.TemporaryDirectory(dir=path) as name:
        folder = Path(name)
        files = {str(number): entry for number, entry in enumerate(entries)}
        data = {**files, DRIVER: (path / DRIVER).read_bytes(), "unit.bin": runnable.file()}
        lay_out(folder, engine.generic_harness(build), support_files(runnable), data)
        command = engine.command(Session(folder, folder, folder, 0))
        variables = command.variables | {"CARVE_UNIT": "unit.bin"}
        purpose = f"decode entries with the edited {path / DRIVER}"
        run_tool([*command.words[:2], "--decode", *files], purpose, env=variables, cwd=folder, seconds=60)
        return [(folder / file).read_bytes() for file in files]


def write_unit_test(
    runnable: RunnableUnit, build: Build, values: Sequence[bytes], path: Path, finding: str
) -> SourceFolder:
    """A C file with the failing values, which builds to an ordinary program."""
    unit = runnable.unit
    call = call_of(unit, runnable.graph.functions[unit.call.function])
    notes = [f"{slot.name} = {shown(slot, value)}" for slot, value in zip(unit.slots, values, strict=True)]
    folder = SourceFolder(path, f"{UNIT_TEST}.c")
    folder.write(folder.source, render("unit_test.c", call=call, finding=finding, values=values, shown=notes))
    objects = program_objects(build, "alone", "engines/alone.c", variant=Variant.SYSTEM)
    objects["program-system.o"] = build.object_for_debugger
    folder.add(executable_recipe(build, UNIT_TEST, objects))
    folder.write("debug.mk", render("debug.mk", target=UNIT_TEST))
    folder.prepare(runnable.file(), build, f"carve-bridge replay --unit {finding}")
    return folder
