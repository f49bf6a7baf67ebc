"""The little of ELF that carve-cc needs: sections, symbols, dynamic entries, and adding one section.

carve-cc runs once for each file of a build, and importing a full ELF library would take longer than most compiles.
"""

import mmap
import os
import struct

from bridge.errors import BridgeError

MAGIC = b"\x7fELF"
ET_REL, ET_DYN = 1, 3
SHT_SYMTAB, SHT_DYNAMIC, SHT_NOTE, SHT_DYNSYM = 2, 6, 7, 11
SHN_UNDEF, SHN_LORESERVE, SHN_COMMON, SHN_XINDEX = 0, 0xFF00, 0xFFF2, 0xFFFF
STB_LOCAL, STB_GLOBAL, STB_WEAK = 0, 1, 2
STT_OBJECT, STT_FUNC, STT_FILE, STT_TLS = 1, 2, 4, 6
STV_HIDDEN, STV_PROTECTED = 2, 3
SHF_EXECINSTR = 4
DT_NEEDED, DT_RPATH, DT_RUNPATH = 1, 15, 29
DT_SYMBOLIC, DT_FLAGS, DF_SYMBOLIC = 16, 30, 2

Buffer = bytes | mmap.mmap


class DamagedError(BridgeError):
    """A file does not hold what its own headers promise."""

    def __init__(self, name: str, what: str) -> None:
        super().__init__(f"{name} is damaged: {what}", "Rebuild it, for example: make clean && make CC=carve-cc")


class Section:
    __slots__ = ("is_code", "kind", "link", "name_offset", "offset", "size")

    def __init__(self, fields: tuple[int, ...]) -> None:
        self.name_offset, self.kind, _, _, self.offset, self.size, self.link = fields[:7]
        self.is_code = bool(fields[2] & SHF_EXECINSTR)


class Symbol:
    __slots__ = ("binding", "hidden", "info_offset", "kind", "name", "protected", "section", "size")

    def __init__(self, name: str, fields: tuple[int, ...], info_offset: int) -> None:
        info, visibility, self.section, self.size = fields
        self.name = name
        self.binding, self.kind = divmod(info, 16)
        self.hidden = visibility % 4 == STV_HIDDEN
        self.protected = visibility % 4 == STV_PROTECTED
        self.info_offset = info_offset

    @property
    def defined(self) -> bool:
        return self.section != SHN_UNDEF

    @property
    def strong(self) -> bool:
        """Whether a second definition of this name would be a link error."""
        return self.binding == STB_GLOBAL and self.section not in (SHN_UNDEF, SHN_COMMON)


