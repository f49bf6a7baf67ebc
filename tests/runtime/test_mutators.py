"""How the campaign's mutator chooses entries, edits words and spells them. Called directly, and seeded."""

import ctypes
import re
from collections import Counter

import pytest
from mutator_support import Entry, Size

from bridge.system.messages import joined

CHARACTERS = [bytes([code]) for code in (*range(ord(" "), ord("~") + 1), ord("\n"))]
LONGEST_SPELLING = 23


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
    for edge in (0, 34, 64, 127, 130, 139):
        mutator.run(b"%d" % edge, [edge])
    assert set(map(int, mutator.favored())) == {0, 34, 130, 139}


def test_an_entry_takes_an_edge_over_only_if_it_is_an_eighth_cheaper(mutator):
    mutator.run(b"first", [3], ticks=800)
    mutator.run(b"close", [3], ticks=700)
    mutator.run(b"long" * 50, [3], ticks=100)
    mutator.run(b"wrong", [3], ticks=200, accepted=False)
    assert set(mutator.favored()) == {b"first"}
    mutator.run(b"cheap", [3], ticks=699)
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


def test_only_the_first_entry_to_take_an_edge_is_a_find(mutator):
    assert [mutator.run(b"x", edges, ticks) for edges, ticks in (([1], 900), ([1], 1), ([1, 2], 900))] == [
        True,
        False,
        True,
    ]


def test_most_choices_go_to_the_edges_in_focus(start):
    mutator = start(1, focus=[(2, 4)])
    for edge in (*range(11), 3, 3, 3):
        mutator.run(b"%d" % edge, [edge])
    chosen = mutator.favored()
    assert chosen[b"2"] + chosen[b"3"] > 0.7 * chosen.total() and len(chosen) == 11


@pytest.mark.parametrize("edge", [3, 20, 139])
def test_an_entry_is_novel_if_it_takes_an_edge_a_level_more_often(mutator, edge):
    mutator.c.carve_novelty_init()
    counters, novel = mutator.counters, []
    for count in (*range(256), 5, 1):
        counters[edge] = counters[70] = count
        novel += [count] * mutator.c.carve_novelty_note(mutator.c.carve_counters_take())
        assert counters[edge] == 0
    assert novel == [1, 2, 3, 4, 8, 16, 32, 128]


def test_the_way_that_finds_gets_most_of_the_time_and_each_usable_one_some(mutator):
    shares, spent = ctypes.create_string_buffer(1024), Counter()
    for _ in range(20_000):
        way = mutator.c.carve_shares_choose(shares, 0b10111)
        mutator.c.carve_shares_add(shares, Size(way), ctypes.c_double(0.001), ctypes.c_double(0.05 * (way == 2)))
        spent[way] += 1
    assert (
        spent.keys() == {0, 1, 2, 4} and spent[2] > 0.5 * spent.total() and min(spent.values()) > 0.05 * spent.total()
    )


def test_messages_are_dropped_repeated_moved_split_and_borrowed(mutator):
    made = set(mutator.edits(joined([b"ab", b"c"]), joined([b"new"]), by="carve_edit_messages"))
    wanted = ([b"c"], [b"ab", b"c", b"c"], [b"c", b"ab"], [b"a", b"b", b"c"], [b"ab", b"new", b"c"])
    assert made >= set(map(joined, wanted))
