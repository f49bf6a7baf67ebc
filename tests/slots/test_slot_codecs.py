"""Each codec is found in a real program, and writes what that program reads back."""

import pytest
from slot_support import recorded

BINARY = bytes([0, 255, 10, 34, 92, 7, 200])
# The function, how the seed spells its value, the codec, and another value.
CASES = [
    ("upper", "Solarized", "uppercase", b"DARK-1"),
    ("lower", "MixedCase", "lowercase", b"light 2"),
    ("already_upper", "LOUD", "string", b"QUIET"),
    ("escaped", r'"one\ttwo\"three"', "backslash", b'a\n"b"\\'),
    ("unescaped", '"harmless"', "backslash", b'a\n"b"\\'),
    ("quoted", '"say ""hi"" now"', "double-quoted", b'"a","b"'),
    ("url", "big%20red+dog&x", "percent", b"50% & a+b\n"),
    ("plain_url", "kitten&x", "percent", b"50% & a+b\n"),
    ("hex", "c0ffee11", "hex", BINARY),
    ("base64", "3q2+7wE=", "base64", BINARY),
    ("base64_text", "c2VjcmV0", "base64", b"a\nlonger one"),
    ("digits", "90210", "digits", bytes([1, 0, 0, 0, 0, 0, 7])),
    ("fraction", ".50", "digits", bytes([9, 0, 9, 2, 5])),
    ("reversed", "31415", "digits-reversed", bytes([0, 0, 7])),
    ("decimal", "7", "decimal", -2147483648),
    ("negative", "-365", "decimal", 1 << 62),
    ("mask", "1F3A", "hexadecimal", 0xC0FFEE04),
    ("small_mask", "4", "hexadecimal", 0xFFFFFFFF),
    ("signed_hex", "-2b", "hexadecimal", -4096),
    ("prefixed", "0x5d", "hexadecimal", (1 << 64) - 1),
    ("mode", "0644", "octal", 0o4755),
    ("real", "2.5e3", "float", -0.125),
    ("whole_real", "86", "float", 1e100),
    ("single", "0.1", "float", 1.5),
    ("letter", "q", "character", ord("%")),
    ("byte", "200", "decimal", 9),
]


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    seed = "".join(f"{function} {text}\n" for function, text, _, _ in CASES)
    options = [f"--function={function}" for function, *_ in CASES]
    with recorded(tmp_path_factory.mktemp("codecs"), "slot_codecs.c", stdin=seed, options=options) as recording:
        yield recording


@pytest.mark.parametrize(("function", "codec", "value"), [pytest.param(c[0], *c[2:], id=c[0]) for c in CASES])
def test_a_spelling_is_recognized_and_another_value_arrives_in_it(program, function, codec, value):
    unit = program.unit(function)
    assert {name: slot.codec for name, slot in program.slots(unit).items()} == {"value": codec}
    printed = value.hex() if isinstance(value, bytes) else str(value)
    assert f"<{printed}>".encode() in program.lift(unit, {"value": value}).output


def test_every_digit_may_stand_in_a_number_that_starts_with_its_point(program):
    assert program.slots(program.unit("fraction"))["value"].domain.excluded == b""
