"""The benchmark of arrival, on its smallest subject."""

import re
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_payloads_arrive_past_a_checksum_only_with_confirmed_slots(bench):
    words = ("--runs=3000", f"--work={bench.folder}", "packet")
    table = bench.run(sys.executable, "-m", "benchmarks.arrival", *words, cwd=Path(__file__).parents[2]).stdout
    _, in_memory, substring = (cell.strip() for cell in re.search(r"\| packet \|(.*)\|", table)[1].split("|"))
    assert in_memory.startswith("100% of")
    assert substring.startswith("0% of")
