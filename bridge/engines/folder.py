"""A folder with one C file that calls a unit, and all that `make` needs to build it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from bridge.engines.engine import Recipe
from bridge.engines.templates import render
from bridge.processes import run_make
from bridge.resources import RUNTIME
from bridge.toolchain.build import Build
from bridge.workspace.files import digest_of, link_or_copy, restore_run_bits, write_atomically

# The digest of each text file as it was written, by which an edit is told.
WRITTEN = ".written.json"
_AGE = "age.mk"


def lay_out(folder: Path, harness: Mapping[str, Path], texts: Mapping[str, str], data: Mapping[str, bytes]) -> None:
    """Fills a scratch folder for one start of a generic harness. The keys are paths within it."""
    files = {**{name: os.fsencode(text) for name, text in texts.items()}, **data}
    for name in (*harness, *files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, target in harness.items():
        (folder / name).symlink_to(target)
    for name, contents in files.items():
        (folder / name).write_bytes(contents)


class WrittenFiles:
    """Text files in a folder, which the user may edit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.kept: list[str] = []  # edited files that were not replaced
        try:
            self._written: dict[str, str] = json.loads((path / WRITTEN).read_bytes())
        except (OSError, ValueError):
            self._written = {}

    def is_edited(self, name: str) -> bool:
        try:
            return digest_of((self.path / name).read_bytes()) != self._written.get(name)
        except FileNotFoundError:
            return False

    def write(self, name: str, text: str, force: bool = False) -> None:
        """An edited file stays. With `force` it is set aside under a new name."""
        if self.is_edited(name) and (self.path / name).read_bytes() != os.fsencode(text):
            if not force:
                self.kept.append(name)
                return
            (self.path / name).rename(next(path for path in self._spare_names(name) if not path.exists()))
        self.put(name, os.fsencode(text))
        self._written[name] = digest_of(text)
        write_atomically(self.path / WRITTEN, json.dumps(self._written, indent=1, sort_keys=True) + "\n")

    def put(self, name: str, data: bytes) -> None:
        """Leaves a file alone that is right already, so that make has nothing to do."""
        with suppress(FileNotFoundError):
            if (self.path / name).read_bytes() == data:
                return
        write_atomically(self.path / name, data)

    def _spare_names(self, name: str) -> Iterator[Path]:
        return (self.path / f"{name}.edited{number or ''}" for number in range(1 << 30))


class SourceFolder(WrittenFiles):
    def __init__(self, path: Path, source: str) -> None:
        super().__init__(path)
        self.source = source

    def is_of(self, build: Build) -> bool:
        """Whether it is whole, and was written from the program as that is now."""
        with suppress(OSError):
            return (self.path / "unit.bin").exists() and f"@{_built(build)} " in (self.path / _AGE).read_text()
        return False

    def prepare(self, unit_file: bytes, build: Build, remedy: str, force: bool = False) -> None:
        """unit.bin comes last, so a folder that has it is whole."""
        self.put("build/carve.h", (RUNTIME / "carve.h").read_bytes())
        self.put("build/embed.c", (RUNTIME / "engines/embed.c").read_bytes())
        self.write("Makefile", render("Makefile", source=self.source, clang=build.clang.path, remedy=remedy), force)
        age = render(_AGE, files=_files_of(build), built=_built(build), remedy=remedy)
        self.put(_AGE, os.fsencode(age))
        self.put("unit.bin", unit_file)

    def add(self, recipe: Recipe, default: bool = True, force: bool = False) -> None:
        objects = {f"build/{name}": path for name, path in recipe.objects.items()}
        for name, path in (objects | recipe.companions).items():
            link_or_copy(path, self.path / name)
        # An object from the cache can be older than the program that was linked with the one before it.
        stamp = f"build/{recipe.target}.parts"
        self.put(stamp, digest_of(*(path.parent.name + path.name for path in objects.values()), *recipe.flags).encode())
        rule = render(
            "link.mk", target=recipe.target, objects=list(objects), stamp=stamp, flags=recipe.flags, default=default
        )
        self.write(f"{recipe.target}.mk", rule, force)

    def make(self, target: str) -> Path:
        run_make(["-j2", target], self.path, f"build {self.path / target}")
        restore_run_bits(self.path / target)
        return self.path / target


def _files_of(build: Build) -> list[str]:
    files = (str(build.program.path), *build.program.own_libraries)
    return [file for file in files if "\n" not in file and os.path.exists(file)]


def _built(build: Build) -> str:
    seconds, nanoseconds = divmod(max((os.stat(file).st_mtime_ns for file in _files_of(build)), default=0), 10**9)
    return f"{seconds}.{nanoseconds:09}"
