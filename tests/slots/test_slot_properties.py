"""What must hold for any value: codecs round-trip, rewriting keeps an input well-formed, and any bytes are an entry."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slot_support import recorded

from bridge.codecs import Unencodable
from bridge.slots.codecs.numbers import BINARY, CHARACTER, HEX_FIELDS, NUMBER_CODECS, VARINT
from bridge.slots.codecs.registry import Registry
from bridge.slots.codecs.strings import RAW, STRING, TRANSFORMING, Digits
from bridge.slots.model import Balance, LengthField, Span
from bridge.slots.repair.rewrite import Edit, rewrite
from bridge.system.inputs import SystemInput, Unliftable
from bridge.system.journal import Ending

CODECS = Registry([])
UNSIGNED = (*BINARY, CHARACTER, VARINT, *HEX_FIELDS)
quick = settings(max_examples=40)


def by_name(codec):
    return codec.name


def values_of(codec, min_size=0):
    return st.lists(st.sampled_from(codec.alphabet or bytes(range(256))), min_size=min_size, max_size=24).map(bytes)


def numbers_of(codec):
    if codec.real:
        return st.floats(allow_nan=False, allow_infinity=False, width=8 * codec.width)
    return st.integers(0 if codec in UNSIGNED else -(1 << 63), (1 << 8 * codec.width) - 1)


@pytest.mark.parametrize("codec", [RAW, STRING, *TRANSFORMING], ids=by_name)
@quick
@given(data=st.data())
def test_bytes_survive_a_round_trip_in_the_style_of_any_other_spelling(codec, data):
    value, other = data.draw(values_of(codec)), data.draw(values_of(codec))
    assert codec.decode(codec.encode(value, codec.encode(other, b""))) == value


@pytest.mark.parametrize("codec", [RAW, STRING, *TRANSFORMING], ids=by_name)
@quick
@given(data=st.data())
def test_bytes_are_found_where_they_are_spelled(codec, data):
    middle = data.draw(values_of(codec))
    # Some codecs pass over what would be found anyway: a palindrome of digits, text without letters, a single byte.
    if isinstance(codec, Digits):
        value = b"\1" + middle + b"\2"
    else:
        value = (codec.decode(b"ab") if codec.alphabet else b"ab") + middle
    text = codec.encode(value, b"")
    assert (2, 2 + len(text)) in codec.find(value, b"; " + text + b" ;")


@pytest.mark.parametrize("codec", NUMBER_CODECS, ids=by_name)
@quick
@given(data=st.data())
def test_a_number_survives_a_round_trip_and_is_found_where_it_is_spelled(codec, data):
    value, other = data.draw(numbers_of(codec)), data.draw(numbers_of(codec))
    assert codec.decode(codec.encode(value, codec.encode(other, b""))) == value
    text = codec.encode(value, b"")
    assert (2, 2 + len(text)) in codec.find(value, b"; " + text + b" ;")


@pytest.mark.parametrize("codec", [*BINARY, CHARACTER, *HEX_FIELDS], ids=by_name)
def test_a_number_too_large_for_its_field_has_no_spelling(codec):
    with pytest.raises(Unencodable):
        codec.encode(1 << 8 * codec.width, b"")


def on_stdin(data):
    seed = SystemInput(stdin=data)
    return seed, lambda start, end: Span(seed.stdin_source, start, end)


@quick
@given(
    st.lists(st.tuples(st.binary(min_size=1, max_size=6), st.none() | st.binary(max_size=9)), max_size=6), st.randoms()
)
def test_edits_shift_one_another_in_any_order(parts, chance):
    seed, span = on_stdin(b"".join(old for old, _ in parts))
    edits, start = [], 0
    for old, new in parts:
        edits += [Edit(span(start, start + len(old)), new)] if new is not None else []
        start += len(old)
    chance.shuffle(edits)
    result = rewrite(seed, edits, CODECS)
    assert result.input.stdin == b"".join(old if new is None else new for old, new in parts)
    assert [result.input.stdin[s.start : s.end] for s in result.changed] == [n for _, n in parts if n is not None]


@quick
@given(st.integers(0, 1200), st.integers(0, 255))
def test_nested_lengths_count_what_they_hold_even_where_a_length_changes_its_own_size(first, second):
    def framed(one, other):
        body = b"%d:%s" % (len(one), one) + bytes([len(other)]) + other
        return struct.pack("<H", len(body)) + body

    seed, span = on_stdin(framed(b"abc", b"de"))
    outer = LengthField(span(0, 2), "le16")
    edits = [
        Edit(span(4, 7), b"x" * first, (LengthField(span(2, 3), "decimal"), outer)),
        Edit(span(8, 10), b"y" * second, (LengthField(span(7, 8), "character"), outer)),
    ]
    assert rewrite(seed, edits, CODECS).input.stdin == framed(b"x" * first, b"y" * second)


def test_a_value_that_its_length_field_cannot_count_is_unliftable():
    seed, span = on_stdin(b"\2ab")
    with pytest.raises(Unliftable, match="cannot hold"):
        rewrite(seed, [Edit(span(1, 3), bytes(256), (LengthField(span(0, 1), "character"),))], CODECS)


@quick
@given(st.binary(max_size=255))
def test_a_balanced_record_still_adds_up_to_zero(payload):
    seed, span = on_stdin(bytes([2, 10, 20, 256 - 32]))
    balance = Balance(span(3, 4), "character", covers_lengths=True)
    edit = Edit(span(1, 3), payload, (LengthField(span(0, 1), "character"),), balance)
    result = rewrite(seed, [edit], CODECS).input.stdin
    assert (result[0], result[1:-1], sum(result) % 256) == (len(payload), payload, 0)


@quick
@given(st.binary(max_size=9), st.binary(max_size=9))
def test_an_edit_inside_another_is_kept_where_the_outer_one_left_its_bytes_alone(folder, name):
    seed, span = on_stdin(b"<usr/dict>")
    edits = [Edit(span(5, 9), name), Edit(span(1, 9), b"usr" + folder + b"/dict")]
    assert rewrite(seed, edits, CODECS).input.stdin == b"<usr%s/%s>" % (folder, name)


THREE_SLOTS = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static int take(int number, const char *word, const char *rest)
{
    return number ^ (int)(1000 * strlen(word) + strlen(rest));
}
int main(int argc, char **argv)
{
    if (argc == 4 && atoi(argv[1]) > 0 && atoi(argv[1]) < 500 && !strncmp(argv[3], "key=", 4))
        printf("%d\n", take(atoi(argv[1]), strtok(argv[2], ","), argv[3]));
}
"""


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    with recorded(tmp_path_factory.mktemp("three"), THREE_SLOTS, "123", "word", "key=value") as recording:
        yield recording, recording.unit("take")


