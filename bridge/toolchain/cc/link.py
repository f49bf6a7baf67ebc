"""Stores, in a freshly linked file, what the linker did not bring along by joining the objects' sections."""

import os
import re

from bridge.toolchain.cc import archive, records
from bridge.toolchain.cc.arguments import CXX_MODE, Command, Input
from bridge.toolchain.cc.linkline import LinkFile, LinkLine, absolute, linker_flag
from bridge.toolchain.cc.records import LinkRecord, ModuleRecord, NativeRecord, Note
from bridge.toolchain.cc.runner import Runner
from bridge.toolchain.cc.sources import compile_native
from bridge.toolchain.cc.spares import choose_spares
from bridge.toolchain.elf import ET_DYN, ET_REL, STB_LOCAL, STB_WEAK, Elf, map_file, parse_elf

_BITCODE_MAGIC = b"BC\xc0\xde"
_SYSTEM_FOLDERS = ("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/")
# libtool names these when it links a C++ library. A relink gets its own from clang.
_START_FILE = re.compile(r".*/lib(64)?/.*crt(i|n|begin\w?|end\w?)\.o")


def store_link(runner: Runner, command: Command, linked: Elf, sources: dict[Input, Note]) -> None:
    line = LinkLine(command)
    survey = _Survey(runner, command)
    for entry in line.entries:
        if isinstance(entry, str):
            survey.flags.append(entry)
        elif isinstance(entry, Input):
            survey.add_note(sources[entry])
        else:
            survey.add_file(entry)

    all_notes = [*records.read_notes(linked), *survey.notes]
    notes = survey.notes + choose_spares(linked, all_notes, survey.members)
    if linked.kind != ET_REL:
        flags = [*(f"-L{folder}" for folder in line.folders), *survey.flags, *_cxx_libraries(command)]
        flags += [word for folder in survey.run_folders for word in linker_flag("-rpath", folder)]
        order = survey.order(all_notes) if sources else []
        link = LinkRecord(os.getcwd(), absolute(linked.name), flags, survey.libraries, order)
        link.edits = survey.edits
        notes.append(records.encode(link))
    records.write_notes(linked, linked.name, records.LINK_SECTION, notes)


class _Survey:
    """Sorts the linker's inputs into those to store, those to name, and those that have stored themselves."""

    def __init__(self, runner: Runner, command: Command) -> None:
        self.notes: list[Note] = []
        self.members: list[Elf] = []
        self.flags: list[str] = []
        self.edits: list[tuple[int, str, str]] = []
        self.libraries: list[str] = []
        self.run_folders: dict[str, None] = {}
        self._runner = runner
        self._command = command
        self._position = 0
        self._positions: dict[int, int] = {}
        self._own_archives: set[tuple[str, bool]] = set()

    def order(self, notes: list[Note]) -> list[int]:
        return sorted((note.key for note in notes), key=lambda key: self._positions.get(key, self._position))

    def add_note(self, note: Note) -> None:
        self._position += 1
        self._positions.setdefault(note.key, self._position)
        self.notes.append(note)

    def add_file(self, file: LinkFile) -> None:
        self._position += 1
        data, name = map_file(file.path), os.path.basename(file.path)
        elf = parse_elf(data, file.path)
        if archive.is_archive(data):
            self._add_archive(file)
        elif data[:4] == _BITCODE_MAGIC:
            self._add_bitcode(name, data[:], archived=False)
        elif elf and elf.kind == ET_REL and _START_FILE.fullmatch(file.path):
            pass
        elif elf and elf.kind == ET_REL:
            self._add_object(elf, name, archived=False)
        elif elf and elf.kind == ET_DYN and records.has_notes(elf):
            self.libraries.append(file.path)
        else:
            self._name(file)
            if elf and not file.path.startswith(_SYSTEM_FOLDERS):
                self.run_folders[os.path.dirname(file.path)] = None

    def _add_archive(self, file: LinkFile) -> None:
        if (file.path, file.whole) in self._own_archives:
            return
        members = archive.members(map_file(file.path), file.path)
        objects = [elf for name, data in members if (elf := parse_elf(data, name))]
        bitcode = [(name, data) for name, data in members if data[:4] == _BITCODE_MAGIC]
        if not bitcode and not any(map(records.has_notes, objects)):
            self._name(file)
            return
        self._own_archives.add((file.path, file.whole))
        self.members += objects
        for elf in objects:
            self._add_object(elf, elf.name, archived=not file.whole)
        for name, data in bitcode:
            self._add_bitcode(name, data, archived=not file.whole)

    def _add_bitcode(self, name: str, data: bytes, archived: bool) -> None:
        """A relink has no LTO."""
        import tempfile

        with tempfile.NamedTemporaryFile(prefix="carve-cc-", suffix=f"-{name}") as file:
            file.write(data)
            file.flush()
            native = compile_native(self._runner, self._command, Input(file.name, "ir"))
        self.add_note(records.encode(NativeRecord(name, native, archived)))

    def _add_object(self, elf: Elf, name: str, archived: bool) -> None:
        notes = records.read_notes(elf)
        if self._command.sources:
            for note in notes:
                self._positions.setdefault(note.key, self._position)
        self.edits += _edits_of(elf, notes, f"{self._position} {name}") if notes and not _is_untouched(elf) else ()
        data = _native_part(elf, notes)
        if data is not None:
            self.notes.append(records.encode(NativeRecord(name, data, archived)))

    def _name(self, file: LinkFile) -> None:
        by_path = not file.library or (file.static and file.path)
        flag = file.path if by_path else f"-l{file.library}"
        self.flags += ["-Wl,--whole-archive", flag, "-Wl,--no-whole-archive"] if file.whole else [flag]


