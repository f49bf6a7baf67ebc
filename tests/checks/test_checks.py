"""The user's own checks: what they see, how a violation is confirmed, and its life until the fix."""

import json
import re
import shutil
from pathlib import Path

import pytest
from campaigns import campaign
from manual import blocks
from support import Bench

from bridge.resources import CORPORA

COUNTS = 'assert result == len(slots["line"].split()), slots["line"]'


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("properties"))
    bench.build("properties.c", "-O0")
    bench.record(stdin=b"47 marker words\n", options=["--calls", 1])
    return bench


@pytest.fixture
def copy(recorded, bench):
    recorded.copy_to(bench.folder)
    return bench


def edit(harness, name, old, new):
    path = Path(harness["directory"], name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def driver_with(bench, function, text):
    (harness,) = bench.emit(function, "atheris")
    edit(harness, "driver.py", "# What follows", f"{text}\n\n# What follows")
    return harness


def stdin_of(failed):
    return Path(failed["input"], "stdin").read_bytes()


SEES_ALL = """
def check(text, result, output, slots):
    assert bytes(text) == slots["text"] and text[:2] == slots["text"][:2].ljust(2, b"\\0") or len(slots["text"]) < 2
    assert result.spaces == bytes(text).count(b" ") == 2 * result.share == result["spaces"]
    assert result.firsts[:2] == [0, text[0] % 256] and output == b"<%s>" % bytes(text)
    try:
        result[1].spaces
    except IndexError:
        return
    assert False
"""


def test_a_check_in_python_sees_what_the_call_has_done(copy):
    in_buffer = "def check(out, text, result):\n    assert bytes(out) == bytes(text)[::-1] and result == out"
    for function, text in (("tally_of", SEES_ALL), ("backwards", in_buffer)):
        said = copy.fuzz(driver_with(copy, function, text), "-runs=1000", "-max_len=100").stderr
        assert "Done 1000" in said and "check failed" not in said


@pytest.mark.parametrize("engine", ["libfuzzer", pytest.param("atheris", marks=pytest.mark.slow)])
def test_an_assertion_behind_the_call_is_confirmed_and_minimized(copy, engine):
    (harness,) = copy.emit("words_in", engine)
    edit(harness, "harness.c", "    /* An `assert` here", "    assert(CARVE_RESULT(int) < 4);\n    /*")
    copy.run("make", "-C", harness["directory"])
    entries = (copy.entry("words_in", line=line) for line in (b"one two three four five", b"a b c d e f"))
    assert "check failed: assertion at harness.c" in copy.feed(harness, *entries).stderr
    report = copy.watch()
    (failed,) = report["checks"]
    assert "CARVE_RESULT(int) < 4" in failed["message"] and len(stdin_of(failed)) < 10
    assert not report["findings"] and not report["unconfirmed"] and {f["verdict"] for f in report["files"]} == {"check"}


def test_a_violation_whose_values_never_arrive_is_unconfirmed(copy):
    copy.write("carve-checks/doubled.c", "void check(int result) { assert(0 <= result && result <= 200); }")
    (harness,) = copy.emit("doubled")
    copy.feed(harness, copy.entry("doubled", percent=5000))
    report = copy.watch()
    assert not report["checks"] and [one["kind"] for one in report["unconfirmed"]] == ["assertion at doubled.c:1"]


def test_a_violation_is_in_every_report_and_sets_the_status_only_on_request(copy):
    harness = driver_with(copy, "words_in", f"def check(slots, result):\n    {COUNTS}")
    copy.feed(harness, copy.entry("words_in", line=b"two  spaces"))
    (failed,) = copy.watch()["checks"]
    assert "AssertionError at driver.py" in copy.bridge("replay", failed["id"], status=1).stdout
    assert "1 still failing" in copy.bridge("replay", "--all").stdout
    copy.bridge("watch", "--once", "--fail-on-check", status=1)
    copy.bridge("report", "--html", "r.html", "--sarif", "r.sarif", "--markdown", "r.md", "--no-sources")
    pages = [
        copy.bridge("report").stdout,
        *((copy.folder / name).read_text() for name in ("r.html", "r.sarif", "r.md")),
    ]
    assert all("AssertionError at driver.py" in page and failed["id"] in page for page in pages)
    assert json.loads(pages[2])["runs"][0]["results"][0]["level"] == "warning"
    copy.bridge("suppress", failed["id"], "--reason", "known")
    copy.bridge("replay", "--all", "--fail-on-check")
    Path(harness["directory"], "driver.py").unlink()
    assert "is not there now" in copy.bridge("replay", failed["id"], status=1).stdout


def test_the_manuals_example_goes_from_the_check_to_its_fix(bench):
    assert blocks("checks.md", "python")[0] == (CORPORA / "csv/carve-checks/quote.py").read_text()
    shutil.copytree(CORPORA / "csv", bench.folder, dirs_exist_ok=True)
    bench.write("carve-checks/unquote.py", "def check(result):\n    assert result")
    bench.run("carve-cc", "-g", "csv.c", "-o", "prog")
    with campaign(bench, "--no-warn", "all", "--seeds", "seeds", "--", "./prog") as running:
        running.until_said("is read back as")
        report = running.interrupt()
    assert any("has no function unquote" in caveat for caveat in report["caveats"])
    assert b'"' in stdin_of(report["checks"][0])
    bench.write("csv.c", (bench.folder / "csv.c").read_text().replace(r'",\r\n"', r'",\"\r\n"'))
    bench.run("carve-cc", "-g", "csv.c", "-o", "prog")
    assert "1 gone, 0 still" in bench.bridge("replay", "--all", "--fail-on-check").stdout


def test_a_campaign_runs_an_edited_driver_and_a_check_in_c_that_calls_the_program(copy):
    driver_with(copy, "words_in", f"def check(slots, result):\n    {COUNTS}")
    copy.write(
        "carve-checks/tally_of.c",
        "int words_in(const char *);\nvoid check(void *result, char *text) {\n"
        "assert(carve_output().size == strlen(text) + 2);\nassert(words_in(text) != 3); }",
    )
    with campaign(copy, "--no-warn", "all") as running:
        running.until(lambda: len(re.findall("^CHECK ", running.output, re.MULTILINE)) == 2)
        kinds = {one["function"]: one["kind"] for one in running.interrupt()["checks"]}
    assert kinds["tally_of"] == "assertion at tally_of.c:4" and "driver.py" in kinds["words_in"]


def test_a_driver_that_makes_its_entries_is_lifted_by_the_values_that_ran(copy):
    decodes = (
        "assert carved.unpack(carved.pack(line='a b')) == {'line': b'a b'}\n"
        "def decode(data):\n    return carved.pack(line=b'x' + b' ' * len(data) + b'y')\n"
    )
    harness = driver_with(copy, "words_in", f"{decodes}def check(slots, result):\n    {COUNTS}")
    copy.fuzz(harness, "-runs=50")
    (failed,) = copy.watch()["checks"]
    assert b"  " in stdin_of(failed) or stdin_of(failed).rstrip(b"\n").endswith(b" ")
    assert 'line = "x   y"' in copy.bridge("lift", "words_in", copy.write("entry", "abc")).stdout


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("doubled.py", "def check(:", "is not Python"),
        ("doubled.py", "x = 1", "defines no function `check`"),
        ("doubled.c", "void check(int a, int b, int c) {}", "the result, percent"),
        ("doubled.c", "void check(int result) { nothing(; }", "doubled.c:1"),
    ],
)
def test_a_broken_check_is_named(copy, name, text, said):
    copy.write(f"carve-checks/{name}", text)
    assert said in copy.bridge("emit", "--function", "doubled", status=2).stderr
