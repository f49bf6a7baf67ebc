"""From a build to a confirmed crash, as the README has it."""

import pytest

from bridge.toolchain.clang import find_clang


def crashes_plain_build(bench, finding):
    sources = sorted(path.name for path in bench.folder.glob("*.c"))
    bench.run("clang", "-g", "-O1", "-fno-inline", "-fsanitize=address", *sources, "-o", "plain")
    report = bench.run("sh", f"{finding['input']}/run.sh", bench.folder / "plain", cwd="/", status=None).stderr
    return "ERROR: AddressSanitizer" in report and f" in {finding['function']} " in report


def assert_confirmed(bench, harness, function):
    (finding,) = bench.watch()["findings"]
    assert (finding["function"], finding["unit"]) == (function, harness["unit"])
    assert crashes_plain_build(bench, finding)


def test_libfuzzer_finds_a_planted_bug_that_crashes_a_plain_build(bench):
    bench.bridge("record", *bench.example("ledger"))
    harness = bench.emit("tag_account")[0]
    bench.fuzz(harness, "-runs=400000")
    assert_confirmed(bench, harness, "tag_account")


@pytest.mark.parametrize(
    ("example", "function", "value"),
    [
        ("records", "read_record", b"!d!n;"),
        ("packet", "handle_payload", b"NAME" + b"x" * 30),
        ("flags", "apply_theme", b"DARK-"),
    ],
    ids=["stream", "checksum", "variable"],
)
def test_a_failing_entry_becomes_an_input_that_crashes_a_plain_build(bench, example, function, value):
    bench.bridge("record", "--function", function, *bench.example(example))
    harness = bench.emit(function)[0]
    (slot,) = next(unit["slots"] for unit in bench.units() if unit["id"] == harness["unit"])
    bench.feed(harness, bench.entry(harness["unit"], **{slot["name"]: value}))
    assert_confirmed(bench, harness, function)


def test_a_crash_that_main_guards_against_is_not_a_finding(bench):
    bench.bridge("record", *bench.example("ledger"))
    assert "the unit fails: FPE" in bench.lift("split_balance", ways=0)
    report = bench.ask("report")
    assert report["findings"] == []
    assert [crash["function"] for crash in report["unconfirmed"]] == ["split_balance"]


@pytest.mark.parametrize(("example", "function"), [("jsmn", "jsmn_parse"), ("stb_image", "stbi__bmp_load")])
@pytest.mark.slow
def test_lifted_inputs_raise_the_coverage_of_code_that_we_did_not_write(bench, example, function):
    bench.bridge("record", "--function", function, *bench.example(example))
    bench.fuzz(bench.emit(function)[0], "-runs=20000")
    report = bench.watch()
    assert report["lifts"]["coverage"] > 0
    assert report["coverage"]["reached"] > report["coverage"]["seed"] + 10


UNREAD_BUFFER = """
#include <string.h>
static void copy(char *to, const char *from) { strcpy(to, from); }
static void route(const char *path) { char name[8]; if (path[0] == '/') copy(name, path); }
int main(int argc, char **argv) { route(argv[1]); }
"""


@pytest.mark.parametrize("level", ["-O0", "-O1"])
def test_a_harness_sees_a_helper_overrun_a_buffer_that_nothing_reads(bench, level):
    """At -O1 a later clang removes the call from a plain build. Only then is the failure no finding."""
    bench.build(UNREAD_BUFFER, level)
    bench.record("index", options=["--function", "route"])
    (harness,) = bench.emit("route")
    bench.feed(harness, bench.entry("route", path=b"/far/too/long"))
    report = bench.watch()
    bench.run(find_clang().path, level, "-fno-inline", "-fsanitize=address", "prog.c", "-o", "plain")
    is_real = bench.run("./plain", "/far/too/long", status=1 if level == "-O0" else (0, 1)).returncode
    listed, other = ("findings", "flaky") if is_real else ("flaky", "findings")
    assert [(item["kind"], item["function"]) for item in report[listed]] == [("stack-buffer-overflow", "copy")]
    assert report[other] == []
