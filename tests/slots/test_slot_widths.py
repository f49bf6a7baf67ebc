"""Small binary numbers get their true width, order and sign, their fields' names, and a place if they matter."""

import struct

import pytest
from slot_support import recorded

from bridge.report.call import call_lines

SEED = (
    struct.pack("<4xII4x", 3, 4)
    + struct.pack(">I4x", 5)
    + struct.pack("<IH2xB5x", 6, 7, 8)
    + struct.pack(">h", 9)
    + struct.pack("<12H", *range(100, 112))
)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    with recorded(tmp_path_factory.mktemp("widths"), "slot_widths.c", stdin=SEED) as recording:
        yield recording


@pytest.mark.parametrize(
    ("function", "codec", "start", "value"),
    [
        ("free_le32", "le32", 4, 0xFEDCBA98),
        ("guarded_le32", "le32", 8, 16),
        ("guarded_be32", "be32", 16, 16),
        ("loosely_guarded_le32", "le32", 24, 1000),
        ("le16_before_padding", "le16", 28, 65535),
        ("byte_before_a_guarded_field", "character", 32, 100),
        ("signed_be16", "be16", 38, -2),
    ],
)
def test_a_small_number_between_zeros_is_read_as_the_program_reads_it(program, function, codec, start, value):
    unit = program.unit(function)
    (slot,) = unit.slots
    assert (slot.codec, slot.spans[0].start, slot.signed) == (codec, start, value < 0)
    assert f"{function} {value}\n" in program.lift(unit, {"value": value}).output.decode()


def test_a_slot_is_named_after_the_member_of_a_union_that_the_call_reads(program):
    assert [(slot.name, slot.codec) for slot in program.unit("from_union").slots] == [("value->word", "le32")]


def test_what_lies_behind_a_header_is_not_named_as_its_next_element(program):
    assert [slot.name for slot in program.unit("from_larger_object").slots] == ["header+24"]


def test_of_too_many_slots_a_unit_keeps_those_that_its_call_depends_on_and_says_so(program):
    unit = program.unit("from_many")
    assert len(unit.slots) == 8 and {"wide->deciding[0]", "wide->deciding[1]"} < {slot.name for slot in unit.slots}
    assert "the call reads 4 more from the input" in "\n".join(call_lines(program.project.runnable(unit)))
