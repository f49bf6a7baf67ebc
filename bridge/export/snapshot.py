"""A program's source as a folder of plain files.

A context is an image of the data structures of one version of the source, so that version travels with it.
"""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

from bridge.export.intrinsics import without_intrinsics
from bridge.toolchain.bundle import Module, Native, Program
from bridge.toolchain.clang import Clang
from bridge.toolchain.cxx import cxx_library_files
from bridge.workspace.files import write_atomically

OUTLINE = "program.json"
# The folder with the C++ library. Contexts point into it, and the stored sources hold its headers.
CXX_LIBRARY = "c++"


def write_snapshot(program: Program, clang: Clang, folder: Path) -> None:
    folder.mkdir(parents=True)
    for library in cxx_library_files(program, clang):
        write_atomically(folder / CXX_LIBRARY / library.name, library.read_bytes())
    modules, natives = [], []
    for number, module in enumerate(program.modules, 1):
        name = f"{number}-{_plain(Path(module.file).stem)}.{'ii' if module.is_cxx else 'i'}"
        (folder / name).write_bytes(without_intrinsics(module.source))
        place = {"file": module.file, "directory": module.directory}
        meaning = (*_defaults_of(clang), *module.flags) if module.is_cxx else module.flags
        modules.append({"name": name, **place, "flags": meaning, "plugin": module.plugin})
    for number, native in enumerate(program.natives, 1):
        name = f"native-{number}-{_plain(native.name)}"
        (folder / name).write_bytes(native.data)
        natives.append({"name": name, "archived": native.archived})
    flags = []
    for number, flag in enumerate(program.link_flags, 1):
        if flag.endswith(".a") and os.path.isfile(flag):
            name = f"library-{number}-{_plain(os.path.basename(flag))}"
            (folder / name).write_bytes(Path(flag).read_bytes())
            flags.append(name)
        else:
            flags.append(flag)
    outline = {"name": program.path.name, "modules": modules, "natives": natives, "link_flags": flags}
    (folder / OUTLINE).write_text(json.dumps(outline, indent=2) + "\n")


def read_snapshot(folder: Path) -> Program:
    outline = json.loads((folder / OUTLINE).read_bytes())
    modules = tuple(
        Module(
            item["file"], item["directory"], (folder / item["name"]).read_bytes(), tuple(item["flags"]), item["plugin"]
        )
        for item in outline["modules"]
    )
    natives = tuple(
        Native(item["name"], (folder / item["name"]).read_bytes(), item["archived"]) for item in outline["natives"]
    )
    flags = tuple(str(folder / flag) if flag.startswith("library-") else flag for flag in outline["link_flags"])
    return Program(Path(outline["name"]), "", modules, natives, flags)


def _defaults_of(clang: Clang) -> tuple[str, ...]:
    """A later clang calls other forms of `delete`, and mangles some of the names in a context in another way."""
    sized = f"-f{'' if clang.major >= 19 else 'no-'}sized-deallocation"
    return sized, f"-fclang-abi-compat={clang.major}"


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)[:80]
