"""Writes and builds a unit's harness, and the unit test of a finding."""

from __future__ import annotations

import hashlib
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.engines.dictionary import dictionary_of
from bridge.engines.engine import Command, Engine, Session, executable_recipe, program_objects
from bridge.engines.entry_format import EntryFormat
from bridge.engines.folder import SourceFolder
from bridge.engines.guide.guide import FOLDER as GUIDE
from bridge.engines.guide.guide import Guide
from bridge.engines.source import call_of, harness_source, shown, stale_call
from bridge.engines.templates import render
from bridge.processes import run_tool
from bridge.slots.model import Slot, SlotKind, Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.executor import Target
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import ENGINE_SOURCES
from bridge.workspace.files import locked, write_atomically
from passes.emitter import Variant
from passes.facts import CType, Shape

SOURCE, CORPUS, FAILURES, CHECKS = "harness.c", "corpus", "crashes", "checks"
UNIT_TEST = "unit_test"


@dataclass(frozen=True)
class Harness:
    unit: Unit
    folder: Path
    command: Command
    kept: tuple[str, ...]  # edited files that were left as they are
    warning: str | None = None


def emit(
    runnable: RunnableUnit,
    build: Build,
    engine: Engine,
    path: Path,
    force: bool,
    target: Target,
    guide: Guide | None = None,
) -> Harness:
    """With a `guide`, it has the mutator of a campaign."""
    unit, function = runnable.unit, runnable.graph.functions[runnable.unit.call.function]
    recipe = engine.with_mutator(engine.recipe(build), build) if guide else engine.recipe(build)
    entries = EntryFormat.of(runnable)
    with locked(path / ".lock"):
        folder = SourceFolder(path, SOURCE)
        folder.write(SOURCE, harness_source(unit, function), force)
        folder.write("dictionary", dictionary_of(entries, target.settings.dictionary), force)
        for name, text in scripts_for(runnable, engine).items():
            folder.write(name, text, force)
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


def scripts_for(runnable: RunnableUnit, engine: Engine) -> dict[str, str]:
    unit = runnable.unit
    slots: dict[str, tuple[int, str]] = {}
    for number, slot in enumerate(unit.slots):
        slots[f"{slot.name}#{number}" if slot.name in slots else slot.name] = number, _format_of(slot)
    name = call_of(unit, runnable.graph.functions[unit.call.function]).name
    return engine.scripts(slots, name, _ctype_of(runnable.graph.functions[unit.call.function].result))


def _format_of(slot: Slot) -> str:
    if slot.kind is SlotKind.FLOAT:
        return "d" if slot.max_size == 8 else "f"
    return "" if not slot.is_number else "signed" if slot.signed else "unsigned"


def _ctype_of(result: CType | None) -> str | None:
    if result and result.shape is Shape.FLOAT:
        return {4: "c_float", 8: "c_double"}.get(result.size)
    if result and result.shape in (Shape.INTEGER, Shape.POINTER) and result.size <= 8:
        return "c_bool" if result.name == "_Bool" else f"c_{'' if result.signed else 'u'}int{8 * result.size}"
    return None


def retire(path: Path) -> None:
    """Takes an old build out of a harness's folder, so that it cannot be run. Edits and entries stay."""
    for rule in path.glob("*.mk"):
        (path / rule.name.removesuffix(".mk")).unlink(missing_ok=True)
    (path / "unit.bin").unlink(missing_ok=True)
    shutil.rmtree(path / "build", ignore_errors=True)


def as_decoded(path: Path, runnable: RunnableUnit, build: Build, entries: Sequence[bytes]) -> list[bytes]:
    """Where the harness was edited, the entries that the lifter decodes to the values that the harness would use."""
    folder = SourceFolder(path, SOURCE)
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
