"""Reads back what carve-cc stored in a program: all that is needed to build it again in another way."""

from __future__ import annotations

import hashlib
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.toolchain import binding
from bridge.toolchain.cc import locate, records
from bridge.toolchain.cc.arguments import CXX_MODE, stored_language
from bridge.toolchain.cc.checkouts import move_to_checkout
from bridge.toolchain.cc.differences import differences_from_asan_build
from bridge.toolchain.cc.hooks import without_hooks
from bridge.toolchain.cc.linkline import linker_flag
from bridge.toolchain.cc.records import LinkRecord, ModuleRecord, NativeRecord, Note
from bridge.toolchain.cc.recover import recover_natives, recover_spares
from bridge.toolchain.cc.references import defined_by, needed_spares
from bridge.toolchain.cc.spares import settled_names
from bridge.toolchain.commons import with_definitions
from bridge.toolchain.elf import DT_NEEDED, Elf, open_elf, parse_elf
from bridge.toolchain.fuzz_target import (
    INITIALIZER,
    MAIN_FILE,
    TargetMain,
    is_engine_library,
    main_for_target,
    main_of_target,
    parameters_of,
)
from bridge.toolchain.plugins import TABLE_FILE, Plugin, names_in, plugin_of, table_source
from passes.standard import CxxLibrary

# Clang links these unasked, or a variant brings its own.
_IMPLIED_LIBRARIES = ("libc.so", "ld-linux", "libgcc_s.so", "libasan.so", "libubsan.so", "libclang_rt.")
_CXX_LIBRARIES = {f"lib{library.value}": f"-l{library.value}" for library in CxxLibrary}
_LIBCXX_HEADER = b'/c++/v1/__config"'
_CXX_SYMBOLS = ("_Z", "__gxx_personality", "__cxa_guard", "__cxa_throw", "__cxa_pure_virtual")


@dataclass(frozen=True)
class Module:
    """One C or C++ file, as it was compiled."""

    file: str  # The absolute path of the source.
    directory: str  # The working folder of the compile, to which relative paths in `source` refer.
    source: bytes  # Preprocessed as for a build with AddressSanitizer, with line markers.
    flags: tuple[str, ...]  # Those that `source` needs to keep its meaning, and -O0 if it was not optimized.
    plugin: int = 0  # The number of the plugin that it belongs to.
    # The macros and the folders of headers that the user gave. None if an older carve-cc has not stored them.
    options: tuple[str, ...] | None = field(default=None, compare=False)

    @property
    def is_cxx(self) -> bool:
        return CXX_MODE in self.flags

    @property
    def language(self) -> list[str]:
        """The flags that go before `source`."""
        return stored_language(self.flags)


@dataclass(frozen=True)
class Native:
    """An object with no C or C++ source: assembly or prebuilt."""

    name: str  # A plain file name, unique in its program.
    data: bytes
    archived: bool  # To be linked only if something needs it.


@dataclass(frozen=True)
class Program:
    """A program together with the project's own shared libraries."""

    path: Path  # The real ELF file.
    digest: str  # Changes exactly when modules, natives or link flags do.
    modules: tuple[Module, ...]  # In link order.
    natives: tuple[Native, ...]
    link_flags: tuple[str, ...]  # What a relink from any folder needs after the objects.
    notes: tuple[str, ...] = ()  # For the user: what had to be guessed or left out.
    own_libraries: tuple[str, ...] = ()  # The paths of those, and of the plugins, that are folded into it.
    prebuilt_libraries: tuple[str, ...] = ()
    fuzz_target: TargetMain | None = None

    @property
    def cxx_library(self) -> CxxLibrary | None:
        """None unless it has a C++ module."""
        if not any(module.is_cxx for module in self.modules):
            return None
        return CxxLibrary.LLVM if "-lc++" in self.link_flags else CxxLibrary.GNU


