"""`fuzz`: the whole loop, from seeds to findings."""

import importlib.util
import re
import shutil

import pytest
from campaigns import campaign
from support import tomllib
from triaged import stdin_of

# `secret` is called only for an input that no seed is like, and whole-program fuzzing cannot guess its hash.
DEEP = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static void secret(const char *word) { if (strcmp(word, "sesame") == 0) abort(); }
static unsigned long long hash(const char *text) {
    unsigned long long sum = 7;
    for (int i = 0; i < 8; i++) sum = (sum ^ text[i]) * 0x100000001b3;
    return sum;
}
int main(void) {
    char line[64] = "";
    if (fgets(line, sizeof line, stdin) && hash(line) == 0xbf06b3645d835526u) /* "far away" */
        secret(strtok(line + 8, " \n") ?: "");
    return 0;
}
"""
# The obstacle meets nearly every input, and the bug lies behind it.
OBSTRUCTED = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static volatile int *nowhere, turns;
static void obstacle(void) { OBSTACLE; }
static void behind(const char *text) { if (strncmp(text + 1, "needle", 6) == 0) abort(); }
static void parse(const char *text) { if (text[0] != 'h') obstacle(); behind(text); }
int main(void) {
    char line[64] = "";
    if (fgets(line, sizeof line, stdin)) parse(line);
    return 0;
}
"""


def functions_of(findings):
    return {finding["function"] for finding in findings}


@pytest.mark.parametrize(
    ("example", "function", "options"),
    [
        pytest.param("records", "read_record", [], marks=pytest.mark.slow),
        ("packet", "handle_payload", []),
        ("flags", "apply_theme", []),
        ("ledger", "tag_account", ["--schedule", "paper"]),
        pytest.param(
            "ledger",
            "tag_account",
            ["--engine", "afl", "--function", "tag_account"],
            marks=pytest.mark.skipif(not shutil.which("afl-fuzz"), reason="AFL++ is not installed"),
        ),
        pytest.param(
            "ledger",
            "tag_account",
            ["--engine", "atheris", "--function", "tag_account"],
            marks=pytest.mark.skipif(not importlib.util.find_spec("atheris"), reason="atheris is not installed"),
        ),
    ],
)
def test_a_campaign_finds_the_planted_bug_and_no_other(bench, example, function, options):
    with campaign(bench, *options, *bench.example(example)) as running:
        running.until_said(f" in {function} ")
        report = running.interrupt()
    assert functions_of(report["findings"]) <= set(tomllib.loads((bench.folder / "case.toml").read_text())["bugs"])
    assert report["statistics"]["unit_executions"] > 0
    assert "is left out" not in running.output


@pytest.mark.slow
def test_an_input_that_is_imported_meanwhile_is_carved_and_leads_to_the_crash(bench):
    bench.build(DEEP)
    bench.write("seed", "hello world\n")
    with campaign(bench, "--function", "secret", "--import", "theirs", "--stdin", "seed", "--", "./prog") as running:
        running.until_fuzzed("main")
        bench.write("theirs/default/queue/id:000001", "far away please\n")
        running.until_said("CRASH ")
        (finding,) = running.interrupt()["findings"]
    (imported,) = running.ask_index("SELECT id FROM inputs WHERE origin = 'import'")
    assert running.ask_index(f"SELECT input FROM units WHERE id = '{finding['unit']}'") == [imported]
    assert finding["function"] == "secret" and re.match(b"far away *sesame", stdin_of(finding))


@pytest.mark.parametrize("obstacle", ["*nowhere = 1", "for (;;) turns++"], ids=["crash", "loop"])
@pytest.mark.slow
def test_a_unit_that_fails_shallowly_or_loops_for_ever_does_not_hide_the_bug_behind(bench, obstacle):
    bench.build(OBSTRUCTED.replace("OBSTACLE", obstacle))
    bench.write("seed", "hello world\n")
    with campaign(bench, "--function", "parse", "--timeout", 0.3, "--stdin", "seed", "--", "./prog") as running:
        running.until_said(" in behind ")
        report = running.interrupt()
    assert functions_of(report["findings"]) == {"behind", *["obstacle"] * ("nowhere" in obstacle)}


@pytest.mark.slow
def test_the_statistics_of_the_papers_tables_are_kept_and_printed(bench):
    with campaign(bench, "--function", "tag_account", *bench.example("ledger")) as running:
        running.until(lambda: running.count("focus calls") and running.ask_index("SELECT 1 FROM entries"))
        figures = running.interrupt()["statistics"]
    names = "unit_executions unit_seconds system_executions system_seconds lifts focus_calls focus_seconds"
    assert [name for name in names.split() if not figures[name] > 0] == []
    assert figures["functions_reached"] == figures["functions"] == 5
    assert f"unit executions: {figures['unit_executions']:,} in " in running.output
    assert f"focus functions: {figures['focus_calls']:,} calls" in running.output


@pytest.mark.slow
def test_piped_output_is_plain_lines_and_the_time_ends_the_campaign_with_the_status_of_its_findings(bench):
    with campaign(bench, "--function", "tag_account", *bench.example("ledger"), env={"FORCE_COLOR": "1"}) as running:
        running.until_said("CRASH ")
        running.until_said("  exec/s ")
        running.interrupt()
    assert not re.search(r"[^\n -~]", running.output)
    assert re.search(r"^\d+:\d\d  edges \d+  exec/s \d+  findings \d+$", running.output, re.MULTILINE)
    for seconds in (2, 8, 32):
        # On a busy machine, the time can run out while the workspace is being opened.
        ended = bench.bridge("fuzz", "--jobs", 1, "--time", seconds, status=(1, 2))
        if "time ran out" not in ended.stderr:
            break
    assert ended.returncode == 1 and "findings: " in ended.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "no workspace"),
        (["--time", "nan"], "not a number"),
        (["--jobs", "0"], "--jobs"),
        (["--import", "file"], "not a folder"),
    ],
)
def test_a_wrong_call_gets_a_message(bench, words, message):
    bench.write("file", "")
    assert message in bench.bridge("fuzz", *words, status=2).stderr
