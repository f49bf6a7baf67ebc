"""Writes the folder of `export --portable`. A file that the user has edited or added stays as it is."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.engines.emit import add_entries
from bridge.engines.folder import WrittenFiles
from bridge.engines.templates import render
from bridge.errors import BridgeError
from bridge.export.portable.candidates import Candidate, candidates_of
from bridge.export.portable.choice import Chooser, Harness
from bridge.export.portable.inspection import Inspector
from bridge.export.portable.layout import Layout, layout_of
from bridge.library.model import LibraryOptions
from bridge.library.sources import Preprocessor, Recipe
from bridge.printable import counted, some
from bridge.processes import ToolFailed
from bridge.project.libraries import tools_of
from bridge.project.project import Project
from bridge.toolchain.bundle import Module
from bridge.toolchain.cxx import demangled
from bridge.workspace.files import PARTIAL_PREFIX, write_atomically

# Without it, git on another system may change the ends of their lines.
_ATTRIBUTES = "* binary\n"


@dataclass(frozen=True)
class Exported:
    harness: Harness
    source: Path
    corpus: Path
    dictionary: Path
    is_edited: bool

    @property
    def document(self) -> dict[str, object]:
        harness = self.harness
        return {
            "function": harness.candidate.driver.function,
            "source": str(self.source),
            "corpus": str(self.corpus),
            "dictionary": str(self.dictionary),
            "edges": harness.edges,
            "added_edges": harness.added,
            "added_functions": [demangled(symbol) or symbol for symbol in harness.functions],
            "stability": round(harness.stability, 3),
            "edited": self.is_edited,
        }

    @property
    def lines(self) -> Iterator[str]:
        harness, length = self.harness, self.harness.candidate.text.count("\n")
        inputs, edges = counted(len(harness.corpus), "input"), counted(harness.edges, "edge")
        chance = f", {1 - harness.stability:.1%} of them by chance" * (harness.stability < 1)
        yield f"{os.path.relpath(self.source)}  {length} lines; its corpus of {inputs} takes {edges}{chance}"
        if harness.added < harness.edges:
            names = list(dict.fromkeys((demangled(one) or one).partition("(")[0] for one in harness.functions))
            yield f"    it adds {counted(harness.added, 'edge')}" + f", and {some(names, 3)}" * bool(names)


def check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise BridgeError(f"{folder} is a file", "Name a folder in the project's tree, such as fuzz.")


def export_portable(
    project: Project, folder: Path, wishes: LibraryOptions, patterns: Sequence[str]
) -> tuple[Layout, list[Exported]]:
    recipe, candidates = candidates_of(project, wishes, patterns)
    tools, name = tools_of(project), os.path.basename(project.name)
    folder = Path(os.path.abspath(folder))
    with _stage_in(folder) as stage:
        targets = dict(_preprocessed(project, recipe, candidates, stage))
        if not targets:
            raise BridgeError("no driver is fit to export", "`carve-bridge fuzz --suite COMMAND` writes them anew.")
        layout = layout_of(recipe, [*targets.values()])
        write_atomically(stage / "Makefile", layout.makefile(stage, name))
        project.tell(f"building {counted(len(targets), 'harness', 'harnesses')} with plain clang, to check them")
        with tools.sandbox() as sandbox:
            inspector = Inspector(stage, project.build, sandbox, counts_harness=not recipe.modules)
            harnesses = list(Chooser(project, inspector).choose([_as_exported_to(folder, one) for one in targets]))
            if not harnesses:
                raise BridgeError("no harness has passed its checks", "The warnings above say why.")
            files = WrittenFiles(folder)
            exported = [_write(project, harness, files, inspector) for harness in harnesses]
    files.write("Makefile", layout.makefile(folder, name))
    files.write("replay.c", render("portable/replay.c"))
    for file, text in ((".gitignore", "/build/\n"), ("corpus/.gitattributes", _ATTRIBUTES)):
        if not (folder / file).exists():
            write_atomically(folder / file, text)
    for kept in files.kept:
        project.tell(
            f"note: {os.path.relpath(folder / kept)} is yours, and is kept unchecked; delete it to get a new one"
        )
    for caution in layout.cautions:
        project.tell(f"warning: {caution}")
    return layout, exported


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    """Where the candidates are built. An export that fails leaves no new folder."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder) as name:
            yield Path(name)
    finally:
        with suppress(OSError):
            folder.rmdir()


def _preprocessed(
    project: Project, recipe: Recipe, candidates: Sequence[Candidate], stage: Path
) -> Iterator[tuple[Candidate, Module]]:
    preprocessor = Preprocessor(project.build.clang, project.build.cache)
    for one in candidates:
        write_atomically(path := stage / (one.name + one.driver.suffix), one.text)
        try:
            yield one, preprocessor.current(recipe.driver(path))
        except ToolFailed as failure:
            project.tell(f"warning: {one.name} is left out: it no longer compiles ({failure.advice.splitlines()[0]})")


def _corpus_in(folder: Path, name: str) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in sorted((folder / "corpus" / name).glob("[!.]*")) if path.is_file()}


def _as_exported_to(folder: Path, one: Candidate) -> Candidate:
    """A harness of an earlier export is brought up to date, whatever it adds."""
    return replace(one, is_wanted=one.is_wanted or (folder / (one.name + one.driver.suffix)).exists())


def _write(project: Project, harness: Harness, files: WrittenFiles, inspector: Inspector) -> Exported:
    """A corpus that is there gets only what adds to it, and nothing if its harness is the user's."""
    one, folder = harness.candidate, files.path
    source, dictionary, corpus = one.name + one.driver.suffix, f"{one.name}.dict", folder / "corpus" / one.name
    files.write(source, one.text)
    files.write(dictionary, one.dictionary)
    if not (present := _corpus_in(folder, one.name)):
        add_entries(corpus, harness.corpus)
    elif source not in files.kept:
        seen = inspector.inspect(one.name, [*present.values(), *harness.corpus])
        add_entries(corpus, set(seen.gains) - set(present.values()))
        for path in (path for path, data in present.items() if data in (*seen.failing, *seen.leaking)):
            project.tell(f"warning: {one.name} fails or leaks on {os.path.relpath(path)}, which was there already")
    return Exported(harness, folder / source, corpus, folder / dictionary, source in files.kept)
