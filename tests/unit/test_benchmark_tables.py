"""The tables that the comparison with other fuzzers prints."""

from dataclasses import replace

from benchmarks.judge import CHECKPOINTS
from benchmarks.results import Result
from benchmarks.tables import table_lines


def test_the_tables_give_medians_with_ranges_and_the_time_to_match():
    steps = len(CHECKPOINTS)
    afl = Result("prog", "afl", 0, 60, 100, [10] * (steps - 1) + [50], {"speed": 100}, [])
    curve = [10 if share < 0.2 else 60 for share in CHECKPOINTS]
    ours = Result("prog", "ours", 0, 60, 100, curve, {"outside_engines": 0.1}, [1000, 100_000])
    repeats = [ours, replace(ours, curve=[*curve[:-1], 90]), replace(ours, curve=[*curve[:-1], 55])]
    lines = list(table_lines([afl, *repeats]))
    assert "| prog | 100 | 10 | 60 (55\N{EN DASH}90) | 50 |" in lines
    assert "| prog | 10,000 | 100\N{MULTIPLICATION SIGN} | 1.20 | 20% | 10% |" in lines
