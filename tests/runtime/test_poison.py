"""What a program poisons itself is checked in its units as it is in the whole program."""

import re

import pytest
from recording_support import replay_streams, stream_entry
from support import Bench

from bridge.carving.replay import replay
from bridge.system.coverage import Coverage
from bridge.system.journal import Ending

# What `probe` finds poisoned at its start.
RECORDED = 0b0_011_01_01_01_01_00_1
CHANGES = b"abcdefghijk"
WORD = "marker-4711-orchard"


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("pool"))
    bench.build("pool.c")
    done = bench.record(WORD, stdin="agk", options=["--function", "probe", "--function", "measure"])
    bench.said = done.stdout + done.stderr
    return bench


@pytest.fixture(scope="module")
def project(pool):
    with pool.project() as project:
        yield project


def test_units_that_poison_and_ask_about_poison_are_faithful(project):
    assert [(unit.function, unit.divergence) for unit in project.units.all() if unit.divergence] == []
    assert replay_streams(project, "probe", [b""])[0].result == RECORDED


def test_a_recorded_call_that_fails_on_poison_is_faithful(pool, bench):
    bench.run("cp", pool.folder / "prog", ".")
    bench.record(stdin="A", options=["--function", "probe"], status=None)
    with bench.project() as project:
        assert [unit.divergence for unit in project.units.all()] == [""]
        assert replay_streams(project, "probe", [b"A"])[0].ending is Ending.FAILED


def test_the_user_is_told_that_the_programs_own_options_do_not_count(pool):
    assert "__asan_default_options, __asan_on_error, __lsan_is_turned_off, __sanitizer_set_report_path" in pool.said


def test_what_an_input_poisons_unpoisons_or_frees_is_put_back(project):
    inputs = [data for letter in CHANGES for data in (bytes([letter]), b"")] + [b"cabihd", b"", b"aB", b""]
    replays = replay_streams(project, "probe", inputs)
    assert [(r.ending, r.result) for r in replays[1::2]] == [(Ending.RETURNED, RECORDED)] * (len(inputs) // 2)
    assert [r.ending for r in replays[:-2:2]] == [Ending.RETURNED] * (len(CHANGES) + 1)


def test_touching_poison_fails_the_unit_and_the_whole_program(pool, project):
    replays = replay_streams(project, "probe", [b"A", b"B", b"C", b"D", b"E", b"cA", b"gE"])
    assert [r.ending for r in replays] == [Ending.FAILED] * 5 + [Ending.RETURNED] * 2
    entry = pool.write("entry", stream_entry(project.runnable(project.units.named("probe")), b"B"))
    pool.bridge("lift", "probe", entry, status=None)
    assert ("use-after-poison", "probe") in [(f["kind"], f["function"]) for f in pool.ask("report")["findings"]]


def test_poison_follows_a_value_that_grows_or_shrinks_in_its_block(project):
    runnable = project.runnable(project.units.named("measure"))
    sizes = [1, 7, 8, len(WORD), 23, 24, 100, 3]
    entries = [runnable.entry([start.ljust(size, b"x")]) for size in sizes for start in (b"x", b"!")]
    replays = replay(project.executor, runnable.file(), entries, Coverage())
    assert [(r.ending, r.result) for r in replays[::2]] == [(Ending.RETURNED, size) for size in sizes]
    assert {r.ending for r in replays[1::2]} == {Ending.FAILED}


@pytest.mark.slow
def test_poison_moves_with_a_block_that_is_replaced(bench):
    bench.build(
        """
        #include <sanitizer/asan_interface.h>
        #include <stdlib.h>
        #include <string.h>
        volatile char sink;
        __attribute__((noinline)) void look(char *block) { sink = block[strchr(block + 32, '!') ? 8 : 7]; }
        int main(int argc, char **argv) {
            char *block = calloc(33 + strlen(argv[1]), 1);
            ASAN_POISON_MEMORY_REGION(block + 8, 24);
            strcpy(block + 32, argv[1]);
            look(block);
        }
        """
    )
    bench.record(WORD, options=["--function", "look"])
    with bench.project() as project:
        runnable = project.runnable(project.units.named("look"))
        assert [buffer.growth.name for buffer in runnable.unit.buffers] == ["EXACT"]
        entries = [runnable.entry([text]) for text in (b"x" * 70, b"!" * 70, b"x", b"!")]
        replays = replay(project.executor, runnable.file(), entries, Coverage())
    assert [r.ending for r in replays] == [Ending.RETURNED, Ending.FAILED] * 2


def test_a_harness_links_and_finds_the_overflow_of_a_block(pool):
    (harness,) = pool.emit("measure")
    pool.fuzz(harness, "-runs=20000")
    assert ("use-after-poison", "measure") in [(f["kind"], f["function"]) for f in pool.watch()["findings"]]


@pytest.mark.slow
def test_an_export_without_asan_links_and_has_no_call_of_it(pool):
    pool.bridge("export", "--oss-fuzz", "project")
    out = pool.folder / "out"
    flags = "-O1 -fsanitize=null -fsanitize=fuzzer-no-link"
    env = {"CC": "clang", "CXX": "clang++", "CFLAGS": flags, "CXXFLAGS": flags, "OUT": str(out)}
    pool.run("bash", "project/build.sh", env=env | {"LIB_FUZZING_ENGINE": "-fsanitize=fuzzer"})
    (harness,) = (path.with_suffix("") for path in out.glob("*probe*.options"))
    pool.run(harness, pool.write("entry", "abdefgh"))
    assert not re.search(r"call +\w+ <__asan_\w*poison", pool.run("objdump", "-d", harness).stdout)