def read_program(path: Path, cache: Path | None = None, plugins: Mapping[Path, Sequence[str]] = {}) -> Program:
    """With spare archive members, this runs clang on each module, unless the folder `cache` has the answers.
    `plugins` has the files of those that it loads, each with the names by which it does."""
    elf = locate.open_program(str(path))
    _check_machine(elf, path)
    parts = _Parts()
    parts.add(elf, inherited=[])
    if not parts.modules:
        if records.has_notes(elf):
            raise BridgeError(f"{path} holds no C or C++ file that carve-cc compiled", locate.REBUILD_ADVICE)
        stripping = "It is stripped. llvm-strip, and so `cmake --install --strip`, removes what carve-cc has stored: "
        stripping += "if you have built it so, name the one in the build tree.\n"
        raise BridgeError(
            f"{path} was not built with carve-cc", stripping * (not elf.symbols()) + locate.REBUILD_ADVICE
        )
    parts.recover_unrecorded()
    parts.add_needed_spares(cache)
    parts.part_clashing_names(cache)
    parts.add_plugins(elf, plugins, cache)
    sources, hook_notes = without_hooks([module.source for module in parts.modules])
    natives, flags = uniquely_named(list(parts.natives.values())), parts.link_flags()
    modules = (*with_sources(list(parts.modules), sources, natives, cache), *parts.table)
    if (target := main_of_target(sources)) is TargetMain.GIVEN:
        has_initializer = any(parameters_of(INITIALIZER, source) is not None for source in sources)
        modules += (Module(MAIN_FILE, "/", main_for_target(has_initializer), ()),)
        flags = tuple(flag for flag in flags if not is_engine_library(flag))
    notes = (*parts.notes, *parts.differences(), *hook_notes)
    libraries = (*parts.own_libraries, *map(str, plugins)), tuple(parts.prebuilt_libraries)
    digest = digest_of_parts(modules, natives, flags)
    return Program(Path(elf.name), digest, modules, natives, flags, notes, *libraries, fuzz_target=target)


def with_sources(
    modules: Sequence[Module], sources: Sequence[bytes], natives: Sequence[Native], cache: Path | None
) -> list[Module]:
    """And with a definition for each common variable."""
    objects = filter(None, (parse_elf(native.data, native.name) for native in natives))
    defined = {symbol.name for elf in objects for symbol in elf.symbols() if symbol.strong}
    texts = [(source, module.flags) for module, source in zip(modules, sources, strict=True)]
    sources = with_definitions(texts, defined, cache)
    return [replace(module, source=source) for module, source in zip(modules, sources, strict=True)]


def _check_machine(elf: Elf, path: Path) -> None:
    own = open_elf(os.path.realpath(sys.executable))
    if own and elf.machine != own.machine:
        what = "a 32-bit program" if elf.machine[1] == 32 else f"not a program for {platform.machine()}"
        raise BridgeError(
            f"{path} is {what}, which is not supported", "Build it for this machine, without -m32 or --target."
        )


