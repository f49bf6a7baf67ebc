"""The mutator's edits by syntax, keys, comparisons, fields and boundaries. Called directly, and seeded."""

import ctypes
import random
import re
import struct
import zlib
from itertools import combinations, count, takewhile

import pytest
from mutator_support import Entry, Size

from bridge.engines.guide.fields import Count, Field, FieldKind
from bridge.engines.guide.guide import field_row
from bridge.system.wire import pack_list

TAG_COLUMNS = [(0, 0, 12, 2, False), (0, 2, 12, 2, False), (0, 4, 12, 8, True)]


def is_balanced(text):
    bare = re.sub(rb"[^][(){}]", b"", text)
    while (shorter := re.sub(rb"\(\)|\[\]|\{\}", b"", bare)) != bare:
        bare = shorter
    return not bare


def test_edits_of_syntax_nearly_always_keep_the_brackets_and_each_kind_comes(mutator):
    mutator.load_keys([b"f", b"for"])
    results = list(mutator.edits(b"f(a, 7)\n", b"m.g(x[i]) * 2\n", room=5000, count=20_000, by="carve_edit_syntax"))
    assert sum(map(is_balanced, results)) > 0.98 * len(results)
    kinds = [
        b"f(m.g(x[i]), 7)\n",
        b"f(a, 2147483647)\n",
        b"f(a, 7,x[i])\n",
        b"f(a)\n",
        b"m.g(f(a, 7))\n",
        b"f(a*2, 7)\n",
    ]
    assert [kind for kind in kinds if kind not in results] == []
    assert any(re.fullmatch(rb"for\([^;]+;[^;]+;[^;]+\).+\n", result) for result in results)


@pytest.mark.parametrize("by", ["carve_edit_syntax", "carve_keys_edit", "carve_fields_edit", "carve_operands_edit"])
def test_an_edit_of_any_bytes_stays_in_its_room(mutator, by):
    rng = random.Random(1)
    mutator.load_keys([b"a", b"a.b", b"long_name"], columns=TAG_COLUMNS)
    counts = (Count(0, 1, False, 3, 0), Count(-9, 4, True, 0, 1))
    fields = [
        Field(kind, 2, 4, b"a(", True, b")", Count(1, 1, False, 40, 1), counts, (b"long value",)) for kind in FieldKind
    ]
    mutator.c.carve_fields_load(mutator.wire(pack_list(map(field_row, fields))))
    observe_base(mutator, b"", (1, 0, 4, True), (ord("a"), 70_000, 8, False), (1000, 1, 4, True))
    for _ in range(1500):
        sizes = (rng.choice((0, 1, 2, 5, 30, 1500)) for _ in range(2))
        text, other = (bytes(rng.choices(b"a(.b1)[]<>\"'\\,;\n \0+\xff", k=size)) for size in sizes)
        room = len(text) + rng.choice((0, 1, 9))
        assert all(len(result) <= room for result in mutator.edits(text, other, room, 4, by))


def test_a_key_is_replaced_by_each_key_of_its_table_and_its_qualifier_with_it(mutator):
    members = [b"rep", *(b"m%d" % number for number in range(500))]
    mutator.load_keys([b"string", b"math"], members, [b"UTF-8", b"ISO-8859-1"])
    results = set(mutator.edits(b"x = string.rep('utf-8')", count=40_000, by="carve_keys_edit"))
    assert {b"x = math.%s('utf-8')" % member for member in members} < results
    assert b"x = string.rep('ISO-8859-1')" in results


def test_a_name_in_an_array_of_structs_is_a_key_too(mutator):
    mutator.load_keys(columns=TAG_COLUMNS)
    results = set(mutator.edits(b"<tall>", count=200, by="carve_keys_edit"))
    assert results == {b"<wide>", b"<tall>", b"<exif>", b"<position>"}


def compare(mutator, place, left, right, size, is_constant, *cases):
    listed = (ctypes.c_uint64 * len(cases))(*cases) if cases else None
    mutator.cases = listed or getattr(mutator, "cases", None)
    mutator.c.compare(*map(ctypes.c_uint64, (place, left, right)), size, is_constant, listed, len(cases))


def observe_base(mutator, base, *comparisons):
    mutator.c.carve_operands_init(mutator.tries)
    mutator.c.carve_operands_expect_base()
    for place, comparison in enumerate(comparisons):
        compare(mutator, place, *comparison)
    mutator.c.carve_operands_note_base(ctypes.byref(Entry.of(base, len(base))), True)


@pytest.mark.parametrize(
    ("base", "comparison", "wanted"),
    [
        (b"\xff\xfe\x34\x12\xfd", (0xBEEF, 0x1234, 4, True), b"\xff\xfe\xef\xbe\xfd"),
        (b"\xff\xfe\x12\x34\x56\x78", (0x12345678, 0xCAFEF00D, 8, False), b"\xff\xfe\xca\xfe\xf0\x0d"),
        (b"\xfe\x80\xfd", (0x7F, 0xFFFFFF80, 4, True), b"\xfe\x7f\xfd"),
        (b"size 4711;", (-90210 % (1 << 32), 4711, 4, True), b"size -90210;"),
        (b"%d", (ord("d"), ord("d"), 4, True, ord("q"), ord("d")), b"%q"),
        (b"<!", (ord("E"), 0, 1, True), b"<!E"),
        (b"\xff\1\1\xfe", (0x101, 0x100, 4, False), b"\xff\x25\x88\xfe"),
    ],
    ids=["narrowed", "big-endian", "sign", "decimal", "switch", "at the end", "row of a table"],
)
def test_an_operand_is_replaced_where_it_stands(mutator, base, comparison, wanted):
    mutator.load_keys(columns=TAG_COLUMNS)
    observe_base(mutator, base, comparison)
    assert wanted in mutator.edits(base, count=300, by="carve_operands_edit")


