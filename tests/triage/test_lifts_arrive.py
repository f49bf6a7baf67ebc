"""What makes the values of an inner unit get past the rest of the program."""

from pathlib import Path

import pytest
from campaigns import campaign

VALIDATED = r"""
#include <stdio.h>
#include <string.h>
__attribute__((noinline)) int first(const char *text) { if (*text == 'q') return puts("quit"); return 0; }
int main(void) {
    char line[64] = "";
    if (fgets(line, sizeof line, stdin) && !strstr(line, "zz")) first(line);
}
"""
BOUNDED = r"""
#include <stdio.h>
#include <stdlib.h>
__attribute__((noinline)) void rate(int percent) { if (percent > 100) abort(); }
int main(void) { int percent = 0; if (scanf("%d", &percent) == 1 && percent <= 100) rate(percent); }
"""


def test_a_string_is_cut_to_what_the_unit_needs_if_an_earlier_pass_refuses_the_rest(bench):
    bench.build(VALIDATED)
    bench.record(stdin="zz", options=["--function", "first"], status=None)
    bench.record(stdin="word", options=["--function", "first"])
    (harness,) = bench.emit("first")
    bench.add_entries(harness["corpus"], b"qq and then zz")
    report = bench.watch()
    assert b"qword" in [Path(folder, "stdin").read_bytes() for folder in report["corpus"]]
    assert [(unit["lifts"], unit["arrived"]) for unit in bench.units("first")] == [(1, 1)]


@pytest.mark.slow
def test_a_campaign_that_has_stalled_tries_values_outside_the_domain(bench):
    bench.build(BOUNDED)
    with campaign(bench, "--stdin", bench.write("seed", "42"), "--function", "rate", "--", "./prog") as running:
        running.until(lambda: running.ask_index("SELECT 1 FROM alarms"))
        report = running.interrupt()
    assert not report["findings"] and [crash["function"] for crash in report["unconfirmed"]] == ["rate"]
