"""The builds of a subject that the peers and the judge use. All come from the sources that carve-cc has stored."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from benchmarks.subjects import Subject
from bridge.processes import run_tool
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import Module, Program, read_program
from bridge.toolchain.cache import Cache, in_parallel
from bridge.toolchain.clang import find_clang
from bridge.toolchain.fuzz_target import ENTRY, MAIN_FILE, TargetMain, is_glue, parameters_of
from passes.callgraph import CallGraph

HERE = Path(__file__).parent
# Without these, no code counts as a system header's, which llvm-cov would leave out: stb_image and jsmn are.
_LINE_MARKER = re.compile(rb"^# \d+ .*$", re.MULTILINE)
DICTIONARY = "dictionary"
_SANITIZED = ("-O2", "-g", "-fsanitize=address")


def _marker_in_cxx(marker: re.Match[bytes]) -> bytes:
    """The C++ library is no part of the subject, and some system headers compile only as such."""
    return b'# 1 "library" 3' if b"3" in marker[0].rpartition(b'"')[2] else b'# 1 "subject.i"'


class Builds:
    """`program` stands in for the subject's own."""

    def __init__(self, subject: Subject, cache: Cache, program: Program | None = None) -> None:
        self.subject, self.cache, self.clang = subject, cache, find_clang()
        self._program = program or read_program(subject.program, cache.folder)
        self.is_fuzz_target = self._program.fuzz_target is TargetMain.GIVEN

    @cached_property
    def graph(self) -> CallGraph:
        return Build(self._program, self.clang, self.cache, ubsan=False).graph

    def coverage(self) -> Path:
        return self._build(
            "coverage", self.clang.path, ("-O0", "-fprofile-instr-generate", "-fcoverage-mapping"), shim=False
        )

    def sanitized(self) -> Path:
        return self._build("sanitized", self.clang.path, _SANITIZED)

    def afl(self, cmplog: bool) -> Path:
        """As AFL++ advises, the CmpLog build has no sanitizer."""
        if cmplog:
            return self._build("cmplog", "afl-clang-fast", ("-O2",), {"AFL_LLVM_CMPLOG": "1"})
        return self._build("afl", "afl-clang-fast", ("-O2", "-g"), {"AFL_USE_ASAN": "1"})

    def for_crashes(self, with_target: bool = False) -> Path:
        flags = ("-O1", "-g", "-fno-inline", "-fsanitize=address")
        return self._build("crashes", self.clang.path, flags, shim=False, with_target=with_target)

    def expert(self, cmplog: bool) -> Path:
        """With ASan and a dictionary from the compiler beside it, or else for CmpLog."""
        name, switch = ("expert-cmplog", "AFL_LLVM_CMPLOG") if cmplog else ("expert", "AFL_USE_ASAN")
        return self._build(name, "afl-clang-fast", ("-O2",), {switch: "1"}, True, not cmplog, bool(self.subject.target))

    def libfuzzer(self) -> Path:
        """Of a subject that is a fuzz target."""
        return self._build("libfuzzer", self.clang.path, (*_SANITIZED, "-fsanitize=fuzzer"))

    def manual(self, *extra: Path) -> Path | None:
        source = HERE / "manual" / f"{self.subject.name}.c"

        def make(target: Path) -> None:
            command = [self.clang.path, *_SANITIZED, "-fsanitize=fuzzer", *map(str, (source, *extra)), "-lm"]
            run_tool([*command, "-o", target], "build the manual harness")

        return self.cache.get([source.read_bytes(), *map(str, extra)], "manual", make) if source.exists() else None

    def _build(
        self,
        name: str,
        compiler: str,
        flags: Sequence[str],
        env: Mapping[str, str] | None = None,
        shim: bool = True,
        with_dictionary: bool = False,
        with_target: bool = False,
    ) -> Path:
        shim &= self.subject.vary_arguments
        fuzz_target = self.subject.target * with_target

        def make(target: Path) -> None:
            variables = {**(env or {})}
            if with_dictionary:
                target.with_name(DICTIONARY).write_text('"0"\n')  # AFL++ refuses an empty one
                variables["AFL_LLVM_DICT2FILE"] = str(target.with_name(DICTIONARY))

            def compile_module(numbered: tuple[int, Module]) -> Path:
                source, module = target.with_name(f"{numbered[0]}.i"), numbered[1]
                bare = _LINE_MARKER.sub(_marker_in_cxx if module.is_cxx else b"", module.source)
                source.write_bytes(bare if name == "coverage" else module.source)
                is_counted = not is_glue(module.file) and parameters_of(ENTRY, module.source) is None
                own = flags if is_counted or name != "coverage" else ()
                command = [compiler, *module.flags, *own, "-Wno-everything", "-c", *module.language, str(source)]
                run_tool([*command, "-o", source.with_suffix(".o")], f"compile {module.file}", env=variables)
                if fuzz_target:
                    run_tool(["objcopy", "--localize-symbol=main", source.with_suffix(".o")], "hide main")
                return source.with_suffix(".o")

            modules = [module for module in self._program.modules if name != "libfuzzer" or module.file != MAIN_FILE]
            objects = in_parallel(compile_module, enumerate(modules))
            with tempfile.TemporaryDirectory() as folder:
                for native in self._program.natives:
                    objects.append(Path(folder, native.name))
                    objects[-1].write_bytes(native.data)
                wrapped = [str(HERE / "shim.c"), "-Wl,--wrap=main"] * shim
                wrapped += [*fuzz_target, "-w", "-fsanitize=fuzzer", "-lstdc++"] * with_target
                command = [compiler, *flags, *map(str, objects), *wrapped, *self._program.link_flags]
                run_tool([*command, "-o", target], f"link the {name} build", env=env)

        key: list[bytes | str] = [
            self._program.digest,
            self.clang.version,
            name,
            os.path.realpath(shutil.which(compiler) or compiler),
            *flags,
            *fuzz_target,
            *(Path(source).read_bytes() for source in fuzz_target[:1]),
            (HERE / "shim.c").read_bytes() * shim,
        ]
        return self.cache.get(key, self.subject.name, make, f"{self.subject.name}: the {name} build")
