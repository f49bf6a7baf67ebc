"""Calls of every kind, and the streams that they hold, replay as they were recorded."""

import pytest
from recording_support import CLANGS, QUICK, assert_all_faithful, faithfulness, replay_streams

from bridge.carving.recorder import survey
from bridge.system.inputs import SystemInput
from bridge.system.journal import Ending

OTHER_FILE = "static int twin(int v) { return v > 100 ? 3 : 4; }\nint twin_of_other_file(int v) { return twin(v); }\n"


@pytest.mark.parametrize("clang", CLANGS)
def test_every_kind_of_call_has_a_faithful_unit(bench, clang):
    bench.env["CARVE_CLANG"] = clang
    bench.write("other.c", OTHER_FILE)
    bench.build("calls.c", "other.c")
    told = bench.record("word", "6", options=QUICK).stdout
    units = bench.units()
    assert [unit["function"] for unit in units if not unit["faithful"]] == []
    assert "33 of 33 called functions have a faithful unit" in told
    assert sum(unit["function"] == "twin" for unit in units) == 2


@pytest.mark.parametrize("clang", CLANGS)
@pytest.mark.slow
def test_harnesses_of_unusual_calls_show_a_bug_that_the_program_confirms(bench, clang):
    bench.env["CARVE_CLANG"] = clang
    bench.build(
        """
        #include <stdarg.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        struct item { const char *name; double weight; long spare[4]; };
        struct item by_value(struct item item) { char copy[12]; strcpy(copy, item.name); puts(copy); return item; }
        int variadic(int count, ...) {
            va_list rest;
            va_start(rest, count);
            int divisor = va_arg(rest, int);
            va_end(rest);
            return divisor == 77 ? abort(), 1 : 0;
        }
        int main(int argc, char **argv) { by_value((struct item){argv[1], 1}); return variadic(argc, atoi(argv[2])); }
        """
    )
    bench.record("word", "1234", options=["--function", "by_value", "--function", "variadic"])
    assert [slot["name"] for slot in bench.units("variadic")[0]["slots"]] == ["va_arg[0]"]
    for function, values in (("by_value", {"item->name": b"far too long a word"}), ("variadic", {"va_arg[0]": 77})):
        bench.feed(bench.emit(function)[0], bench.entry(function, **values))
    assert {finding["function"] for finding in bench.watch()["findings"]} == {"by_value", "variadic"}


def test_what_cannot_be_carved_is_listed_with_its_reason(bench):
    parameters = ", ".join(f"int a{n}" for n in range(130))
    bench.build(f"int wide({parameters}) {{ return a7; }}\nint main(void) {{ return wide({', '.join('0' * 130)}); }}")
    assert "1 of 2 called functions" in bench.record(options=QUICK).stdout
    assert "more than 128 arguments" in bench.bridge("list", "--functions").stdout


def test_streams_descriptors_and_mappings_come_back_where_they_were(bench):
    bench.build("streams.c")
    bench.write("data.txt", "first line\nthe lazy rest\n")
    bench.record("data.txt", stdin="typed input\n", options=["--calls", "1"])
    unfaithful = {symbol: reason for symbol, reason in faithfulness(bench).items() if reason}
    assert unfaithful.keys() == {"from_pipe@prog.c"} and "pipe" in unfaithful["from_pipe@prog.c"]
    sources = {unit["function"]: {slot["source"] for slot in unit["slots"]} for unit in bench.units()}
    for function in ("half_read", "pushed_back", "descriptor", "mapped", "maps_it"):
        assert "file" in sources[function], function
    assert sources["from_stdin"] == {"stdin"}
    assert sources["main"] >= {"file", "stdin"}
    with bench.project() as project:
        first, second = replay_streams(project, "pushed_back", [b"", b"A"])
    assert (first.ending, first.result, second.result) == (Ending.RETURNED, 0, ord("A"))


def test_a_program_that_opens_its_standard_input_by_name_has_it_as_a_slot(bench):
    bench.build(
        """
        #include <stdio.h>
        int first_of(const char *name) { return getc(fopen(name, "r")); }
        int main(void) { return first_of("/dev/stdin"); }
        """
    )
    bench.record(stdin="x")
    with bench.project() as project:
        assert [replayed.result for replayed in replay_streams(project, "first_of", [b"A", b"B"])] == [65, 66]


