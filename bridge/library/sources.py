"""Makes one program of a library's sources as they are now, and its drivers. No test is a part of it.

The name of its input file chooses the driver. So there is one numbering of edges and one campaign, and `run.sh` also
works on a libFuzzer build of that driver alone. The name ends with a digest of the driver's text, so an input never
reaches a driver that reads it differently.
"""

from __future__ import annotations

import os
import pickle
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from bridge.errors import BridgeError
from bridge.library.model import Library, StoredDriver
from bridge.library.tracing.boundary import Boundary
from bridge.processes import ToolFailed, run_tool
from bridge.toolchain.binding import pragmas_of
from bridge.toolchain.bundle import Module, Native, Program, digest_of_parts, read_program, uniquely_named, with_sources
from bridge.toolchain.cache import Cache, in_parallel
from bridge.toolchain.cc.arguments import CXX_MODE, Command, parse
from bridge.toolchain.cc.embedded import with_embedded_files
from bridge.toolchain.cc.flags import HEADER_OPTIONS, fortify_level, preprocessor_flags
from bridge.toolchain.cc.hooks import without_hooks
from bridge.toolchain.clang import Clang
from bridge.toolchain.fuzz_target import ENTRY, INITIALIZER, MAIN_FILE, main_for_drivers
from bridge.toolchain.source_lines import MARKER
from bridge.workspace.files import write_atomically
from bridge.workspace.workspace import Workspace
from passes.tracing.crossings import Side

T = TypeVar("T")

_FRAMEWORK = re.compile(
    r"(?i)(lib|-l)?(gtest|gmock|cmocka|check\b|check_pic|criterion|catch2|cppunit|boost_unit|cunit).*"
)
# A driver declares its variables where it needs them, and uses strndup and fmemopen.
_OLD_DIALECT = re.compile(r"--?ansi|--?std=(c|gnu|iso)[0-9]\S*|--?std=(c|gnu)\+\+(98|03)|-O0")
STRICT_FLAGS = ("-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types", "-Werror=int-conversion")


@dataclass(frozen=True)
class Recipe:
    """How the tests' own build has made the library."""

    modules: tuple[Module, ...]  # one that only a test includes has no source
    natives: tuple[Native, ...]
    link_flags: tuple[str, ...]
    user: Module  # with the flags and the options of one that includes the public headers
    notes: tuple[str, ...]

    def driver(self, file: Path, *options: str) -> Module:
        is_cxx, own = file.suffix != ".c", self.user
        alike = next((module for module in (own, *self.modules) if module.is_cxx == is_cxx), None)
        flags = [flag for flag in (alike.flags if alike else [CXX_MODE] * is_cxx) if not _OLD_DIALECT.fullmatch(flag)]
        return replace(
            own, file=str(file), flags=tuple(flags), options=(*(own.options or ()), "-D_GNU_SOURCE=1", *options)
        )

    def include_of(self, header: str) -> str:
        words = self.user.options or ()
        folders = [folder for flag, folder in pairwise(words) if flag in HEADER_OPTIONS]
        folder = next(folder for folder in sorted(folders, key=len, reverse=True) if header.startswith(f"{folder}/"))
        return f'#include "{os.path.relpath(header, folder)}"'


def recipe_of(programs: Sequence[Program], boundary: Boundary, support: Sequence[str] = ()) -> Recipe:
    if old := next((module for module in boundary.modules if module.options is None), None):
        raise BridgeError(f"an older carve-cc has compiled {old.file}", "Build the library and its tests anew.")
    uses = Counter(module for program in programs for module in program.modules)
    modules, notes = list[Module](), list[str]()
    for file in (*boundary.sources, *(file for file in boundary.users if boundary.short(file) in support)):
        own = sorted((module for module in boundary.modules if module.file == file), key=lambda module: -uses[module])
        modules.append(own[0] if own else replace(boundary.users[file], file=file, source=b""))
        if len({_macros(module) for module in own}) > 1 and not notes:
            taken = " ".join(_macros(own[0])) or "no macro"
            notes.append(f"{boundary.short(file)} is compiled in {len(own)} ways; the one with {taken} is fuzzed")
    needed = [
        program for program in programs if not boundary.sources or any(m in program.modules for m in modules)
    ] or programs
    natives = {n.data: n for p in needed for n in p.natives if not _FRAMEWORK.fullmatch(n.name)}
    flags = dict.fromkeys(flag for p in needed for flag in _grouped(p.link_flags))
    link = (w for f in flags if not _FRAMEWORK.fullmatch(os.path.basename(f[-1])) and "--wrap" not in f[-1] for w in f)
    return Recipe(tuple(modules), uniquely_named([*natives.values()]), tuple(link), _user(boundary), tuple(notes))


