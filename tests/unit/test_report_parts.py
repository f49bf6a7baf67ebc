"""The parts of a report that must take any data."""

import re
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from bridge.printable import printable
from bridge.project.lcov import FileCoverage, tracefile
from bridge.report import chart
from bridge.report.changes import stretches


@given(st.binary() | st.text())
def test_anything_becomes_printable(data):
    assert printable(data, keep="").isprintable()


@given(*[st.lists(st.sampled_from([b"a", b"bc", b" ", b"\xff"])).map(b"".join)] * 2)
def test_the_stretches_of_a_change_join_to_both_inputs(old, new):
    parts = stretches(old, new)
    assert (b"".join(part.before for part in parts), b"".join(part.after for part in parts)) == (old, new)


@given(st.lists(st.tuples(st.floats(0, 2e9), st.integers(0, 10**7)), min_size=1))
def test_the_curve_stays_inside_the_chart(progress):
    line = chart.coverage_chart(progress, 0, []).line
    assert all(chart.LEFT <= float(x) <= chart.RIGHT for x in re.findall(r"H([-\d.]+)", line))
    assert all(chart.TOP <= float(y) <= chart.BOTTOM for y in re.findall(r"V([-\d.]+)", line))


def test_a_line_that_has_not_run_has_no_branch_that_was_taken():
    """As the line of a `case` that was tested and never taken."""
    file = FileCoverage(Counter({3: 0, 4: 2}), branches={3: Counter({0: 0, 1: 2}), 4: Counter({0: 0, 1: 2})})
    assert "BRDA:3,0,0,-\nBRDA:3,0,1,-\nBRDA:4,0,0,0\nBRDA:4,0,1,2\nBRF:4\nBRH:1\n" in tracefile({"a.c": file})