class Elf:
    """A view of one ELF file of any class and byte order. `name` is for messages."""

    def __init__(self, data: Buffer, name: str) -> None:
        self.data = data
        self.name = name
        self._wide = data[4:5] == b"\x02"
        self.byte_order = ">" if data[5:6] == b"\x02" else "<"
        self._header = self._layout("16sHHIWWWIHHHHHH")
        self._section_header = self._layout("IIWWWWIIWW")
        header = self._header.unpack(self._slice(0, self._header.size))
        self.kind: int = header[1]
        self.machine: tuple[int, int] = header[2], 64 if self._wide else 32  # with the bits of an address
        self._table_offset: int = header[6]
        self.sections = self._read_sections(count=header[12])
        self._names_index: int = self.sections[0].link if header[13] == SHN_XINDEX and self.sections else header[13]
        self._names = self._strings(self._names_index) if self.sections else b""

    def content(self, section: Section) -> bytes:
        return self._slice(section.offset, section.size)

    def named(self, *names: str) -> list[Section]:
        wanted = tuple(name.encode() + b"\0" for name in names)
        return [section for section in self.sections if self._names.startswith(wanted, section.name_offset)]

    def section_names(self) -> list[str]:
        return [_string_at(self._names, section.name_offset) for section in self.sections]

    def symbols(self, table_kind: int = SHT_SYMTAB) -> list[Symbol]:
        layout = self._layout("IBBH8xQ" if self._wide else "I4xIBBH")
        info_offset = 4 if self._wide else 12
        symbols = []
        for table in self._of_kind(table_kind):
            names = self._strings(table.link)
            for index, row in enumerate(self._rows(table, layout)):
                if row[0]:
                    fields = row[1:] if self._wide else (*row[2:], row[1])
                    place = table.offset + index * layout.size + info_offset
                    symbols.append(Symbol(_string_at(names, row[0]), fields, place))
        return symbols

    def dynamic_strings(self, *tags: int) -> list[str]:
        """The values of dynamic entries such as DT_NEEDED."""
        values = []
        for table in self._of_kind(SHT_DYNAMIC):
            names = self._strings(table.link)
            values += [_string_at(names, at) for tag, at in self._rows(table, self._layout("WW")) if tag in tags]
        return values

    @property
    def is_symbolic(self) -> bool:
        """Whether it was linked with -Bsymbolic."""
        rows = (row for table in self._of_kind(SHT_DYNAMIC) for row in self._rows(table, self._layout("WW")))
        return any(tag == DT_SYMBOLIC or (tag == DT_FLAGS and value & DF_SYMBOLIC) for tag, value in rows)

    def add_notes(self, path: str, name: str, notes: bytes) -> None:
        """Give `path`, the file that this view shows, one more section, which is not loaded at run time.

        Nothing moves: the content, a longer name table and a longer section table go at the end, and the file
        header is switched over last. Linkers never garbage-collect a note section, and strip keeps it.
        """
        layout, count = self._section_header, len(self.sections)
        notes_offset = _align(len(self.data))
        names_offset = notes_offset + len(notes)
        names = self._names + name.encode() + b"\0"
        table_offset = _align(names_offset + len(names))

        rows = [list(row) for row in layout.iter_unpack(self._slice(self._table_offset, count * layout.size))]
        rows[self._names_index][4:6] = names_offset, len(names)
        rows.append([len(self._names), SHT_NOTE, 0, 0, notes_offset, len(notes), 0, 0, 4, 0])
        header = list(self._header.unpack(self._slice(0, self._header.size)))
        header[6] = table_offset
        header[12], rows[0][5] = (len(rows), 0) if len(rows) < SHN_LORESERVE else (0, len(rows))

        with open(path, "r+b") as file:
            file.seek(notes_offset)
            file.write(notes + names)
            file.seek(table_offset)
            file.write(b"".join(layout.pack(*row) for row in rows))
            file.seek(0)
            file.write(self._header.pack(*header))

    def weakened(self, names: set[str]) -> bytes:
        """This object, with its definitions of `names` giving way to any other."""
        data = bytearray(self.data)
        for symbol in self.symbols():
            if symbol.strong and symbol.name in names:
                data[symbol.info_offset] = STB_WEAK * 16 + symbol.kind
        return bytes(data)

    def _layout(self, fields: str) -> struct.Struct:
        """A struct format in which W stands for a word of this file's class."""
        return struct.Struct(self.byte_order + fields.replace("W", "Q" if self._wide else "I"))

    def _read_sections(self, count: int) -> list[Section]:
        if not self._table_offset:
            return []
        layout = self._section_header
        count = count or Section(layout.unpack(self._slice(self._table_offset, layout.size))).size
        return [Section(row) for row in layout.iter_unpack(self._slice(self._table_offset, count * layout.size))]

    def _of_kind(self, kind: int) -> list[Section]:
        return [section for section in self.sections if section.kind == kind]

    def _rows(self, table: Section, layout: struct.Struct) -> list[tuple[int, ...]]:
        return list(layout.iter_unpack(self._slice(table.offset, table.size - table.size % layout.size)))

    def _strings(self, index: int) -> bytes:
        if index >= len(self.sections):
            raise DamagedError(self.name, "a string table is missing")
        return self.content(self.sections[index])

    def _slice(self, offset: int, size: int) -> bytes:
        if offset + size > len(self.data):
            raise DamagedError(self.name, "it ends too early")
        return self.data[offset : offset + size]


def map_file(path: str) -> Buffer:
    """The content of a regular file, read on demand. Anything else, or a file that cannot be read, is empty."""
    if not os.path.isfile(path):
        return b""
    try:
        with open(path, "rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):
        return b""


def parse_elf(data: Buffer, name: str) -> Elf | None:
    return Elf(data, name) if data[:4] == MAGIC else None


def open_elf(path: str) -> Elf | None:
    return parse_elf(map_file(path), path)


def _string_at(table: bytes, offset: int) -> str:
    return os.fsdecode(table[offset : max(table.find(b"\0", offset), 0)])


def _align(offset: int) -> int:
    return offset + -offset % 8
