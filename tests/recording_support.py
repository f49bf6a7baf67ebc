"""What the tests of recording share."""

import shutil
from collections import defaultdict

import pytest

from bridge.carving.replay import replay
from bridge.project.functions import load_functions
from bridge.system.coverage import Coverage

CLANGS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(name), reason=f"{name} is not installed"))
    for name in ("clang-14", "clang-19")
]
# For tests about contexts and not about slots: it leaves out the runs that confirm slots.
QUICK = ("--matching", "substring", "--calls", "1")


def faithfulness(bench):
    """For each called function's symbol: nothing if it has a faithful unit, else why not."""
    with bench.project() as project:
        units = defaultdict(list)
        for unit in project.units.all():
            units[unit.symbol].append(unit.divergence)
        called = [row for row in load_functions(project.workspace.index) if row.covered]
    return {row.symbol: min(units[row.symbol], default=row.obstacle or "no unit") for row in called}


def assert_all_faithful(bench, *among):
    reasons = faithfulness(bench)
    assert {symbol: reason for symbol, reason in reasons.items() if reason} == {}
    assert set(among) <= reasons.keys()


def stream_entry(runnable, data):
    """The entry that gives a unit's one stream these bytes."""
    (stream,) = [slot for slot in runnable.unit.slots if slot.kind.name == "STREAM"]
    return runnable.entry([data if slot is stream else slot.recorded for slot in runnable.unit.slots])


def replay_streams(project, function, inputs):
    """Runs the function's best unit on one input after another, in one process."""
    runnable = project.runnable(project.units.named(function))
    return replay(project.executor, runnable.file(), [stream_entry(runnable, data) for data in inputs], Coverage())


def recorded_files(bench):
    """The files of the first recorded input, each with whether it is fuzzed."""
    with bench.project() as project:
        first = project.workspace.index.inputs.ids()[0]
        return {file.name: file.fuzzed for file in project.results.input(first).files}
