"""Bugs behind a table of names, a long start, compression, a checksum or a large seed."""

import gzip
import struct
import zlib
from pathlib import Path

import pytest
from campaigns import campaign
from triaged import stdin_of

HEADERS = "".join(f"#include <{name}.h>\n" for name in ("stdint", "stdio", "stdlib", "string"))
NAMES = r"""
static void usual(void) { puts("usual"); }
static void planted(void) { abort(); }
static const struct { const char *name; void (*run)(void); } commands[] = {ROWS};
static uint32_t hash(const char *s) { uint32_t h = 5381; while (*s) h = h * 0x01000193 ^ *s++; return h; }
static void (*by_hash[1 << 12])(void);
static uint32_t checks[1 << 12];
int main(void) {
    char word[32];
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        uint32_t h = hash(commands[i].name);
        by_hash[h >> 20] = commands[i].run, checks[h >> 20] = h;
    }
    if (scanf("run %31s", word) == 1 && by_hash[hash(word) >> 20] && checks[hash(word) >> 20] == hash(word))
        by_hash[hash(word) >> 20]();
}
"""
RECORD = r"""
static void take(const char *line) { if (strncmp(line, "raw:", 4) == 0) abort(); }
"""
START = r"""
static volatile unsigned table[256];
static void prepare(void) { for (int i = 0; i < 1000000; i++) table[i & 255] += i; }
static int read_all(FILE *in) {
    char line[64];
    while (fgets(line, sizeof line, in)) take(line);
    return 0;
}
static int open_and_read(char **argv) { return read_all(argv[1] ? fopen(argv[1], "r") : stdin); }
int main(int argc, char **argv) { prepare(); return open_and_read(argv); }
"""
COMPRESSED = r"""
#include <zlib.h>
int main(void) {
    char text[256] = "";
    gzFile in = gzopen("seed.gz", "rb");
    if (!in || gzdirect(in) || gzread(in, text, sizeof text - 1) < 0 || gzclose(in) != Z_OK) return 1;
    for (char *line = strtok(text, "\n"); line; line = strtok(NULL, "\n")) take(line);
}
"""
CHECKED = r"""
int main(void) {
    struct { char text[12]; uint32_t sum; } frame = {0};
    uint32_t sum = ~0u;
    if (fread(&frame, sizeof frame, 1, stdin) != 1) return 1;
    for (int i = 0; i < 96; i++) {
        sum ^= i % 8 ? 0 : (uint8_t)frame.text[i / 8];
        sum = sum >> 1 ^ (0xEDB88320 & -(sum & 1));
    }
    if (~sum != frame.sum) return 1;
    if (frame.text[0] == 'b' && frame.text[3] == 'u' && frame.text[7] == 'g') abort();
}
"""


def finding_of(bench, *words):
    with campaign(bench, *words) as running:
        running.until_said("CRASH ")
        report = running.interrupt()
    return report["findings"][0], report, running.output


@pytest.mark.slow
def test_a_name_that_is_looked_up_by_its_hash_is_tried_where_the_seed_has_another(bench):
    names = [f"command_{number:x}_of_many" for number in range(1200)]
    rows = ", ".join(f'{{"{name}", {"planted" if name == names[900] else "usual"}}}' for name in names)
    bench.build(HEADERS + NAMES.replace("ROWS", rows))
    bench.write("seed", f"run {names[0]}\n")
    finding, _, _ = finding_of(bench, "--fixed-args", "--stdin", "seed", "--", "./prog")
    assert names[900].encode() in stdin_of(finding)


@pytest.mark.parametrize("how", [("--stdin", "seed", "--", "./prog"), ("--", "./prog", "seed")], ids=["stdin", "file"])
@pytest.mark.slow
def test_the_first_carving_finds_the_call_that_reads_the_input_and_it_goes_before_main(bench, how):
    bench.build(HEADERS + RECORD + START)
    bench.write("seed", "tag:hello\n")
    finding, report, _ = finding_of(bench, "--fixed-args", *how)
    functions = {unit["id"]: unit["function"] for unit in report["units"]}
    assert functions[finding["unit"]] == ("read_all" if "--stdin" in how else "open_and_read")


@pytest.mark.slow
def test_a_slot_lies_in_a_compressed_file(bench):
    bench.build(HEADERS + RECORD + COMPRESSED, "-lz")
    bench.write("seed.gz", gzip.compress(b"tag:marker\nkey:violet\n"))
    finding, _, _ = finding_of(bench, "--", "./prog", "seed.gz")
    assert b"raw:" in gzip.decompress(Path(finding["input"], "files/seed.gz").read_bytes())
    assert bench.units("take")[0]["slots"][0]["where"] == "seed.gz (gzip)"


@pytest.mark.slow
def test_main_alone_gets_past_a_checksum(bench):
    bench.build(HEADERS + CHECKED)
    bench.write("seed", b"hello, world" + struct.pack("<I", zlib.crc32(b"hello, world")))
    finding, _, _ = finding_of(bench, "--fixed-args", "--function", "main", "--stdin", "seed", "--", "./prog")
    assert stdin_of(finding).startswith(b"b")


@pytest.mark.slow
def test_a_large_seed_is_cut_down_and_the_user_is_told(bench):
    bench.build(HEADERS + RECORD + 'int main(void) { char head[32] = ""; fread(head, 1, 31, stdin); take(head); }')
    bench.write("seed", b"tag:hello\n" + bytes(range(256)) * 8192)
    _, report, output = finding_of(bench, "--stdin", "seed", "--", "./prog")
    assert "was cut from 2,097,162 to" in output
    assert max(Path(folder, "stdin").stat().st_size for folder in report["corpus"]) < 10_000
