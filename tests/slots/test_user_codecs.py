"""The example of docs/codecs.md, as it stands there."""

import os

import pytest
from manual import blocks

PROGRAM, CODEC = (blocks("codecs.md", language)[0] for language in ("c", "python"))


@pytest.fixture
def camel(bench):
    bench.build(PROGRAM)
    bench.write("camel.py", CODEC)
    return bench


def codecs_of(unit):
    return {slot["name"]: slot["codec"] for slot in unit["slots"]}


@pytest.mark.slow
def test_a_codec_from_a_file_makes_a_slot_whose_crash_lifts(camel):
    camel.record("openFileDialog", options=["--codec", "camel.py"])
    (camel.folder / "camel.py").unlink()
    (unit,) = camel.units("declare")
    assert codecs_of(unit) == {"name": "camel"}
    assert '"a_b_c"' in camel.lift("declare", name=b"a___b_c_")
    camel.feed(camel.emit("declare")[0], camel.entry("declare", name=b"a__x_"))
    report = camel.watch()
    assert [finding["function"] for finding in report["findings"]] == ["declare"]
    assert report["lifts"]["unliftable"] == 0


def test_a_codec_comes_from_an_entry_point(camel):
    camel.write("camel-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: camel\nVersion: 1\n")
    camel.write("camel-1.dist-info/entry_points.txt", "[carve_bridge.codecs]\ncamel = camel:CamelCase\n")
    camel.env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(camel.folder), os.environ.get("PYTHONPATH")]))
    camel.record("openFileDialog")
    assert codecs_of(camel.units("declare")[0]) == {"name": "camel"}
    del camel.env["PYTHONPATH"]
    assert "the codec camel, which is not installed" in camel.bridge("emit", "--function=declare", status=2).stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import re", "import er", "camel.py, line 1: ModuleNotFoundError"),
        ('name = "camel"', 'name = "hex"', "two codecs are named hex"),
        ('name = "camel"', "", "defines no subclass"),
        ("def decode", "def unused", "abstract"),
        ("found[1].upper()", "found[2].upper()", "the codec camel failed in line 26: IndexError"),
        ("upper(), value)", "upper(), value).decode()", "the codec camel failed: TypeError: encode must return bytes"),
        ("return kept;", "return kept", "C side of a codec"),
    ],
)
def test_a_faulty_codec_gets_one_clear_message(camel, old, new, message):
    camel.write("camel.py", CODEC.replace(old, new))
    assert message in camel.record("openFileDialog", options=["--codec", "camel.py"], status=2).stderr


def test_a_container_of_the_users_is_chained_with_the_codecs_inside_it(bench):
    bench.build(
        """#include <stdio.h>
        __attribute__((noinline)) static void take(int count) { printf("%d", 100 / count); }
        int main(void) {
            char text[64] = "";
            for (int c, size = 0; size < 63 && (c = getchar()) != EOF;) text[size++] = c ^ 0x5A;
            int count;
            if (sscanf(text, "count=%d", &count) == 1) take(count);
        }"""
    )
    bench.write("masked.py", blocks("codecs.md", "python")[1])
    bench.record(stdin=bytes(byte ^ 0x5A for byte in b"count=4711"), options=["--codec", "masked.py"])
    (slot,) = bench.units("take")[0]["slots"]
    assert (slot["where"], slot["codec"], slot["start"]) == ("stdin (masked)", "decimal", 6)
    assert "crash" in bench.lift("take", count=0)
