"""What carve-cc stores, and how.

A record is one ELF note, so records stay apart when the linker joins their sections. Its body is a format byte and
a zlib stream of length-prefixed fields. The classes are plain because importing dataclasses would slow every compile.
"""

import os
import struct
import zlib

from bridge.errors import BridgeError
from bridge.toolchain.elf import STB_LOCAL, DamagedError, Elf

OBJECT_SECTION = ".carve"
LINK_SECTION = ".carve.link"
OWNER = b"carve\0\0\0"
OWNER_SIZE = len(b"carve\0")
FORMAT = b"\x02"
# Its modules have no `view`, and are as the ordinary build sees them.
_FIRST_FORMAT = b"\x01"
# Far from the small numbers that tools take for GNU's note types.
MODULE, NATIVE, LINK = 0xCA01, 0xCA02, 0xCA03
WEAK = "weak"
SPARE = 0xCA04  # A module that the linker left in its archive.
# Preprocessed C shrinks about fivefold at the fastest level, and little more at the slower ones.
COMPRESSION_LEVEL = 1


class View:
    """How a stored source came about."""

    SANITIZED = "sanitized"  # It is as a build with AddressSanitizer sees it.
    REFUSED = "refused"  # It does not compile that way.
    PREPROCESSED = "preprocessed"  # It came that way.
    OLD = "old"

    def __init__(self, kind: str, message: str = "", names: tuple[list[str], list[str]] | None = None) -> None:
        self.kind = kind
        self.message = message  # Clang's, if it refused.
        # What the source defines and needs, if it asks for the sanitizer and so may differ from the object.
        self.defines, self.needs = names or ([], [])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and vars(self) == vars(other)


class ModuleRecord:
    """One C or C++ file. The symbol lists are its object's, and empty if one command compiled and linked it."""

    def __init__(self, file: str, directory: str, source: bytes, flags: list[str], view: View | None = None) -> None:
        self.file = file
        self.directory = directory
        self.source = source
        self.flags = flags
        self.view = view or View(View.SANITIZED)
        self.options: list[str] | None = None  # Those for the preprocessor. Older records lack them.
        self.defines: list[str] = []
        self.needs: list[str] = []

    def take_symbols(self, compiled: Elf) -> None:
        self.defines, self.needs = global_names(compiled)

    @property
    def stored_defines(self) -> list[str]:
        return self.view.defines or self.defines

    @property
    def added_defines(self) -> set[str]:
        """The names that it defines only under AddressSanitizer."""
        return set(self.view.defines).difference(self.defines)


class NativeRecord:
    """One object that has no C or C++ source to go back to."""

    def __init__(self, name: str, data: bytes, archived: bool) -> None:
        self.name = name
        self.data = data
        self.archived = archived


class LinkRecord:
    """One link: its working folder and output, and what a relink needs."""

    def __init__(self, directory: str, output: str, flags: list[str], libraries: list[str], order: list[int]) -> None:
        self.directory = directory
        self.output = output
        self.flags = flags
        self.libraries = libraries  # Paths of the shared libraries that carry records themselves.
        self.order = order  # Note keys in link order, given when sources and objects were linked together.
        # What objcopy has done to a module: its key, `weak` or else the object it is local to, and the symbol.
        self.edits: list[tuple[int, str, str]] = []


Record = ModuleRecord | NativeRecord | LinkRecord


class Note:
    """A record in its stored form."""

    def __init__(self, kind: int, body: bytes) -> None:
        self.kind = kind
        self.body = body

    @property
    def key(self) -> int:
        """Good enough for sorting; never used to tell that two records are the same."""
        return zlib.crc32(self.body)


def global_names(elf: Elf) -> tuple[list[str], list[str]]:
    """The names that an object defines for others, and those that it needs from them."""
    symbols = [symbol for symbol in elf.symbols() if symbol.binding != STB_LOCAL]
    return [s.name for s in symbols if s.defined], [s.name for s in symbols if not s.defined]


