"""Each detector, on inputs that are known to have a fault or to have none."""

from dataclasses import replace

import pytest
from support import Bench

from bridge.detectors import failed_calls
from bridge.detectors.extremes import extremes_of
from bridge.detectors.inspector import new_warnings
from bridge.detectors.traces import tracer_for
from bridge.detectors.trial import Trial
from bridge.detectors.uninitialized import PATTERNS, uninitialized_values
from bridge.system.target import CHECKED
from bridge.triage.severity import Severity, rate
from bridge.triage.verdicts import Detector


def seed_of(project):
    return project.results.input(project.results.input_ids()[0])


def inspected(project, text):
    seed = seed_of(project)
    project.executor.add_build(CHECKED, project.checked.binary)
    with tracer_for(project.executor, 10) as tracer:
        given = replace(seed, stdin=text)
        found = new_warnings(tracer, given, seed, [Detector.UNDEFINED, Detector.LEAKS], set())
        return found + list(uninitialized_values(Trial(tracer, given, seed, bool, False), PATTERNS))


def after_failed_calls(project, text):
    executor, given = project.executor, replace(seed_of(project), stdin=text)
    calls = failed_calls.survey(executor, given, 10)
    found = (
        failed_calls.warning_of(executor, failed_calls.fail(executor, given, call, 10), call, bool) for call in calls
    )
    return {(one.failure.kind, one.failure.failed_call.nth, one.failure.function) for one in found if one}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("quiet"))
    bench.build("quiet.c")
    bench.record(stdin=b"label a\n", options=["--function", "wrap"])
    with bench.project() as opened:
        yield opened


@pytest.mark.parametrize(
    ("text", "kind", "function", "severity", "said"),
    [
        (b"scale 999999\n", "signed-integer-overflow", "scale", Severity.MEDIUM, "becomes a size"),
        (b"hack 2\n", "out-of-bounds-index", "hack", Severity.MEDIUM, "index 2"),
        (b"shift 40\n", "invalid-shift-exponent", "shift", Severity.LOW, "exponent 40"),
        (b"label !\n" * 4, "memory-leak", "label", Severity.MEDIUM, "grows with the input"),
        (b"weigh ?\n", "uninitialized-value", "weigh", Severity.MEDIUM, "16 fresh bytes on the heap, in weigh"),
        (b"sign x\n", "uninitialized-value", "sign", Severity.MEDIUM, "the variable number, in sign"),
        (b"drop ?\n", "uninitialized-value", "drop", Severity.MEDIUM, "the variable buffer"),
        (b"dump a\n", "uninitialized-value", "dump", Severity.MEDIUM, "the variable record"),
    ],
)
def test_a_fault_has_its_place_its_rank_and_its_cause(project, text, kind, function, severity, said):
    (warning,) = inspected(project, text)
    assert (warning.failure.kind, warning.failure.place.function) == (kind, function)
    assert rate(kind, warning.report).severity is severity
    assert said in " ".join(warning.notes) and f" in {function} " in warning.report


@pytest.mark.parametrize(
    "text", [b"wrap 7\nhack 1\n", b"add a\nadd b\nlabel c\n" * 5, b"now a\n", b"weigh a\nsign -3\ndrop a\n"], ids=repr
)
def test_wrapping_the_clock_and_memory_that_is_held_to_the_end_are_no_faults(project, text):
    project.executor.take_caveats()
    assert not inspected(project, text) and not project.executor.take_caveats()


def test_runs_that_part_by_chance_give_a_caveat_and_no_warning(project):
    assert not inspected(project, b"toss 40\n")
    assert any("different ways" in caveat for caveat in project.executor.take_caveats())


def test_extremes_show_what_takes_no_new_edge(project):
    extremes = extremes_of(replace(seed_of(project), stdin=b"scale 2\nlabel !\n"), project.codecs)
    kinds = {warning.failure.kind for one in extremes for warning in inspected(project, one.stdin)}
    assert kinds == {"signed-integer-overflow", "memory-leak"}


def test_only_a_memory_error_after_a_failed_call_is_a_warning(project):
    assert after_failed_calls(project, b"label a\nweigh a\nadd a\n") == set()
    assert after_failed_calls(project, b"add a\nadd b\nshow\n") == {
        ("failed-realloc", 2, "add"),
        ("failed-strdup", 1, "show"),
        ("failed-strdup", 2, "show"),
    }


CXX_TARGET = r"""
#include <map>
#include <memory>
#include <optional>
#include <sanitizer/asan_interface.h>
#include <sstream>
#include <string>

struct Node {
    int *values = new int[4];
    bool is_open;
    ~Node() { delete[] values; }
    void grow() {
        delete[] values;
        values = new int[8];
    }
};

extern "C" int LLVMFuzzerTestOneInput(const unsigned char *data, size_t size) {
    std::istringstream in(std::string(data, data + size));
    std::map<std::string, std::optional<int>> words;
    for (std::string word; in >> word;)
        words[word + " is longer than a short string"];
    static char arena[64];
    ASAN_POISON_MEMORY_REGION(arena, sizeof arena);
    try {
        auto node = std::unique_ptr<Node>(new Node);
        node->grow();
        if (words.size() == 2 && node->is_open)
            return -1;
        if (words.size() == 3)
            node.release();
    } catch (const std::bad_alloc &) {
    }
    return 0;
}
"""


@pytest.mark.slow
def test_a_fuzz_target_in_cxx_has_its_own_faults_and_none_of_the_standard_library(bench):
    bench.write("prog.cc", CXX_TARGET)
    bench.write("seed", "one")
    bench.run("carve-c++", "-std=c++17", "-g", "-O1", "-fsanitize=fuzzer", "prog.cc", "-o", "prog")
    bench.record("seed", options=["--function", "Node::grow"])
    with bench.project() as project:
        executor, seed = project.executor, seed_of(project)
        executor.add_build(CHECKED, project.checked.binary)
        with tracer_for(executor, 10) as tracer:
            inputs = (replace(seed, files=(replace(seed.files[0], data=data),)) for data in (b"a", b"a b", b"a b c"))
            found = [[w.failure.kind for w in new_warnings(tracer, one, seed, list(Detector), set())] for one in inputs]
        assert found == [[], ["uninitialized-value"], ["memory-leak"]]
        assert "failed-new" in {kind for kind, _, _ in after_failed_calls(project, b"")}
