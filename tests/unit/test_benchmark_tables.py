"""The tables that the comparison with other fuzzers prints."""

from dataclasses import replace

import pytest

from benchmarks.judge import CHECKPOINTS
from benchmarks.publish import edited_blocks, publish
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


def test_the_brief_tables_name_a_missed_bug_and_go_into_the_manual(tmp_path):
    def run(contender, branches, *names):
        crashes = [Crash(4, name, [name]) for name in names]
        return Result("prog", contender, 0, 60, 100, [branches] * len(CHECKPOINTS), {}, [], crashes)

    printed = "\n".join(
        ["compiling", *table_lines([run("ours", 66, "f", "g", "h"), run("expert", 44, "g", "k")], True)]
    )
    tables, readme = pages = tmp_path / "tables.md", tmp_path / "README.md"
    for page in pages:
        page.write_text("before\n<!-- figures: one 0 -->\n| old |\n<!-- end -->\nafter\n")
    publish("one", printed, *pages)
    text = tables.read_text()
    assert "| `k` |" in text and not any(word in text for word in ("`g`", "old", "compiling", "In short"))
    assert "The expert finds 2 bugs. A campaign finds 3, with 1.50 to 1.50 times" in readme.read_text()
    assert text.startswith("before\n") and text.endswith("after\n")
    assert (edited_blocks(text), edited_blocks(text.replace("66", "77"))) == ([], ["one"])
    for name, output, complaint in (("two", printed, "It has: one"), ("one", "error", "no table")):
        with pytest.raises(SystemExit, match=complaint):
            publish(name, output, *pages)
    assert tables.read_text() == text
