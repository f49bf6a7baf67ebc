"""The tables that the comparison with other fuzzers prints."""

from dataclasses import replace

from benchmarks.judge import CHECKPOINTS
from benchmarks.results import Crash, Result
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


def test_the_tables_say_who_has_found_each_bug_when_and_count_one_cause_once():
    def run(contender, repeat, branches, *crashes):
        figures = {"lifts": 10, "arrived": 7, "outside_engines": 0.1}
        return Result("prog", contender, repeat, 60, 100, [branches] * len(CHECKPOINTS), figures, [], list(crashes))

    f, g, same_block = Crash(4, "f", ["f", "block"]), Crash(9, "g", ["g"]), Crash(8, "h", ["h", "block"])
    runs = [run("ours", 0, 66, f, g, same_block), run("ours", 1, 66, same_block), run("main", 0, 60, f)]
    lines = set(table_lines([*runs, run("expert", 0, 44)]))
    assert {"| prog | 1.10 | 1.50 | 70% | 10% |", "| sum | 1.5 | 1 | 0 |", "| prog | `g` | 1, at 9 s |  |  |"} < lines
    assert "| prog | `f` | 2, at 6 s | 1, at 4 s |  |" in lines