def _macros(module: Module) -> tuple[str, ...]:
    return tuple(word for word in module.options or () if word.startswith("-D") and not word.endswith("_EXPORTS"))


def _grouped(flags: Sequence[str]) -> list[tuple[str, ...]]:
    return [tuple(getattr(item, "words", None) or [getattr(item, "path", "")]) for item in parse(list(flags)).items]


def _user(boundary: Boundary) -> Module:
    """With the folders of headers that any test has, and those that lead to the public ones."""
    users = list(dict.fromkeys(boundary.users[header] for header in boundary.headers)) or boundary.modules
    tests = [module for module in boundary.modules if boundary.side_of(module.file) is Side.TESTS]
    first = next(
        (m for m in tests if any(os.fsencode(os.path.basename(h)) in m.source for h in boundary.headers[:1])), users[0]
    )
    folders: dict[tuple[str, str], None] = {}
    for module in (first, *tests, *users):
        words = module.options or ()
        named = ((flag, os.path.normpath(os.path.join(module.directory, word))) for flag, word in pairwise(words))
        folders |= {(flag, folder): None for flag, folder in named if flag in HEADER_OPTIONS and os.path.isdir(folder)}
    for header in boundary.headers:
        if not any(header.startswith(f"{folder}/") for _, folder in folders):
            folders["-I", os.path.dirname(header)] = None
    words = first.options or ()
    macros = [
        w
        for before, w in zip(("", *words), words, strict=False)
        if w.startswith(("-D", "-U")) or before in ("-D", "-U")
    ]
    is_libcxx = b"/c++/v1/" in first.source
    return replace(
        first, source=b"", options=(*macros, *(w for pair in folders for w in pair), *["-stdlib=libc++"] * is_libcxx)
    )


class Preprocessor:
    def __init__(self, clang: Clang, cache: Cache) -> None:
        self._clang, self._cache = clang, cache
        self.files: dict[str, None] = {}  # that it has read, but for the system's

    def command_for(self, module: Module) -> list[str]:
        options = [*(module.options or ()), *["-stdlib=libc++"] * (b"/c++/v1/" in module.source)]
        level = [] if "-O0" in module.flags else ["-O2"]
        chosen = preprocessor_flags(
            Command([]), *module.flags, *level, *options, *fortify_level(options), "-fsanitize=address"
        )
        return [self._clang.path, *chosen, "-Xclang", "-U_FORTIFY_SOURCE", "-x", "c++" if module.is_cxx else "c"]

    def current(self, module: Module, is_checked: bool = False) -> Module:
        """One whose file is gone stays as it was compiled. Raises ToolFailed."""
        if module.source and not os.path.isfile(module.file):
            return module
        command, folder = self.command_for(module), _folder_of(module)

        def make() -> tuple[bytes, Iterable[str]]:
            source = self._text_of(module)
            if is_checked:
                check = [
                    self._clang.path,
                    *module.flags,
                    "-Wno-everything",
                    *STRICT_FLAGS,
                    "-fsyntax-only",
                    *module.language,
                    "-",
                ]
                run_tool(check, f"compile {module.file}", source)
            names = {found[2] for found in MARKER.finditer(source) if b"3" not in found[3] and found[2][:1] != b"<"}
            return source, (os.path.normpath(folder / os.fsdecode(name)) for name in sorted(names))

        source, files = _kept(
            self._cache.path([self._clang.version, module.file, str(folder), *command], "source"), make
        )
        self.files |= dict.fromkeys(files)
        return _with_source(module, source)

    def preprocessed(self, module: Module, *flags: str) -> Module:
        """With further flags, and not kept. Raises ToolFailed."""
        return _with_source(module, self._text_of(module, *flags))

    def _text_of(self, module: Module, *flags: str) -> bytes:
        command = [*self.command_for(module), *flags, "-E", module.file]
        return run_tool(command, f"preprocess {module.file}", cwd=_folder_of(module))


