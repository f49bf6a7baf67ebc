"""Accounts for the code of the user's program: each function is instrumented, or is named here by its file."""

from __future__ import annotations

import ctypes
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bridge.printable import counted, some
from bridge.project.project import Project
from bridge.toolchain.binding import SUFFIX
from bridge.toolchain.cc import archive, records
from bridge.toolchain.cxx import demangled
from bridge.toolchain.elf import SHT_DYNSYM, SHT_SYMTAB, STB_LOCAL, STT_FILE, Elf, map_file, open_elf, parse_elf
from bridge.toolchain.stubs import is_idle

_OF_THE_TOOLCHAIN = re.compile(
    r"lib(c|m|mvec|dl|rt|pthread|util|resolv|anl|gcc\w*|atomic|g?omp|iomp5|unwind|stdc\+\+(fs)?|c\+\+(abi)?|clang_rt)([.-].*)?"
)
_SYSTEM_FOLDERS = ("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/")
# What the start files, the sanitizers, libFuzzer and the runtimes for profiles define.
_LINKED_UNASKED = re.compile(r"_[^Z].*|_Z[A-Z]*\d+(fuzzer|__\w+).*|(llvm_|lprof|LLVMFuzzer|Instr|sanitizer_|sancov_).*")
_UNCHECKED = "not checked by ASan, and not counted"
DEFINE_ADVICE = "Define it in a C file or a library, and not by a flag or a script of the linker"
_NAMED = 3


@dataclass(frozen=True)
class _Part:
    name: str
    functions: frozenset[str]
    advice: str  # empty for a library of the system


def unchecked_code(project: Project) -> Iterator[str]:
    """What the seeds' code calls comes first."""
    graph, program = project.graph, project.build.program
    reached = {graph.locate_edge(edge)[0] for edge in project.results.seed_coverage.entered().edges()}
    called, needed = graph.imports(reached), graph.imports(range(len(graph.symbols)))
    files = [] if project.library else list(filter(None, map(open_elf, (str(program.path), *program.own_libraries))))
    linked = {name for elf in files for name in _functions_of(elf)}
    parts = [part for part in _parts(project, linked | needed) if part.functions]
    alike: dict[tuple[bool, bool, str], list[_Part]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: not part.functions & called):
        alike[not part.advice, bool(part.advice) and not part.functions & called, part.advice].append(part)
    for (is_system, is_idle_code, advice), group in sorted(alike.items()):
        names, used = (
            some([part.name for part in group]),
            _shown(n for p in group for n in sorted(p.functions & called)),
        )
        if is_system:
            yield f"system libraries are {_UNCHECKED}: {names}"
        elif is_idle_code:
            yield f"{_UNCHECKED}: {names}. {advice}"
        else:
            yield f"called by the seeds' code, but {_UNCHECKED}: {names}, with {some(used, _NAMED)}. {advice}"
    yield from _lacking(project, files, linked)


def _parts(project: Project, used: set[str]) -> Iterator[_Part]:
    program = project.build.program
    for native in program.natives:
        if (elf := parse_elf(native.data, native.name)) and (not native.archived or _functions_of(elf) & used):
            yield _Part(native.name, _functions_of(elf) - _stored_in(elf, project), _advice_for(elf))
    archives = (flag for flag in program.link_flags if flag.endswith(".a") and flag[0] != "-")
    paths = [*program.prebuilt_libraries, *archives, *_static_libraries(project)]
    for path in dict.fromkeys(path for path in paths if not _OF_THE_TOOLCHAIN.fullmatch(os.path.basename(path))):
        is_system = os.path.realpath(path).startswith(_SYSTEM_FOLDERS)
        advice = "" if is_system else "Build it with carve-cc, and do not run llvm-strip on it before the link"
        if archive.is_archive(data := map_file(path)):
            members = filter(None, (parse_elf(content, name) for name, content in archive.members(data, path)))
            yield _Part(os.path.basename(path), frozenset(n for m in members for n in _functions_of(m) & used), advice)
        elif elf := parse_elf(data, path):
            functions = _functions_of(elf, SHT_DYNSYM)
            yield _Part(os.path.basename(path), functions if functions & used or not is_system else frozenset(), advice)


def _static_libraries(project: Project) -> Iterator[str]:
    """The files of the -l flags that have not led to a shared library which is known."""
    program = project.build.program
    known = {os.path.basename(path).partition(".so")[0] for path in program.prebuilt_libraries}
    folders = [flag[2:] for flag in program.link_flags if flag.startswith("-L")]
    for stem in (f"lib{flag[2:]}" for flag in program.link_flags if flag.startswith("-l")):
        if stem not in known and not _OF_THE_TOOLCHAIN.fullmatch(stem):
            names = [f"{stem}.so", f"{stem}.a"]
            paths = [os.path.join(folder, name) for folder in folders for name in names]
            found = next(filter(os.path.isfile, (*paths, *map(project.build.clang.file_named, names))), None)
            yield from [found] if found and (found.endswith(".a") or project.library) else []


def _functions_of(elf: Elf, table: int = SHT_SYMTAB) -> frozenset[str]:
    """The global ones. In assembly they may have no type."""
    code = {number for number, section in enumerate(elf.sections) if section.is_code}
    return frozenset(s.name for s in elf.symbols(table) if s.section in code and s.binding != STB_LOCAL)


def _stored_in(elf: Elf, project: Project) -> set[str]:
    """Those of its functions whose place a stored source takes, as after `ld -r`, or for an inline function."""
    graph, weak = project.graph, (symbol.name for symbol in elf.symbols() if not symbol.strong)
    return {name for name in weak if graph.index.get(name) in graph.functions or name.startswith("_Z")}


def _advice_for(elf: Elf) -> str:
    if any(s.kind == STT_FILE and re.search(r"\.(c|cc|cpp|cxx|C)$", s.name) for s in elf.symbols()):
        stripped = ", and edit none with a tool that drops or renames its parts" * records.has_notes(elf)
        return f"Compile each C or C++ file with carve-cc or carve-c++{stripped}"
    return "If the project has C code in the place of its assembly, configure it with that"


def _lacking(project: Project, files: Iterable[Elf], linked: set[str]) -> Iterator[str]:
    """What the user's files have, and a variant has not."""
    if missing := _shown(name for name in project.build.unresolved if name in linked and not is_idle(name)):
        yield f"our builds lack {some(missing, _NAMED)}, which yours has: a call of it ends the run. {DEFINE_ADVICE}"
    system, libc = open_elf(str(project.build.system_binary)), ctypes.CDLL("libc.so.6")
    ours = {SUFFIX.sub("", symbol.name) for symbol in (system.symbols() if system else ())}
    for elf in files:
        strong = {symbol.name for symbol in elf.symbols() if symbol.strong} & _functions_of(elf)
        names = (n for n in sorted(strong - ours) if "@" not in n and not _LINKED_UNASKED.fullmatch(n))
        lost = _shown(name for name in names if not (name.isascii() and hasattr(libc, name)))
        if lost and "__libc_start_main" not in strong:  # with all of a static libc in it, nothing can be told
            what = f"{counted(len(lost), 'function')} of {os.path.basename(elf.name)}"
            yield f"our builds lack {what}, such as {some(lost, _NAMED)}. The source may leave that out under ASan"


def _shown(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys((demangled(name) or name).partition("(")[0] for name in names))
