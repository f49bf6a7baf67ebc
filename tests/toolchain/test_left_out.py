"""Unusual C through the real commands, and what happens to code that cannot be instrumented."""

import platform

import pytest
from recording_support import QUICK, assert_all_faithful, faithfulness

from bridge.processes import ToolFailed
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import read_program
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import find_clang
from bridge.toolchain.modules import refusal_in

MAIN = """
#include <stdio.h>
int parse(const char *word);
__attribute__((weak)) int measure(const char *word) { return 0; }
int main(int argc, char **argv) { return printf("%d\\n", parse(argv[1]) + measure(argv[1])) < 0; }
"""
PARSE = """
#include <string.h>
static int calls;
int measure(const char *word) { return word[0] == '#' ? 1 : 2; }
static int count(const char *word) { return calls += word[0] == 'x'; }
int parse(const char *word) { char copy[16]; strcpy(copy, word); return count(copy) + EXTRA; }
"""
# The operand is a constant only once the function is inlined, which the system variant never does.
NEEDS_INLINING = """
static inline int immediate(int n) { int r; __asm__("mov %1, %0" : "=r"(r) : "i"(n)); return r; }
#define EXTRA immediate(7)
"""
# No C name has a dot, but an assembler's name can clash with one that the passes define.
CLASHES = 'int clash __asm__("carve.symbols") = 1;\n#define EXTRA clash\n'


def build(bench, start):
    bench.write("parse.c", start + PARSE)
    bench.build(MAIN, "parse.c")


def left_out(bench):
    with bench.project() as project:
        return project.build.left_out


def assert_overflow_is_found(bench):
    (unit, *_) = bench.units("main")
    bench.lift(unit["id"], **{"argv[1]": b"A" * 40})
    assert [finding["function"] for finding in bench.ask("report")["findings"]] == ["parse"]


def test_unusual_c_is_recorded_with_nothing_left_out(bench):
    bench.build("unusual.c", "-w")
    bench.record("3", options=QUICK)
    reasons = faithfulness(bench)
    assert left_out(bench) == ()
    assert {reasons[name] for name in ("main", "branches", "chooses", "last_operand", "jumps", "bits")} == {""}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="has x86 assembly")
@pytest.mark.slow
def test_a_function_that_clang_refuses_is_named_and_the_rest_is_carved(bench):
    build(bench, NEEDS_INLINING)
    bench.record("marker-4711")
    (sentence,) = left_out(bench)
    assert sentence.startswith("immediate in parse.c is not instrumented: clang refuses") and "constraint" in sentence
    assert_all_faithful(bench, "main", "parse", "count@parse.c", "measure")
    assert_overflow_is_found(bench)


@pytest.mark.slow
def test_a_file_that_cannot_be_instrumented_is_named_and_still_crashes(bench):
    build(bench, CLASHES)
    bench.record("marker-4711")
    (sentence,) = left_out(bench)
    assert sentence.startswith("parse.c is not instrumented: ") and "carve.symbols" in sentence
    assert_overflow_is_found(bench)
    (harness, *_) = bench.emit("main")
    bench.fuzz(harness, "-runs=20000", status=None)
    assert list((bench.folder / harness["directory"] / "crashes").iterdir())


@pytest.mark.slow
def test_a_function_on_which_a_pass_fails_is_named_and_still_leads_to_its_callees(bench, monkeypatch, tmp_path):
    from passes import instrument

    def fail_on_parse(definition, *rest, real=instrument.insert_probes):
        if definition.header.token == "parse":
            raise ValueError("a fault of ours")
        return real(definition, *rest)

    build(bench, "#define EXTRA 0\n")
    monkeypatch.setattr(instrument, "insert_probes", fail_on_parse)
    for _ in ("compiled", "cached"):
        made = Build(read_program(bench.folder / "prog"), find_clang(), Cache(tmp_path / "cache"), ubsan=False)
        cause = "the passes fail on it (ValueError: a fault of ours)"
        assert made.left_out == (f"parse in parse.c is not instrumented: {cause}",)
        reached = {made.graph.symbols[number].name for number in made.graph.reachable(made.graph.index["main"])}
        assert {"count@parse.c", "calls@parse.c"} <= reached
        monkeypatch.undo()


@pytest.mark.parametrize("output", ["", "fatal error: error in backend: IO failure: No space left on device"])
def test_a_killed_compiler_or_a_full_disk_leaves_nothing_out(output):
    with pytest.raises(ToolFailed):
        refusal_in(ToolFailed("could not compile", output))
