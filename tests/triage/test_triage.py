"""Only what the whole program repeats is a finding, and each finding can be repeated in every way that we promise."""

import re
import shutil
from pathlib import Path

import pytest
from triaged import entries_for, lift_lines, moods, stdin_of

from bridge.triage.verdicts import State

OVERFLOW = b"copy " + b"x" * 60


def test_a_finding_is_minimized_and_keeps_its_id_and_counts_each_entry_once(bench):
    (first,) = lift_lines(moods(bench), OVERFLOW + b"yyy", OVERFLOW)["findings"]
    assert (first["kind"], first["function"], first["hits"]) == ("heap-buffer-overflow", "copy", 2)
    assert stdin_of(first) == b"copy " + b"a" * 8
    assert " in copy " in Path(first["report"]).read_text()
    (again,) = lift_lines(bench, OVERFLOW, OVERFLOW + b"z")["findings"]
    assert again == first | {"hits": 3}


def test_bugs_that_share_a_helper_that_aborts_stay_apart(bench):
    findings = lift_lines(moods(bench), b"angry", b"sad", b"angry again")["findings"]
    assert sorted((stdin_of(finding), finding["hits"]) for finding in findings) == [(b"angry", 2), (b"sad", 1)]


def test_a_broken_environment_is_not_a_finding(bench):
    needed = bench.folder.parent / "needed"
    needed.mkdir()
    moods(bench, f'-DNEEDED="{needed}"')
    needed.rmdir()
    report = lift_lines(bench, b"other words")
    assert (report["findings"], report["flaky"], report["lifts"]["unconfirmed"]) == ([], [], 1)


def test_a_failure_that_a_plain_build_does_not_have_is_listed_apart(bench):
    report = lift_lines(moods(bench), b"scribble", b"scribble!")
    assert (report["findings"], report["lifts"]["flaky"]) == ([], 2)
    (doubted,) = report["flaky"]
    assert "stack-buffer-overflow" in Path(doubted["report"]).read_text()
    bench.run("clang", "-O1", "-fsanitize=address", "prog.c", "-o", "plain")
    bench.run("sh", Path(doubted["input"], "run.sh"), "plain", status=0)


@pytest.mark.parametrize(
    ("line", "limit", "key"), [(b"stuck", "--timeout=1", "hangs"), (b"greedy", "--memory-mb=150", "out_of_memory")]
)
@pytest.mark.slow
def test_hangs_and_memory_exhaustion_are_listed_apart(bench, line, limit, key):
    report = lift_lines(moods(bench, options=[limit]), line)
    assert (report["findings"], report["lifts"]["hang"]) == ([], 1)
    assert [stdin_of(item) for item in report[key]] == [line + b"\n"]
    bench.bridge("watch", "--once", status=0)


def test_unconfirmed_crashes_are_grouped_and_shown_on_request(bench):
    report = lift_lines(moods(bench), b"secret", b"secrets")
    (crash,) = report["unconfirmed"]
    assert (report["findings"], crash["kind"], crash["hits"], crash["arrived"]) == ([], "ABRT", 2, False)
    assert crash["id"] in bench.bridge("report", "--unconfirmed").stdout
    assert crash["id"] not in bench.bridge("report").stdout


@pytest.mark.slow
def test_a_unit_test_builds_and_fails_alone_and_under_gdb(bench):
    hostile = b'copy */ "\\ ??/ \x1b[2J \xff /* $(x)'
    (finding,) = lift_lines(moods(bench, "-DLARGE", "-O0"), hostile)["findings"]
    moved = shutil.copytree(finding["unit_test"], bench.folder / "it's möved")
    assert "warning" not in bench.run("make", cwd=moved).stderr
    report = bench.run(moved / "unit_test", status=1).stderr
    assert "heap-buffer-overflow" in report and " in copy " in report
    if not shutil.which("gdb"):
        pytest.skip("gdb is not installed")
    session = bench.run("make", "debug", "GDBFLAGS=-nx -batch -ex run -ex bt", cwd=moved).stdout
    assert "SIGABRT" in session and "in copy" in session and "unit_test.c" in session
    assert re.search(r'in react \(line=0x\w+ "copy ', session) and re.search(r'in copy \(\w+=0x\w+ "', session)