class _Parts:
    """Gathers the records of a program and of its own shared libraries."""

    def __init__(self) -> None:
        self.modules: dict[Module, ModuleRecord] = {}
        self.natives: dict[bytes, Native] = {}
        self.notes: list[str] = []
        self.table: tuple[Module, ...] = ()  # of the plugins
        self.own_libraries: list[str] = []
        self.prebuilt_libraries: list[str] = []
        self._flags: list[str] = []
        self._run_folders: list[str] = []
        self._folded: list[str] = []
        self._linked: list[tuple[Elf, list[ModuleRecord]]] = []
        self._spares: list[ModuleRecord] = []
        self._settled: set[str] = set()
        self._definitions: dict[str, set[str]] = {}
        self._unrecorded: list[tuple[Elf, list[ModuleRecord], list[NativeRecord]]] = []

    def add(self, elf: Elf, inherited: list[str], host: _Parts | None = None) -> None:
        """The libraries that a plugin needs go to its `host`."""
        self._folded.append(elf.name)
        notes = records.read_notes(elf)
        modules, natives, link = _decode(notes, elf.name)
        self._linked.append((elf, modules))
        self._add_spares(notes, elf.name)
        self._settled |= settled_names(elf, modules)
        self._add_modules(modules)
        self._add_natives(natives)
        if link:
            self._flags += link.flags
        else:
            self._unrecorded.append((elf, modules, natives))
        run_folders = locate.run_folders(elf, link)
        self._run_folders += run_folders

        own = []
        for name in elf.dynamic_strings(DT_NEEDED):
            if name.startswith(_IMPLIED_LIBRARIES):
                continue
            path = locate.find_library(name, elf, link, inherited)
            library = open_elf(os.path.realpath(path)) if path else None
            if library and records.has_notes(library):
                own.append(library)
                (host or self).own_libraries += [path or library.name]
                continue
            (host or self).prebuilt_libraries += filter(None, [path])
            if not link:
                self._flags.append(_CXX_LIBRARIES.get(name.partition(".so")[0]) or path or f"-l:{name}")
        for library in own:
            if library.name not in (host or self)._folded:
                (host or self).add(library, [*inherited, *run_folders])

    def add_plugins(self, program: Elf, paths: Mapping[Path, Sequence[str]], cache: Path | None) -> None:
        added: list[Plugin] = []
        earlier: set[str] = set()
        for number, (path, names) in enumerate(paths.items(), 1):
            if not (elf := open_elf(os.path.realpath(path))) or not records.has_notes(elf):
                self.notes.append(f"the plugin {path} is gone, or was rebuilt without carve-cc: it is not instrumented")
                continue
            if elf.name in self._folded:  # the program is linked with it too
                added.append(plugin_of(number, names, elf, (), ()))
                continue
            parts = _Parts()
            parts.add(elf, self._run_folders, host=self)
            parts.recover_unrecorded()
            parts.add_needed_spares(cache)
            hosts = list(filter(None, map(open_elf, self._folded)))
            taken = earlier.union(*map(names_in, hosts)) if program.symbols() else None
            defines = {name for names in parts._definitions.values() for name in names}
            natives = filter(None, (parse_elf(native.data, native.name) for native in parts.natives.values()))
            if taken is not None:  # an object without source keeps its names
                taken -= set().union(*map(names_in, natives))
            added.append(plugin := plugin_of(number, names, elf, defines, taken))
            earlier.update(defines, (symbol.name for symbol in elf.symbols() if symbol.defined), plugin.exports)
            for module, record in parts.modules.items():
                self.modules[replace(module, source=plugin.renaming(module.source), plugin=number)] = record
            self.natives |= parts.natives
            self.notes += parts.notes
            self._flags += parts._flags
            self._run_folders += parts._run_folders
        if added:
            self.table = (Module(f"/{TABLE_FILE}", "/", table_source(added), ()),)

    def part_clashing_names(self, cache: Path | None) -> None:
        if len(self._linked) < 2:
            return
        files = []
        for elf, modules in self._linked:
            # Of a file that was compiled and linked in one command, only the symbol table tells the names.
            unknown = [] if elf.symbols() else [module for module in modules if not module.defines]
            defines = [*(name for module in modules for name in module.defines), *defined_by(unknown, cache)]
            files.append(binding.linked_of(elf, modules, defines))
        taken, renamed = set(self.modules.values()), dict[ModuleRecord, tuple[set[str], str]]()
        for one, names in binding.clashing_names(files).items():
            names -= {name for module in one.modules if module not in taken for name in module.defines}
            names -= self._defined_by_natives()
            suffix = binding.suffix_for(os.path.basename(one.elf.name).partition(".so")[0])
            renamed |= dict.fromkeys(one.modules if names else (), (names, suffix))
        self.modules = {
            replace(module, source=binding.renaming(module.source, *renamed[record]))
            if record in renamed
            else module: record
            for module, record in self.modules.items()
        }

    def _defined_by_natives(self) -> set[str]:
        objects = filter(None, (parse_elf(native.data, native.name) for native in self.natives.values()))
        return {name for elf in objects for name in records.global_names(elf)[0]}

    def recover_unrecorded(self) -> None:
        for elf, modules, natives in self._unrecorded:
            found, notes = recover_natives(elf, modules, natives)
            self._add_natives(found)
            self._add_spares(recover_spares(elf, modules), elf.name)
            self.notes += notes

    def add_needed_spares(self, cache: Path | None) -> None:
        self._add_modules(needed_spares(list(self.modules.values()), self._spares, self._settled, cache))

    def differences(self) -> list[str]:
        return differences_from_asan_build(list(self.modules.values()), self._settled | self._defined_by_natives())

    def link_flags(self) -> tuple[str, ...]:
        flags = [flag for flag in self._flags if not self._names_folded_library(flag)]
        sources = [module.source for module in self.modules if module.is_cxx]
        if any(_LIBCXX_HEADER in source for source in sources):
            flags = ["-lc++", *(flag for flag in flags if flag not in _CXX_LIBRARIES.values())]
        elif not {*_CXX_LIBRARIES.values()} & set(flags) and (sources or any(map(_is_cxx, self.natives.values()))):
            flags.append("-lstdc++")
        # The user's rpaths go first, ahead of those that carve-cc added for foreign libraries.
        rpaths = [word for folder in dict.fromkeys(self._run_folders) for word in linker_flag("-rpath", folder)]
        unique: list[str] = []
        for flag in (*rpaths, *flags):
            if flag not in unique or not flag.startswith(("-L", "-Wl,-rpath,", "-pthread", "-rdynamic")):
                unique.append(flag)
        return tuple(unique)

    def _add_modules(self, modules: list[ModuleRecord]) -> None:
        """A file that is in a library as well as in the program runs as the program's copy."""
        earlier = {file: set(names) for file, names in self._definitions.items()}
        for record in modules:
            if not (record.defines and earlier.get(record.file, set()).issuperset(record.defines)):
                options = None if record.options is None else tuple(record.options)
                module = Module(record.file, record.directory, record.source, tuple(record.flags), options=options)
                self.modules[module] = record
                self._definitions.setdefault(record.file, set()).update(record.defines)

    def _add_spares(self, notes: list[Note], origin: str) -> None:
        decoded = (records.decode(note, origin) for note in notes if note.kind == records.SPARE)
        self._spares += [record for record in decoded if isinstance(record, ModuleRecord)]

    def _add_natives(self, natives: list[NativeRecord]) -> None:
        """An object that stored itself is seen again by the link, which knows whether it came from an archive."""
        for data, record in {record.data: record for record in natives}.items():
            known = self.natives.get(data)
            self.natives[data] = Native(record.name, data, record.archived and (known is None or known.archived))

    def _names_folded_library(self, flag: str) -> bool:
        """A library in a system folder is not examined when linking, so its -l was kept."""
        name = flag[3:] if flag.startswith("-l:") else f"lib{flag[2:]}.so"
        return flag.startswith("-l") and any(locate.same_library(path, name) for path in self._folded[1:])


