"""Exceptions in units, under each engine and in an export, and the names in what is reported."""

import json
import os
import signal
from pathlib import Path

import pytest
from campaigns import campaign
from exporting import ADDRESS, build, run_from_seeds
from support import PROGRAMS, Bench
from triaged import wait_for

FUNCTION = "app::Checker::check"
REFUSED, UNCAUGHT, IN_HANDLER, IN_DESTRUCTOR = b"refused", b"zebra", b"caught", b"destroyed"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("throws") / "work")
    bench.run("carve-c++", "-std=c++17", "-g", "-O1", PROGRAMS / "throws.cc", "-o", "prog")
    bench.write("lines.txt", "plain\nrefused at once\n")
    bench.record("lines.txt", options=("--function", "check", "--fixed-args"))
    return bench


@pytest.fixture
def throws(original, bench):
    original.copy_to(bench.folder)
    bench.unit = next(unit["id"] for unit in bench.units(FUNCTION) if unit["slots"][0]["name"] == "text")
    return bench


def entries(bench, *texts):
    return [bench.entry(bench.unit, text=text) for text in texts]


def test_a_call_that_throws_is_faithful(original):
    assert [unit["faithful"] for unit in original.units(FUNCTION)] == [True, True]


@pytest.mark.parametrize("engine", ["libfuzzer", "atheris"])
def test_an_exception_is_a_finding_only_if_the_program_ends_on_it(throws, engine):
    if engine == "atheris":
        pytest.importorskip("atheris")
    (harness,) = throws.ask("emit", "--engine", engine, "--unit", throws.unit)["harnesses"]
    told = throws.feed(harness, *entries(throws, REFUSED, UNCAUGHT, b"plain again"))
    assert "going on" not in told.stderr and "own output" not in told.stdout + told.stderr
    assert len(list(Path(harness["directory"]).glob("crashes/exception-*"))) >= 2
    report = throws.watch()
    assert [(finding["kind"], finding["function"]) for finding in report["findings"]] == [("ABRT", FUNCTION)]


@pytest.mark.slow
def test_a_failure_in_a_handler_or_while_unwinding_leaves_nothing_for_the_next_input(throws):
    (harness,) = throws.ask("emit", "--unit", throws.unit)["harnesses"]
    # libFuzzer runs the shortest first.
    throws.feed(harness, *entries(throws, IN_HANDLER, b"plain!!", IN_DESTRUCTOR, b"plain and longer"))
    assert len(list(Path(harness["directory"]).glob("crashes/crash-*"))) == 2
    findings = {(finding["kind"], finding["function"]) for finding in throws.watch()["findings"]}
    assert findings == {("heap-buffer-overflow", FUNCTION), ("SEGV", "app::Guard::~Guard")}
    throws.bridge("report", "--sarif", "out.sarif", "--html", "out.html")
    results = json.loads((throws.folder / "out.sarif").read_text())["runs"][0]["results"]
    assert any(FUNCTION in result["message"]["text"] for result in results) and "std::" not in json.dumps(results)
    assert "_ZN" not in throws.bridge("report").stdout and "_ZN" not in Path(harness["source"]).read_text()
    assert "app::Checker::check(std::string const&)" in Path(harness["source"]).read_text()


def test_afl_runs_it(throws):
    (harness,) = throws.ask("emit", "--engine", "afl", "--unit", throws.unit)["harnesses"]
    throws.add_entries(harness["corpus"], *entries(throws, REFUSED, IN_HANDLER))
    with throws.started(*harness["command"], env=harness["env"], cwd=harness["directory"]) as fuzzer:
        wait_for(lambda: list(Path(harness["directory"]).glob("crashes/crash-*")), fuzzer)
        os.killpg(fuzzer.pid, signal.SIGINT)
        fuzzer.wait(60)
    assert FUNCTION in {finding["function"] for finding in throws.watch()["findings"]}


@pytest.mark.slow
def test_an_export_takes_its_library_along_and_only_main_ends_on_an_exception(throws):
    throws.record("lines.txt", options=("--function", "main", "--fixed-args"))
    (whole,) = throws.units("main")
    told = throws.bridge("export", "--oss-fuzz", "out", "--unit", throws.unit, "--unit", whole["id"]).stderr
    assert "libstdc++" in told
    harnesses = build(throws, throws.folder / "out", ADDRESS)
    inner = harnesses["app__Checker__check"]
    assert (inner.parent / "lib/libstdc++.so.6").is_file()
    run_from_seeds(throws, inner, "-runs=0", status=0, entries=entries(throws, REFUSED, UNCAUGHT))
    _, log = run_from_seeds(throws, inner, "-runs=0", status=1, entries=entries(throws, IN_HANDLER))
    assert "heap-buffer-overflow" in log
    run_from_seeds(throws, harnesses["main"], "-runs=0", status=0, entries=[REFUSED])
    _, log = run_from_seeds(throws, harnesses["main"], "-runs=0", status=(1, 77), entries=[UNCAUGHT])
    assert "deadly signal" in log and FUNCTION in log


@pytest.mark.slow
def test_a_campaign_finds_the_bugs_of_the_example(bench):
    with campaign(bench, *bench.example("calendar")) as running:
        running.until_said("in calendar::Weekly::parse")
        running.until_said("ABRT in calendar::Monthly::parse")
        assert len(running.interrupt()["findings"]) == 2
