"""The parts of the campaign's mutator as a library, to be called directly."""

import ctypes
import subprocess
from collections import Counter
from pathlib import Path

from bridge.resources import RUNTIME
from bridge.system.wire import pack
from bridge.toolchain.clang import find_clang
from bridge.toolchain.runtime import mutator_sources

PARTS = (
    "base/base.c",
    "base/random.c",
    "engines/counters.c",
    "engines/entry.c",
    "engines/stretch.c",
    *(part for part in mutator_sources() if part not in ("mutator/mutator.c", "mutator/custom.c")),
)
FENCE = b"\xa5" * 16
Size = ctypes.c_size_t


class Entry(ctypes.Structure):
    _fields_ = (("data", ctypes.c_void_p), ("size", Size), ("room", Size))

    @classmethod
    def of(cls, data, room):
        memory = ctypes.create_string_buffer(FENCE + data.ljust(room, b"\0") + FENCE)
        entry = cls(ctypes.addressof(memory) + len(FENCE), len(data), room)
        entry.memory = memory
        return entry

    def read(self):
        return ctypes.string_at(self.data, self.size)

    def stayed_in_its_room(self):
        return self.size <= self.room and self.memory.raw.startswith(FENCE) and self.memory.raw[:-1].endswith(FENCE)


class Blocks(ctypes.Structure):
    _fields_ = (("items", ctypes.c_void_p), ("end", ctypes.c_void_p))


class Mutator:
    def __init__(self, library, seed, focus=()):
        self.c = c = ctypes.CDLL(str(library))
        for name in ("is_text", "spelling_next", "boundaries_step", "novelty_note", "operands_repair"):
            getattr(c, f"carve_{name}").restype = ctypes.c_bool
        c.carve_favored_note.restype = c.carve_favored_choose.restype = c.carve_spelling_any.restype = Entry
        c.carve_random_below.restype = Size
        c.carve_counters_take.restype = Blocks
        c.carve_base_init()
        c.init_counters()
        self.counters = (ctypes.c_uint8 * 140).in_dll(c, "counters")
        c.carve_random_add_seed(ctypes.c_uint64(seed))
        self.tries, self._kept = ctypes.create_string_buffer(1 << 16), []
        c.carve_favored_init(self.wire(len(focus), *(end for edges in focus for end in edges)))

    def wire(self, *items):
        self._kept.append(ctypes.create_string_buffer(data := bytes(pack(*items))))
        return (Size * 2)(ctypes.addressof(self._kept[-1]), len(data))

    def load_keys(self, *tables, columns=()):
        names = (item for table in tables for item in (len(table), *table))
        self.c.carve_keys_load(self.wire(len(tables), *names, len(columns), *sum(columns, ())), self.tries)

    def edits(self, text, other=b"", room=200, count=3000, by="carve_edit_text"):
        for _ in range(count):
            entry, donor = Entry.of(text, room), Entry.of(other, len(other))
            getattr(self.c, by)(ctypes.byref(entry), ctypes.byref(donor))
            assert entry.stayed_in_its_room() and donor.read() == other
            yield entry.read()

    def run(self, data, edges, ticks=100, accepted=True):
        self.counters[:] = [edge in edges for edge in range(len(self.counters))]
        taken = self.c.carve_counters_take()
        return bool(self.c.carve_favored_note(data, Size(len(data)), taken, ctypes.c_uint64(ticks), accepted).data)

    def favored(self):
        return Counter(self.c.carve_favored_choose().read() for _ in range(3000))

    def lex(self, data, cells):
        self.c.carve_spelling_expect(Size(len(data)))
        for cell in cells:
            (ctypes.c_uint8 * (cell + 1)).in_dll(self.c, "carve_table_cells")[cell] = 1
        self.c.carve_spelling_note(data, Size(len(data)))

    def spellings(self, room=64):
        entry = Entry.of(b"", room)
        while self.c.carve_spelling_next(ctypes.byref(entry)):
            assert entry.stayed_in_its_room()
            yield entry.read()

    def stems(self):
        return {self.c.carve_spelling_any().read() for _ in range(500)}


def build_library(path):
    sources = [Path(__file__).with_name("mutator_driver.c"), *(RUNTIME / part for part in PARTS)]
    flags = ["-std=gnu11", "-D_GNU_SOURCE", "-O1", "-shared", "-fPIC", "-I", RUNTIME]
    subprocess.run([find_clang().path, *flags, *sources, "-ldl", "-o", path], check=True)
    return path