def encode(record: Record) -> Note:
    if isinstance(record, ModuleRecord):
        lists = [record.file, record.directory], record.flags, record.defines, record.needs
        view = [record.view.kind, record.view.message], record.view.defines, record.view.needs
        kind, fields = MODULE, [*map(_join, lists), record.source, *map(_join, view)]
        fields += [] if record.options is None else [_join(record.options)]
    elif isinstance(record, NativeRecord):
        kind, fields = NATIVE, [os.fsencode(record.name), bytes([record.archived]), record.data]
    else:
        lists = [record.directory, record.output], record.flags, record.libraries, [str(key) for key in record.order]
        kind, fields = LINK, [*map(_join, lists)]
        fields += [_join([str(word) for edit in record.edits for word in edit])] * bool(record.edits)
    payload = b"".join(len(field).to_bytes(8, "little") + field for field in fields)
    return Note(kind, FORMAT + zlib.compress(payload, COMPRESSION_LEVEL))


def decode(note: Note, origin: str) -> Record:
    if note.body[:1] not in (FORMAT, _FIRST_FORMAT) or note.kind not in (MODULE, NATIVE, LINK, SPARE):
        raise BridgeError(
            f"{origin} was built by another version of carve-cc",
            "Rebuild it, for example: make clean && make CC=carve-cc",
        )
    try:
        return _from_fields(note.kind, _fields(zlib.decompress(note.body[1:])))
    except (zlib.error, ValueError) as error:
        raise DamagedError(origin, "a record of carve-cc cannot be read") from error


def has_notes(elf: Elf) -> bool:
    return bool(elf.named(OBJECT_SECTION, LINK_SECTION))


def read_notes(elf: Elf) -> list[Note]:
    header = struct.Struct(elf.byte_order + "III8s")
    notes = []
    for section in elf.named(OBJECT_SECTION, LINK_SECTION):
        data, at = elf.content(section), 0
        while at < len(data):
            start = at + header.size
            _, size, kind, owner = header.unpack(data[at:start].ljust(header.size, b"\0"))
            if owner != OWNER or start + size > len(data):
                raise DamagedError(elf.name, "a record of carve-cc is cut short")
            notes.append(Note(kind, data[start : start + size]))
            at = start + size + -size % 4
    return notes


def write_notes(elf: Elf, path: str, section: str, notes: list[Note]) -> None:
    header = struct.Struct(elf.byte_order + "III8s")
    packed = (header.pack(OWNER_SIZE, len(n.body), n.kind, OWNER) + n.body + bytes(-len(n.body) % 4) for n in notes)
    elf.add_notes(path, section, b"".join(packed))


def _from_fields(kind: int, fields: list[bytes]) -> Record:
    if kind in (MODULE, SPARE):
        paths, flags, defines, needs, source, *later = fields
        file, directory = _split(paths)
        module = ModuleRecord(file, directory, source, _split(flags), _view_of(later[:3]))
        module.options = next(map(_split, later[3:]), None)
        module.defines, module.needs = _split(defines), _split(needs)
        return module
    if kind == NATIVE:
        name, archived, data = fields
        return NativeRecord(os.fsdecode(name), data, any(archived))
    paths, flags, libraries, order, *later = fields
    directory, output = _split(paths)
    link = LinkRecord(directory, output, _split(flags), _split(libraries), [int(key) for key in _split(order)])
    edits = _split(b"".join(later))
    link.edits = list(zip(map(int, edits[::3]), edits[1::3], edits[2::3], strict=True))
    return link


def _view_of(fields: list[bytes]) -> View:
    if not fields:
        return View(View.OLD)
    (kind, message), defines, needs = map(_split, fields)
    return View(kind, message, (defines, needs))


def _fields(payload: bytes) -> list[bytes]:
    fields, at = [], 0
    while at < len(payload):
        start = at + 8
        at = start + int.from_bytes(payload[at:start], "little")
        fields.append(payload[start:at])
    if at != len(payload):
        raise ValueError("the last field is cut short")
    return fields


def _join(words: list[str]) -> bytes:
    return b"".join(os.fsencode(word) + b"\0" for word in words)


def _split(field: bytes) -> list[str]:
    return os.fsdecode(field).split("\0")[:-1]