def test_calls_that_never_end_in_other_threads_and_children_do_not_spoil_the_rest(bench):
    bench.build(
        """
        #include <pthread.h>
        #include <stdatomic.h>
        #include <unistd.h>
        static atomic_int turns;
        static void *worker(void *unused) { for (;;) if (++turns < 0) turns = 1; }
        static int in_child(void) { for (;;) pause(); }
        static int beside_thread(long n) { long sum = 0; while (n--) if (n % 3) sum++; return sum > 5; }
        int main(void) {
            pthread_t thread;
            if (fork() == 0) { setsid(); return in_child(); }
            pthread_create(&thread, NULL, worker, NULL);
            while (!turns) usleep(100);
            return !beside_thread(1000000);
        }
        """,
        "-pthread",
    )
    told = bench.record(options=QUICK).stderr
    assert "outlived the program" in told
    reasons = faithfulness(bench)
    assert reasons["beside_thread@prog.c"] == ""
    assert "starts a thread" in reasons["main"]
    assert {"worker@prog.c", "in_child@prog.c"} <= reasons.keys()


def test_show_prints_the_call_its_slots_and_where_an_unfaithful_one_turns(bench):
    bench.build(
        """#include <stdio.h>
        #include <stdlib.h>
        #include <unistd.h>
        struct request { const char *path; int size; double share; struct request *next; };
        int limit = 12;
        int serve(struct request *req, FILE *in) { return req->size > limit && req->path[0] == 'i' ? getc(in) : 0; }
        int spawns(void) {
            if (system("true") == 0)
                return 1;
            return 2;
        }
        int main(int argc, char **argv) { serve(&(struct request){argv[1], atoi(argv[2]), 0.5}, stdin); spawns(); }
        """
    )
    bench.record("index.html", "4711", stdin="body", options=["--function", "s*"])
    shown = bench.bridge("show", "serve").stdout
    for part in ('path = "index.html", size = 4711, share = 0.5, next = 0x0', "<FILE stdin at 0>", "limit = 12"):
        assert part in shown
    assert "req->size = 4711" in shown and "argv[2]" in shown and "prog.c:6" in shown
    turned = bench.bridge("show", "spawns").stdout
    assert "another way at prog.c:8 in spawns" in turned and "starts a process" in turned
    assert "no unit nothing" in bench.bridge("show", "nothing", status=2).stderr


LARGE = """
#include <stdlib.h>
#include <string.h>
struct node { struct node *next; long value; };
long walk(struct node *node) { long sum = 0; for (; node; node = node->next) sum += node->value; return sum; }
int touch(char *block, const char *word) { return block[word[0] << 18]++ + block[(64 << 20) - 1]; }
int main(int argc, char **argv) {
    struct node *list = NULL;
    for (int i = 0; i < 100000; i++) {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){list, i};
        list = node;
    }
    return walk(list) + touch(memset(malloc(64 << 20), 1, 64 << 20), argv[1]) == 0;
}
"""


@pytest.mark.slow
def test_contexts_of_100000_objects_and_64_megabytes_carve_and_run(bench):
    bench.build(LARGE)
    bench.record("word", options=["--function", "walk", "--function", "touch"])
    with bench.project() as project:
        units = {unit.function: unit for unit in project.units.all()}
    assert all(unit.faithful and not unit.cut_short for unit in units.values())
    assert units["walk"].objects > 100_000
    assert "Done 1000 runs" in bench.fuzz(bench.emit("touch")[0], "-runs=1000").stderr


def test_a_context_past_the_limit_is_marked_as_cut_short(bench):
    bench.build(LARGE)
    limits = ["--max-context-objects", "1000", "--max-context-mb", "1"]
    told = bench.record("word", options=["--function", "walk", "--function", "touch", *limits, *QUICK]).stderr
    assert "--max-context-mb" in told
    for function in ("walk", "touch"):
        assert "cut short" in bench.bridge("show", function).stdout


def test_a_function_called_a_million_times_is_noted_only_a_few_times(bench):
    bench.build(
        "int hot(int n) { return n % 7 ? 1 : 0; }\nint main(void) { for (int i = 0; i < 1000000; i++) hot(i); }"
    )
    bench.record()
    with bench.project() as project:
        assert len(survey(project.executor, SystemInput()).journal.calls()) < 40
    assert_all_faithful(bench, "hot")


def test_an_unaligned_read_that_starts_in_hot_memory_is_faithful(bench):
    bench.build("""
        struct { char first[4]; struct part { char bytes[8]; } __attribute__((aligned(4))) part; char rest[4]; } all;
        volatile long sum;
        void straddle(void) {
            for (int i = 0; i < 4096; i++) sum += ((volatile char *)&all)[i % 8];
            sum += ((volatile struct __attribute__((packed)) { long word; } *)&all.part)->word;
        }
        int main(void) { straddle(); }""")
    bench.record(options=QUICK)
    assert_all_faithful(bench, "straddle")
