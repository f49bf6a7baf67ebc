"""A payload of another size and content gets past the length fields and checksums around it."""

import struct

import pytest
from slot_support import recorded


def fnv(data):
    state = 2166136261
    for byte in data:
        state = (state ^ byte) * 16777619 % (1 << 32)
    return state


def digest(data):
    states = [fnv(data)]
    for _ in range(8):
        states.append((states[-1] * 69069 + 1) % (1 << 32))
    return bytes(state >> 24 for state in states[1:])


def hashed(data, order=">"):
    return data + struct.pack(order + "I", fnv(data))


def nested(data):
    inner = b"REC" + struct.pack("<H", len(data)) + hashed(data, "<")
    return b"e" + struct.pack(">I", len(inner)) + hashed(inner)


def with_header(data):
    record = struct.pack("<HH", len(data) + 4, 0x0901) + data
    return b"g" + record + struct.pack(">H", sum(record))


FRAMINGS = {
    "one-byte length and sum": lambda d: b"a" + bytes([len(d), *d, sum(d) % 256]),
    "little-endian, hash first": lambda d: b"b" + struct.pack("<II", fnv(d), len(d)) + d,
    "decimal length, hexadecimal hash": lambda d: b"c%d:%s*%08x\n" % (len(d), d, fnv(d)),
    "digest for memcmp": lambda d: b"d" + struct.pack(">H", len(d)) + d + digest(d),
    "nested records": nested,
    "bytes that add up to zero": lambda d: b"f" + bytes([len(d), *d, -(len(d) + sum(d)) % 256]),
    "length that counts its header": with_header,
    "hash compared as text": lambda d: b"h%x\n%s %08X" % (len(d), d, fnv(d)),
    "digest compared byte by byte": lambda d: b"i" + struct.pack(">H", len(d)) + d + digest(d),
    "variable-length integer": lambda d: b"j" + bytes([len(d)]) + d + b"\xff",
    "header with its own hash": lambda d: hashed(b"k" + struct.pack(">H", len(d))) + hashed(d),
    "sum in two digits": lambda d: b"l%s*%02X\n" % (d, sum(d) % 256),
    "signed hash": lambda d: b"m" + struct.pack("<H", len(d)) + hashed(d, "<"),
    "length of two readings": lambda d: b"o\0" + struct.pack("<H", len(d)) + d,
    "whole words": lambda d: b"p" + struct.pack(">I", len(d)) + hashed(d),
    "hexadecimal record": lambda d: b"q%s\n" % bytes([len(d), *d, -(len(d) + sum(d)) % 256]).hex().upper().encode(),
}
NUMBERS = hashed(
    b"n" + struct.pack(">H", 80) + struct.pack("<i", -5) + struct.pack(">Q", 77) + struct.pack("<fB", 1.5, 3)
)
PAYLOADS = [b"tiny", b"A new payload. " * 12, *(b"%4d" % (n * 37) * (n % 5 + 1) for n in range(12))]


def handler_of(framing):
    return "handle_" + chr(framing(b"")[0])


@pytest.fixture(scope="module", params=[[], ["--env=IN_PLACE=1"]], ids=["copied", "in place"])
def frames(request, tmp_path_factory):
    seeds = {f"seeds/{number}": framing(b"hello, world") for number, framing in enumerate(FRAMINGS.values())}
    options = ["--seeds=seeds", "--function=configure", *request.param]
    options += (f"--function={handler_of(framing)}" for framing in FRAMINGS.values())
    folder = tmp_path_factory.mktemp("frames")
    with recorded(folder, "slot_frames.c", "@@", files=seeds | {"seeds/n": NUMBERS}, options=options) as recording:
        yield recording


@pytest.mark.parametrize("framing", FRAMINGS)
def test_a_changed_payload_is_framed_anew(frames, framing):
    unit = frames.unit(handler_of(FRAMINGS[framing]))
    assert {name: slot.recorded for name, slot in frames.slots(unit).items()} == {"payload": b"hello, world"}
    for payload in PAYLOADS:
        assert frames.lift(unit, {"payload": payload}).output == b"<%s>\n" % payload.hex().encode()


def test_binary_numbers_lift_past_their_checksum(frames):
    values = {"port": 65000, "offset": -(1 << 31), "serial": 1 << 60, "gain": -0.25, "kind": 200}
    assert frames.lift(frames.unit("configure"), values).output == b"<65000 -2147483648 %d -0.25 200>\n" % (1 << 60)


@pytest.mark.parametrize("framing", ["variable-length integer", "length of two readings", "nested records"])
def test_a_length_grows_past_its_first_byte(frames, framing):
    unit = frames.unit(handler_of(FRAMINGS[framing]))
    assert frames.lift(unit, {"payload": b"\xab" * 1000}).output == b"<%s>\n" % (b"ab" * 1000)


def test_a_payload_is_bounded_by_what_its_length_field_can_count(frames):
    assert frames.slots(frames.unit("handle_a"))["payload"].domain.high == 255


def test_a_line_keeps_the_newline_that_parts_it_from_the_next(bench):
    bench.build(
        """
        #include <stdio.h>
        #include <string.h>
        int greet(const char *name) { char copy[12]; return puts(strcpy(copy, name)); }
        int main(void) {
            char name[100], answer[100];
            if (fgets(name, sizeof name, stdin) && fgets(answer, sizeof answer, stdin)) greet(name);
        }
        """
    )
    bench.record(stdin="Ada\nyes\n", options=["--function", "greet"])
    assert "CRASH" in bench.bridge("lift", "greet", bench.write("entry", b"\0" + b"x" * 20)).stdout
