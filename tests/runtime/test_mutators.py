"""The parts of the campaign's mutator, called directly and seeded."""

import ctypes
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from bridge.resources import RUNTIME
from bridge.toolchain.clang import find_clang

PARTS = ("base/base.c", "base/random.c", "mutator/text.c", "mutator/spelling.c", "mutator/favored.c")
CHARACTERS = [bytes([code]) for code in (*range(ord(" "), ord("~") + 1), ord("\n"))]
LONGEST_SPELLING = 23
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


class Mutator:
    def __init__(self, library, seed):
        self.c = c = ctypes.CDLL(str(library))
        c.carve_is_text.restype = c.carve_spelling_next.restype = ctypes.c_bool
        c.carve_favored_choose.restype = c.carve_spelling_any.restype = Entry
        c.carve_random_below.restype = Size
        c.carve_base_init()
        c.carve_random_add_seed(ctypes.c_uint64(seed))
        c.carve_favored_init()

    def edits(self, text, other, room=200, count=3000):
        for _ in range(count):
            entry, donor = Entry.of(text, room), Entry.of(other, len(other))
            self.c.carve_edit_text(ctypes.byref(entry), ctypes.byref(donor))
            assert entry.stayed_in_its_room() and donor.read() == other
            yield entry.read()

    def run(self, data, edges, ticks=100):
        counters = (ctypes.c_uint8 * 40).in_dll(self.c, "counters")
        counters[:] = [edge in edges for edge in range(len(counters))]
        self.c.carve_favored_note(data, Size(len(data)), ctypes.c_uint64(ticks))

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


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("mutator") / "mutator.so"
    sources = [Path(__file__).with_name("mutator_driver.c"), *(RUNTIME / part for part in PARTS)]
    flags = ["-std=gnu11", "-D_GNU_SOURCE", "-O1", "-shared", "-fPIC", "-I", RUNTIME]
    subprocess.run([find_clang().path, *flags, *sources, "-ldl", "-o", path], check=True)
    return path


@pytest.fixture
def start(library, tmp_path_factory):
    """Each copy of the library has a state of its own."""
    return lambda seed: Mutator(shutil.copy(library, tmp_path_factory.mktemp("copy")), seed)


@pytest.fixture
def mutator(start):
    return start(1)


def test_a_draw_is_even_below_its_bound(mutator):
    counts = Counter(mutator.c.carve_random_below(Size(6)) for _ in range(6000))
    assert sorted(counts) == list(range(6)) and all(900 < count < 1100 for count in counts.values())
    assert mutator.c.carve_random_below(Size(0)) == 0


def test_the_seed_decides_the_edits(start):
    first, again, other = (list(start(seed).edits(b"one two\n", b"three\n", count=50)) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("data", "is_text"),
    [
        (b"", True),
        (b"\tlet x = ~1;\r\n", True),
        (b"abc\xff" * 8, True),
        (b"\0bc\xff" + b"abc\xff" * 7, False),
        (b"a" * 32 + b"\0" * 100, True),
        (b"\x7f" * 4, False),
    ],
)
def test_an_entry_is_text_if_three_quarters_of_its_start_are(mutator, data, is_text):
    assert mutator.c.carve_is_text(ctypes.byref(Entry.of(data, len(data)))) is is_text


@pytest.mark.parametrize("text", [b"", b"x", b"\n\n", b"one two\nthree"])
@pytest.mark.parametrize("spare", [0, 1, 5])
def test_an_edit_may_fill_the_room_but_not_pass_it(mutator, text, spare):
    room = len(text) + spare
    assert max(map(len, mutator.edits(text, b"a_rather_long_word, and more\n", room, count=500))) == room
    assert max(map(len, mutator.edits(text, b"", room, count=500))) <= room


def test_each_kind_of_edit_comes(mutator):
    results = set(mutator.edits(b"AA BB\nCC\n", b"XX+YY\n"))
    kinds = {
        "a letter added": rb"AA BB[a-z]\nCC\n",
        "a letter changed": rb"AA B[a-z]\nCC\n",
        "a sign added": rb"AA [!-/]BB\nCC\n",
        "a sign for a word": rb"AA [!-/]\nCC\n",
        "a word for a word": rb"AA YY\nCC\n",
        "several tokens within a line": rb"(?s).*XX\+YY[^\n].*",
        "tokens dropped": rb"AA\nCC\n",
        "a line added": rb"AA BB\nXX\+YY\nCC\n",
        "a line for a line": rb"XX\+YY\nCC\n",
        "one line kept": rb"CC\n",
    }
    assert [kind for kind, form in kinds.items() if not any(re.fullmatch(form, result) for result in results)] == []


def test_the_words_of_the_other_entry_arrive_whole(mutator):
    pieces = {piece for result in mutator.edits(b"- -\n", b"ABC_12 DEF\n") for piece in re.findall(rb"\w\w+", result)}
    assert pieces == {b"ABC_12", b"DEF"}


def test_spelling_starts_with_each_character_alone_and_after_a_blank(mutator):
    assert sorted(mutator.spellings()) == sorted(stem + last for stem in (b"", b" ") for last in CHARACTERS)
    assert list(mutator.spellings()) == []


def test_a_keyword_is_spelled_out_by_the_cells_that_its_letters_read(mutator):
    keyword, tried = b"sqrt(", 0
    for spelling in mutator.spellings():
        tried += 1
        mutator.lex(spelling, [1000 * size for size in range(1, 6) if spelling.startswith(keyword[:size])])
    assert mutator.stems() == {b" ", *(keyword[:size] for size in range(6))}
    assert tried == 7 * len(CHARACTERS)


def test_a_long_input_is_no_spelling_and_takes_no_cell_from_one(mutator):
    mutator.lex(b"x" * (LONGEST_SPELLING + 1), [7, 8])
    mutator.lex(b"no cell", [])
    mutator.lex(b"y" * LONGEST_SPELLING, [7])
    mutator.lex(b"again", [7])
    assert mutator.stems() == {b"", b" ", b"y" * LONGEST_SPELLING}


def test_a_spelling_is_cut_to_the_room(mutator):
    mutator.lex(b"abcdef", [1])
    assert {b"ab" + last for last in CHARACTERS} <= set(mutator.spellings(room=3))


def test_the_edges_that_the_unit_can_reach_have_favored_entries_and_no_others(mutator):
    assert set(mutator.favored()) == {b""}
    for edge in range(40):
        mutator.run(b"%d" % edge, [edge])
    assert set(map(int, mutator.favored())) == {*range(11), *range(16, 35)}


def test_an_entry_takes_an_edge_over_only_if_it_is_an_eighth_cheaper(mutator):
    mutator.run(b"first", [3], ticks=780)  # with four ticks for each byte, it costs 800
    mutator.run(b"close", [3], ticks=680)
    mutator.run(b"long" * 50, [3], ticks=1)
    assert set(mutator.favored()) == {b"first"}
    mutator.run(b"cheap", [3], ticks=679)
    assert set(mutator.favored()) == {b"cheap"}


def test_an_entry_stays_favored_for_the_edges_that_it_has_not_lost(mutator):
    mutator.run(b"wide", [1, 2], ticks=1000)
    mutator.run(b"quick", [1], ticks=10)
    assert set(mutator.favored()) == {b"wide", b"quick"}


def test_the_entry_of_a_rare_edge_is_chosen_most(mutator):
    for _ in range(100):
        mutator.run(b"common", range(7))
    mutator.run(b"rare", [20])
    chosen = mutator.favored()
    assert chosen[b"rare"] > 2 * chosen[b"common"] > 0