texts = values_of(STRING).filter(lambda text: b"\xfe" not in text)


@quick
@given(number=st.integers(0, 1 << 30), word=texts, rest=texts)
def test_an_entry_gives_the_function_just_the_values_that_it_was_made_of(three, number, word, rest):
    recording, unit = three
    (played,) = recording.play(unit, [recording.entry(unit, {"number": number, "word": word, "rest": rest})])
    assert played.values == (struct.pack("<i", number), word, rest)
    assert played.result == number ^ (1000 * len(word) + len(rest))


@quick
@given(parts=st.lists(st.binary(max_size=12), max_size=4))
def test_any_bytes_decode_to_values_that_decode_to_themselves(three, parts):
    recording, unit = three
    (first,) = recording.play(unit, [unit.separator.join(parts)])
    (second,) = recording.play(unit, [recording.project.runnable(unit).entry(first.values)])
    assert first.ending is Ending.RETURNED
    assert second.values == first.values


@quick
@given(first=st.integers(0, 0xEF), parts=st.lists(st.binary(max_size=12), max_size=3))
def test_most_entries_keep_to_the_domains(three, first, parts):
    recording, unit = three
    number, word, rest = values = recording.play(unit, [bytes([first]) + unit.separator.join(parts)])[0].values
    assert all(slot.is_in_domain(value) for slot, value in zip(unit.slots, values, strict=True))
    assert not unit.slots[1].is_in_domain(word + b",")
    assert 0 < struct.unpack("<i", number)[0] < 500
    assert word and b"," not in word
    assert rest.startswith(b"key=")
