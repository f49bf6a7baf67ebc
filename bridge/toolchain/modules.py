"""From one module's stored source, through unoptimized IR and the passes, to an object of a variant.

Every variant that is fuzzed has ASan's checks. The program's own code, checks included, is under half of an engine's
time, so one without them would gain too little for the bugs that it would pass over. In a file that the user built with
`-O0`, all accesses but those to plain locals are kept. Optimized files do not get that: a bad read that their own build
drops would crash on the seeds.
"""

from __future__ import annotations

import json
import os
import pickle
import re
import sys
import zlib
from collections.abc import Sequence
from copy import copy
from functools import cache
from pathlib import Path

import passes
from bridge.processes import ToolFailed, run_tool
from bridge.toolchain.binding import with_renamings
from bridge.toolchain.bundle import Module
from bridge.toolchain.cache import Cache, digest_of_files
from bridge.toolchain.clang import Clang
from bridge.workspace.files import atomic_file, digest_of, write_atomically
from passes.assembly import guard_calls
from passes.cxx import shared_functions
from passes.emitter import Variant
from passes.facts import ModuleFacts

# These stay calls, so that an engine learns their operands.
_COMPARISONS = ("memcmp", "bcmp", "strcmp", "strncmp", "strcasecmp", "strncasecmp", "strstr", "strcasestr", "memmem")
FRONT_END_FLAGS = (
    *("-O1", "-g", "-gdwarf-4", "-fPIC", "-fno-semantic-interposition", "-Wno-everything"),
    *("-fno-omit-frame-pointer", "-fno-optimize-sibling-calls", "-fno-discard-value-names"),
    *("-fno-delete-null-pointer-checks", "-fno-finite-loops"),
    *(f"-fno-builtin-{name}" for name in _COMPARISONS),
    *("-Xclang", "-disable-llvm-passes", "-S", "-emit-llvm"),
)
_UNDEFINED = ("-fsanitize=undefined", "-fno-sanitize=function,vptr", "-fno-sanitize-recover=all")
# Reads and verifies IR, in a small part of a compile's time.
_VERIFY_FLAGS = ("-w", "-Xclang", "-disable-llvm-passes", "-emit-llvm", "-c", "-x", "ir", "-", "-o", os.devnull)
# <stdin>:31:9: error: use of undefined value '%x'
_ERROR = re.compile(r"error: (?:error in backend: )?(.*)")
_MACHINE_FAULT = re.compile(
    r"No space left|quota exceeded|out of memory|unable to open output|unable to execute command: (?:Kill|Term|Interr)"
)
# -O2 is no faster under ASan, and deletes stores that nothing reads, with their overflows.
_BACK_END_FLAGS = {
    # With every check a call, a replay can watch what a unit reads, and the compile is much shorter.
    Variant.SYSTEM: ("-O1", "-fsanitize-address-outline-instrumentation", "-mllvm", "-asan-opt-globals=0"),
    # The edges are counted already. Asking for the stack's depth keeps clang from adding counters of its own.
    Variant.FUZZ: ("-O1", "-fsanitize-coverage=func,stack-depth,trace-cmp"),
}
# From cc/include/features.h.
_FORTIFIED = re.compile(rb"\n#pragma carve fortify (\d)")
_ASSEMBLER_FLAGS = ("-w", "-fdebug-default-version=4", "-x", "assembler", "-")
_CHECK_ORDER = (Variant.FUZZ, Variant.SYSTEM)
_UNINSTRUMENTED = "uninstrumented.o"
# The module's own flags come later, so its -O0 holds.
_UNINSTRUMENTED_FLAGS = ("-O1", "-g", "-gdwarf-4", "-fno-omit-frame-pointer", "-fno-optimize-sibling-calls", "-c")
# Types refer to one another in long chains, which pickle follows by recursion.
_PICKLE_DEPTH = 20_000


