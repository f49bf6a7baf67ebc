"""Picks the archive members that the linker left out, but that a variant may need.

When every call of a C99 inline function was inlined, nothing asks for the member with its external definition. A
variant inlines differently, and does. It also has the code that a source keeps for AddressSanitizer. The choice here is
cheap and generous; references.py narrows it down.
"""

import os
import re
from collections import Counter

from bridge.toolchain.cc import records
from bridge.toolchain.cc.records import ModuleRecord, Note
from bridge.toolchain.elf import SHT_DYNSYM, STB_LOCAL, Elf

_WORDS_ONLY = bytes(byte if chr(byte).isalnum() or byte in b"_$" or byte > 127 else ord(" ") for byte in range(256))
# extern int open64(const char *, int) __asm__("open");
_ASSEMBLER_NAME = re.compile(rb'asm_*\s*\((?:\s*"")*\s*"(\w+)"')


def choose_spares(linked: Elf, notes: list[Note], members: list[Elf]) -> list[Note]:
    """`notes` are those of `linked`; `members` come from its archives, whether the linker took them or not."""
    taken = {note.body for note in notes}
    offers: dict[str, list[Note]] = {}
    added: dict[str, list[Note]] = {}
    for member in members:
        unused = [note for note in records.read_notes(member) if note.kind == records.MODULE and note.body not in taken]
        for name in records.global_names(member)[0] if unused else ():
            offers.setdefault(name, unused)
        for name in (name for module in _modules(unused, member.name) for name in module.added_defines):
            added.setdefault(name, unused)
    if not offers and not added:
        return []

    pending = _modules(notes, linked.name)
    for name in settled_names(linked, pending):
        offers.pop(name, None)
    # The same name can have one definition for the ordinary build, and another for ASan.
    for name, unused in added.items():
        offers[name] = offers.get(name, []) + unused
    chosen: dict[bytes, None] = {}
    while pending and offers:
        for name in sorted(_mentions(pending.pop()) & offers.keys()):
            new = [note for note in offers.pop(name) if note.body not in chosen]
            chosen.update((note.body, None) for note in new)
            pending += _modules(new, linked.name)
    return [Note(records.SPARE, body) for body in chosen]


def settled_names(linked: Elf, modules: list[ModuleRecord]) -> set[str]:
    """The names that the real link resolved, and that a spare must therefore not take over."""
    names = {symbol.name for symbol in (*linked.symbols(), *linked.symbols(SHT_DYNSYM)) if symbol.binding != STB_LOCAL}
    return names.union(*(module.defines for module in modules), *(module.needs for module in modules))


def _modules(notes: list[Note], origin: str) -> list[ModuleRecord]:
    decoded = (records.decode(note, origin) for note in notes if note.kind == records.MODULE)
    return [record for record in decoded if isinstance(record, ModuleRecord)]


def _mentions(module: ModuleRecord) -> set[str]:
    """A name that is used occurs twice at least: once where it is declared."""
    counts = Counter(module.source.translate(_WORDS_ONLY).split())
    words = [word for word, count in counts.items() if count > 1] + _ASSEMBLER_NAME.findall(module.source)
    return {*map(os.fsdecode, words), *module.needs}