@pytest.mark.slow
def test_a_unit_test_is_written_once_its_finding_has_a_unit_and_again_for_a_new_build(bench):
    (finding,) = lift_lines(moods(bench), OVERFLOW)["findings"]
    folder = Path(finding["unit_test"])
    assert not bench.run("make", "-n", cwd=folder).stderr
    bench.build("moods.c")
    assert f"carve-bridge replay --unit {finding['id']}" in bench.run("make", "-n", cwd=folder).stderr
    shutil.rmtree(folder)
    bench.bridge("fuzz", "--time", "3", "--jobs", "1", "--function", "react", status=1)
    assert not bench.run("make", "-n", cwd=folder).stderr


def test_replay_says_when_a_bug_is_gone_and_a_bug_that_comes_back_keeps_its_id(bench):
    findings = {item["function"]: item["id"] for item in lift_lines(moods(bench), OVERFLOW, b"angry")["findings"]}
    overflow = findings["copy"]
    for level in ([], ["--unit"]):
        assert "heap-buffer-overflow" in bench.bridge("replay", *level, overflow[:6], status=1).stdout
    bench.build("moods.c", "-DFIXED")
    assert "1 gone, 1 still failing" in bench.bridge("replay", "--all", status=1).stdout
    assert bench.bridge("replay", overflow).stdout.splitlines()[-1].startswith("gone")
    assert "1 gone, 1 still failing" in bench.bridge("replay", "--all", "--unit", status=1).stdout
    bench.build("\n\n" + (bench.folder / "prog.c").read_text())
    report = lift_lines(bench, OVERFLOW + b"!")
    assert {item["function"]: (item["id"], item["gone"]) for item in report["findings"]} == {
        function: (finding, False) for function, finding in findings.items()
    }


@pytest.mark.slow
def test_corpus_exports_few_files_with_all_the_coverage(bench):
    report = lift_lines(moods(bench), b"copy a", b"copy abc", b"secret", b"angry")
    for _ in range(2):
        bench.bridge("corpus", "out")
    exported = sorted(path.read_bytes() for path in (bench.folder / "out").iterdir())
    assert len(set(exported)) == len(exported) <= len(report["corpus"])
    bench.bridge("-w", "second", "record", "--seeds", "out", "--", "./prog")
    assert bench.ask("-w", "second", "report")["coverage"]["seed"] == report["coverage"]["reached"]
    assert b"angry\n" not in exported


def test_wrong_calls_get_one_message(bench):
    moods(bench)
    for words, cause in [
        (["emit", "--function", "reakt"], "Did you mean react?"),
        (["emit", "--function", "copy"], "never called"),
        (["emit", "--function", "main"], "no call was carved"),
        (["emit", "--unit", "zzzz"], "no unit zzzz"),
        (["lift", "react", "missing"], "missing"),
        (["watch", "--folder", "react", "prog.c"], "not a folder"),
        (["replay"], "--all"),
        (["replay", "ffff"], "no finding ffff"),
        (["corpus", "prog.c"], "not a folder"),
        (["corpus", "out", "--source", "x"], "stdin"),
    ]:
        done = bench.bridge(*words, status=2)
        assert cause in done.stderr and not done.stdout, words


def test_a_fault_inside_a_library_has_the_place_of_its_call(bench):
    bench.build(
        """
        #include <stdio.h>
        #include <stdlib.h>
        char *volatile wild = (char *)0x4141414141414140;
        __attribute__((noinline)) void drop(void) { free(wild); wild = NULL; }
        __attribute__((noinline)) void react(const char *line) { if (*line == 'x') drop(); }
        int main(void) { char line[8] = ""; if (fgets(line, sizeof line, stdin)) react(line); }
        """
    )
    bench.record(stdin="ab", options=["--function", "react"])
    (harness,) = bench.emit("react")
    bench.feed(harness, *entries_for(bench, b"xx", b"xy"))
    bench.watch()
    with bench.project() as project:
        rows = list(project.results.queue.rows_in(*State))
    assert rows and all("|drop:" in row.signature for row in rows)
