"""A finding is gone only when it is fixed, and keeps its id for as long as it is the same bug."""

import json
import shutil
from pathlib import Path

import pytest
from campaigns import campaign

PROGRAM = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
{top}
static void label(const char *text)
{{
    char *name = malloc(8);
    char *note = malloc(12);
    {body}
    free(name);
    free(note);
}}
int main(void)
{{
    char line[99] = "";
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    srand(now.tv_nsec);
    if (fgets(line, sizeof line, stdin) && line[0] == 'L')
        label(line + 1);
}}
"""
OVERFLOW, LONG = "strcpy(name, text);", "L" + "x" * 20


def build(bench, body, top=""):
    bench.build(PROGRAM.format(body=body, top=top), "-O0")


def found(bench, body=OVERFLOW, line=LONG, options=()):
    build(bench, body)
    bench.record(stdin=line, options=["--function", "label", *options])
    (finding,) = bench.ask("report")["findings"]
    return finding


def states(bench):
    return {item["id"]: (item["kind"], item["state"]) for item in bench.ask("report")["findings"]}


@pytest.mark.slow
def test_a_fix_that_loops_for_ever_leaves_the_finding_open_until_a_real_one(bench):
    finding = found(bench, options=["--timeout=0.5"])
    build(bench, "while (*(volatile const char *)text) {}")
    said = bench.bridge("replay", "--all", status=1).stdout
    assert "now hangs" in said and "gone  " not in said
    assert "now hangs" in bench.ask("report")["findings"][0]["doubt"]
    build(bench, "")
    assert "1 gone" in bench.bridge("replay", "--all").stdout
    assert states(bench) == {finding["id"]: ("heap-buffer-overflow", "gone")}


@pytest.mark.slow
def test_a_run_that_a_lower_limit_stops_proves_nothing(bench):
    found(bench, f"memset(malloc(300 << 20), 1, 300 << 20); for (volatile int i = 0; i < 1 << 25; i++); {OVERFLOW}")
    bench.record(stdin="x", options=["--memory-mb=100", "--function=label"])
    assert "--memory-mb" in bench.bridge("replay", "--all", status=1).stdout
    bench.record(stdin="x", options=["--memory-mb=2048", "--function=label"])
    assert bench.ask("report")["findings"][0]["doubt"] is None
    assert "1 still failing" in bench.bridge("replay", "--all", status=1).stdout


def test_without_a_new_build_nothing_is_gone(bench, tmp_path):
    switch = bench.write(tmp_path / "switch", "")
    found(bench, f'if (fopen("{switch}", "r")) {OVERFLOW}')
    switch.unlink()
    assert "has not changed" in bench.bridge("replay", "--all", status=1).stdout


@pytest.mark.slow
def test_a_bug_that_has_become_rare_is_not_gone_after_one_lucky_run(bench):
    finding = found(bench)
    for number in range(3):
        build(bench, f"if (rand() % 10) {OVERFLOW}", top=f"int edit{number};")
        bench.bridge("replay", "--all", status=1)
    assert states(bench) == {finding["id"]: ("heap-buffer-overflow", "open")}


def test_a_confirmed_crash_retires_its_flaky_twin(bench, tmp_path):
    switch = tmp_path / "switch"
    # Runs that look for slots or crashes see a pinned clock, and those that confirm one the real clock.
    build(bench, f'if (time(NULL) == time(NULL) && (fopen("{switch}", "r") || time(NULL) < 1750000000)) {OVERFLOW}')
    bench.record(stdin=LONG, options=["--function", "label"])
    (flaky,) = bench.ask("report")["flaky"]
    switch.touch()
    bench.record(stdin=LONG + "y", options=["--function", "label"])
    report = bench.ask("report")
    assert (len(report["findings"]), report["flaky"]) == (1, [])
    assert not any("dismissed" in caveat for caveat in report["caveats"])
    bench.bridge("replay", flaky["id"], status=1)


@pytest.mark.parametrize(
    ("before", "after", "kind"),
    [
        (OVERFLOW, "abort();", "ABRT"),
        # The other bug moves up to the line of the fixed one, and so gets its signature.
        (f'{OVERFLOW}\nstrcpy(note, "0123456789abcdef");', 'strcpy(note, "0123456789abcdef");', "heap-buffer-overflow"),
        ("if (*text) abort();\nif (line_count < 5) abort();", "if (line_count < 5) abort();", "ABRT"),
    ],
)
def test_another_bug_on_a_fixed_findings_input_is_a_new_finding(bench, before, after, kind):
    build(bench, before, "int line_count;")
    bench.record(stdin=LONG, options=["--function", "label"])
    (old,) = bench.ask("report")["findings"]
    report = Path(old["report"]).read_text()
    build(bench, after, "int line_count;")
    assert "now meets another bug" in bench.bridge("replay", "--all", status=1).stderr
    now = states(bench)
    assert now.pop(old["id"]) == (old["kind"], "gone") and list(now.values()) == [(kind, "open")]
    assert Path(old["report"]).read_text() == report
    bench.bridge("replay", old["id"], status=0)


def test_a_bug_keeps_its_id_when_its_line_is_moved_and_edited_and_its_function_renamed(bench):
    finding = found(bench, 'printf("%d", 100 / (int)(strlen(text) > 50));')
    edited = PROGRAM.format(body='puts("first");\n\nprintf("%d\\n", 100 / (int)(strlen(text) > 60));', top="\n\n")
    bench.build(edited.replace("label", "caption"), "-O0")
    assert "0 gone, 1 still failing" in bench.bridge("replay", "--all", status=1).stdout
    (now,) = bench.ask("report")["findings"]
    assert (now["id"], now["function"]) == (finding["id"], "caption")
    assert f"prog.c:{now['stack'][0]['line']} in caption" in Path(now["report"]).read_text()


def test_half_a_fix_that_another_stored_input_gets_past_is_not_gone(bench):
    finding = found(bench)
    build(bench, f"if (strlen(text) != 8) {OVERFLOW}")
    bench.bridge("replay", "--all", status=1)
    assert states(bench) == {finding["id"]: ("heap-buffer-overflow", "open")}


GUARDED = 'if (!strncmp(text, "\\xf1\\xf2", 2) && text[2] + text[3] * 7 == 900 && text[4] * text[5] == 9603 {}) {}'


@pytest.mark.slow
def test_a_campaign_tries_a_fix_first_and_reopens_the_finding_or_says_how_hard_it_tried(bench):
    build(bench, GUARDED.format("", OVERFLOW))
    bench.record(stdin="Lshort", options=["--function", "label"])
    bench.write("crashes/one", b"L\xf1\xf2dpac12".replace(b"dp", bytes([116, 112])))
    (finding,) = json.loads(bench.bridge("triage", "--json", "crashes", status=1).stdout)["findings"]
    build(bench, GUARDED.format("&& strlen(text) != 8", OVERFLOW), top="\n\n\n")
    assert "1 gone" in bench.bridge("replay", "--all").stdout
    assert len(bench.ask("report")["corpus"]) == 2
    with campaign(bench) as running:
        running.until_said(f"CRASH {finding['id']}")
        assert [item["id"] for item in running.interrupt()["findings"]] == [finding["id"]]
    build(bench, GUARDED.format("&& strlen(text) < 8", OVERFLOW))
    with campaign(bench) as running:
        running.until(
            lambda: any(json.loads(row)["fix_executions"] for row in running.ask_index("SELECT data FROM findings"))
        )
        (gone,) = running.interrupt()["findings"]
    assert gone["gone"] and gone["fix_tried"]["executions"] > 0
    assert "the fix has held against" in bench.bridge("report").stdout


def test_a_finding_shows_its_worst_crash_under_its_oldest_id(bench):
    build(bench, "char *out = text[0] == 'n' ? NULL : name; out[9] = 1;")
    bench.record(stdin="Ln", options=["--function", "label"])
    (oldest,) = bench.ask("report")["findings"]
    bench.record(stdin="Lw", options=["--function", "label"])
    (finding,) = bench.ask("report")["findings"]
    assert (finding["id"], finding["kind"], finding["severity"]) == (oldest["id"], "heap-buffer-overflow", "high")
    assert "heap-buffer-overflow" in Path(finding["report"]).read_text() and finding["input"] != oldest["input"]
    assert "SEGV" in Path(oldest["report"]).read_text()
    assert [(item["id"], item["kind"]) for item in finding["variants"]] == [
        (oldest["id"], "SEGV"),
        (finding["crash"], "heap-buffer-overflow"),
    ]
    (result,) = json.loads(bench.bridge("report", "--sarif", "-").stdout)["runs"][0]["results"]
    assert (result["ruleId"], *result["partialFingerprints"].values()) == ("heap-buffer-overflow", oldest["id"])
    assert "heap-buffer-overflow on address" in bench.bridge("replay", oldest["id"], status=1).stdout


def test_findings_behind_one_assertion_are_listed_together(bench):
    body = "if (*text == 'a') divide(1, 0);\nif (*text == 'b') abort();\nif (*text == 'c') divide(2, 0);"
    build(bench, body, "#include <assert.h>\nstatic int divide(int a, int b) { assert(b); return a / b; }")
    for letter in "abc":
        bench.write(f"seeds/{letter}", f"L{letter}")
    bench.bridge("record", "--function=label", "--seeds=seeds", "--", "./prog")
    first, other, last = bench.ask("report")["findings"]
    assert (first["kin"], other["kin"], last["kin"]) == ([last["id"]], [], [first["id"]])
    table = bench.bridge("report").stdout.splitlines()[1:4]
    assert [line[:8] for line in table] == [first["id"], last["id"], other["id"]] and "+ label" in table[1]


def test_a_moved_checkout_keeps_its_findings(bench, tmp_path):
    finding = found(bench)
    moved = type(bench)(Path(shutil.move(bench.folder, tmp_path / "elsewhere")))
    build(moved, OVERFLOW, top="\n\n")
    moved.bridge("replay", "--all", status=1)
    assert states(moved) == {finding["id"]: ("heap-buffer-overflow", "open")}
