"""Runs the whole program, in its sandbox, and says how it went. It needs no workspace, so workers have one too.

Probes make a run several times slower. So a campaign counts edges on the fuzz variant, behind the same kind of fork
server. The plain variant is started by that server too, with the same files, terminal and sandbox: if only one of two
builds crashes, the build is the cause.
"""

from __future__ import annotations

import os
import select
import signal
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, chain
from pathlib import Path

from bridge.errors import BridgeError, Shortage
from bridge.system import reports, scratch
from bridge.system.blame import Blame
from bridge.system.caveats import caveat_of_refusal, caveats_of
from bridge.system.coverage import Coverage
from bridge.system.frames import Frames
from bridge.system.inputs import Source, SystemInput
from bridge.system.jobs import CallId, Peek, Want
from bridge.system.launch import files_of, launch_of, named_inputs, wants_of
from bridge.system.reports import Failure, RawFrame
from bridge.system.run import SLOWDOWN, Run, kind_of
from bridge.system.sanitizer import FOR_WHOLE_RUNS
from bridge.system.server import JobKind, Moved, Reply, Server
from bridge.system.target import WITHOUT_PROBES, Target
from bridge.system.typist import Terminal
from bridge.system.wire import Packed, pack, pack_list
from bridge.toolchain.build import load_graph
from passes.callgraph import CallGraph

# From here on, the probes cost more than the start of a server does.
_SLOW_RUN_SECONDS = 0.1
# The end of a job that neither carves nor peeks.
_NO_WORK = pack(0, 0, 0, 0, b"", b"", 0, 0)
_MAX_SCREEN_BYTES = 256 << 10
_KILLED = "a run was killed twice, by itself or for the machine's lack of memory, and has counted as no crash"
_NO_REPORT = "the sanitizer gave up in a run and named no error, as it does when it lacks memory"


@dataclass(frozen=True)
class SharedServer:
    """A fork server that an engine gives jobs to."""

    descriptors: tuple[int, ...]
    plan: bytes  # runtime/engines/whole_runs.c reads it


