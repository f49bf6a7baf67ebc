"""`list` and `emit` put first what is most worth fuzzing, and a harness's corpus holds no crash."""

from pathlib import Path

import pytest

PROGRAM = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define CASES(n) case n: puts(#n); break; case n + 1: putchar(n); break; case n + 2: perror(#n); break;
static void covered(const char *word) { puts(word); }
static void refused(int number) { switch (number) { CASES(10) CASES(20) CASES(30) CASES(40) CASES(50) } }
static void wide(int number) { switch (number) { CASES(10) CASES(20) CASES(30) CASES(40) } }
static int sum(const unsigned char *data, int size, int step)
{
    int total = 0;
    for (int at = 0; at < size; at += 1 + (step & 1))
        total += data[at] % 5 == 3 ? data[at + data[at] % 7] : data[at] > 77;
    return total;
}
int main(void)
{
    char word[40];
    int one, other, third;
    if (scanf("%39s %d %d %d", word, &one, &other, &third) != 4)
        return 1;
    covered(word);
    if (one > 60)
        refused(one);
    wide(other);
    wide(third);
    return sum(memcpy(malloc(strlen(word)), word, strlen(word)), strlen(word), third) < 0;
}
"""


@pytest.fixture
def recorded(bench):
    bench.build(PROGRAM, "-O0")
    names = [f"--function={name}" for name in ("covered", "refused", "wide", "sum")]
    bench.record(stdin="dddddddd 4711 1234 5678", options=names)
    return bench


def test_units_are_ranked_by_unreached_code_and_arrival_with_twins_last(recorded):
    units = recorded.units()
    assert [unit["function"] for unit in units] == ["refused", "wide", "sum", "covered", "wide"]
    assert units[-1]["twin_of"] == units[1]["id"] and units[0]["unreached"] > units[1]["unreached"] > 10
    entries = [recorded.write(f"entries/{n}", recorded.entry("refused", number=n)) for n in (10, 11, 12, 20)]
    recorded.bridge("lift", "refused", *entries)
    assert [harness["function"] for harness in recorded.ask("emit")["harnesses"]][:2] == ["wide", "refused"]
    heading, first = recorded.bridge("list").stdout.splitlines()[:2]
    assert "UNREACHED  ARRIVED" in heading and "wide" in first


@pytest.mark.parametrize("engine", ["libfuzzer", "atheris"])
def test_no_entry_of_a_corpus_crashes_the_bare_harness(recorded, engine):
    (harness,) = recorded.emit("sum", engine)
    assert "-use_value_profile=1" in harness["command"]
    recorded.fuzz(harness, "-runs=5000")
    assert any(Path(harness["directory"], "crashes").iterdir()) and len(list(Path(harness["corpus"]).iterdir())) > 5
    (bare,) = recorded.emit("sum")
    recorded.run(bare["command"][0], "-runs=0", harness["corpus"])