def _decode(notes: list[Note], origin: str) -> tuple[list[ModuleRecord], list[NativeRecord], LinkRecord | None]:
    stored = [(note.key, records.decode(note, origin)) for note in notes if note.kind != records.SPARE]
    link = next((record for _, record in stored if isinstance(record, LinkRecord)), None)
    positions = {key: position for position, key in enumerate(link.order if link else [])}
    ordered = sorted(stored, key=lambda pair: positions.get(pair[0], 0))
    modules = [record for _, record in ordered if isinstance(record, ModuleRecord)]
    for key, module in ((key, record) for key, record in stored if isinstance(record, ModuleRecord) and link):
        assert link
        move_to_checkout(module, link.directory)
        _follow_edits(module, [(how, name) for own, how, name in link.edits if own == key])
    return modules, [record for _, record in stored if isinstance(record, NativeRecord)], link


def _follow_edits(module: ModuleRecord, edits: Sequence[tuple[str, str]]) -> None:
    for how in dict.fromkeys(how for how, _ in edits):
        names = {name for own, name in edits if own == how and binding.IDENTIFIER.fullmatch(name)}
        if how == records.WEAK:
            module.source = binding.weakening(module.source, names)
        else:
            module.source = binding.renaming(module.source, names - {"main"}, binding.suffix_for(how))


def _is_cxx(native: Native) -> bool:
    elf = parse_elf(native.data, native.name)
    return elf is not None and any(symbol.name.startswith(_CXX_SYMBOLS) for symbol in elf.symbols())


def uniquely_named(natives: list[Native]) -> tuple[Native, ...]:
    named: dict[str, Native] = {}
    for native in natives:
        name, number = native.name, 1
        while name in named:
            number += 1
            name = f"{number}-{native.name}"
        named[name] = replace(native, name=name)
    return tuple(named.values())


def digest_of_parts(modules: tuple[Module, ...], natives: tuple[Native, ...], flags: tuple[str, ...]) -> str:
    outline = (
        [(module.file, module.directory, module.flags, len(module.source)) for module in modules],
        [(native.name, native.archived, len(native.data)) for native in natives],
        flags,
    )
    digest = hashlib.sha256(ascii(outline).encode())
    for content in (*(module.source for module in modules), *(native.data for native in natives)):
        digest.update(content)
    return digest.hexdigest()
