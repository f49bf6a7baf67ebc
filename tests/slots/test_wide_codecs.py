"""A codec of the user's for an array of wider integers."""

import pytest

PROGRAM = r"""
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct number {
    size_t used, room;
    PIECE *pieces;
};

static unsigned add(const struct number *left, const struct number *right, char *digits)
{
    memset(digits, 0, 2 * (left->used + right->used));
    uint16_t sum[12];
    for (size_t i = 0; i < right->used; i++)
        sum[i] = ((uint16_t *)right->pieces)[i];
    for (size_t i = 0; i < left->used && i < right->used; i++)
        sum[i] += ((uint16_t *)left->pieces)[i];
    return sum[0];
}

static struct number *next(void)
{
    char text[300];
    if (scanf(" %299[0-9]", text) != 1)
        exit(1);
    static struct { long kind; struct number number; } *top;
    top = top ? top : calloc(2, sizeof *top);
    struct number *number = &top++->number;
    size_t size = strlen(text);
    number->used = (size + 3) / 4, number->room = number->used + 2;
    uint16_t *pieces = calloc(number->room, sizeof *pieces);
    for (size_t i = 0; i < number->used; text[size] = 0)
        pieces[i++] = (uint16_t)atoi(text + (size = size > 4 ? size - 4 : 0));
    number->pieces = pieces;
    return number;
}

int main(void)
{
    struct number *left = next(), *right = next();
    printf("%u\n", add(left, right, malloc(2 * (left->used + right->used))));
}
"""
CODEC = """
import struct
from bridge.codecs import BytesCodec, Unencodable

class Myriads(BytesCodec):
    name = "myriads"
    c_source = '''
        static size_t fit(uint8_t *value, size_t size)
        {
            uint16_t *pieces = (uint16_t *)value;
            for (size_t i = 0; i < size / 2; i++)
                pieces[i] = pieces[i] % 10000 || i + 1 < size / 2 ? pieces[i] % 10000 : 1;
            return size / 2 * 2;
        }
        CARVE_CODEC("myriads", fit);
    '''

    def encode(self, value, old):
        pieces = struct.unpack(f"{len(value) // 2}H", value[: len(value) // 2 * 2])
        if not pieces or len(value) % 2 or max(pieces) > 9999 or not pieces[-1]:
            raise Unencodable("no number in base 10,000")
        return b"%d" % sum(piece * 10000**at for at, piece in enumerate(pieces))

    def decode(self, text):
        return b"".join(struct.pack("H", int(text[max(0, end - 4) : end])) for end in range(len(text), 0, -4))
"""


@pytest.mark.parametrize("piece", ["uint16_t", "void"])
def test_each_operand_is_a_slot_that_grows_with_its_count(bench, piece):
    bench.build(PROGRAM, "-O0", f"-DPIECE={piece}")
    bench.record(
        stdin=b"8571428571428 3141592653\n", options=["--codec", bench.write("m.py", CODEC), "--function", "add"]
    )
    (unit,) = bench.units("add")
    slots = {slot["name"]: slot["codec"] for slot in unit["slots"]}
    assert slots == {"left->pieces": "myriads", "right->pieces": "myriads"}
    assert "stack-buffer-overflow in add" in bench.lift("add", **{"right->pieces": b"\x11" * 27})
    assert "the unit fails" not in bench.lift("add", **dict.fromkeys(slots, b"\x11" * 16))
    told = bench.bridge("show", "add", "--codec", "myriads").stdout
    assert "moves right->used" in told and "it is a slot" in told and "(no number in base 10,000)" in told
