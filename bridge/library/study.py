"""Goes from the runs of a library's tests to its drivers and their seeds, in the workspace."""

from __future__ import annotations

import gc
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.choice import Chosen, choose
from bridge.library.gaps import gaps_of
from bridge.library.learning.contracts import Contracts, spread
from bridge.library.learning.following import steps_of
from bridge.library.learning.interface import Interface
from bridge.library.planning.candidates import Planner
from bridge.library.sources import Recipe, recipe_for, recipe_of
from bridge.library.store import Written, store
from bridge.library.survey import Library, Wishes
from bridge.library.tracing.boundary import Boundary
from bridge.library.tracing.calls import Trace
from bridge.library.tracing.tracer import Sandbox, Tracer
from bridge.library.trial import Trial, Tried
from bridge.printable import counted
from bridge.suite.command import Tests
from bridge.suite.seeds import SuiteSeed
from bridge.system.discover import Invocation
from bridge.toolchain.bundle import Program, read_program
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import Clang
from bridge.workspace.settings import Settings
from bridge.workspace.workspace import Workspace
from passes.tracing.crossings import Side
from passes.tracing.declarations import Function

# Of one program. A suite that runs one for each of its tests may have thousands.
_MOST_RUNS = 200
_NAMED = 6


class NothingToFuzz(BridgeError):
    pass


@dataclass(frozen=True)
class Tools:
    clang: Clang
    cache: Cache
    shared: Cache | None
    settings: Settings
    has_sandbox: bool
    tell: Callable[[str], None]


