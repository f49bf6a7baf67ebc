"""Goes from the runs of a library's tests to its drivers and their seeds, in the workspace."""

from __future__ import annotations

import gc
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.boundary import Boundary
from bridge.library.calls import Trace
from bridge.library.candidates import Planner
from bridge.library.choice import Chosen, choose
from bridge.library.contracts import Contracts, spread
from bridge.library.following import steps_of
from bridge.library.gaps import gaps_of
from bridge.library.interface import Interface
from bridge.library.roles import name_of
from bridge.library.sources import Recipe, recipe_for, recipe_of
from bridge.library.steps import Callback, Data, Taken
from bridge.library.survey import Input, Library, StoredDriver, Wishes, read_library
from bridge.library.tracing import Sandbox, Tracer
from bridge.library.trial import Trial, includes_for
from bridge.printable import counted
from bridge.suite.command import Tests
from bridge.suite.seeds import SuiteSeed
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.toolchain.bundle import Program, read_program
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import Clang
from bridge.workspace.files import digest_of, write_atomically
from bridge.workspace.settings import Settings
from bridge.workspace.workspace import Workspace, safe_name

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
        tools.tell(f"tracing {counted(len(programs), 'test program')}")
        traces = list(_traces(tests, programs, tracer, caveats))
        touched = {os.path.basename(item.path) for run in tests.runs for item in run.touched}
        interface = Interface(boundary, tracer.facts, traces, touched, tracer.place_of)
        contracts = Contracts((step for trace in traces for step in steps_of(trace, interface)), interface)
        plans = (planner := Planner(contracts)).plans()
        tools.tell(f"trying {counted(len(plans), 'driver')} on the tests' data")
        tried = Trial(contracts, recipe, tracer).run(plans)
        chosen = list(choose(tried, contracts))
        gaps = tuple(dict.fromkeys(gaps_of(contracts, tried, chosen, planner.obstacles)))
    rooted = {one.tried.plan.root.step.function for one in chosen}
    for function in {function for function, _ in interface.asked} - rooted:
        why = next(
            (one.rejection for one in tried if one.plan.root.step.function is function), planner.obstacles.get(function)
        )
        if not any(function.name == other.name for other in rooted):
            raise BridgeError(
                f"{function.name} cannot take the input that --input asks for",
                why or "That parameter is neither bytes nor a number.",
            )
    if not chosen:
        called = [function.name for function in contracts.examples]
        seen = [f"The tests call {_some(called) or 'no public function'}.", *caveats]
        seen += (f"{gap.function}:{gap.parameter} is no input: {gap.why}" for gap in gaps[: 2 * _NAMED])
        raise _nothing("no test gives a public function data that can be fuzzed", boundary, seen)
    name = os.path.basename(
        os.path.commonpath(
            [os.path.dirname(file) for file in (*boundary.sources, *boundary.headers, boundary.root + "/.")]
        )
    )
    relative = tuple(os.path.relpath(path, workspace.root) for path in programs)
    files = (tuple(map(boundary.short, group)) for group in (boundary.sources, boundary.headers))
    library = Library(
        name, tests.command, relative, tuple(programs), wishes, next(files), next(files), (), gaps, tuple(caveats)
    )
    uncalled = {one.name for one in interface.public} - {one.name for one, calls in interface.calls.items() if calls}
    library = replace(library, uncalled=tuple(sorted(uncalled)))
    recipe_for(library, workspace, tools.cache, (recipe, [*programs.values()]))
    with workspace.lock("library"):
        return _store(library, [_Written(one, contracts, recipe) for one in chosen], workspace, needed)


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


class _Written:
    def __init__(self, chosen: Chosen, contracts: Contracts, recipe: Recipe) -> None:
        plan, writer, useful = chosen.tried.plan, chosen.writer, chosen.tried.useful_seeds
        self.text = writer.source(includes_for([writer], contracts, recipe))
        self.seeds = list(
            dict.fromkeys([*sorted(useful, key=lambda seed: -useful[seed]), *plan.seeds[: plan.own_seeds]])
        )
        inputs, asked = [], contracts.interface.asked
        for part in writer.parts:
            function, step = part.step.function, part.step
            for index, value in enumerate(part.overrides.get(n, value) for n, value in enumerate(step.values)):
                name, is_asked = name_of(function, index), (function, index) in asked
                data = value.source if isinstance(value, Callback) else value
                if isinstance(value, Taken):
                    inputs.append(
                        Input(function.name, name, "you have asked for it", 0, len(value.recorded.bits), True)
                    )
                elif isinstance(data, Data) and data in part.inputs:
                    how = "bytes that it reads through this callback" if data is not value else data.role.value
                    why = (
                        "you have asked for it"
                        if is_asked
                        else f"the tests give it {how}" + ", in pieces" * bool(part.feeding)
                    )
                    inputs.append(Input(function.name, name, why, part.inputs[data], 0, is_asked))
        first = plan.root.step.function
        inputs = inputs or [Input(first.name, "", "the tests give it a callback that reads")]
        # The comment has a line of the test, which may move.
        name = f"{safe_name(first.name)[:40]}_{digest_of(self.text.partition(chr(10))[2])[:6]}"
        calls = tuple(dict.fromkeys(function.name for function in writer.functions))
        suffix = ".cc" if contracts.interface.is_cxx else ".c"
        self.driver = StoredDriver(name, suffix, tuple(inputs), plan.place, calls, bool(plan.start))


def _store(library: Library, written: Sequence[_Written], workspace: Workspace, needed: Collection[str]) -> Library:
    earlier, drivers = read_library(workspace), {one.driver.name: one.driver for one in written}
    for one in written:
        if not (source := workspace.drivers / (one.driver.name + one.driver.suffix)).exists():
            write_atomically(source, one.text)
        add_seeds(workspace, one.driver, one.seeds)
    unused = [driver for driver in (earlier.drivers if earlier else ()) if driver.name not in drivers]
    drivers |= {driver.name: replace(driver, is_retired=True) for driver in unused if driver.name in needed}
    (library := replace(library, drivers=tuple(drivers.values()))).write(workspace)
    for driver in (driver for driver in unused if driver.name not in needed):
        shutil.rmtree(workspace.driver_seeds / driver.name, ignore_errors=True)
        (workspace.drivers / (driver.name + driver.suffix)).unlink(missing_ok=True)
    return library


def add_seeds(workspace: Workspace, driver: StoredDriver, seeds: Iterable[bytes]) -> None:
    """Their names keep their order."""
    (folder := workspace.driver_seeds / driver.name).mkdir(parents=True, exist_ok=True)
    known = {path.name.partition("-")[2] for path in folder.iterdir()}
    for seed in seeds:
        if (name := digest_of(seed)[:16]) not in known:
            (folder / f"{len(known):05}-{name}").write_bytes(seed)
            known.add(name)


def seed_runs(library: Library, workspace: Workspace) -> list[Invocation]:
    return [
        Invocation((PLACEHOLDER,), fixed_arguments=True, seed=path, name=driver.name)
        for driver in library.drivers
        for path in sorted((workspace.driver_seeds / driver.name).glob("[0-9]*"))
    ]