def _folder_of(module: Module) -> Path:
    return Path(module.directory if os.path.isdir(module.directory) else "/")


def _with_source(module: Module, source: bytes) -> Module:
    folder = _folder_of(module)
    folders = [os.path.join(folder, word) for flag, word in pairwise(module.options or ()) if flag == "-I"]
    return replace(module, source=pragmas_of(module.source) + with_embedded_files(source, [str(folder), *folders]))


def _kept(path: Path, make: Callable[[], tuple[T, Iterable[str]]]) -> tuple[T, list[str]]:
    """`make` also returns the files that its result depends on. It is called again once one of those has changed."""
    with suppress(OSError):
        value, states = pickle.loads(path.read_bytes())
        if all(_state_of(file) == state for file, state in states.items()):
            return value, list(states)
    value, files = make()
    states = {file: _state_of(file) for file in files}
    write_atomically(path, pickle.dumps((value, states)))
    return value, list(states)


def _state_of(file: str) -> tuple[int, int] | None:
    return ((status := os.stat(file)).st_ctime_ns, status.st_size) if os.path.exists(file) else None


def recipe_for(
    library: Library, workspace: Workspace, cache: Cache, known: tuple[Recipe, Sequence[Program]] | None = None
) -> tuple[Recipe, list[str]]:
    """And the files that it was read from. The tests are looked for beside the workspace first, since the two may have
    been moved together."""
    pairs = zip(library.programs, library.absolute_programs, strict=True)
    paths = [
        near if os.path.isfile(near := os.path.normpath(workspace.root / relative)) else far for relative, far in pairs
    ]

    def make() -> tuple[Recipe, Iterable[str]]:
        programs = (
            known[1] if known else [read_program(Path(path), cache.folder) for path in paths if os.path.isfile(path)]
        )
        if len(programs) < len(paths) and not (
            programs and all(map(os.path.isfile, (own for p in programs for own in p.own_libraries)))
        ):
            gone = next(path for path in paths if not os.path.isfile(path))
            raise BridgeError(
                f"the test {gone} is gone",
                f"Build it again, or start anew: carve-bridge fuzz --suite '{library.command}'",
            )
        recipe = known[0] if known else recipe_of(programs, Boundary(programs, library.wishes), library.support)
        return recipe, (*paths, *(own for program in programs for own in program.own_libraries))

    return _kept(cache.path([*paths, *library.wishes.words, *library.support], "recipe"), make)


def library_program(library: Library, workspace: Workspace, clang: Clang, cache: Cache) -> Program:
    """A driver that no longer compiles is left out, with a note."""
    recipe, read = recipe_for(library, workspace, cache)
    preprocessor, notes = Preprocessor(clang, cache), list(recipe.notes)

    def driver_module(driver: StoredDriver) -> Module | None:
        renaming = (f"-D{name}={name}_{driver.name}" for name in (ENTRY, INITIALIZER))
        try:
            return preprocessor.current(
                recipe.driver(workspace.drivers / (driver.name + driver.suffix), *renaming), True
            )
        except ToolFailed as failure:
            reason = next(iter(re.findall(r"error: (.*)", failure.output)), failure.fact)
            notes.append(f"the driver {driver.name} no longer compiles ({reason}): `fuzz --suite` writes drivers anew")
            return None

    modules, drivers = in_parallel(preprocessor.current, recipe.modules), in_parallel(driver_module, library.drivers)
    if not any(drivers):
        raise BridgeError("no driver compiles with the library as it is now", "\n".join(notes))
    entries = {
        driver.name: (f"{ENTRY}_{driver.name}", f"{INITIALIZER}_{driver.name}" * driver.has_initializer)
        for driver, module in zip(library.drivers, drivers, strict=True)
        if module
    }
    sources, hook_notes = without_hooks([module.source for module in modules])
    modules = with_sources(modules, sources, recipe.natives, cache.folder)
    whole = (*modules, *filter(None, drivers), Module(MAIN_FILE, "/", main_for_drivers(entries), (), options=()))
    flags = recipe.link_flags
    if any(module.is_cxx for module in whole) and not {"-lc++", "-lstdc++"} & set(flags):
        flags += ("-lstdc++",)
    digest, files = digest_of_parts(whole, recipe.natives, flags), (*read, *sorted(preprocessor.files))
    return Program(workspace.library, digest, whole, recipe.natives, flags, (*notes, *hook_notes), files)