def test_a_string_that_was_compared_is_replaced_or_the_wanted_one_is_brought_to_its_place(mutator):
    base = b"..head and LIST with its body"
    mutator.c.carve_strings_init(mutator.tries)
    mutator.c.carve_strings_expect_base()
    for left, right in ((b"head", b"LIST"), (b"longer", b"and"), (b"not", b"there")):
        mutator.c.compare_strings(left, ctypes.c_size_t(len(left)), right, ctypes.c_size_t(len(right)))
    mutator.c.carve_strings_note_base(ctypes.byref(Entry.of(base, len(base))))
    assert set(mutator.edits(base, by="carve_strings_edit")) == {
        base,
        b"..LIST and LIST with its body",
        b"..LIST with its body",
        b"..head and head with its body",
        b"..head longer LIST with its body",
    }


def test_the_letter_of_a_keyword_that_has_failed_is_found_behind_those_that_have_matched(mutator):
    mutator.load_keys()
    base = b"x" * 40 + b"<!Ex" + b"x" * 40
    observe_base(mutator, base, *((letter, letter, 1, True) for letter in b"<!E"), (ord("N"), ord("x"), 1, True))
    assert sum(b"<!EN" in result for result in mutator.edits(base, count=40, by="carve_operands_edit")) > 10


def test_a_checksum_that_a_mutant_fails_is_repaired(mutator):
    def framed(payload, checked):
        return payload + struct.pack(">I", zlib.crc32(checked))

    mutator.load_keys()
    observe_base(mutator, framed(b"old", b"old"), (zlib.crc32(b"old"), zlib.crc32(b"old"), 4, False), (1, 2, 4, False))
    mutant = Entry.of(framed(b"newer", b"old"), 20)
    for place, is_repaired in ((1, False), (0, True)):
        mutator.c.carve_operands_expect_mutant()
        compare(mutator, place, zlib.crc32(b"newer"), zlib.crc32(b"old"), 4, False)
        assert mutator.c.carve_operands_repair(ctypes.byref(mutant)) is is_repaired
    assert mutant.read() == framed(b"newer", b"newer")


def field_edits(mutator, field, entry, other=b""):
    mutator.load_keys(columns=TAG_COLUMNS)
    mutator.c.carve_fields_load(mutator.wire(pack_list([field_row(field)])))
    return set(mutator.edits(entry, other, count=2000, by="carve_fields_edit"))


def test_a_field_is_found_again_in_an_entry_that_has_shifted(mutator):
    results = field_edits(mutator, Field(FieldKind.INTEGER, 4, 2, b"TAG=", True), b"......TAG=\1\1..")
    assert all(re.fullmatch(rb"(?s)\.{6}TAG=..\.\.", result) for result in results)
    assert {b"\xff\xff", b"\x80\0", b"\1\2", b"\x87\x69"} < {result[10:12] for result in results}


def test_a_string_gets_useful_values_and_its_lengths_follow(mutator):
    def framed(value):
        return struct.pack("<HB", len(value) + 2, len(value)) + value + b"$"

    inner, outer = Count(2, 1, False, 3, 1), Count(0, 2, False, 5, 1)
    field = Field(FieldKind.BYTES, 3, 3, b"", sizer=inner, counts=(outer, inner), values=(b"useful",))
    assert field_edits(mutator, field, framed(b"grown")) == {framed(b"useful"), framed(b"grown+")}


def test_records_are_repeated_dropped_swapped_and_taken_from_others_and_their_count_follows(mutator):
    def table(names):
        return b"N" + bytes([len(names)]) + b"".join(b"%c.." % name for name in names) + b"end"

    field = Field(FieldKind.RECORDS, 2, 3, b"N\3", counts=(Count(1, 1, False, 3, 0),))
    results = field_edits(mutator, field, table(b"abc"), table(b"xyz"))
    assert all(result == table(result[2:-3:3]) for result in results)
    assert set(map(table, (b"ac", b"abbc", b"bac", b"acb", b"axbc", b"abz"))) < results


def test_the_sweep_gives_each_pair_and_triple_of_integers_their_extremes_together(mutator):
    recorded, entry = b"\xff" + b"\7\7" * 4 + b"text", Entry.of(b"", 20)
    mutator.c.carve_boundaries_load(mutator.wire(recorded, pack_list((1 + 2 * n, 2) for n in range(4))))
    steps = takewhile(lambda step: mutator.c.carve_boundaries_step(ctypes.byref(entry), Size(step)), count())
    swept = [struct.unpack("<x4H4s", entry.read()) for _ in steps]
    assert len(set(swept)) == len(swept) == 4 * 6 + 6 * 6**2 + 4 * 6**3
    for together in (*combinations(range(4), 2), *combinations(range(4), 3)):
        assert (*(0xFFFF if n in together else 0x707 for n in range(4)), b"text") in swept
