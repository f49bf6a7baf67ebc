"""The comparison with other fuzzers runs, and judges all contenders alike."""

import shutil
import sys
from pathlib import Path

import pytest

from benchmarks.results import read_results

ROOT = Path(__file__).parents[2]
# Its only branch that the seed misses needs an argument, so only a contender that varies those can take it.
PROGRAM = """
#include <stdio.h>
int main(int argc, char **argv) { if (argv[argc - 1][0] != 'a') puts("other"); return getchar() & 0; }
"""


@pytest.mark.slow
def test_each_contender_starts_from_the_seeds_and_varies_the_arguments(bench):
    pytest.importorskip("pyradamsa")
    if not shutil.which("afl-clang-fast") or bench.run("bwrap", "--ro-bind", "/", "/", "true", status=None).returncode:
        pytest.skip("needs afl-clang-fast, and a machine on which bubblewrap may run")
    bench.write("tiny/tiny.c", PROGRAM)
    bench.write("tiny/seeds/seed", "x")
    bench.write("tiny/case.toml", 'args = ["a"]\nvary_arguments = true\n')
    options = ["--seconds", "6", "--repeats", "1", "--jobs", "2", "--work", "out", "--plot", "plot.png"]
    command = [sys.executable, "-m", "benchmarks.compare", "tiny", *options, "--contenders", "ours", "afl", "radamsa"]
    assert "| tiny | 2 | 1 | 2 | 2 | 2 |" in bench.run(*command, env={"PYTHONPATH": str(ROOT)}).stdout
    assert len(read_results(bench.folder / "out/results-6s.jsonl")) == 3
    assert (bench.folder / "plot.png").read_bytes().startswith(b"\x89PNG")