class Executor:
    def __init__(self, target: Target, graph: CallGraph | None = None) -> None:
        self.target, self.settings = target, target.settings
        self.graph = graph or load_graph(target.graph)
        self.runs, self.seconds = 0, 0.0
        self.frames = Frames(lambda: self.target, self.graph, lambda: self.server)
        self._server: Server | None = None
        self._auditor: Server | None = None
        self._without_probes: dict[bool, Server] = {}  # by whether it is audited
        self._needs_probes = False
        self._caveats: Counter[str] = Counter()

    def add_build(self, name: str, binary: Path) -> None:
        self.target = self.target.with_build(name, binary)

    @property
    def can_omit_probes(self) -> bool:
        return WITHOUT_PROBES in self.target.builds and not self._needs_probes

    @property
    def server(self) -> Server:
        if not self._server:
            self._server = self._start_server(audited=False)
            assert self._server.symbol_count == len(self.graph.symbols), "the binary and its facts disagree"
        return self._server

    def _start_server(self, audited: bool, without_probes: bool = False, room: int = scratch.USUAL_BYTES) -> Server:
        binary = self.target.builds[WITHOUT_PROBES] if without_probes else self.target.binary
        server = Server(binary, self.graph.edge_count, self.settings.leaks, self.target.sandbox, audited, room)
        self.frames.add_code(binary, server.program_code)
        return server

    @property
    def _servers(self) -> list[Server]:
        return list(filter(None, (self._server, self._auditor, *self._without_probes.values())))

    def interrupt(self) -> None:
        """For another thread than the one that runs the program."""
        for server in self._servers:
            server.interrupt()

    def close(self) -> None:
        for server in self._servers:
            server.close()
        self._server = self._auditor = None
        self._without_probes.clear()
        self.frames.close()

    def take_caveats(self) -> Counter[str]:
        """What the runs since the last call did that was not followed or not allowed, and in how many runs."""
        caveats, self._caveats = self._caveats, Counter()
        return caveats

    def add_caveats(self, caveats: Counter[str]) -> None:
        self._caveats += caveats

    @contextmanager
    def fresh_server(self) -> Iterator[None]:
        """For runs that must share nothing with those before, not even their addresses. They cannot fill their
        folder, if any has the room for that."""
        usual, self._server = self._server, None
        try:
            self._server = self._start_server(audited=False, room=self.settings.memory_mb << 20)
            yield
        finally:
            if self._server:
                self._server.close()
            self._server = usual

    def run(
        self,
        system_input: SystemInput,
        seconds: float | None = None,
        want: Want = Want.PINNED,
        carve: Sequence[CallId] = (),
        peeks: Sequence[Peek] = (),
        max_edges: int = 0,
        failing_call: int = 0,
    ) -> Run:
        """With `max_edges` the run is only for its peeks: it ends once all are taken, or is stopped after so many."""
        work = pack(
            failing_call,
            self.settings.max_context_mb << 20,
            self.settings.max_context_objects,
            max_edges,
            self._references if carve else pack(b"", b""),
            pack_list((*call.wire(), len(self.graph.functions[call.function].parameters)) for call in carve),
            pack_list(peek.wire() for peek in peeks),
        )
        limit = min(seconds or self.settings.timeout, self.settings.timeout) if not carve else seconds or 0
        want |= Want.HASTY if max_edges else Want.NOTHING
        run = self._run(self.server, system_input, want, work, limit, self.memory_mb(bool(carve)))
        return replace(run, has_peeked=True) if peeks else run

    def run_without_probes(
        self, system_input: SystemInput, seconds: float | None = None, want: Want = Want.PINNED
    ) -> Run:
        """As quick as a plain ASan build, if the target has a build for that. Its counts of edges wrap around at 256,
        so its coverage may fall short. A failure is left to `run`, whose stacks tell one crash from another."""
        if not (server := self._server_without_probes(audited=False)):
            return self.run(system_input, seconds, want)
        limit = min(seconds or self.settings.timeout, self.settings.timeout)
        run = self._run(server, system_input, want, _NO_WORK, limit, self.settings.memory_mb)
        return self.run(system_input, SLOWDOWN * limit, want) if run.failed else run

    @property
    def folder_without_probes(self) -> str:
        """Where such runs work."""
        return (self._server_without_probes(audited=False) or self.server).folder

    def _server_without_probes(self, audited: bool) -> Server | None:
        if self.can_omit_probes and audited not in self._without_probes:
            try:
                self._without_probes[audited] = self._start_server(audited, without_probes=True)
            except Shortage:
                raise
            except BridgeError as error:
                self._needs_probes = True
                self._caveats[f"the build without probes cannot start, so runs were slower: {error.advice[:100]}"] += 1
        return self._without_probes.get(audited)

    def repeat_without_probes(self, failed: Run, want: Want, audited: bool = False) -> Run | None:
        """A slow run's input once more, behind a new server. None if that would not be quicker than `run`."""
        if failed.seconds < _SLOW_RUN_SECONDS or not self._server_without_probes(audited=False):
            return None
        with closing(self._start_server(audited, True, self.settings.memory_mb << 20)) as server:
            return self._run(server, failed.input, want, _NO_WORK, self.settings.timeout, self.settings.memory_mb)

    def audit(self, system_input: SystemInput, want: Want = Want.PINNED) -> Run:
        """A slower run, which also says what the sandbox has refused."""
        self._auditor = self._auditor or self._start_server(audited=True)
        return self._audit(self._auditor, system_input, want)

    def note_refusals(self, system_input: SystemInput) -> None:
        """An audit for its caveats alone."""
        if server := self._server_without_probes(audited=True):
            self._audit(server, system_input, Want.PINNED)
        else:
            self.audit(system_input)

    def _audit(self, server: Server, system_input: SystemInput, want: Want) -> Run:
        run = self._run(server, system_input, want, _NO_WORK, self.settings.timeout, self.settings.memory_mb)
        if Want.PRETEND not in want:
            self._caveats.update(set(map(caveat_of_refusal, run.refusals)))
        return run

    @property
    def audit_folder(self) -> str:
        """Where the last audited run worked."""
        return self._auditor.folder if self._auditor else ""

    def run_build(
        self,
        name: str,
        system_input: SystemInput,
        more: Mapping[str, bytes] | None = None,
        want: Want = Want.NOTHING,
        options: str = "",
        seconds: float | None = None,
    ) -> Run:
        """Runs another build of the program, which counts no edges, in the same world, with `more` variables and
        further `options` for ASan."""
        inherited = {key: os.environb[key.encode()] for key in ("LD_LIBRARY_PATH",) if key in os.environ}
        own = {
            "ASAN_OPTIONS": f"{FOR_WHOLE_RUNS}:detect_leaks=0:{options}".encode(),
            "CARVE_EXECUTABLE": os.fsencode(self.target.executable),
            **(more or {}),
        }
        given = replace(system_input, variables=(*system_input.variables, *inherited.items(), *own.items()))
        limits = min(seconds or self.settings.timeout, self.settings.timeout), self.settings.memory_mb
        return self._run(self.server, given, want, _NO_WORK, *limits, other_build=str(self.target.builds[name]))

    def run_as_built(self, name: str, system_input: SystemInput, audited: bool = False) -> Run:
        """The same for a binary that has nothing of ours in it, with its output."""
        if audited:
            self._auditor = self._auditor or self._start_server(audited=True)
        server, limits = self._auditor if audited else self.server, (self.settings.timeout, self.settings.memory_mb)
        assert server
        return self._run(server, system_input, Want.OUTPUT, _NO_WORK, *limits, str(self.target.builds[name]))

    def _run(
        self,
        server: Server,
        system_input: SystemInput,
        want: Want,
        work: Packed,
        seconds: float,
        memory_mb: int,
        other_build: str = "",
    ) -> Run:
        def attempt() -> Reply:
            """The folders in a job are those of the server as it is now."""
            given = system_input
            if other_build and "CARVE_EXECUTABLE" in dict(given.variables):
                given = replace(
                    given, variables=(*given.variables, ("CARVE_REPORTS", os.fsencode(server.report_folder)))
                )
            screen = bytearray()
            with closing(Terminal(given.stdin, screen.extend)) if given.terminal else nullcontext() as terminal:
                device = os.ttyname(terminal.slave) if terminal else ""
                job = pack(files_of(given), launch_of(self.target, given, work, device, other_build))
                attend = partial(_attend, terminal, server, screen) if terminal else None
                reply = server.run(JobKind.SYSTEM_RUN, job, seconds, memory_mb, want | wants_of(given), attend)
            return replace(reply, output=bytes(screen)) if terminal else reply

        reply = self.reply_of(attempt)
        self.runs, self.seconds = self.runs + 1, self.seconds + reply.seconds
        if reply.is_report_cut and seconds < self.settings.timeout:
            return self._run(server, system_input, want, work, self.settings.timeout, memory_mb, other_build)
        if reply.complaint:
            raise BridgeError(f"a run could not be set up: {reply.complaint}")
        coverage, kind = Coverage.of_counters(reply.counters), kind_of(reply)
        self._caveats.update([_NO_REPORT] * (reply.is_report_lost and not kind))
        self._caveats.update(caveats_of(reply.journal, has_failed=bool(kind)))
        return Run(
            system_input,
            reply.status,
            reply.stop,
            reply.seconds,
            coverage,
            reply.journal,
            reply.report,
            reply.output,
            kind,
            reply.refusals,
        )

    def reply_of(self, job: Callable[[], Reply]) -> Reply:
        """It runs once more if its folder was full, or if it was killed, as the kernel does when memory runs out."""
        try:
            if not _was_killed(reply := job()):
                return reply
        except Moved as moved:
            self._caveats[moved.fact] += 1
        self._caveats.update([_KILLED] * _was_killed(reply := job()))
        return reply

    @contextmanager
    def share_server(self, seed: SystemInput, source: Source, seconds: float) -> Iterator[SharedServer]:
        """A server of its own, for an engine that runs `seed` with other contents in one of its streams."""
        inputs = named_inputs(seed)
        at = [name for name, _ in inputs].index(source.key)
        before = pack(len(inputs), *(pack(*pair) for pair in inputs[:at]), source.key)
        after = pack(*(pack(*pair) for pair in inputs[at + 1 :]), launch_of(self.target, seed, _NO_WORK))
        want = Want.PINNED | Want.HASTY | Want.QUIET | wants_of(seed)
        limits = int(1000 * min(seconds, self.settings.timeout)), self.settings.memory_mb << 20
        with closing(self._start_server(False, self.can_omit_probes)) as server:
            plan = pack(*server.descriptors, want, *limits, bytes(before), bytes(after))
            yield SharedServer(server.descriptors, bytes(plan))

    def memory_mb(self, with_context: bool) -> int:
        """Carving or replaying a context takes several times its size, which is not the program's fault."""
        return self.settings.memory_mb + (8 * self.settings.max_context_mb if with_context else 0)

    def failure(self, kind: str | None, report: str) -> Failure:
        return self._blame.failure(kind or "", reports.first_stack(report), report)

    def breaks_precondition(self, failed: Run) -> bool:
        return self._blame.is_precondition(failed.kind, reports.first_stack(failed.report))

    def failure_at(self, kind: str, offsets: Sequence[int]) -> Failure:
        return self.failure_in(kind, [RawFrame(str(self.target.binary), offset) for offset in offsets])

    def failure_in(self, kind: str, stack: Sequence[RawFrame]) -> Failure:
        return self._blame.failure(kind, stack)

    @cached_property
    def _blame(self) -> Blame:
        return Blame(self.graph, self.frames.own_frames)

    @cached_property
    def _references(self) -> Packed:
        lists = self.graph.references
        starts = array("I", accumulate(map(len, lists), initial=0))
        return pack(starts.tobytes(), array("I", chain.from_iterable(lists)).tobytes())


def _attend(terminal: Terminal, server: Server, screen: bytearray) -> None:
    def ends_within(seconds: float) -> bool:
        del screen[_MAX_SCREEN_BYTES:]
        return bool(select.select([server.replies], [], [], seconds)[0])

    terminal.type_keys(server.pid, ends_within, server.note_keystrokes)


def _was_killed(reply: Reply) -> bool:
    return reply.status == signal.SIGKILL and not reply.stop and not reply.report
