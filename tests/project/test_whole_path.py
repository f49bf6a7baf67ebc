"""From a build to a confirmed crash, as the README has it."""

import pytest


def crashes_plain_build(bench, finding):
    sources = sorted(path.name for path in bench.folder.glob("*.c"))
    bench.run("clang", "-g", "-O1", "-fno-inline", "-fsanitize=address", *sources, "-o", "plain")
    report = bench.run("sh", f"{finding['input']}/run.sh", bench.folder / "plain", cwd="/", status=None).stderr
    return "ERROR: AddressSanitizer" in report and f" in {finding['function']} " in report


@pytest.mark.parametrize(
    ("example", "function"),
    [("ledger", "tag_account"), ("records", "read_record"), ("packet", "handle_payload"), ("flags", "apply_theme")],
)
def test_a_planted_bug_is_found_and_crashes_a_plain_build(bench, example, function):
    bench.bridge("record", *bench.example(example))
    harness = bench.emit(function)[0]
    bench.fuzz(harness, "-runs=400000")
    (finding,) = bench.watch()["findings"]
    assert (finding["function"], finding["unit"]) == (function, harness["unit"])
    assert crashes_plain_build(bench, finding)


def test_a_crash_that_main_guards_against_is_not_a_finding(bench):
    bench.bridge("record", *bench.example("ledger"))
    assert "the unit fails: FPE" in bench.lift("split_balance", ways=0)
    report = bench.ask("report")
    assert report["findings"] == []
    assert [alarm["function"] for alarm in report["unconfirmed"]] == ["split_balance"]


@pytest.mark.parametrize(("example", "function"), [("jsmn", "jsmn_parse"), ("stb_image", "stbi__bmp_load")])
def test_lifted_inputs_raise_the_coverage_of_code_that_we_did_not_write(bench, example, function):
    bench.bridge("record", "--function", function, *bench.example(example))
    bench.fuzz(bench.emit(function)[0], "-runs=20000")
    report = bench.watch()
    assert report["lifts"]["coverage"] > 0
    assert report["coverage"]["reached"] > report["coverage"]["seed"] + 10


def test_a_harness_sees_a_helper_overrun_a_buffer_that_nothing_reads(bench):
    bench.build(
        """
        #include <string.h>
        static void copy(char *to, const char *from) { strcpy(to, from); }
        static void route(const char *path) { char name[8]; if (path[0] == '/') copy(name, path); }
        int main(int argc, char **argv) { route(argv[1]); }
        """
    )
    bench.record("index")
    bench.fuzz(bench.emit("route")[0], "-runs=50000")
    # A later clang removes the call from the plain build too, and then it is listed as flaky.
    assert "stack-buffer-overflow in copy" in bench.bridge("watch", "--once", status=(0, 1)).stdout