@contextmanager
def _without_collector() -> Iterator[None]:
    """Traces are millions of objects that all stay alive, and Python would look at them again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@_without_collector()
def study(tests: Tests, wishes: Wishes, workspace: Workspace, tools: Tools, needed: Collection[str]) -> Library:
    """`needed` are the earlier drivers that must stay."""
    paths = sorted({run.program for run in tests.runs})
    if gone := next((path for path in paths if not os.path.isfile(path)), None):
        tools.tell(f"warning: the tests have deleted programs that they ran, which are left out, such as {gone}")
    programs = {path: read_program(Path(path), tools.cache.folder) for path in paths if os.path.isfile(path)}
    boundary, caveats = Boundary([*programs.values()], wishes), list(tests.caveats)
    if not boundary.headers:
        raise _nothing(f"no header of a library was found in {counted(len(programs), 'test program')}", boundary, ())
    recipe = recipe_of([*programs.values()], boundary)
    with (
        closing(Sandbox(tools.clang, tools.cache, tools.shared, tools.settings, tools.has_sandbox)) as sandbox,
        closing(Tracer(boundary, tools.clang, tools.cache, tools.shared, sandbox)) as tracer,
    ):
        tracer.compile([module for program in programs.values() for module in program.modules], sandbox.start)
        support = _support(recipe, boundary, tracer, caveats)
        recipe = recipe_of([*programs.values()], boundary, support) if support else recipe
        tools.tell(f"tracing {counted(len(programs), 'test program')}")
        traces = list(_traces(tests, programs, tracer, caveats))
        touched = {os.path.basename(item.path) for run in tests.runs for item in run.touched}
        interface = Interface(boundary, tracer.facts, traces, touched, tracer.place_of)
        contracts = Contracts((step for trace in traces for step in steps_of(trace, interface)), interface)
        plans = (planner := Planner(contracts)).plans()
        tools.tell(f"trying {counted(len(plans), 'driver')} on the tests' data")
        tried = Trial(contracts, recipe, tracer).run(plans, caveats)
        chosen = list(choose(tried, contracts))
        gaps = tuple(dict.fromkeys(gaps_of(contracts, tried, chosen, planner.obstacles)))
    _check_wishes(interface, tried, chosen, planner.obstacles)
    if not chosen:
        seen = [f"The tests call {_some([one.name for one in contracts.examples]) or 'no public function'}.", *caveats]
        seen += (f"{gap.function}:{gap.parameter} is no input: {gap.why}" for gap in gaps[: 2 * _NAMED])
        raise _nothing("no test gives a public function data that can be fuzzed", boundary, seen)
    called = {function.name for function, calls in interface.calls.items() if calls}
    library = Library(
        os.path.basename(boundary.root),
        tests.command,
        tuple(os.path.relpath(path, workspace.root) for path in programs),
        tuple(programs),
        wishes,
        tuple(map(boundary.short, boundary.sources)),
        tuple(map(boundary.short, boundary.headers)),
        support,
        gaps=gaps,
        caveats=tuple(caveats),
        uncalled=tuple(sorted({function.name for function in interface.public} - called)),
    )
    recipe_for(library, workspace, tools.cache, (recipe, [*programs.values()]))
    with workspace.lock("library"):
        return store(library, [Written.of(one, contracts, recipe) for one in chosen], workspace, needed)


def _support(recipe: Recipe, boundary: Boundary, tracer: Tracer, caveats: list[str]) -> tuple[str, ...]:
    """A library may leave a function to its users, or one of its files may have been taken for a test."""
    tests = [module for module in boundary.modules if boundary.side_of(module.file) is Side.TESTS]
    suppliers = tracer.suppliers_of(recipe.modules, sorted(tests, key=lambda module: module.file in boundary.mains))
    for module, names in suppliers.items():
        what = f"the library uses {_some(sorted(names))} of {boundary.short(module.file)}"
        how = "has a `main`, so a crash there is no bug" if module.file in boundary.mains else "is linked with it"
        caveats.append(f"{what}, which {how}")
    return tuple(boundary.short(module.file) for module in suppliers if module.file not in boundary.mains)


def _check_wishes(
    interface: Interface, tried: Sequence[Tried], chosen: Sequence[Chosen], obstacles: Mapping[Function, str]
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


def _nothing(fact: str, boundary: Boundary, seen: Sequence[str]) -> NothingToFuzz:
    sources, headers = (_some([*map(boundary.short, files)]) for files in (boundary.sources, boundary.headers))
    files = [f"Taken as the library: {sources or 'no source file'} (--library PATTERN corrects that)."]
    files.append(f"Taken as its public headers: {headers or 'none'} (--public PATTERN).")
    return NothingToFuzz(fact, "\n".join([*files, *seen, "--input FUNCTION:PARAMETER makes an argument input."]))


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f", and {len(names) - _NAMED} more" * (len(names) > _NAMED)


def _traces(tests: Tests, programs: dict[str, Program], tracer: Tracer, caveats: list[str]) -> Iterator[Trace]:
    troubled: dict[str, dict[str, None]] = defaultdict(dict)
    binaries = tracer.binaries_for([*programs.values()])
    for (path, _), binary in zip(programs.items(), binaries, strict=True):
        runs, name = [run for run in tests.runs if run.program == path], os.path.basename(path)
        if isinstance(binary, BridgeError):
            troubled[f"could not be built for tracing ({binary.fact})"][name] = None
            continue
        if len(runs) > _MOST_RUNS:
            troubled[f"were traced in only {_MOST_RUNS} of their runs"][name] = None
        for captured in spread(sorted(runs, key=lambda run: run.words), _MOST_RUNS):
            run, trace = tracer.trace(
                binary, SuiteSeed(captured, Invocation(), tests.variables).as_captured, captured.seconds
            )
            if run.stop or trace.is_cut:
                troubled["made too many calls, or took too long, to be traced to their end"][name] = None
            elif run.kind:
                troubled[f"fail under ASan by themselves, with {run.kind}"][name] = None
            elif captured.status not in (None, os.waitstatus_to_exitcode(run.status)):
                troubled["ended with another status in the sandbox, so some of their calls may be missing"][name] = None
            yield trace
    caveats += (f"some tests {what}: {_some([*names])}" for what, names in troubled.items())
