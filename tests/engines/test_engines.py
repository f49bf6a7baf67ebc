"""One harness and one kind of entry serve every engine. Each is the real one."""

import os
import re
import shutil
import signal
import struct
import tempfile
from pathlib import Path

import pytest
from support import Bench
from triaged import entries_for, moods, wait_for

from bridge.engines.catalog import ENGINES
from bridge.toolchain.clang import find_clang

AWKWARD = 'it\'s "süß" $x #1'
NOBODY = 65534
READER = r"""
#include <stdio.h>
#include <stdlib.h>
static int count_words(FILE *in)
{
    int words = 0;
    for (int c; (c = getc(in)) != EOF;) {
        if (c == '!' && words > 2)
            abort();
        if (c == ' ')
            words++;
    }
    return words;
}
int main(int argc, char **argv) { printf("%d\n", count_words(fopen(argv[1], "r"))); }
"""
# Entries of `count_words`, whose only slot is the rest of its file.
FAILING = [b"one two three four" + b"!" * count for count in (1, 2, 3)]


def files_in(folder, pattern="*"):
    return sorted(path for path in Path(folder).glob(pattern) if path.is_file())


def run_afl(bench, harness, executions, **variables):
    """Returns its statistics."""
    fuzzer, *words = harness["command"]
    bounds = ["-E", executions, "-s", 1]
    bench.run(fuzzer, *bounds, *words, env=harness["env"] | {"AFL_NO_UI": "1", **variables}, cwd=harness["directory"])
    text = Path(harness["directory"], "afl/default/fuzzer_stats").read_text()
    return dict(re.findall(r"(\w+) *: (.*)", text))


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """A unit that reads a file, so that its harness changes folders for each input."""
    bench = Bench(tmp_path_factory.mktemp("reader"))
    bench.build(READER)
    bench.record(bench.write("words.txt", "a few words\n").name, options=("--function", "count_words"))
    (harness,) = bench.emit("count_words")
    return Bench(Path(harness["directory"])), harness


@pytest.mark.parametrize("engine", ENGINES)
def test_the_printed_command_goes_on_after_a_failure_in_an_awkward_folder(tmp_path, engine):
    bench = Bench(tmp_path / AWKWARD)
    bench.build(READER)
    bench.record(bench.write("words.txt", "a few words more\n").name, options=("--function", "count_words"))
    (line,) = (line for line in bench.bridge("emit", "--engine", engine).stdout.splitlines() if line.startswith("("))
    bench.add_entries(next(bench.folder.glob(".carve/harnesses/*/corpus")), *FAILING)
    with bench.started("sh", "-c", line) as fuzzer:
        wait_for(lambda: len(files_in(bench.folder, ".carve/harnesses/*/crashes/crash-*")) >= 3, fuzzer)
        os.killpg(fuzzer.pid, signal.SIGINT)
        fuzzer.wait(60)
    (finding,) = bench.watch()["findings"]
    assert (finding["kind"], finding["function"]) == ("ABRT", "count_words")
    assert finding["hits"] >= 3


@pytest.mark.skipif(os.geteuid() != 0, reason="the other tests already run without root")
@pytest.mark.parametrize("engine", ["libfuzzer", "afl", "random"])
def test_an_engine_needs_no_root(reader, engine):
    (harness,) = Bench(reader[0].folder.parents[2]).emit("count_words", engine)
    with tempfile.TemporaryDirectory() as name:
        folder = shutil.copytree(harness["directory"], name, dirs_exist_ok=True)
        bench = Bench(Path(folder))
        bench.add_entries("corpus", *FAILING)
        bench.run("chown", "-R", NOBODY, folder)
        fuzzer, *words = (word.replace(harness["directory"], name) for word in harness["command"])
        variables = {key: value.replace(harness["directory"], name) for key, value in harness["env"].items()}
        # The blind fuzzer reads no corpus, so it has to come upon a failure.
        bounds = {"libfuzzer": ["-runs=0"], "afl": ["-E", 100], "random": ["-runs=20000", "-seed=1"]}[engine]
        as_nobody = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
        bench.run(*as_nobody, fuzzer, *bounds, *words, env=variables)
        assert NOBODY in {path.stat().st_uid for path in files_in(folder, "crashes/crash-*")}


@pytest.mark.slow
def test_an_entry_of_one_engine_means_the_same_to_all(bench):
    moods(bench)
    harnesses = {engine: bench.emit("react", engine)[0] for engine in ENGINES}
    folder = Path(harnesses["afl"]["directory"])
    bench.feed(harnesses["libfuzzer"], *entries_for(bench, b"angry"))
    (found,) = files_in(folder / "crashes", "crash-*")
    for target in ("harness", "harness-afl"):
        report = bench.run(folder / target, found, status=None, env={"ASAN_OPTIONS": "handle_abort=1"})
        assert report.returncode and " in react " in report.stderr, report.stderr
    atheris = harnesses["atheris"]
    bare = atheris["env"] | {"CARVE_FAILURES": ""}
    assert " in react " in bench.run(*atheris["command"][:2], found, env=bare, cwd=folder, status=None).stderr


