"""The variants of one build of a program, each made on first use."""

import pickle
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from bridge.errors import BridgeError
from bridge.processes import ToolFailed, run_tool
from bridge.toolchain.bundle import Program
from bridge.toolchain.cache import Cache, in_parallel
from bridge.toolchain.clang import INSTALL_ADVICE, OLDEST_MAJOR, Clang
from bridge.toolchain.elf import STB_LOCAL, parse_elf
from bridge.toolchain.join import is_joined_in, join_program
from bridge.toolchain.modules import ModuleCompiler, labels_of
from bridge.toolchain.runtime import Runtime, core_sources, runtime_digest, system_sources
from bridge.workspace.files import digest_of
from passes.callgraph import CallGraph
from passes.emitter import Variant

T = TypeVar("T")

# main.c:(.text+0x1c): undefined reference to `helper'
_UNDEFINED = re.compile(r"undefined reference to [`']([^']+)'")


class Build:
    def __init__(
        self, program: Program, clang: Clang, store: Cache, ubsan: bool, codec_code: Sequence[str] = ()
    ) -> None:
        if clang.major < OLDEST_MAJOR:
            raise BridgeError(
                f"{clang.path} is clang {clang.major}, and {OLDEST_MAJOR} is the oldest that works", INSTALL_ADVICE
            )
        self.program, self.clang, self.cache, self.codec_code = program, clang, store, tuple(codec_code)
        self.runtime = Runtime(clang, store)
        self.sanitizers = "address,undefined" if ubsan else "address"
        labelled = zip(program.modules, labels_of(program.modules), strict=True)
        self._modules = [ModuleCompiler(module, label, clang, store, ubsan) for module, label in labelled]
        # A unit names calls by their return addresses, so it holds for just this code.
        self.digest = digest_of(program.digest, runtime_digest(), *(module.key for module in self._modules))

    @cached_property
    def graph_file(self) -> Path:
        def make(target: Path) -> None:
            facts = self._for_each_module(ModuleCompiler.facts)
            contents = [(native.data, native.name) for native in self.program.natives]
            uninstrumented = filter(None, map(ModuleCompiler.uninstrumented_object, self._modules))
            contents += ((path.read_bytes(), path.name) for path in uninstrumented)
            objects = filter(None, (parse_elf(data, name) for data, name in contents))
            symbols = [symbol for elf in objects for symbol in elf.symbols() if symbol.binding != STB_LOCAL]
            defined, used = ({s.name for s in symbols if s.defined is wanted} for wanted in (True, False))
            target.write_bytes(pickle.dumps(CallGraph(facts, defined, used - {"main"})))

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
            "core.o", core_sources(), [f'#include "carve.h"\n{code}\n' for code in self.codec_code]
        )

    @property
    def link_flags(self) -> list[str]:
        return [*(flag for flag in self.program.link_flags if not is_joined_in(flag)), "-ldl", "-lpthread"]

    def program_object(self, variant: Variant) -> Path:
        return self._joined(variant, self._unresolved.read_text().split())

    @cached_property
    def system_binary(self) -> Path:
        return self._system_binary(self._unresolved.read_text().split())

    def _system_binary(self, unresolved: Sequence[str]) -> Path:
        key = [self.digest, *self.codec_code, *unresolved]
        return self.cache.get(key, "system", lambda target: self._link_system(unresolved, target))

    @cached_property
    def _unresolved(self) -> Path:
        """The table of symbols keeps dead code alive, and dead code may name what nothing defines."""

        def make(target: Path) -> None:
            try:
                self._system_binary([])
                target.write_text("")
            except ToolFailed as failure:
                if not (names := sorted(set(_UNDEFINED.findall(failure.output)))):
                    raise
                target.write_text("\n".join(names))

        return self.cache.get([self.digest], "unresolved", make)

    def _joined(self, variant: Variant, unresolved: Sequence[str]) -> Path:
        def make(target: Path) -> None:
            objects = self._for_each_module(lambda module: module.object(variant))
            objects.append(self.runtime.object("entry.o", ["entry.c"]))
            join_program(self.program, objects, self.core, self.clang.path, unresolved, target)

        return self.cache.get([self.digest, *unresolved], f"{variant.value}-program.o", make)

    def _for_each_module(self, work: Callable[[ModuleCompiler], T]) -> list[T]:
        """The results are in link order. The largest modules start first, so that no core waits for one at the end."""
        order = sorted(range(len(self._modules)), key=lambda n: -len(self.program.modules[n].source))
        results = dict(zip(order, in_parallel(lambda n: work(self._modules[n]), order), strict=True))
        return [results[n] for n in sorted(order)]

    def _link_system(self, unresolved: Sequence[str], target: Path) -> None:
        if not self.clang.runtime_library("asan"):
            raise BridgeError(f"{self.clang.path} has no AddressSanitizer library (compiler-rt)", INSTALL_ADVICE)
        hooks, flags = self.runtime.beside_sanitizer()
        objects = [
            self._joined(Variant.SYSTEM, unresolved),
            self.core,
            self.runtime.object("system.o", system_sources()),
        ]
        command = [self.clang.path, f"-fsanitize={self.sanitizers}", "-pie", "-Wl,-z,now", *map(str, [*objects, hooks])]
        run_tool([*command, *flags, *self.link_flags, "-o", target], f"link the system variant of {self.program.path}")


def load_graph(path: Path) -> CallGraph:
    graph: CallGraph = pickle.loads(path.read_bytes())
    return graph
