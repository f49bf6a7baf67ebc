"""Builds the test programs again so that they write down their calls, and repeats their runs in the sandbox."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path

from bridge.library.tracing.boundary import Boundary
from bridge.library.tracing.calls import Trace, read_trace
from bridge.processes import ToolFailed, run_tool, usable_cores
from bridge.resources import RUNTIME
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.reports import Frame, RawFrame
from bridge.system.run import Run
from bridge.system.symbolizer import Symbolizer
from bridge.system.target import Target
from bridge.toolchain.binding import with_renamings
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import Module, Native, Program
from bridge.toolchain.cache import Cache, digest_of_files, in_parallel
from bridge.toolchain.clang import Clang
from bridge.toolchain.elf import STB_WEAK
from bridge.toolchain.join import native_inputs, symbols_of
from bridge.toolchain.progress import Progress, size_of
from bridge.toolchain.runtime import OWN_HEADERS_ONLY, Runtime, runtime_digest
from bridge.workspace.files import digest_of, write_atomically
from bridge.workspace.settings import Settings
from passes import tracing
from passes.tracing.crossings import Side, Traced, insert_crossings
from passes.tracing.declarations import Function, Record

SANITIZER_FLAGS: tuple[str, ...] = (
    "-O0",
    "-fsanitize=address",
    "-fsanitize-recover=address",
    "-fno-omit-frame-pointer",
)
# A call for each check compiles sooner than the check itself.
SANITIZER_FLAGS += ("-fsanitize-address-outline-instrumentation",)
COVERAGE_FLAG = "-fsanitize-coverage=edge,trace-pc-guard"
_FRONT_END_FLAGS = ("-g", "-gdwarf-4", "-w", "-fno-discard-value-names", "-Xclang", "-disable-llvm-passes")
# So that a buffer which a test has not filled can be told from data.
_FILLING_FLAG = "-ftrivial-auto-var-init=pattern"
# The project's shared libraries are linked in, and with them code that its build has thrown away.
_LENIENT_LINK = ("-Wl,--allow-multiple-definition", "-Wl,--unresolved-symbols=ignore-all")
_TRACE_FILE, _FACTS, _COMPILING = "carve-trace", "traced", "compiling for tracing"
_LAUNCHER = Module("/launcher.c", "/", b'# 1 "/launcher.c"\nint main(void) { return 0; }\n', ())
# The tests' own runs had neither ASan nor the tracer.
_SLOWDOWN, _LEAST_SECONDS = 100, 20


class Sandbox:
    """Runs any binary behind the fork server of an empty program."""

    def __init__(self, clang: Clang, store: Cache, shared: Cache | None, settings: Settings, is_on: bool) -> None:
        self._build = Build(
            Program(Path("launcher"), "launcher", (_LAUNCHER,), (), ()), clang, store, False, (), shared
        )
        self._settings, self._is_on = replace(settings, leaks=False), is_on

    @cached_property
    def _executor(self) -> Executor:
        build, symbolizer = self._build, self._build.clang.symbolizer or ""
        names = "test", "/proc/self/exe"
        return Executor(Target(build.system_binary, build.graph_file, symbolizer, *names, self._settings, self._is_on))

    def run(self, binary: Path, given: SystemInput, seconds: float, output: str) -> tuple[Run, bytes]:
        """With what it has written into the file `output`."""
        executor, folder = self._executor, self._executor.server.folder
        executor.add_build("tried", binary)
        executor.settings = replace(self._settings, timeout=seconds)
        variables = {"CARVE_TRACE": os.fsencode(os.path.join(folder, output))} if output == _TRACE_FILE else {}
        run = executor.run_build("tried", given, variables)
        return run, path.read_bytes() if (path := Path(folder, output)).is_file() else b""

    @property
    def folder(self) -> Path:
        """Of the last run."""
        return Path(self._executor.server.folder)

    def start(self) -> None:
        self._executor  # noqa: B018

    def close(self) -> None:
        if "_executor" in vars(self):
            self._executor.close()


@dataclass
class Facts:
    """Of all modules that were compiled."""

    functions: dict[int, Function] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)
    by_address: set[tuple[int, int]] = field(default_factory=set)

    def add(self, traced: Traced) -> None:
        self.functions |= {one.id: one for one in traced.functions if one.id not in self.functions}
        self.records = traced.records | self.records
        self.by_address |= traced.by_address


class Tracer:
    def __init__(self, boundary: Boundary, clang: Clang, store: Cache, shared: Cache | None, sandbox: Sandbox) -> None:
        self.clang, self.cache, self.sandbox, self.facts = clang, store, sandbox, Facts()
        self.runtime, self.boundary = Runtime(clang, store, shared=shared), boundary
        self._symbolizer = Symbolizer(clang.symbolizer or "", demangles=False)
        self._objects: dict[Module, Path | ToolFailed] = {}

    def close(self) -> None:
        self._symbolizer.close()

    def compile(self, modules: Sequence[Module], *meanwhile: Callable[[], object]) -> None:
        """A failure is raised only when the module is needed."""
        new = sorted({m: 0 for m in modules if m not in self._objects}, key=lambda module: -len(module.source))
        progress = Progress(_COMPILING, [size_of(module.source) for module in new], usable_cores(), self.cache.announce)

        def attempt(number: int) -> None:
            try:
                self._objects[new[number]] = self._compile(new[number])
            except ToolFailed as failure:
                self._objects[new[number]] = failure

        jobs: list[Callable[[], object]] = [
            *meanwhile,
            *(partial(progress.timed, attempt, number) for number in range(len(new))),
        ]
        in_parallel(lambda job: job(), jobs)
        for path in (one for one in map(self._objects.get, new) if isinstance(one, Path)):
            self.facts.add(pickle.loads(path.with_name(_FACTS).read_bytes()))

    def objects_of(self, modules: Sequence[Module]) -> list[Path]:
        self.compile(modules)
        results = [self._objects[module] for module in modules]
        if failure := next((one for one in results if isinstance(one, ToolFailed)), None):
            raise failure
        return [one for one in results if isinstance(one, Path)]

    def suppliers_of(self, library: Sequence[Module], others: Sequence[Module]) -> dict[Module, set[str]]:
        """Those of the `others` that define what the library uses and lacks, with the names."""
        compiled = {m: symbols_of(path) for m in (*library, *others) if isinstance(path := self._objects.get(m), Path)}
        defined = {module: {s.name for s in symbols if s.defined} for module, symbols in compiled.items()}
        users, found = [module for module in library if module in compiled], dict[Module, set[str]]()
        for user in users:
            for name in {s.name for s in compiled[user] if not s.defined and s.binding != STB_WEAK}:
                if not any(name in defined[module] for module in users):
                    for supplier in [module for module in others if name in defined.get(module, ())][:1]:
                        found.setdefault(supplier, set()).add(name)
                        users += [supplier] * ("main" not in defined[supplier])
        return found

    def _compile(self, module: Module) -> Path:
        is_library = self.boundary.side_of(module.file) is Side.LIBRARY

        def make(target: Path) -> None:
            flags = [*module.flags, *SANITIZER_FLAGS, *_FRONT_END_FLAGS, *[_FILLING_FLAG] * (not is_library)]
            command = [self.clang.path, *flags, f"-fdebug-compilation-dir={module.directory}", "-S", "-emit-llvm"]
            ir = run_tool([*command, *module.language, "-", "-o", "-"], f"compile {module.file}", module.source)
            edited, traced = insert_crossings(
                with_renamings(ir.decode(errors="replace"), module.source), module.is_cxx, self.boundary.side_of
            )
            command = [self.clang.path, "-w", *SANITIZER_FLAGS, *[COVERAGE_FLAG] * is_library, "-c", "-x", "ir", "-"]
            run_tool([*command, "-o", str(target)], f"compile {module.file} for tracing", edited.encode())
            write_atomically(target.with_name(_FACTS), pickle.dumps(traced))

        key = [_pass_digest(), self.clang.version, module.directory, *module.flags, *self.boundary.sides_in(module)]
        return self.cache.get([*key, module.source], "traced.o", make, _COMPILING)

    def link(
        self, objects: Sequence[Path], natives: Sequence[Native], flags: Sequence[str], cxx: Module | None
    ) -> Path:
        """`cxx` is one of the modules, if any is C++."""
        own = [self.runtime.object("tracer.o", ["tracer/trace.c"])]
        own += [self._for_cxx(cxx)] if cxx else []

        def make(target: Path) -> None:
            command = [self.clang.path, "-no-pie", "-fsanitize=address", *["-fsanitize-link-c++-runtime"] * bool(cxx)]
            command += [*_LENIENT_LINK, *self.runtime.for_any_sanitized_program(), *map(str, (*objects, *own))]
            with tempfile.TemporaryDirectory(dir=target.parent) as name:
                run_tool([*command, *native_inputs(natives, Path(name)), *flags, "-o", target], "link a traced test")

        return self.cache.get([*map(str, (*objects, *own)), *flags, *(n.data for n in natives)], "test", make)

    def _for_cxx(self, module: Module) -> Path:
        flags = [*module.flags, *["-stdlib=libc++"] * (b"/c++/v1/" in module.source), "-w", "-c"]

        def make(target: Path) -> None:
            run_tool(
                [self.clang.path, *flags, RUNTIME / "tracer/trace.cc", "-o", target],
                "compile the tracer",
                env=OWN_HEADERS_ONLY,
            )

        return self.cache.get([runtime_digest(), self.clang.version, *flags], "tracer-cxx.o", make)

    def binaries_for(self, programs: Sequence[Program]) -> list[Path | ToolFailed]:
        def link(program: Program) -> Path | ToolFailed:
            cxx = next((module for module in program.modules if module.is_cxx), None)
            try:
                return self.link(self.objects_of(program.modules), program.natives, program.link_flags, cxx)
            except ToolFailed as failure:
                return failure

        return in_parallel(link, programs)

    def trace(self, binary: Path, given: SystemInput, seconds: float) -> tuple[Run, Trace]:
        """`seconds` is what the test has taken by itself."""
        run, data = self.sandbox.run(binary, given, _LEAST_SECONDS + _SLOWDOWN * seconds, _TRACE_FILE)
        return run, read_trace(data, self.facts.functions, binary)

    def place_of(self, binary: Path, address: int) -> Frame | None:
        return next(iter(self._symbolizer.name(RawFrame(str(binary), address))), None)


@cache
def _pass_digest() -> str:
    return digest_of(digest_of_files(Path(tracing.__file__).parent.glob("*.py")), *SANITIZER_FLAGS, *_FRONT_END_FLAGS)
