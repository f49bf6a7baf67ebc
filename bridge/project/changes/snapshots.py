"""Keeps the program as it was built from a commit. Its flags and generated files could not be had from git."""

from __future__ import annotations

import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.errors import Malformed
from bridge.project.changes.revision import Revision, head_if_unchanged
from bridge.project.project import Project
from bridge.toolchain.bundle import Module, Native, Program
from bridge.toolchain.source_lines import own_files
from bridge.workspace import serial
from bridge.workspace.files import atomic_file

# A pull request is compared with the newest commit of its branch, or one just before.
KEPT_COMMITS = 3
_LIST = "program.json"


@dataclass(frozen=True)
class Snapshot:
    root: str
    digest: str
    modules: tuple[Module, ...]
    natives: tuple[Native, ...]
    link_flags: tuple[str, ...]


def keep_snapshot(project: Project, replaces: bool) -> None:
    """If the program is built from just what is committed."""
    program, folder = project.build.program, project.workspace.bases
    if not (head := head_if_unchanged()) or ((path := folder / f"{head.commit}.zip").exists() and not replaces):
        return
    sources = {os.path.realpath(module.file) for module in program.modules}
    if sources & head.untracked or not any(Path(source).is_relative_to(head.root) for source in sources):
        return
    if (known := _read(path, with_contents=False)) and known.digest == program.digest:
        return
    if not newer_than_program(project, {file for module in program.modules for file in own_files(module)}):
        _write(path, program, head.root)
        for old in sorted(folder.glob("*.zip"), key=os.path.getmtime)[:-KEPT_COMMITS]:
            old.unlink()


def newer_than_program(project: Project, files: set[str]) -> list[str]:
    built = project.built_at
    return sorted(file for file in files if os.path.exists(file) and os.stat(file).st_mtime_ns > built)


def snapshot_of(project: Project, revision: Revision) -> Snapshot | None:
    """As if it had been built in the present folder."""
    path = project.workspace.bases / f"{revision.commit}.zip"
    if not (kept := _read(path)):
        if path.exists():
            project.tell(f"warning: {path} is damaged, so the base is taken from git alone")
        return None

    def here(text: str) -> str:
        return f"{text}/".replace(f"{kept.root}/", f"{revision.root}/")[:-1]

    old, new = os.fsencode(f"{kept.root}/"), os.fsencode(f"{revision.root}/")
    modules = (
        replace(one, file=here(one.file), directory=here(one.directory), source=one.source.replace(old, new))
        for one in kept.modules
    )
    return replace(kept, modules=tuple(modules), link_flags=tuple(map(here, kept.link_flags)))


def _write(path: Path, program: Program, root: Path) -> None:
    modules = tuple(replace(module, source=b"") for module in program.modules)
    natives = tuple(replace(native, data=b"") for native in program.natives)
    path.parent.mkdir(exist_ok=True)
    with atomic_file(path) as partial, zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_LIST, serial.dumps(Snapshot(str(root), program.digest, modules, natives, program.link_flags)))
        for number, module in enumerate(program.modules):
            archive.writestr(f"modules/{number}", module.source)
        for native in program.natives:
            archive.writestr(f"natives/{native.name}", native.data)


def _read(path: Path, with_contents: bool = True) -> Snapshot | None:
    with suppress(FileNotFoundError, zipfile.BadZipFile, KeyError, Malformed), zipfile.ZipFile(path) as archive:
        listed = serial.loads(Snapshot, archive.read(_LIST))
        if not with_contents:
            return listed
        modules = (replace(one, source=archive.read(f"modules/{n}")) for n, one in enumerate(listed.modules))
        natives = (replace(one, data=archive.read(f"natives/{one.name}")) for one in listed.natives)
        return replace(listed, modules=tuple(modules), natives=tuple(natives))
    return None
