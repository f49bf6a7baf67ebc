"""Decides whether a suite tests a library, and has drivers written for it."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bridge.errors import BridgeError
from bridge.library.from_tests import study
from bridge.library.model import Library, LibraryOptions, StoredDriver, read_library
from bridge.library.observation import Tools
from bridge.library.store import add_seeds, seed_runs
from bridge.printable import counted
from bridge.project.project import Project, caches_of, usable_clang
from bridge.suite.command import Tests
from bridge.system.discover import Invocation
from bridge.system.inputs import SystemInput
from bridge.toolchain.bundle import read_program
from bridge.toolchain.fuzz_target import parameters_of
from bridge.triage.results import Results
from bridge.triage.verdicts import State
from bridge.workspace.settings import Settings
from bridge.workspace.workspace import Workspace


def takes_input(tests: Tests, program: Path) -> bool:
    """Whether its runs can be seeds. With a framework's `main`, its arguments only choose the tests."""
    sources = [module.source for module in read_program(program).modules]
    if not any(parameters_of("main", source) is not None or b"int main(" in source for source in sources):
        return False
    names = {name for run in tests.runs for name, value in run.variables if tests.variables.get(name) != value}
    is_named = any(b'"%s"' % os.fsencode(name) in source for name in names - {"_"} for source in sources)
    return is_named or any(run.takes_input for run in tests.runs)


def write_drivers(
    tests: Tests,
    wishes: LibraryOptions,
    workspace: Workspace,
    changes: dict[str, Any],
    sandbox: bool,
    tell: Callable[[str], None],
) -> list[Invocation]:
    """Returns a run for each of their seeds."""
    workspace.create()
    facts, earlier = workspace.index.facts, read_library(workspace)
    if not earlier and (recorded := facts.program()):
        raise BridgeError(
            f"{workspace.root} belongs to {recorded.name}",
            "Give the library a workspace of its own: carve-bridge -w DIR ...",
        )
    settings, results = replace(facts.settings() or Settings(), **changes), Results(workspace)
    needed = (
        {os.fsdecode(word) for failing in _failing_inputs(results) for word in failing.arguments} if earlier else set()
    )
    library = study(
        tests, wishes, workspace, Tools(usable_clang(), *caches_of(workspace, tell), settings, sandbox, tell), needed
    )
    if earlier:
        _hand_on_corpus(earlier, library, results, workspace)
    runs = seed_runs(library, workspace)
    drivers = [driver for driver in library.drivers if not driver.is_retired]
    functions = list(dict.fromkeys(one.function for driver in drivers for one in driver.inputs))
    tell(f"{counted(len(drivers), 'driver')} with {counted(len(runs), 'seed')} give input to {', '.join(functions)}")
    if library.gaps:
        untested = len({gap.function for gap in library.gaps if not gap.is_tested})
        tell(
            f"note: {counted(len({gap.function for gap in library.gaps}), 'function')} left out"
            + f", {untested} since no test gives them data" * bool(untested)
            + ": `list` says why"
        )
    return runs


def tools_of(project: Project, is_quiet: bool = False) -> Tools:
    build, tell = project.build, (lambda message: None) if is_quiet else project.tell
    shared = caches_of(project.workspace, project.tell)[1]
    return Tools(build.clang, build.cache, shared, project.settings, project.executor.target.sandbox, tell)


def _failing_inputs(results: Results) -> Iterator[SystemInput]:
    yield from filter(None, map(results.sound_input, results.findings()))
    for row in results.queue.rows_in(*(state for state in State if state.waits)):
        yield from filter(None, [results.input(row.seed) if row.seed else row.system_input(None)])


def _hand_on_corpus(earlier: Library, library: Library, results: Results, workspace: Workspace) -> None:
    """That of a driver which is written differently now goes to one whose bytes mean the same."""
    names, heirs = {driver.name for driver in library.drivers}, defaultdict[StoredDriver, list[bytes]](list)
    for given in map(results.input, results.input_ids()):
        if (old := earlier.driver_for(given)) and old.name not in names:
            for heir in [
                one for one in library.drivers if (one.function, one.is_split) == (old.function, old.is_split)
            ][:1]:
                heirs[heir] += (file.data for file in given.files)
    for heir, seeds in heirs.items():
        add_seeds(workspace, heir, seeds)


def unrecorded_runs(workspace: Workspace) -> list[Invocation]:
    """Those of a library whose first campaign has ended before it came to its seeds."""
    library = read_library(workspace) if workspace.exists else None
    return seed_runs(library, workspace) if library and not workspace.index.inputs.seeds() else []