def test_the_bare_binary_stops_with_a_symbolized_report(bench):
    (harness,) = moods(bench).emit("react")
    entry = bench.write("entry", entries_for(bench, b"copy far too much for it")[0])
    report = bench.run(harness["command"][0], entry, status=1).stderr
    assert re.search(r"heap-buffer-overflow.*in copy \S*prog\.c:\d+", report, re.DOTALL)


def test_libfuzzer_fills_and_merges_corpora_with_relative_paths(reader):
    bench, _ = reader
    for name in ("grown", "merged"):
        (bench.folder / name).mkdir()
    bench.add_entries("given", *FAILING)
    bench.run("./harness", "grown", "corpus", "given", "-runs=5000", "-seed=1", env={"CARVE_FAILURES": "failed"})
    bench.run("./harness", "-merge=1", "merged", "grown", "failed")
    assert 1 < len(files_in(bench.folder / "merged")) <= len(files_in(bench.folder / "grown"))
    assert files_in(bench.folder / "failed")


@pytest.mark.parametrize("flags", [["-fork=1"], ["-jobs=2", "-workers=1"]], ids=["fork", "jobs"])
def test_libfuzzer_starts_copies_of_the_harness(reader, tmp_path, flags):
    bench, harness = reader
    variables = {"CARVE_FAILURES": str(tmp_path / "failed")}
    bench.add_entries(tmp_path / "given", *FAILING)
    bench.run(*harness["command"], tmp_path / "given", *flags, "-runs=100", "-seed=1", env=variables)
    assert files_in(tmp_path / "failed")


@pytest.mark.slow
def test_libfuzzer_minimizes_a_crash(reader):
    bench, _ = reader
    crash = bench.write("long", b"\xff many more words than it needs ! and so on")
    bench.run("./harness", "-minimize_crash=1", "-runs=2000", "-seed=1", "-exact_artifact_path=short", crash.name)
    assert len((bench.folder / "short").read_bytes()) < 10
    assert "count_words" in bench.run("./harness", "short", status=None).stderr


@pytest.mark.parametrize(
    ("example", "function"),
    [("ledger", "tag_account"), ("records", "read_record"), ("packet", "handle_payload"), ("jsmn", "jsmn_parse")],
)
def test_afl_is_stable(bench, example, function):
    bench.bridge("record", "--function", function, *bench.example(example))
    statistics = run_afl(bench, bench.emit(function, "afl")[0], 10000)
    assert float(statistics["stability"].rstrip("%")) >= 99
    assert int(statistics["corpus_count"]) > 1


def test_afl_solves_comparisons_that_no_dictionary_has(bench):
    bench.build(
        r"""
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        static volatile unsigned key = 0x5eed1234;
        static char word[12];
        static void by_number(unsigned n) { if (n == key * 77) abort(); }
        static void by_text(const char *name, const char *text) { if (*name && !strncmp(text, word, 8)) abort(); }
        static void by_mask(unsigned long n) { if (n >> 3 == 0xC0FFEE00u >> 3 && n & 4) abort(); }
        int main(int argc, char **argv)
        {
            sprintf(word, "%x", key * 99);
            by_number(strtoul(argv[1], NULL, 10));
            by_text(argv[4], argv[2]);
            by_mask(strtoul(argv[3], NULL, 10));
        }
        """
    )
    bench.record("48151623", "few", "7994", "a name")
    for function in ("by_number", "by_text", "by_mask"):
        run_afl(bench, bench.emit(function, "afl")[0], 1_000_000, AFL_BENCH_UNTIL_CRASH="1")
    assert {finding["function"] for finding in bench.watch()["findings"]} == {"by_number", "by_text", "by_mask"}


def test_the_blind_fuzzer_tries_the_special_numbers(bench):
    bench.bridge("record", "--function", "split_balance", *bench.example("ledger"))
    harness = bench.emit("split_balance", "random")[0]
    assert "500 runs" in bench.fuzz(harness, "-runs=500").stderr
    assert any(struct.pack("<i", 0) in path.read_bytes() for path in files_in(harness["directory"], "crashes/*"))


def test_a_missing_engine_is_named_with_the_way_to_get_it(bench):
    moods(bench)
    no_tools = {"PATH": str(bench.folder), "CARVE_CLANG": str(find_clang().path)}
    done = bench.run(shutil.which("carve-bridge"), "emit", "--engine", "afl", env=no_tools, status=2)
    assert "apt install afl++" in done.stderr
