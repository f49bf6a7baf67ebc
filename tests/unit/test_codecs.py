"""What must hold for any value: each codec reads back what it has written, and finds it in an input."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.codecs import Unencodable
from bridge.slots.codecs.numbers import BINARY, CHARACTER, HEX_FIELDS, NUMBER_CODECS, VARINT
from bridge.slots.codecs.strings import RAW, STRING, TRANSFORMING, Digits

UNSIGNED = (*BINARY, CHARACTER, VARINT, *HEX_FIELDS)
quick = settings(max_examples=20)


def by_name(codec):
    return codec.name


def values_of(codec):
    return st.lists(st.sampled_from(codec.alphabet or bytes(range(256))), max_size=24).map(bytes)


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
