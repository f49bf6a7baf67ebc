"""After an edit, only what it affects is compiled and carved again."""

import pytest

SOURCE = """
#include <stdio.h>
#include <stdlib.h>
{top}
static const int limits[] = {{9, {limit}}};
static char name[32];
static int greet(void) {{ return name[0] == 'x' ? puts(name) : 0; }}
static int scale(int count) {{ return count > 77 ? {factor} * count : 0; }}
int main(void) {{
    int count;
    if (scanf("%31s", name) != 1) return 1;
    greet();
    if (scanf("%d", &count) != 1 || count > limits[name[1] != 0]) return 1;
    return scale(count);
}}
"""
BEFORE = {"top": "", "limit": 5000, "factor": 2}


def units_of(bench):
    with bench.project() as project:
        return {unit.function: unit for unit in project.units.all()}


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        ({"top": 'int more;\nvoid unused(void) { puts(more ? "new" : "text"); }'}, "not affected 2 of 2 units"),
        ({"factor": 3}, "not affected 1 of 2 units"),
        ({"limit": 300}, "carving again"),
    ],
)
def test_a_unit_keeps_its_slots_unless_code_or_data_before_its_end_have_changed(bench, edit, told):
    bench.build(SOURCE.format(**BEFORE))
    bench.record(stdin="alice 42", options=["--function", "greet", "--function", "scale"])
    before = units_of(bench)
    bench.build(SOURCE.format(**BEFORE | edit))
    assert told in bench.bridge("watch", "--once").stderr.splitlines()[-1]
    kept = units_of(bench)
    assert [unit.id for unit in kept.values()] == [unit.id for unit in before.values()]
    assert "the values arrived" in bench.lift("greet", name=b"xerxes")
    bench.bridge("record", "--again")
    assert kept == units_of(bench)
