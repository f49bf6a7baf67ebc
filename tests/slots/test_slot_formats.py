"""Values lift through real formats: PNG headers and chunks."""

import struct
import zlib

import pytest
from slot_support import Recording


def chunks_of(png):
    at, chunks = 8, {}
    while at < len(png):
        (size,) = struct.unpack_from(">I", png, at)
        body, crc = png[at + 4 : at + 8 + size], png[at + 8 + size : at + 12 + size]
        assert struct.pack(">I", zlib.crc32(body)) == crc
        chunks[body[:4]], at = body[4:], at + 12 + size
    return chunks


def test_a_chunk_of_another_length_and_content_lifts_with_its_crc(bench):
    bench.bridge("record", "--function=handle_text", *bench.example("pngcheck"))
    text = b"Comment\0" + b"longer than one byte can count " * 10
    with bench.project() as project:
        recording = Recording(project)
        run = recording.lift(recording.unit("handle_text"), {"payload": text})
    assert run.status == 0
    assert chunks_of(run.input.files[0].data)[b"tEXt"] == text


@pytest.mark.slow
def test_another_width_lifts_into_the_header_of_a_png(bench):
    bench.example("stb_image")
    bench.record("seeds/gradient.png", options=["--function=stbi__create_png_image_raw"])
    with bench.project() as project:
        recording = Recording(project)
        run = recording.lift(recording.unit("stbi__create_png_image_raw"), {"x": 3})
    assert run.input.files[0].data[12:20] == b"IHDR\0\0\0\3"
    assert b"3 x 3, color" in run.output
