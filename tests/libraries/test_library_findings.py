"""From a library's tests to a finding, its report and its fix."""

import re
import shutil
from pathlib import Path

import pytest
from support import Bench

from bridge.resources import CORPORA

BUILD = ("carve-cc", "-g", "-O1", "sexp.c", "test_sexp.c", "-o", "prog")
QUICK = ("--function", "main", "--calls", "1", "--matching", "substring")


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("sexp"))
    shutil.copytree(CORPORA / "sexp", bench.folder, dirs_exist_ok=True)
    bench.run(*BUILD)
    bench.bridge("record", *QUICK, "--suite", "./prog")
    for _ in range(6):
        if bench.bridge("fuzz", "--time", "8", "--jobs", "1", status=(0, 1, 2)).returncode == 1:
            break
    return bench


@pytest.fixture
def copy(fuzzed, bench):
    fuzzed.copy_to(bench.folder)
    bench.run(*BUILD)
    return bench


def edit(bench, name, old, new):
    text = (bench.folder / name).read_text()
    assert old in text
    bench.write(name, text.replace(old, new))


def test_a_finding_shows_on_a_plain_build_of_its_driver(fuzzed):
    report = fuzzed.ask("report")
    (finding,) = report["findings"]
    assert finding["function"] == "print_keyword" and Path(finding["driver"]).parent == Path(finding["input"])
    assert {Path(frame["file"]).name for frame in finding["stack"]} == {"sexp.c"}
    assert finding["calls"][0]["function"] == "sexp_parse" and b":" in bytes.fromhex(finding["calls"][0]["hex"])
    own = [row for row in fuzzed.ask("list")["functions"] if row["file"].endswith("/sexp.c")]
    assert report["coverage"]["total"] == sum(row["edges"] for row in own)
    fuzzed.run("clang", "-g", "-I.", "-fsanitize=address,fuzzer", finding["driver"], "sexp.c", "-o", "plain")
    assert "in print_keyword" in fuzzed.run("sh", f"{finding['input']}/run.sh", "./plain", status=1).stderr
    fuzzed.bridge("export", "--finding", finding["id"], "bug")
    fuzzed.run("sh", "bug/build.sh")
    assert "in print_keyword" in fuzzed.run("sh", "bug/run.sh", "bug/program", status=1).stderr
    fuzzed.bridge("report", "--lcov", "lines.info", "--html", "page.html")
    assert re.findall(r"SF:.*/(.*)", (fuzzed.folder / "lines.info").read_text()) == ["sexp.c"]
    fuzzed.bridge("corpus", "corpus")
    assert fuzzed.run("./plain", "-runs=0", *(fuzzed.folder / "corpus").iterdir()).returncode == 0


@pytest.mark.slow
def test_a_replay_tests_the_source_as_it_is_and_new_drivers_keep_the_finding(copy):
    (finding,) = copy.ask("report")["findings"]
    edit(
        copy,
        "test_sexp.c",
        '    test_round_trip("7");\n    test_round_trip("word");\n    test_round_trip("(open :mode (1 2))");\n',
        "",
    )
    copy.run(*BUILD)
    copy.bridge("record", *QUICK, "--suite", "./prog", "--input", "sexp_parse_commented:text")
    drivers = copy.ask("list")["library"]["drivers"]
    assert [driver["is_retired"] for driver in drivers if "sexp_print" in driver["calls"]] == [True]
    assert "sexp_parse_commented" in {driver["inputs"][0]["function"] for driver in drivers}
    copy.bridge("replay", finding["id"], status=1)

    for name in ("sexp.h", "sexp.c"):
        edit(copy, name, "sexp_print(", "sexp_show(")
    assert "its driver no longer compiles" in copy.bridge("replay", finding["id"], status=1).stdout
    for name in ("sexp.h", "sexp.c"):
        edit(copy, name, "sexp_show(", "sexp_print(")
    edit(copy, "sexp.c", "strcpy(name, word + 1)", 'snprintf(name, sizeof name, "%s", word + 1)')
    copy.bridge("replay", "--all")
    assert copy.ask("report")["findings"][0]["gone"]


def test_a_function_without_a_test_is_named_with_the_line_that_fuzzes_it(fuzzed):
    assert "carve-bridge fuzz --suite ./prog --input sexp_parse_commented:text" in fuzzed.bridge("list").stdout
    assert any("no test gives data to 1 public function" in caveat for caveat in fuzzed.ask("report")["caveats"])


def test_a_regression_test_has_only_the_calls_that_crash_and_outlives_the_fix(copy):
    (finding,) = copy.ask("report")["findings"]
    text = Path(finding["regression_test"]).read_text()
    assert re.findall(r"sexp_\w+(?=\()", text) == ["sexp_parse", "sexp_print", "sexp_free"]
    build = ("clang", "-Wall", "-Werror", "-I.", "-fsanitize=address", finding["regression_test"], "sexp.c")
    copy.run(*build)
    assert "in print_keyword" in copy.run("./a.out", status=1).stderr
    edit(copy, "sexp.c", "strcpy(name, word + 1)", 'snprintf(name, sizeof name, "%s", word + 1)')
    copy.bridge("replay", "--all")
    assert Path(copy.ask("report")["findings"][0]["regression_test"]).read_text() == text
    copy.run(*build)
    copy.run("./a.out")


def test_the_exported_harness_is_the_campaigns_driver_and_the_one_in_the_manual(fuzzed):
    (harness,) = fuzzed.ask("export", "--portable", "fuzz")["harnesses"]
    text = Path(harness["source"]).read_text()
    assert text in {Path(driver["source"]).read_text() for driver in fuzzed.ask("list")["library"]["drivers"]}
    assert text in (CORPORA.parent / "README.md").read_text()
    assert "inputs pass" in fuzzed.run("make", "-C", "fuzz", "check", "CC=clang", "CFLAGS=-fsanitize=address").stdout
