"""Nothing survives from one input of a unit to the next."""

import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from recording_support import replay_streams, stream_entry
from support import Bench

from bridge.system.journal import Ending

LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFG"
INPUTS = st.text(LETTERS, max_size=6).map(str.encode)


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("state"))
    bench.build("state.c", "-w")
    bench.write("kept.txt", "kept text\n")
    bench.record(stdin="a", options=["--function", "probe", "--fixed-file", "kept.txt"])
    return bench


@pytest.fixture(scope="module")
def project(state):
    with state.project() as project:
        yield project


def outcome(replayed):
    return replayed.ending, replayed.result, replayed.edges


def letters_that_leave_a_trace(project):
    inputs = [data for letter in LETTERS for data in (letter.encode() + b" and a long line\n" * (letter == "d"), b"")]
    first, *later = replay_streams(project, "probe", [b"", *inputs])
    return [letter for letter, after in zip(LETTERS, later[1::2], strict=True) if outcome(after) != outcome(first)]


def test_each_kind_of_state_is_put_back(project):
    assert project.units.named("probe").faithful
    assert letters_that_leave_a_trace(project) == []


def test_each_kind_of_state_is_put_back_without_the_sandbox_too(state):
    with state.project(sandbox=False) as project:
        assert letters_that_leave_a_trace(project) == []


@settings(max_examples=60)
@given(st.lists(INPUTS, min_size=1, max_size=5), INPUTS)
@example([b"m", b"o", b"n"], b"mn")
def test_the_edges_of_an_input_do_not_depend_on_the_inputs_before_it(project, earlier, last):
    (alone,) = replay_streams(project, "probe", [last])
    assert outcome(replay_streams(project, "probe", [*earlier, last])[-1]) == outcome(alone)


def test_exits_and_jumps_end_an_input_and_aborts_fail_it(project):
    replays = replay_streams(project, "probe", [b"u", b"v", b"x", b"w", b"y", b"z", b"D"])
    assert [(r.ending, r.result) for r in replays[:3]] == [(Ending.EXITED, 3), (Ending.EXITED, 4), (Ending.EXITED, 5)]
    assert [r.ending for r in replays[3:]] == [Ending.JUMPED, Ending.FAILED, Ending.FAILED, Ending.RETURNED]


def test_a_jump_within_the_call_leaves_no_red_zones_behind_and_takes_none_from_later_frames(bench):
    bench.build(
        """
        #include <setjmp.h>
        #include <stdio.h>
        #include <string.h>
        static jmp_buf back;
        static void deep(int n) { char small[9]; fgets(small, 1, stdin); n ? deep(n - 1) : longjmp(back, 1); }
        static void wide(size_t size) { char large[4000]; memset(large, 'x', size); fwrite(large, 1, 9, stdout); }
        void probe(void) { if (!setjmp(back)) deep(50); wide(getchar() == '!' ? 4001 : 4000); }
        int main(void) { probe(); }
        """,
        "-w",
    )
    bench.record(stdin="a", options=["--function", "probe"])
    with bench.project() as project:
        replays = replay_streams(project, "probe", [b"a", b"!", b"a"])
    assert [replayed.kind for replayed in replays] == ["", "stack-buffer-overflow", ""]


def peak_megabytes(bench, harness, *words):
    done = bench.fuzz(harness, "-print_final_stats=1", *words)
    return int(re.search(r"peak_rss_mb: +(\d+)", done.stderr)[1])


@pytest.mark.slow
def test_memory_stays_flat_whatever_the_inputs_leave_behind(state, project):
    runnable = project.runnable(project.units.named("probe"))
    for number in range(40):
        state.write(f"leaky/{number}", stream_entry(runnable, b"befsm%dm%dd a long line" % (number, number)))
    harness = state.emit("probe")[0]
    few, many = (peak_megabytes(state, harness, state.folder / "leaky", f"-runs={runs}") for runs in (4000, 12000))
    assert many - few < 8


@pytest.mark.slow
def test_memory_stays_flat_over_a_million_inputs(bench):
    bench.build(
        """
        #define _GNU_SOURCE
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        char *kept[3];
        void leak(const char *word) {
            free(kept[0]);
            kept[0] = strdup(word), kept[1] = malloc(300), asprintf(&kept[2], "%99s", "x");
        }
        int main(int argc, char **argv) { kept[0] = malloc(5); leak(argv[1]); }
        """,
        "-w",
    )
    bench.record("word", options=["--function", "leak"])
    harness = bench.emit("leak")[0]
    few, many = (peak_megabytes(bench, harness, f"-runs={runs}", "-max_len=16") for runs in (100_000, 1_000_000))
    assert many - few < 10


def test_a_mapping_of_the_input_shows_each_entry_and_fails_as_a_new_one_would(bench):
    bench.build(
        """
        #include <fcntl.h>
        #include <sys/mman.h>
        #include <unistd.h>
        int probe(void) {
            int fd = open("in", O_RDONLY), size = lseek(fd, 0, SEEK_END);
            volatile char *text = mmap(0, size, PROT_READ, MAP_PRIVATE, fd, 0);
            int first = text[0], second = text[1];
            if (first == 'p') mprotect(text, size, PROT_READ | PROT_WRITE);
            if (first == 'p' || first == 'w') text[1] = '!';
            if (first != 'k') munmap(text, size);
            return first == 'u' ? text[0] : second;
        }
        int main(void) { probe(); }
        """,
        "-w",
    )
    bench.write("in", "ab")
    bench.record(options=["--function", "probe"])
    with bench.project() as project:
        replays = replay_streams(project, "probe", [b"a1", b"k2", b"a", b"p3", b"a4", b"u5", b"w6", b"a7"])
    seen = ["fails" if played.ending is Ending.FAILED else chr(played.result & 0xFF) for played in replays]
    assert seen == ["1", "2", "\0", "3", "4", "fails", "fails", "7"]