def _native_part(elf: Elf, notes: list[Note]) -> bytes | None:
    """What a relink needs of an object, besides the C modules in it."""
    if not notes:
        return elf.data[:]
    if len(notes) == 1 and notes[0].kind == records.NATIVE and _is_untouched(elf):
        record = records.decode(notes[0], elf.name)
        return record.data if isinstance(record, NativeRecord) else None
    if _is_untouched(elf):
        return None
    # `ld -r` may have merged foreign code in. The two cannot be parted, but the stored definitions can win.
    stored: set[str] = set()
    for record in (records.decode(note, elf.name) for note in notes if note.kind != records.SPARE):
        if isinstance(record, ModuleRecord):
            stored.update(record.defines)
        elif isinstance(record, NativeRecord) and (native := parse_elf(record.data, record.name)):
            stored.update(records.global_names(native)[0])
    return None if stored.issuperset(records.global_names(elf)[0]) else elf.weakened(stored)


def _edits_of(elf: Elf, notes: list[Note], owner: str) -> list[tuple[int, str, str]]:
    """The definitions of its modules that are weak or local now."""
    modules = {note.key: records.decode(note, elf.name) for note in notes if note.kind == records.MODULE}
    defines = {key: set(module.defines) for key, module in modules.items() if isinstance(module, ModuleRecord)}
    symbols = [symbol for symbol in elf.symbols() if symbol.defined]
    weak = {symbol.name for symbol in symbols if symbol.binding == STB_WEAK and not symbol.name.startswith("_Z")}
    local = set[str]().union(*defines.values()) - {symbol.name for symbol in symbols if symbol.binding != STB_LOCAL}
    edits = [(key, records.WEAK, name) for key, names in defines.items() for name in sorted(names & weak)]
    return edits + [(key, owner, name) for key in defines for name in sorted(local)]


def _is_untouched(elf: Elf) -> bool:
    """carve-cc puts its section last, where every tool that rewrites an object puts a string table."""
    return elf.sections[-1] in elf.named(records.OBJECT_SECTION, records.LINK_SECTION)


def _cxx_libraries(command: Command) -> list[str]:
    if not command.has(CXX_MODE):
        return []
    return ["-lc++" if command.has("-stdlib=libc++") else "-lstdc++", "-lm"]
