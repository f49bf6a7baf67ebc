"""A program as a Python function, in place of a compiled one. All that works with its runs is the real code."""

from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bridge.carving.context import CONTEXT_VERSION
from bridge.project.functions import store_functions
from bridge.project.project import Project
from bridge.slots.codecs.registry import Registry
from bridge.slots.inference.subject import resizable
from bridge.slots.model import CarvedUnit, Slot, SlotKind, Span, Unit
from bridge.slots.store import UnitStore
from bridge.system import reports
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.frames import Frames
from bridge.system.inputs import Source, SourceKind, SystemInput
from bridge.system.jobs import CallId, Want
from bridge.system.journal import Journal
from bridge.system.reports import Frame
from bridge.system.run import Run
from bridge.system.server import Stop
from bridge.system.target import Target
from bridge.system.wire import pack, words
from bridge.triage.results import Results
from bridge.workspace.settings import Settings
from bridge.workspace.tables.inputs import Origin
from bridge.workspace.workspace import Workspace
from passes.callgraph import CallGraph
from passes.facts import Function, ModuleFacts, Symbol, SymbolKind

STDIN = Source(SourceKind.STDIN)
SEED = SystemInput(stdin=b"hello world\n")
# With only the two objects that every context has.
EMPTY_CONTEXT = bytes(pack(CONTEXT_VERSION, "", 0, 0, "C", "", words([0] * 8 + [1] + [0] * 7), b"", b"", 0, 0, 0))
_LINES = 1000  # a frame's offset is its function's number times this, plus its line


def function(name, edges=10, uses=(), parameters=(), file="prog.c", obstacle=""):
    facts = Function(file, 1, 1, tuple(parameters), None, (1,) * edges, (), False, obstacle)
    return Symbol(name, SymbolKind.FUNCTION, edges, tuple(uses), c_name=name, function=facts)


def graph_of(*functions):
    return CallGraph([ModuleFacts(functions)])


def taken(edges):
    return Coverage.of_levels((edge, 1) for edge in edges)


def stack(graph, places):
    """As ASan prints one. `places` reads like "copy:3 main:9", innermost first."""
    parts = (place.partition(":") for place in places.split())
    offsets = (graph.index[name] * _LINES + int(line or 1) for name, _, line in parts)
    return "".join(f"    #{depth} 0x1  (/prog+{offset:#x})\n" for depth, offset in enumerate(offsets))


@dataclass(frozen=True)
class Behaviour:
    """What the program does in one run."""

    edges: tuple = ()
    crash: str | None = None  # its kind
    at: str = "main"
    seconds: float = 0.001
    out_of_memory: bool = False
    refusals: tuple = ()
    limits: tuple = ()
    records: bytes = b""  # of its journal


@dataclass(frozen=True)
class Job:
    """What a simulated program is given."""

    input: SystemInput
    want: Want
    peeks: tuple
    is_fresh: bool  # it has a server of its own

    @property
    def text(self):
        return self.input.stdin


class SimulatedFrames(Frames):
    def readable(self, report):
        return report

    def own_frames(self, stack):
        places = (divmod(frame.offset, _LINES) for frame in stack if frame.module == "/prog")
        return tuple(Frame(self._graph.symbols[n].name, self._graph.functions[n].file, line) for n, line in places)


class SimulatedExecutor(Executor):
    """`program` makes a Behaviour of a Job. `jobs` has all that it was given."""

    def __init__(self, program=lambda job: Behaviour(), graph=None):
        target = Target(Path("/prog"), Path(), "", "prog", "/prog", Settings())
        super().__init__(target, graph or graph_of(function("main"), function("parse"), function("copy")))
        self._program, self._is_fresh, self.jobs = program, False, []
        self.frames = SimulatedFrames(lambda: target, self.graph, lambda: None)

    def run(self, system_input, seconds=None, want=Want.PINNED, peeks=(), max_edges=0, audited=False):
        self.jobs.append(Job(system_input, want, tuple(peeks), self._is_fresh))
        done, limit = self._program(self.jobs[-1]), min(seconds or self.settings.timeout, self.settings.timeout)
        stop, kind = Stop.NOT_STOPPED, done.crash
        if done.seconds >= limit:
            stop, kind = Stop.OUT_OF_TIME, reports.TIMEOUT
        elif done.out_of_memory:
            stop, kind = Stop.OUT_OF_MEMORY, reports.OUT_OF_MEMORY
        journal = Journal(done.records, sum(1 << limit for limit in done.limits))
        report, refusals = stack(self.graph, done.at) if kind else "", done.refusals if audited else ()
        seconds = min(done.seconds, limit)
        return Run(system_input, 0, stop, seconds, taken(done.edges), journal, report, b"", kind, refusals)

    def audit(self, system_input, want=Want.PINNED):
        return self.run(system_input, want=want, audited=True)

    @contextmanager
    def fresh_server(self):
        self._is_fresh = True
        yield
        self._is_fresh = False


class SimulatedProject(Project):
    """A real workspace for a program that was never built. Every run takes the `edges`."""

    graph = None

    def __init__(self, folder, graph, edges=()):
        self.workspace, self.graph, self.settings, self.codecs = Workspace(folder), graph, Settings(), Registry([])
        self.workspace.create()
        self.told, self.library = [], None
        self.tell = self.told.append
        self.executor = SimulatedExecutor(lambda job: Behaviour(tuple(edges)), graph)
        self.units, self.results = UnitStore(self.workspace), Results(self.workspace)
        store_functions(self.workspace.index, graph)
        self.results.add_input(SEED, taken(edges), Origin.SEED)

    def store(self, *units):
        return self.units.add(CarvedUnit(unit, EMPTY_CONTEXT) for unit in units)

    def write_unit_test(self, finding):
        """That takes a build."""


def text_slot(start=0, end=5, seed=SEED, source=STDIN, name="text", kind=SlotKind.BYTES, **more):
    recorded = seed.read(source)[start:end]
    return resizable(Slot(name, kind, (Span(source, start, end),), "string", recorded, 0, 0, **more), 4096)


def unit_of(graph, name, unit_id=None, slots=None, seed=SEED, edges=1, divergence="", fails=False):
    unit_id, slots = unit_id or f"{name}-{seed.id}", (text_slot(),) if slots is None else tuple(slots)
    call = CallId(graph.index[name], 0, 0)
    return Unit(
        unit_id, name, name, "prog.c", 1, seed.id, call, slots, (), divergence, False, fails, edges, 2, 1, unit_id
    )
