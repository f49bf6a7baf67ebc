"""A unit's crash whose values a guard refuses is brought home by a search among the other fields."""

import struct
import time

import pytest

from bridge.triage.lifter import Lifter

# The crash needs a count near the top of its range, and the guard then wants as much room.
BINARY = r"""
#include <stdint.h>
#include <stdio.h>
__attribute__((noinline)) static unsigned pages(uint32_t count, uint32_t step) {
    return 100 / ((count + step - 1) / step);
}
int main(void) {
    uint32_t field[5];
    if (fread(field, 4, 5, stdin) != 5 || field[0] != 0xC0DE0001) return 2;
    if (!field[1] || !field[2] || field[2] > field[1]) return 1;
    if (field[3] < field[1] / field[2]) return 1;
    if (field[4] < field[3]) return 1;
    return printf("%u\n", pages(field[1], field[2])) < 0;
}
"""
CHECKSUM = r"""
    uint32_t sum, right = (field[1] ^ field[2]) * 31 + field[3] * 7 + field[4] + 0x51515151;
    if (fread(&sum, 4, 1, stdin) != 1 || sum != right) return 3;
"""
TEXT = r"""
#include <stdio.h>
#include <stdlib.h>
static int table[64];
__attribute__((noinline)) static int look_up(int index) { return table[index]; }
int main(int argc, char **argv) {
    int size, index;
    if (argc != 2 || sscanf(argv[1], "size=%d,index=%d", &size, &index) != 2 || index < 0 || index >= size) return 1;
    return printf("%d\n", look_up(index) + table[size & 1]++) < 0;
}
"""


def confirmed(bench, function, **values):
    harness = bench.emit(function)[0]
    bench.feed(harness, bench.entry(harness["unit"], **values))
    report = bench.watch()
    return [finding["function"] for finding in report["findings"]], len(report["unconfirmed"])


@pytest.mark.parametrize("options", [(), ("--function", "pages")], ids=["in process", "on the program"])
def test_a_crash_that_the_program_refuses_leads_to_other_values_and_two_more_fields_that_it_accepts(bench, options):
    bench.build(BINARY)
    bench.record(stdin=struct.pack("<5I", 0xC0DE0001, 12, 3, 4, 5), options=options)
    assert confirmed(bench, "pages", count=0) == (["pages"], 0)


@pytest.mark.slow
def test_a_change_that_gets_past_the_guards_by_undoing_the_crashs_values_does_not_mislead(bench):
    undoing = "    for (int i = 5; i < 20; i++) if (field[i] != 7) field[1] &= 0xFF, field[3] = field[4] = -1;\n"
    source = BINARY.replace("field[5]", "field[20]").replace("4, 5, stdin) != 5", "4, 20, stdin) != 20")
    bench.build(source.replace("    if (!field[1] ||", undoing + "    if (!field[1] ||"))
    bench.record(stdin=struct.pack("<20I", 0xC0DE0001, 12, 3, 4, 5, *[7] * 15))
    assert confirmed(bench, "pages", count=0) == (["pages"], 0)


def test_the_search_repairs_a_checksum_over_the_fields_that_it_varies(bench):
    bench.build(BINARY.replace("    if (!field[1] ||", CHECKSUM + "    if (!field[1] ||"))
    bench.record(stdin=struct.pack("<6I", 0xC0DE0001, 12, 3, 4, 5, (12 ^ 3) * 31 + 4 * 7 + 5 + 0x51515151))
    assert confirmed(bench, "pages", count=0) == (["pages"], 0)


def test_a_number_in_a_text_is_made_to_agree_with_the_value_that_the_crash_needs(bench):
    bench.build(TEXT)
    bench.record("size=20,index=7", options=("--function", "look_up"))
    assert confirmed(bench, "look_up", index=64) == (["look_up"], 0)


def test_a_replay_ends_at_its_deadline(bench):
    bench.build(TEXT.replace("{ return table[index]; }", "{ while (index > 99) table[0]++; return 0; }"))
    bench.record("size=20,index=7", options=("--function", "look_up"))
    with bench.project() as project:
        runnable = project.runnable(project.units.named("look_up"))
        endless = [runnable.entry([struct.pack("<i", index)]) for index in range(100, 50_000)]
        lifter = Lifter(project.executor, runnable)
        lifts = lifter.lift_all(endless, project.judge(0), deadline=time.monotonic())
    assert lifts[0].queue_as and not lifts[-1].queue_as


def test_a_crash_that_no_input_has_stays_unconfirmed(bench):
    bench.build(TEXT.replace("index >= size", "index >= size || size > 64"))
    bench.record("size=20,index=7")
    assert confirmed(bench, "look_up", index=64) == ([], 1)
