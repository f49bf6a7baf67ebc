"""Bugs that a campaign must not lose: to a signature, to a limit on sizes, or to the count of its seeds."""

import shutil
from pathlib import Path

import pytest
from campaigns import Campaign, campaign
from triaged import stdin_of

LETTERS = "abcdef"
CYCLES = (
    "#include <stdio.h>\nvolatile int depth;\n"
    + "".join(f"void {cycle}_{letter}(void);\n" for cycle in ("one", "two") for letter in LETTERS)
    + "".join(
        f"__attribute__((noinline)) void {cycle}_{letter}(void) {{ {cycle}_{following}(); depth++; }}\n"
        for cycle in ("one", "two")
        for letter, following in zip(LETTERS, LETTERS[1:] + "a", strict=True)
    )
    + "int main(void) { int c = getchar(); if (c == '1') one_a(); if (c == '2') two_a(); }"
)
LONG = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
__attribute__((noinline)) int copy(const char *name) { char path[8192]; return puts(strcpy(path, name)); }
__attribute__((noinline)) const char *nest(const char *text) {
    volatile char frame[200];
    frame[*text & 63] = 1;
    return *text == '(' ? nest(text + 1) + frame[0] : text;
}
int main(void) {
    char *line = NULL;
    size_t size = 0;
    if (getline(&line, &size, stdin) > 0) copy(line);
    if (getline(&line, &size, stdin) > 0) puts(nest(line) ? "" : "none");
    free(line);
}
"""
HALF_FIXED = r"""
#include <stdio.h>
int *nowhere;
__attribute__((noinline)) void store(const char *text) { if ((*text == 'x' || *text == 'y') && !(FIXED)) *nowhere = 1; }
int main(void) { char line[16] = ""; if (fgets(line, sizeof line, stdin)) store(line); }
"""


@pytest.mark.slow
def test_two_long_cycles_of_recursion_are_two_findings(bench):
    bench.build(CYCLES, "-w")
    with campaign(bench, "--stdin", bench.write("seed", "0"), "--", "./prog") as running:
        running.until(lambda: running.output.count("CRASH ") == 2)
        report = running.interrupt()
    assert {finding["function"][:3] for finding in report["findings"]} == {"one", "two"}


@pytest.mark.slow
def test_inputs_grow_until_a_large_buffer_and_the_stack_overflow(bench):
    bench.build(LONG)
    with campaign(bench, "--stdin", bench.write("seed", "name\n(x)\n"), "--", "./prog") as running:
        running.until(lambda: " in copy " in running.output and " in nest " in running.output)
        assert all(len(stdin_of(finding)) >= 8192 for finding in running.interrupt()["findings"])


@pytest.mark.parametrize("engine", ["libfuzzer", *["afl"] * bool(shutil.which("afl-fuzz"))])
@pytest.mark.slow
def test_an_emitted_harness_stretches_its_entries_up_to_the_limit_that_emit_prints(bench, engine):
    bench.build(LONG)
    bench.record(stdin="name\n(x)\n", options=["--function", "copy", "--max-len", 20_000])
    assert "20,000 bytes" in bench.bridge("emit", "--engine", engine, "--function", "copy").stderr
    harness = bench.emit("copy", engine)[0]
    with bench.started(*harness["command"], env=harness["env"], cwd=harness["directory"]) as process:
        # The first failing entry may hold a newline, and then does not lift.
        crashes = Path(harness["directory"], "crashes")
        findings = Campaign(bench, process).until(lambda: any(crashes.glob("crash-*")) and bench.watch()["findings"])
    assert all(path.stat().st_size < 20_100 for path in crashes.glob("crash-*"))
    assert [finding["function"] for finding in findings] == ["copy"]


@pytest.mark.slow
def test_a_bug_that_was_half_fixed_is_found_again(bench):
    bench.build(HALF_FIXED, "-DFIXED=0")
    bench.record(stdin="word\n", options=["--function", "store"])
    bench.feed(bench.emit("store")[0], bench.entry("store", text=b"x\n"))
    assert [finding["gone"] for finding in bench.watch()["findings"]] == [False]
    bench.build(HALF_FIXED, "-DFIXED=*text=='x'")
    assert "1 gone" in bench.bridge("replay", "--all").stdout
    with campaign(bench) as running:
        running.until_said("CRASH ")
        (finding,) = running.interrupt()["findings"]
    assert not finding["gone"] and stdin_of(finding).startswith(b"y")


@pytest.mark.slow
def test_many_seeds_are_taken_in_while_fuzzing_and_only_those_with_new_coverage_are_kept(bench):
    bench.build(HALF_FIXED.replace("*nowhere = 1", "puts(text)"), "-DFIXED=0")
    for number in range(1500):
        bench.write(f"seeds/{number:04}", f"{number}\n")
    with campaign(bench, "--seeds", "seeds", "--", "./prog") as running:
        running.until(lambda: running.ask_index("SELECT min(waits = 0) FROM seeds") == [1])
        running.until_fuzzed("main")
        report = running.interrupt()
    assert "further seeds" in running.output and len(report["corpus"]) < 20
    assert (
        "further seeds" not in bench.bridge("fuzz", "--time", 3, "--seeds", "seeds", "--", "./prog", status=None).stderr
    )
