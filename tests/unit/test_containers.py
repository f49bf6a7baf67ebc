"""Compressed parts of an input: finding them, and writing values into them."""

import gzip
import io
import random
import struct
import zipfile
import zlib

import pytest
from simulation import STDIN

from bridge.campaign.stages.mutation import mutate, mutate_bytes
from bridge.slots.codecs.containers import MAX_CONTENTS_BYTES
from bridge.slots.codecs.registry import Registry
from bridge.slots.inference.matcher import Matcher
from bridge.slots.repair.layers import containers_in
from bridge.slots.repair.rewrite import Edit, rewrite
from bridge.system.inputs import SystemInput
from bridge.workspace import serial

CODECS = Registry([])
TEXT = b"name=%s;and some more of the text"


def raw(data):
    return zlib.compress(data)[2:-4]


def chunk(data):
    packed = zlib.compress(data)
    return b"\x89IMG" + struct.pack(">I", len(packed)) + b"DATA" + packed + b"END"


FRAMES = {
    "stdin (gzip)": lambda data: gzip.compress(data, 6, mtime=0)[:9] + b"\3" + gzip.compress(data, 6)[10:],
    "stdin (zlib)": zlib.compress,
    "stdin (deflate)": raw,
    "stdin (zlib@12)": chunk,
    "stdin (deflate@12)": lambda data: b"\xff" * 4 + struct.pack("<II", len(raw(data)), len(data)) + raw(data),
    "stdin (zlib, zlib@12)": lambda data: zlib.compress(chunk(data)),
}


@pytest.mark.parametrize(("where", "frame"), FRAMES.items(), ids=FRAMES)
def test_a_value_in_compressed_data_is_found_and_written_with_the_sizes_around_it(where, frame):
    seed, longer = SystemInput(stdin=frame(TEXT % b"marker")), bytes(range(1, 200))
    span = Matcher(seed, CODECS).spans(CODECS.bytes_codec("string"), b"marker")[-1]
    assert str(span) == f"{where} 5..11" and serial.loads(type(span), serial.dumps(span)) == span
    assert rewrite(seed, [Edit(span, longer)], CODECS).input.stdin == frame(TEXT % longer)


def test_the_members_of_a_zip_file_are_opened():
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in (b"first", b"second"):
            archive.writestr(name.decode() * 20, TEXT % name)
    opened = containers_in(SystemInput(stdin=data.getvalue()), CODECS).values()
    assert [container.contents for container in opened] == [TEXT % b"first", TEXT % b"second"]


@pytest.mark.parametrize(
    "data",
    [b"plain text\n", zlib.compress(TEXT)[:-6], zlib.compress(bytes(MAX_CONTENTS_BYTES + 1))],
    ids=["text", "cut", "bomb"],
)
def test_what_does_not_unpack_within_the_limit_is_no_container(data):
    assert containers_in(SystemInput(stdin=data), CODECS) == {}


def test_mutants_of_the_whole_input_keep_a_container_sound_now_and_then():
    seed, rng, unpacked = SystemInput(stdin=gzip.compress(TEXT)), random.Random(1), set()
    for _ in range(100):
        opened = containers_in(mutate(seed, rng, mutate_bytes, CODECS), CODECS)
        unpacked |= {container.contents for source, container in opened.items() if source.layers[0].codec == "gzip"}
    assert len(unpacked) > 20


def test_of_a_large_source_only_a_part_goes_to_the_mutator():
    seed, sizes = SystemInput(stdin=b"." * (1 << 20)), []
    mutant = mutate(seed, random.Random(1), lambda data, rng: sizes.append(len(data)) or b"x" + data, CODECS)
    assert sizes[0] < 10_000 and mutant.read(STDIN).replace(b"x", b"") == seed.stdin != mutant.stdin