class ModuleCompiler:
    def __init__(self, module: Module, label: str, clang: Clang, store: Cache, ubsan: bool) -> None:
        self._module, self._label, self._clang, self._cache = module, label, clang, store
        self._flags = ("-fsanitize=address", *(_UNDEFINED if ubsan else ()), *module.flags)
        made_from = (module.directory, module.source, *self._flags, *FRONT_END_FLAGS, *_UNINSTRUMENTED_FLAGS)
        made_from += tuple(flag for flags in _BACK_END_FLAGS.values() for flag in flags)
        self.key = digest_of(passes_digest(), clang.version, label, *made_from)
        self._elsewhere: frozenset[str] = frozenset()

    def shared_functions(self) -> dict[str, int]:
        """As in passes/cxx.py."""

        def make(target: Path) -> None:
            ir = self.front_end()
            try:
                target.write_text(json.dumps(shared_functions(ir)))
            except (AssertionError, ValueError, LookupError):
                target.write_text("{}")  # the passes will fail alike, and then the user is told

        return json.loads(self._cache.get([self.key], "shared", make).read_bytes()) if self._module.is_cxx else {}

    def leaving(self, elsewhere: frozenset[str]) -> ModuleCompiler:
        """One that leaves these functions to other modules."""
        other = copy(self)
        other._elsewhere = elsewhere
        return other

    def facts(self) -> ModuleFacts:
        facts: ModuleFacts = pickle.loads(self._prepared().read_bytes())
        return facts

    def object(self, variant: Variant, at_own_level: bool = False) -> Path:
        """With `at_own_level`, it is not optimized unless the user's was."""
        level = ["-O0"] * (at_own_level and "-O0" in self._module.flags)
        ir_file = self._prepared().with_name(variant.value)
        return self.uninstrumented_object() or self._object(variant, ir_file.read_bytes(), *level)

    def uninstrumented_object(self) -> Path | None:
        """What all variants use if the module has no table of symbols. It is joined like an object with no source."""
        path = self._prepared().with_name(_UNINSTRUMENTED)
        return path if path.exists() else None

    def _object(self, variant: Variant, packed_ir: bytes, *more: str) -> Path:
        flags = [*self._sanitizer_flags, *_BACK_END_FLAGS[variant], *more]

        def make(target: Path) -> None:
            ir, purpose = zlib.decompress(packed_ir), f"compile the {variant.value} variant of {self._module.file}"
            command, output = [self._clang.path, *flags, "-x", "ir", "-"], ["-c", "-o", str(target)]
            if variant is Variant.FUZZ:
                assembly = guard_calls(run_tool([*command, "-S", "-fno-verbose-asm", "-o", "-"], purpose, ir))
                try:
                    run_tool([self._clang.path, *_ASSEMBLER_FLAGS, *output], purpose, assembly)
                    return
                except ToolFailed as failure:
                    refusal_in(failure)  # a program's own assembly may not survive being printed
            run_tool([*command, *output], purpose, ir)

        notice = f"compiling the {variant.value} variant" + " with -O0, for the debugger" * bool(more)
        return self._cache.get(
            [packed_ir, self._clang.version, _guards_digest(), *flags], f"{variant.value}.carved.o", make, notice
        )

    @property
    def _sanitizer_flags(self) -> list[str]:
        keep_globals = ["-fno-sanitize-address-globals-dead-stripping"] * (self._clang.major >= 15)
        return ["-fsanitize=address", "-fPIC", "-Wno-everything", *keep_globals]

    def _prepared(self) -> Path:
        return self._cache.get([self.key, *sorted(self._elsewhere)], "facts", self._prepare, "analysing the program")

    def front_end(self) -> str:
        """The IR before any pass."""

        def make(target: Path) -> None:
            ir = self._compile_source([*self._flags, *FRONT_END_FLAGS], "-").decode(errors="replace")
            target.write_bytes(_packed(with_renamings(ir, self._module.source)))

        return zlib.decompress(self._cache.get([self.key], "front-end", make).read_bytes()).decode()

    def _prepare(self, target: Path) -> None:
        # Imported here because llvmlite takes long to load, and a cached build has no use for it.
        from passes.analysis import UnreadableModule
        from passes.fallback import instrument_module

        ir, unoptimized = self.front_end(), "-O0" in self._module.flags
        try:
            level = int(found[1]) if (found := _FORTIFIED.search(self._module.source)) else 0
            made = instrument_module(ir, self._label, _CHECK_ORDER, self._refusal, unoptimized, self._elsewhere, level)
        except UnreadableModule as error:
            facts = ModuleFacts((), left_out=(f"{self._label} is not instrumented: {error}",))
            with atomic_file(target.with_name(_UNINSTRUMENTED)) as partial:
                # Other modules count on its copies of inline functions.
                flags = [*_UNINSTRUMENTED_FLAGS, *self._flags, *["-fno-inline"] * self._module.is_cxx]
                self._compile_source([*flags, *self._sanitizer_flags], str(partial))
        else:
            facts = made.facts
            for variant, edited in made.variants.items():
                write_atomically(target.with_name(variant.value), _packed(edited))
        sys.setrecursionlimit(max(sys.getrecursionlimit(), _PICKLE_DEPTH))
        target.write_bytes(pickle.dumps(facts))

    def _compile_source(self, flags: Sequence[str], output: str) -> bytes:
        module = self._module
        command = [self._clang.path, *flags, f"-fdebug-compilation-dir={module.directory}"]
        return run_tool([*command, *module.language, "-", "-o", output], f"compile {module.file}", module.source)

    def _refusal(self, variant: Variant, ir: str) -> str:
        """Every command needs the system variant, so that is compiled at once. The other is only verified."""
        try:
            if variant is Variant.SYSTEM:
                self._object(variant, _packed(ir))
            else:
                run_tool([self._clang.path, *_VERIFY_FLAGS], f"check the edited IR of {self._module.file}", ir.encode())
        except ToolFailed as failure:
            return refusal_in(failure)
        return ""


def refusal_in(failure: ToolFailed) -> str:
    """Why clang refused edited IR. A failure that says nothing about the IR is raised again, and so is not cached."""
    found = _ERROR.search(failure.output)
    if not found or _MACHINE_FAULT.search(failure.output):
        raise failure
    return f"clang refuses the instrumented code ({found[1]})"


def _packed(ir: str) -> bytes:
    return zlib.compress(ir.encode(), 1)


def labels_of(modules: Sequence[Module]) -> list[str]:
    """A short name for each module that tells its statics from those of others, and that a rebuild keeps."""
    names = [os.path.basename(module.file) for module in modules]
    labels: list[str] = []
    for module, name in zip(modules, names, strict=True):
        label = name if names.count(name) == 1 else "/".join(Path(module.file).parts[-2:])
        label = label.encode(errors="replace").decode()
        twins = sum(known.partition("#")[0] == label for known in labels)
        labels.append(f"{label}#{twins + 1}" if twins else label)
    return labels


@cache
def _guards_digest() -> str:
    return digest_of_files([Path(passes.__file__).with_name("assembly.py")])


@cache
def passes_digest() -> str:
    return digest_of_files(Path(passes.__file__).parent.glob("*.py"))
