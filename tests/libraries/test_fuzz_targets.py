"""A fuzz target that a project already has is a program."""

from pathlib import Path

import pytest

TARGET = r"""
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
static unsigned *totals;
int LLVMFuzzerInitialize(int *argc, char ***argv) { totals = calloc(256, sizeof *totals); return 0; }
static unsigned hash(const uint8_t *data)
{
    unsigned sum = 7;
    for (int at = 0; at < 8; at++)
        sum = sum * 131 + data[at];
    return sum;
}
static void overflow(const uint8_t *data, size_t size) { totals[0] += data[size]; }
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size && data[0] == 'R')
        return -1;
    totals[size % 256]++;
    if (size >= 8 && hash(data) == HASH)
        overflow(data, size);
    return 0;
}
"""
MUTATOR = r"""
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t most);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed)
{
    for (size_t at = 0; at < 8 && most >= 8 && seed % 2; at++)
        data[at] = (uint8_t)(200 + at);
    return most >= 8 && seed % 2 ? 8 : LLVMFuzzerMutate(data, size, most);
}
"""
OWN_MAIN = r"""
#include <stdio.h>
int main(int argc, char **argv)
{
    static uint8_t data[64];
    LLVMFuzzerInitialize(&argc, &argv);
    size_t size = fread(data, 1, sizeof data, fopen(argv[1], "rb"));
    return LLVMFuzzerTestOneInput(memcpy(malloc(size), data, size), size);
}
"""
KEY = bytes(range(200, 208))
SOURCE = TARGET.replace("HASH", f"{(7 * 131**8 + sum(b * 131 ** (7 - n) for n, b in enumerate(KEY))) % 2**32}u")


def fuzz_until_found(bench, *words):
    for attempt in range(6):
        if bench.bridge("fuzz", "--time", "6", "--jobs", "1", *words * (not attempt), status=(0, 1, 2)).returncode == 1:
            break
    (finding,) = bench.ask("report")["findings"]
    assert finding["function"] == "overflow"
    return finding


@pytest.mark.slow
def test_its_dictionary_is_used_and_its_files_suit_the_users_own_build(bench):
    bench.build(SOURCE, "-fsanitize=fuzzer")
    bench.write("prog.dict", '# the key\nkey="' + "".join(f"\\x{byte:02x}" for byte in KEY) + '"\n')
    for name in ("Rejected", "taken"):
        bench.write(f"seeds/{name}", name)
    bench.bridge("record", "--function=main", "--", "./prog", "seeds")
    finding = fuzz_until_found(bench)
    assert finding["driver"] == str(bench.folder / "prog.c")
    bench.run("clang", "-g", "-fsanitize=address,fuzzer", "prog.c", "-o", "plain")
    assert "in overflow" in bench.run("./plain", Path(finding["input"], "files/input"), status=1).stderr
    bench.bridge("corpus", "corpus")
    assert {path.read_bytes()[:1] == b"R" for path in (bench.folder / "corpus").iterdir()} == {False}
    bench.bridge("export", "--finding", finding["id"], "bug")
    bench.run("sh", "bug/build.sh")
    assert "in overflow" in bench.run("sh", "bug/run.sh", "bug/program", status=1).stderr


@pytest.mark.slow
def test_its_custom_mutator_is_used_from_an_empty_corpus(bench):
    bench.build(SOURCE + MUTATOR, "-fsanitize=fuzzer")
    (bench.folder / "corpus").mkdir()
    bench.bridge("record", "--function=main", "--", "./prog", "corpus")
    fuzz_until_found(bench)


@pytest.mark.parametrize("more", ["", OWN_MAIN], ids=["libFuzzer", "its own main"])
def test_its_crashes_are_triaged(bench, more):
    bench.build(SOURCE + more, *["-fsanitize=fuzzer"] * (not more))
    files = [bench.write("crashes/one", KEY), bench.write("crashes/two", "passes")]
    verdicts = bench.run("carve-bridge", "triage", "--json", "crashes", "--", "./prog", status=1).stdout
    assert [
        f'"path": "{file}", "verdict": "{verdict}"' in " ".join(verdicts.split())
        for file, verdict in zip(files, ("crash", "passes"), strict=True)
    ] == [True, True]
