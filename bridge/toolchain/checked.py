"""The program with UBSan, LeakSanitizer and a trace of its branches, and without ASan. It shows the warnings.

One build serves three detectors, since most of a short run's time is the start of its process.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from bridge.processes import run_tool
from bridge.toolchain.bundle import Module
from bridge.toolchain.fuzz_target import is_glue
from bridge.toolchain.modules import passes_digest
from bridge.toolchain.plain import PlainBuild
from passes.detectors import add_detectors

# The checks of calls through pointers and of dynamic types mostly report what prebuilt code and casts of callbacks do.
UNDEFINED_FLAGS = ("-fsanitize=undefined", "-fno-sanitize=function,vptr")
_FOR_IR = ("-fno-discard-value-names", "-Xclang", "-disable-llvm-passes", "-S", "-emit-llvm", "-o", "-")


class CheckedBuild(PlainBuild):
    """Unoptimized code keeps its branches and its variables, and is the quickest to compile."""

    name, purpose = "checked", "to look for warnings"
    flags = ("-O0", "-gline-tables-only", "-gdwarf-4", "-fno-omit-frame-pointer", *UNDEFINED_FLAGS)
    # The stored sources are those of a build with ASan.
    idle_symbols = re.compile(r"__asan_\w+|__sanitizer_(annotate|verify|\w+_fiber|\w+_container)\w*")

    def _made_with(self, module: Module) -> Sequence[str]:
        return passes_digest(), str(is_glue(module.file))

    def _run_clang(self, command: list[str], module: Module, target: Path) -> None:
        purpose = f"compile the {self.name} variant of {module.file}"
        ir = run_tool([*command, *_FOR_IR, "-"], purpose, module.source).decode("latin-1")
        edited = add_detectors(ir, is_glue(module.file)).encode("latin-1")
        run_tool([command[0], "-O0", "-fPIE", "-w", "-c", "-x", "ir", "-", "-o", target], purpose, edited)

    def _runtime(self) -> list[str]:
        """Asked for both sanitizers, clang links only one. Fixed addresses make a run quicker, and its trace simple."""
        undefined = self._build.clang.runtime_library("ubsan_standalone") or "-lclang_rt.ubsan_standalone"
        words = self._build.runtime.for_checked_variant()
        return [*words, "-fno-sanitize=undefined", "-fsanitize=leak", "-no-pie", undefined]
