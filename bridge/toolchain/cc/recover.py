"""Finds the native objects of a file that another driver linked, as CMake has c++ do for mixed projects.

Nothing recorded that link, but the file's symbol table shows what it defines beyond the stored modules, and the objects
usually still lie in the build tree. An object is taken when its definitions are there, with the same sizes.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from bridge.errors import BridgeError
from bridge.toolchain.cc import archive
from bridge.toolchain.cc.records import ModuleRecord, NativeRecord, Note, global_names, has_notes, read_notes
from bridge.toolchain.cc.spares import choose_spares
from bridge.toolchain.elf import (
    ET_REL,
    SHT_DYNSYM,
    STB_LOCAL,
    STT_FILE,
    STT_FUNC,
    DamagedError,
    Elf,
    Symbol,
    map_file,
    parse_elf,
)

RELINK_ADVICE = "Let carve-cc compile and link everything, for example: CC=carve-cc CXX=carve-c++"
# A program in a home folder must not cost a walk through all of it.
MAX_FOLDERS = 5000
# The linker copies these from the static part of glibc.
_FROM_LIBC = frozenset({"atexit", "at_quick_exit", "pthread_atfork", "stat", "fstat", "lstat", "fstatat", "mknod"})


@dataclass(frozen=True)
class _Candidate:
    native: NativeRecord
    strong: frozenset[str]
    defines: frozenset[str]
    needs: frozenset[str]


def recover_natives(
    linked: Elf, modules: list[ModuleRecord], natives: list[NativeRecord]
) -> tuple[list[NativeRecord], list[str]]:
    """The further objects that `linked` was made of, and notes on what stays unsure."""
    symbols = [symbol for symbol in linked.symbols() if symbol.defined]
    if not symbols:
        return [], [f"{linked.name} is stripped and was not linked by carve-cc: code from other compilers is left out"]
    imported = {symbol.name for symbol in linked.symbols(SHT_DYNSYM) if not symbol.defined}
    present = {s.name: s for s in symbols if s.kind != STT_FILE and s.name not in imported}
    files = {symbol.name for symbol in symbols if symbol.kind == STT_FILE}

    defined = {name for module in modules for name in module.defines}
    needed = {"main", *(name for module in modules for name in module.needs)}
    for native in natives:
        if elf := parse_elf(native.data, native.name):
            defines, needs = global_names(elf)
            defined.update(defines)
            needed.update(needs)

    def missing() -> list[str]:
        return sorted(name for name in (needed - defined) & present.keys() if not _from_toolchain(name))

    unstored = files - {os.path.basename(module.file) for module in modules} - {"crtstuff.c"}
    if not missing() and all(name.endswith(".o") for name in unstored):
        return [], []

    found = []
    for candidate in _candidates(linked, modules, present, files):
        if not candidate.strong & defined:
            found.append(candidate.native)
            defined |= candidate.defines
            needed |= candidate.needs
    notes = [f"{linked.name} was not linked by carve-cc: took {n.name} from its build tree" for n in found]
    if lost := [name for name in missing() if present[name].kind == STT_FUNC]:
        fact = f"{linked.name} was not linked by carve-cc, and no object near it defines {', '.join(lost[:5])}"
        # A static libc or a sanitizer's runtime accounts for any number of definitions.
        if imported and not any(name.startswith("__sanitizer_") for name in present):
            raise BridgeError(fact, RELINK_ADVICE)
        notes.append(fact)
    return found, notes


def recover_spares(linked: Elf, modules: list[ModuleRecord]) -> list[Note]:
    """The spares that carve-cc would have stored, from the archives that gave `linked` at least one module."""
    notes = read_notes(linked)
    taken = {note.body for note in notes}
    members = []
    for path in _object_files(linked, modules):
        objects = _objects_in(path) if path.endswith(".a") else []
        if any(note.body in taken for elf in objects for note in read_notes(elf)):
            members += objects
    return choose_spares(linked, notes, members)


def _from_toolchain(name: str) -> bool:
    return name in _FROM_LIBC or (name.startswith("_") and not name.startswith("_Z"))


def _candidates(
    linked: Elf, modules: list[ModuleRecord], present: dict[str, Symbol], files: set[str]
) -> Iterator[_Candidate]:
    for elf in (elf for path in _object_files(linked, modules) for elf in _objects_in(path)):
        if not has_notes(elf) and _is_part(elf.symbols(), present, files):
            defines, needs = global_names(elf)
            strong = frozenset(symbol.name for symbol in elf.symbols() if symbol.strong)
            yield _Candidate(NativeRecord(elf.name, elf.data[:], False), strong, frozenset(defines), frozenset(needs))


def _is_part(symbols: list[Symbol], present: dict[str, Symbol], files: set[str]) -> bool:
    """Some definitions may be absent, since the linker can drop unused ones; none may differ."""
    exported = [symbol for symbol in symbols if symbol.strong]
    sources = {symbol.name for symbol in symbols if symbol.kind == STT_FILE}
    named = bool(sources) and sources <= files
    if not exported and named:  # Perhaps there only for its constructors.
        exported = [s for s in symbols if s.binding == STB_LOCAL and s.name.startswith("_GLOBAL__sub_I_")]
    shared = [symbol for symbol in exported if symbol.name in present]
    # The linker makes hidden symbols local, but any other local one is a mere namesake.
    evident = any(named or symbol.hidden or present[symbol.name].binding != STB_LOCAL for symbol in shared)
    return evident and all(present[symbol.name].size == symbol.size for symbol in shared)


def _object_files(linked: Elf, modules: list[ModuleRecord]) -> list[str]:
    """The objects and archives of the build tree, likeliest first."""
    paths = {
        os.path.join(folder, name)
        for root in {os.path.dirname(linked.name), *(module.directory for module in modules)}
        for folder, _, names in islice(os.walk(root), MAX_FOLDERS)
        for name in names
        if name.endswith((".o", ".a"))
    }
    # CMake keeps a target's objects in NAME.dir and Meson in NAME.p, which settles most ties.
    target = os.path.basename(linked.name)
    own = (f"/{target}.dir/", f"/{target}.p/", f"/{target.removeprefix('lib').partition('.so')[0]}.dir/")
    return sorted(paths, key=lambda path: (not any(part in path for part in own), path))


def _objects_in(path: str) -> list[Elf]:
    data = map_file(path)
    try:
        members = archive.members(data, path) if archive.is_archive(data) else [(os.path.basename(path), data[:])]
        return [elf for name, content in members if (elf := parse_elf(content, name)) and elf.kind == ET_REL]
    except DamagedError:
        return []  # A broken leftover cannot have been part of the link.
