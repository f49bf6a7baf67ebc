"""From sanitizer reports to bugs: which failures share a mark, and how findings are grouped by their marks."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulation import SimulatedExecutor, function, graph_of, stack

from bridge.system.reports import Failure
from bridge.triage.grouping import grouped
from bridge.triage.verdicts import Category, Finding
from passes.facts import CType, Parameter, Shape

BYTES = Parameter("bytes", CType(Shape.POINTER, 8, target=CType(Shape.INTEGER, 1, "char")), "ptr", True)
GRAPH = graph_of(
    *(function(name, 20) for name in ("main", "parse", "list", "value", "fatal_error")),
    function("copy", 1, ["memcpy"], [BYTES, BYTES]),
    function("search", 1, ["strchr"], [BYTES, BYTES]),
    function("xmalloc", 2, ["malloc", "abort"]),
)
OVERRUN, FREED = "heap-buffer-overflow", "heap-use-after-free"


def failure(kind, at, allocated="", freed="", graph=GRAPH):
    parts = {"ERROR": at, "freed by thread T0 here:": freed, "allocated by thread T0 here:": allocated}
    report = "".join(f"{heading}\n{stack(graph, places)}\n" for heading, places in parts.items() if places)
    return SimulatedExecutor(graph=graph).failure(kind, report)


def findings_of(failures):
    return [Finding(str(number), Category.CRASH, item, number) for number, item in enumerate(failures)]


def heads(findings):
    return [int(finding.variant_of or finding.id) for finding in grouped(findings)]


ONE_BUG = {
    "other callers": [(OVERRUN, "parse:5 main:1"), (OVERRUN, "parse:5 list:2 main:2")],
    "what the access runs into": [(OVERRUN, "parse:5 main"), ("SEGV", "parse:5 main")],
    "one call of a wrapper": [(OVERRUN, "copy parse:5 main:1"), (OVERRUN, "copy parse:5 main:2")],
    "a function with logic": [(OVERRUN, "search parse:5"), (OVERRUN, "search list:7")],
    "a wrapper that chose the size": [(OVERRUN, "copy parse:5", "copy"), (OVERRUN, "copy list:7", "copy")],
    "one block in one function": [(OVERRUN, "parse:5", "xmalloc main:3"), (OVERRUN, "parse:9", "xmalloc main:3")],
    "one early free": [(FREED, "parse:5", "main:3", "list:4 main"), (FREED, "value:9", "main:3", "list:4 main")],
    "cycles that meet": [("stack-overflow", "list value list value"), ("stack-overflow", "value parse value parse")],
}
TWO_BUGS = {
    "two lines": [(OVERRUN, "parse:5 main"), (OVERRUN, "parse:9 main")],
    "two kinds": [("FPE", "parse:5 main"), ("SEGV", "parse:5 main")],
    "two calls of a wrapper": [(OVERRUN, "copy parse:5", "main:3"), (OVERRUN, "copy parse:9", "main:3")],
    "two blocks of one allocator": [(OVERRUN, "parse:5", "xmalloc main:3"), (OVERRUN, "parse:9", "xmalloc main:4")],
    "two reasons to give up": [("ABRT", "fatal_error parse:5"), ("ABRT", "fatal_error parse:9")],
    "two leaks through one allocator": [("memory-leak", "xmalloc parse:5"), ("memory-leak", "xmalloc list:7")],
    "two early frees": [(FREED, "parse:5", "main:3", "list:4 main"), (FREED, "value:9", "main:3", "list:8 main")],
    "cycles that do not meet": [("stack-overflow", "list list main"), ("stack-overflow", "value value main")],
}


@pytest.mark.parametrize("case", ONE_BUG)
def test_ways_to_one_fault_are_one_bug(case):
    assert heads(findings_of(failure(*way) for way in ONE_BUG[case])) == [0, 0]


@pytest.mark.parametrize("case", TWO_BUGS)
def test_different_faults_stay_apart(case):
    assert heads(findings_of(failure(*way) for way in TWO_BUGS[case])) == [0, 1]


def test_lines_of_one_function_that_follow_the_same_pointer_are_one_bug(bench):
    source = bench.write("parse.c", "a = table->counts[0];\nb = table->counts[i] + 1;\nc = *cursor;\n")
    graph = graph_of(function("parse", 20, file=str(source)))
    assert heads(findings_of(failure("SEGV", f"parse:{line}", graph=graph) for line in (1, 2, 3))) == [0, 0, 2]


def marked(*marks):
    return findings_of(Failure("SEGV", marks=tuple(some)) for some in marks)


def test_a_later_finding_joins_two_bugs_under_the_oldest():
    assert heads(marked("a", "b", "c")) == [0, 1, 2]
    assert heads(marked("a", "b", "c", "cb", "ab")) == [0] * 5


@pytest.mark.parametrize("change", [{"gone": True}, {"category": Category.FLAKY}])
def test_a_finding_that_is_gone_or_listed_apart_stands_for_no_other(change):
    first, *others = marked("xa", "ya", "za")
    assert heads([replace(first, **change), *others]) == [0, 1, 1]


def test_a_fix_that_leaves_another_way_to_the_same_line_leaves_the_finding_whole():
    first, *others = marked("a", "a", "a")
    assert heads([replace(first, gone=True), *others]) == [0, 0, 0]


@given(st.lists(st.sets(st.sampled_from("abcdefgh"), max_size=2), max_size=8))
def test_each_finding_goes_to_the_oldest_that_marks_link_it_to(marks):
    def oldest_linked(number):
        linked = {number}
        for _ in marks:
            linked |= {other for other, some in enumerate(marks) if any(some & marks[known] for known in linked)}
        return min(linked)

    assert heads(marked(*map(sorted, marks))) == list(map(oldest_linked, range(len(marks))))
