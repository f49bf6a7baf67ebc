"""The variants of one build of a program, each made on first use."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from bridge.errors import BridgeError
from bridge.processes import run_tool, usable_cores
from bridge.toolchain.bundle import Module, Program
from bridge.toolchain.cache import Cache, in_parallel
from bridge.toolchain.clang import INSTALL_ADVICE, OLDEST_MAJOR, Clang
from bridge.toolchain.cxx import cxx_library_files
from bridge.toolchain.elf import STB_LOCAL, parse_elf
from bridge.toolchain.join import is_joined_in, join_program
from bridge.toolchain.modules import ModuleCompiler, labels_of
from bridge.toolchain.moved_tree import Move
from bridge.toolchain.plugins import LOADER_FUNCTIONS, TABLE, TABLE_FILE
from bridge.toolchain.progress import Progress, size_of
from bridge.toolchain.runtime import JUDGE, Runtime, core_sources, runtime_digest, system_sources
from bridge.toolchain.stubs import missing_in, stubs_for
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph
from passes.cxx import kept_elsewhere
from passes.emitter import Variant

T = TypeVar("T")


class Build:
    def __init__(
        self,
        program: Program,
        clang: Clang,
        store: Cache,
        ubsan: bool,
        codec_code: Sequence[str] = (),
        shared: Cache | None = None,
        move: Move | None = None,
    ) -> None:
        if clang.major < OLDEST_MAJOR:
            raise BridgeError(
                f"{clang.path} is clang {clang.major}, and {OLDEST_MAJOR} is the oldest that works", INSTALL_ADVICE
            )
        self.program, self.clang, self.cache, self.codec_code = program, clang, store, tuple(codec_code)
        self.runtime = Runtime(clang, store, shared=shared)
        self.sanitizers = "address,undefined" if ubsan else "address"
        self.move, self.labels, self._ubsan, self._shared = move or Move(), labels_of(program.modules), ubsan, shared
        self._whole_modules = list(map(self._compiler, program.modules, self.labels))
        # A unit names calls by their return addresses, so it holds for just this code.
        keys = (module.key for module in self._whole_modules)
        # And a context points into the C++ library.
        libraries = (path.read_bytes() for path in cxx_library_files(program, clang))
        self.digest = digest_of(program.digest, runtime_digest(), *keys, *libraries)

    def _compiler(self, module: Module, label: str) -> ModuleCompiler:
        return ModuleCompiler(self.move.at_home(module), label, self.clang, self.cache, self._ubsan)

    def of(self, other: Program) -> Build:
        """The same variants of another revision."""
        return Build(other, self.clang, self.cache, self._ubsan, self.codec_code, self._shared, self.move)

    def front_end(self, module: Module, label: str) -> str:
        """The IR of a module of any revision."""
        return self._compiler(module, label).front_end()

    @cached_property
    def _modules(self) -> list[ModuleCompiler]:
        """Of a C++ function that several define, one keeps its copy."""
        if not self.program.cxx_library:
            return self._whole_modules
        claims = self.for_each_module("reading the C++ files", lambda n: self._whole_modules[n].shared_functions())
        return [module.leaving(rest) for module, rest in zip(self._whole_modules, kept_elsewhere(claims), strict=True)]

    @cached_property
    def graph_file(self) -> Path:
        def make(target: Path) -> None:
            # With one large file, the runtime is compiled on the cores that would wait.
            modules = self._modules
            facts = self.for_each_module("analysing the program", lambda n: modules[n].facts(), self._server_parts)
            contents = [(native.data, native.name) for native in self.program.natives]
            uninstrumented = filter(None, map(ModuleCompiler.uninstrumented_object, self._modules))
            contents += ((path.read_bytes(), path.name) for path in uninstrumented)
            objects = filter(None, (parse_elf(data, name) for data, name in contents))
            symbols = [symbol for elf in objects for symbol in elf.symbols() if symbol.binding != STB_LOCAL]
            defined, used = ({s.name for s in symbols if s.defined is wanted} for wanted in (True, False))
            if any(module.file == f"/{TABLE_FILE}" for module in self.program.modules):
                defined, used = defined | set(LOADER_FUNCTIONS), used | {TABLE}
            basis = digest_of(runtime_digest(), self.clang.version, *(data for data, _ in contents))
            facts, moved = list(map(self.move.facts_here, facts)), (self.move.home, self.move.here)
            graph = CallGraph(facts, defined, used - {"main"}, basis, self.program.cxx_library, moved)
            target.write_bytes(pickle.dumps(graph))

        return self.cache.get([self.digest], "graph", make)

    @cached_property
    def graph(self) -> CallGraph:
        return load_graph(self.graph_file)

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """A sentence for each file or function that has ASan's checks alone: it is neither carved nor covered."""
        return self.graph.left_out

    @cached_property
    def core(self) -> Path:
        """The part of the runtime that every variant has."""
        return self.runtime.object(
            "core.o",
            core_sources(bool(self.program.cxx_library)),
            [f'#include "carve.h"\n{code}\n' for code in self.codec_code],
        )

    @property
    def link_flags(self) -> list[str]:
        return [*(flag for flag in self.program.link_flags if not is_joined_in(flag)), "-ldl", "-lpthread"]

    @property
    def cxx_sanitizer_flags(self) -> list[str]:
        """For whole runs: ASan's operators tell whether a block is deleted as it was made."""
        return ["-fsanitize-link-c++-runtime"] * bool(self.program.cxx_library)

    def program_object(self, variant: Variant) -> Path:
        return self._joined(variant, self.unresolved)

    @cached_property
    def object_for_debugger(self) -> Path:
        """The system variant. What the user has compiled with -O0 keeps its variables."""
        is_other = any("-O0" in module.flags for module in self.program.modules)
        return self._joined(Variant.SYSTEM, self.unresolved, at_own_level=is_other)

    def has(self, variant: Variant) -> bool:
        """Whether it is compiled already."""
        return self.cache.path([self.digest, *self.unresolved], _object_name(variant)).exists()

    @cached_property
    def binary_without_probes(self) -> Path:
        """The fuzz variant behind the fork server."""

        def make(target: Path) -> None:
            program, adapter = self.program_object(Variant.FUZZ), self.runtime.object("judge.o", [JUDGE])
            self._link_server([program, adapter], Variant.FUZZ, target)

        return self.cache.get([self.digest, *self.codec_code], "without-probes", make)

    @cached_property
    def system_binary(self) -> Path:
        return self._system_binary(self.unresolved)

    def _system_binary(self, unresolved: Sequence[str]) -> Path:
        def make(target: Path) -> None:
            if not self.clang.runtime_library("asan"):
                raise BridgeError(f"{self.clang.path} has no AddressSanitizer library (compiler-rt)", INSTALL_ADVICE)
            self._link_server([self._joined(Variant.SYSTEM, unresolved)], Variant.SYSTEM, target)

        return self.cache.get([self.digest, *self.codec_code, *unresolved], "system", make)

    @cached_property
    def unresolved(self) -> list[str]:
        """The table of symbols keeps dead code alive, and dead code may name what nothing defines."""

        def make(target: Path) -> None:
            target.write_text("\n".join(missing_in(lambda: self._system_binary([]))))

        return self.cache.get([self.digest], "unresolved", make).read_text().split()

    def _joined(self, variant: Variant, unresolved: Sequence[str], at_own_level: bool = False) -> Path:
        def make(target: Path) -> None:
            modules = self._modules
            objects = self.for_each_module(
                f"compiling the {variant.value} variant", lambda n: modules[n].object(variant, at_own_level)
            )
            objects += [self.runtime.object("entry.o", ["entry.c"]), *stubs_for(unresolved, self.clang, self.cache)]
            join_program(self.program, objects, self.core, self.clang.path, (), target)

        return self.cache.get([self.digest, *unresolved], "debug-" * at_own_level + _object_name(variant), make)

    def for_each_module(self, what: str, work: Callable[[int], T], *meanwhile: Callable[[], object]) -> list[T]:
        """The results are in link order. The largest modules start first, so that no core waits for one at the end."""
        sizes = [size_of(module.source) for module in self.program.modules]
        progress, results = Progress(what, sizes, usable_cores(), self.cache.announce), dict[int, T]()

        def work_on(number: int) -> None:
            results[number] = progress.timed(work, number)

        order = sorted(range(len(sizes)), key=lambda number: -sizes[number])
        jobs: list[Callable[[], object]] = [partial(work_on, number) for number in order]
        in_parallel(lambda job: job(), [*jobs[:1], *meanwhile, *jobs[1:]])
        return [results[number] for number in range(len(sizes))]

    def _server_parts(self) -> list[Path]:
        return [self.core, self.runtime.object("system.o", system_sources()), self.runtime.beside_sanitizer()[0]]

    def _link_server(self, objects: Sequence[Path], variant: Variant, target: Path) -> None:
        flags = [f"-fsanitize={self.sanitizers}", "-pie", "-Wl,-z,now", *self.runtime.beside_sanitizer()[1]]
        flags += ["-Wl,--no-demangle", *self.cxx_sanitizer_flags]
        command = [
            self.clang.path,
            *map(str, (*objects, *self._server_parts())),
            *flags,
            *self.link_flags,
            "-o",
            str(target),
        ]
        run_tool(command, f"link the {variant.value} variant of {self.program.path}")


def _object_name(variant: Variant) -> str:
    return f"{variant.value}-program.o"


def load_graph(path: Path) -> CallGraph:
    graph: CallGraph = pickle.loads(path.read_bytes())
    return graph
