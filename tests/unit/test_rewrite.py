"""Writing values into an input keeps it well-formed: its lengths and its balancing bytes follow."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.slots.codecs.registry import Registry
from bridge.slots.model import LengthField, Span, SumByte
from bridge.slots.repair.rewrite import Edit, rewrite
from bridge.system.inputs import SystemInput, Unliftable

CODECS = Registry([])
quick = settings(max_examples=40)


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
    balance = SumByte(span(3, 4), "character", covers_lengths=True)
    edit = Edit(span(1, 3), payload, (LengthField(span(0, 1), "character"),), balance)
    result = rewrite(seed, [edit], CODECS).input.stdin
    assert (result[0], result[1:-1], sum(result) % 256) == (len(payload), payload, 0)


@quick
@given(st.binary(max_size=9), st.binary(max_size=9))
def test_an_edit_inside_another_is_kept_where_the_outer_one_left_its_bytes_alone(folder, name):
    seed, span = on_stdin(b"<usr/dict>")
    edits = [Edit(span(5, 9), name), Edit(span(1, 9), b"usr" + folder + b"/dict")]
    assert rewrite(seed, edits, CODECS).input.stdin == b"<usr%s/%s>" % (folder, name)
