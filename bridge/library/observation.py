"""Traces the runs of a library's callers, be they tests or a tool, and learns from their calls."""

from __future__ import annotations

import gc
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from bridge.errors import BridgeError
from bridge.library.choice import Chosen, choose
from bridge.library.learning.contracts import Contracts
from bridge.library.learning.interface import Interface
from bridge.library.learning.object_tracking import steps_of
from bridge.library.learning.steps import Step
from bridge.library.planning.candidates import Planner
from bridge.library.sources import Recipe, recipe_of
from bridge.library.tracing.boundary import Boundary
from bridge.library.tracing.calls import Trace
from bridge.library.tracing.tracer import Sandbox, Tracer
from bridge.library.trial import Trial, TriedDriver
from bridge.printable import counted, some
from bridge.system.inputs import SystemInput
from bridge.toolchain.bundle import Program
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import Clang
from bridge.workspace.settings import Settings
from passes.tracing.crossings import Side

_NESTED = (
    "make most of their calls in callbacks of {function}, where they are not followed"
    " (if {file} is a test framework, name the library's own files with --library)"
)


@dataclass(frozen=True)
class Tools:
    clang: Clang
    cache: Cache
    shared: Cache | None
    settings: Settings
    has_sandbox: bool
    tell: Callable[[str], None]

    def sandbox(self) -> closing[Sandbox]:
        return closing(Sandbox(self.clang, self.cache, self.shared, self.settings, self.has_sandbox))


@dataclass(frozen=True)
class Caller:
    """One run of a program that calls the library."""

    program: str
    input: SystemInput
    seconds: float = 0  # that it has taken by itself
    status: int | None = None


@dataclass(frozen=True)
class Observation:
    recipe: Recipe
    support: tuple[str, ...]  # the callers' files that define what the library needs
    steps: dict[Caller, list[Step]]
    contracts: Contracts
    planner: Planner
    tracer: Tracer
    caveats: list[str]

    def drivers(self, tell: Callable[[str], None]) -> tuple[list[TriedDriver], list[Chosen]]:
        plans = self.planner.plans()
        tell(f"trying {counted(len(plans), 'driver')} on the data of those calls")
        tried = Trial(self.contracts, self.recipe, self.tracer).run(plans, self.caveats)
        return tried, choose(tried, self.contracts, self.recipe)


@contextmanager
def observed(
    programs: Mapping[str, Program], callers: Sequence[Caller], boundary: Boundary, paths: Collection[str], tools: Tools
) -> Iterator[Observation]:
    """`paths` are the names of the files that the callers touch."""
    recipe, caveats = recipe_of([*programs.values()], boundary), list[str]()
    with (
        _without_collector(),
        tools.sandbox() as sandbox,
        closing(Tracer(boundary, tools.clang, tools.cache, tools.shared, sandbox)) as tracer,
    ):
        tracer.compile([module for program in programs.values() for module in program.modules], sandbox.start)
        support = _support(recipe, boundary, tracer, caveats)
        recipe = recipe_of([*programs.values()], boundary, support) if support else recipe
        tools.tell(f"tracing {counted(len(callers), 'run')} of {counted(len(programs), 'program')}")
        traces = dict(_traces(callers, programs, tracer, caveats))
        interface = Interface(boundary, tracer.facts, [*traces.values()], paths, tracer.place_of)
        steps = {caller: list(steps_of(trace, interface)) for caller, trace in traces.items()}
        contracts = Contracts((step for own in steps.values() for step in own), interface)
        yield Observation(recipe, support, steps, contracts, Planner(contracts), tracer, caveats)


@contextmanager
def _without_collector() -> Iterator[None]:
    """Traces are millions of objects that all stay alive, and Python would look at them again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _support(recipe: Recipe, boundary: Boundary, tracer: Tracer, caveats: list[str]) -> tuple[str, ...]:
    """A library may leave a function to its users, or one of its files may have been taken for a test."""
    tests = [module for module in boundary.modules if boundary.side_of(module.file) is Side.TESTS]
    suppliers = tracer.suppliers_of(recipe.modules, sorted(tests, key=lambda module: module.file in boundary.mains))
    for module, names in suppliers.items():
        what = f"the library uses {some(sorted(names))} of {boundary.short(module.file)}"
        how = "has a `main`, so a crash there is no bug" if module.file in boundary.mains else "is linked with it"
        caveats.append(f"{what}, which {how}")
    return tuple(boundary.short(module.file) for module in suppliers if module.file not in boundary.mains)


def _traces(
    callers: Sequence[Caller], programs: Mapping[str, Program], tracer: Tracer, caveats: list[str]
) -> Iterator[tuple[Caller, Trace]]:
    troubled: dict[str, dict[str, None]] = defaultdict(dict)
    binaries = dict(zip(programs, tracer.binaries_for([*programs.values()]), strict=True))
    for caller in callers:
        binary, name = binaries[caller.program], os.path.basename(caller.program)
        if isinstance(binary, BridgeError):
            troubled[f"could not be built for tracing ({binary.fact})"][name] = None
            continue
        run, trace = tracer.trace(binary, caller.input, caller.seconds)
        if run.stop or trace.is_cut:
            troubled["made too many calls, or took too long, to be traced to their end"][name] = None
        elif run.kind:
            troubled[f"fail under ASan by themselves, with {run.kind}"][name] = None
        elif caller.status not in (None, os.waitstatus_to_exitcode(run.status)):
            troubled["ended with another status in the sandbox, so some of their calls may be missing"][name] = None
        for function, count in trace.nested.most_common(1):
            if count > len(trace.events) and not tracer.boundary.is_tool:
                file = tracer.boundary.short(function.file)
                troubled[_NESTED.format(function=function.name, file=file)][name] = None
        yield caller, trace
    caveats += (
        f"some {'runs' if tracer.boundary.is_tool else 'tests'} {what}: {some([*names])}"
        for what, names in troubled.items()
    )
