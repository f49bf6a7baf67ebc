"""Goes from the runs of a library's tests to its drivers and their seeds, in the workspace."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.choice import Chosen
from bridge.library.gaps import gaps_of
from bridge.library.learning.contracts import spread
from bridge.library.learning.interface import Interface
from bridge.library.model import Library, LibraryOptions
from bridge.library.observation import Caller, Tools, observed
from bridge.library.sources import recipe_for
from bridge.library.store import Written, store
from bridge.library.tracing.boundary import Boundary
from bridge.library.trial import TriedDriver
from bridge.printable import counted, some
from bridge.suite.command import TESTS_ADVICE, Tests
from bridge.suite.seeds import SuiteSeed
from bridge.system.discover import Invocation
from bridge.toolchain.bundle import Program, read_program
from bridge.workspace.workspace import Workspace
from passes.tracing.crossings import Side
from passes.tracing.declarations import Function

# Of one program. A suite that runs one for each of its tests may have thousands.
_MOST_RUNS = 200
_NAMED_GAPS = 12
_FROM_A_PROGRAM = "Or start from a tool or an example that calls the library: carve-bridge fuzz -- ./PROGRAM FILE"


class NothingToFuzz(BridgeError):
    pass


def study(tests: Tests, wishes: LibraryOptions, workspace: Workspace, tools: Tools, needed: Collection[str]) -> Library:
    """`needed` are the earlier drivers that must stay."""
    paths = sorted({run.program for run in tests.runs})
    if gone := next((path for path in paths if not os.path.isfile(path)), None):
        tools.tell(f"warning: the tests have deleted programs that they ran, which are left out, such as {gone}")
    programs = {path: read_program(Path(path), tools.cache.folder) for path in paths if os.path.isfile(path)}
    boundary, caveats = Boundary([*programs.values()], wishes), list(tests.caveats)
    if foreign := [
        os.path.basename(path) for path, program in programs.items() if _has_foreign_tests(program, boundary)
    ]:
        fact = f"another compiler than carve-cc has built {some(foreign)}, so their calls cannot be traced"
        if len(foreign) == len(programs):
            raise BridgeError(fact, TESTS_ADVICE)
        caveats.append(fact)
    if not boundary.headers:
        raise nothing_to_fuzz(
            f"no header of a library was found in {counted(len(programs), 'test program')}", boundary, ()
        )
    touched = {os.path.basename(item.path) for run in tests.runs for item in run.touched}
    with observed(programs, list(_callers(tests, programs, caveats)), boundary, touched, tools) as seen:
        contracts, interface, (tried, chosen) = seen.contracts, seen.contracts.interface, seen.drivers(tools.tell)
        gaps = tuple(dict.fromkeys(gaps_of(contracts, tried, chosen, seen.planner.obstacles)))
    caveats += seen.caveats
    _check_wishes(interface, tried, chosen, seen.planner.obstacles)
    if not chosen:
        facts = [f"The tests call {some([one.name for one in contracts.examples]) or 'no public function'}.", *caveats]
        facts += (f"{gap.function}:{gap.parameter} is no input: {gap.why}" for gap in gaps[:_NAMED_GAPS])
        raise nothing_to_fuzz("no test gives a public function data that can be fuzzed", boundary, facts)
    called = {function.name for function, calls in interface.calls.items() if calls}
    library = Library(
        os.path.basename(boundary.root),
        tests.command,
        tuple(os.path.relpath(path, workspace.root) for path in programs),
        tuple(programs),
        wishes,
        tuple(map(boundary.short, boundary.sources)),
        tuple(map(boundary.short, boundary.headers)),
        seen.support,
        gaps=gaps,
        caveats=tuple(caveats),
        uncalled=tuple(sorted({function.name for function in interface.public} - called)),
    )
    recipe_for(library, workspace, tools.cache, (seen.recipe, [*programs.values()]))
    with workspace.lock("library"):
        return store(library, [Written.of(one, contracts) for one in chosen], workspace, needed)


def _has_foreign_tests(program: Program, boundary: Boundary) -> bool:
    """All that carve-cc has compiled of it is the library."""
    return not any(boundary.side_of(module.file) is Side.TESTS for module in program.modules)


def _check_wishes(
    interface: Interface, tried: Sequence[TriedDriver], chosen: Sequence[Chosen], obstacles: Mapping[Function, str]
) -> None:
    """One overload that takes the input is enough."""
    served = {one.tried.plan.root.step.function.name for one in chosen}
    for function, _ in interface.asked:
        if function.name not in served:
            why = next(
                (one.rejection for one in tried if one.plan.root.step.function is function), obstacles.get(function)
            )
            raise BridgeError(
                f"{function.name} cannot take the input that --input asks for",
                why or "That parameter is neither bytes nor a number.",
            )


def nothing_to_fuzz(fact: str, boundary: Boundary, seen: Sequence[str]) -> NothingToFuzz:
    sources, headers = (some([*map(boundary.short, files)]) for files in (boundary.sources, boundary.headers))
    files = [f"Taken as the library: {sources or 'no source file'} (--library PATTERN corrects that)."]
    files.append(f"Taken as its public headers: {headers or 'none'} (--public PATTERN).")
    ways = "--input FUNCTION:PARAMETER makes an argument input.", _FROM_A_PROGRAM
    return NothingToFuzz(fact, "\n".join([*files, *seen, *ways * (not boundary.is_tool)]))


def _callers(tests: Tests, programs: Collection[str], caveats: list[str]) -> Iterator[Caller]:
    for path in programs:
        runs = sorted((run for run in tests.runs if run.program == path), key=lambda run: run.words)
        if len(runs) > _MOST_RUNS:
            caveats.append(f"{os.path.basename(path)} was traced in only {_MOST_RUNS} of its {len(runs):,} runs")
        for run in spread(runs, _MOST_RUNS):
            yield Caller(path, SuiteSeed(run, Invocation(), tests.variables).as_captured, run.seconds, run.status)
