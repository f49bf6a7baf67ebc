"""Builds harnesses with the Makefile that is handed over and with plain clang, and runs them in the sandbox.

That is slower than the cache of variants, but what is handed over has then been built. A `main` of ours stands in for
libFuzzer to read the counters, and finds leaks by the growth of the heap over three runs.
"""

from __future__ import annotations

import re
import shlex
import struct
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.tracing.tracer import Sandbox
from bridge.library.trial import plan_of
from bridge.processes import ToolFailed, run_make, run_tool, usable_cores
from bridge.system.inputs import InputFile, SystemInput
from bridge.toolchain.build import Build
from bridge.toolchain.fuzz_target import ENTRY

Edge = tuple[str, int]  # a function, and the place in it

_INSPECTING_SECONDS = 120
_SHORT_RUN = ("-seed=1", "-runs=30000", "-max_total_time=4", "-timeout=2", "-detect_leaks=0", "-len_control=20")


class _Event(IntEnum):
    """As in runtime/tracer/inspect.c."""

    NEW_EDGE, UNSTABLE_EDGE, FAILURE, LEAK, SLOW = range(5)


@dataclass
class Inspection:
    gains: Counter[bytes] = field(
        default_factory=Counter
    )  # the inputs that have passed and added edges, in their order
    edges: set[Edge] = field(default_factory=set)
    unstable: set[Edge] = field(default_factory=set)  # taken in only one of two runs of an input
    failing: list[bytes] = field(default_factory=list)
    leaking: list[bytes] = field(default_factory=list)
    slow: list[bytes] = field(default_factory=list)


class Inspector:
    """`folder` has the Makefile and the harnesses. With `counts_harness`, the library is inlined into those."""

    def __init__(self, folder: Path, build: Build, sandbox: Sandbox, counts_harness: bool) -> None:
        self._folder, self._build, self._sandbox, self._counts_harness = folder, build, sandbox, counts_harness
        self._symbols: dict[str, tuple[list[int], list[str]]] = {}
        self.warnings: list[str] = []  # of the compiler, on the library's own headers

    def compile(self, names: Sequence[str]) -> dict[str, str]:
        """Returns those that do not build, each with the reason."""
        engine = self._build.runtime.object("inspect.o", ["tracer/inspect.c"])
        try:
            self._make(engine, "-Wall -Werror", names)
        except ToolFailed:
            reasons = {name: self._compile_alone(engine, name) for name in names}
        else:
            reasons = {}
        for name in (name for name in names if not reasons.get(name)):
            self.binary(name).rename(self.binary(name).with_suffix(".inspect"))
        return {name: reason for name, reason in reasons.items() if reason}

    def _compile_alone(self, engine: Path, name: str) -> str:
        for warnings in ("-Wall -Werror", "-w"):
            try:
                self._make(engine, warnings, [name])
                return ""
            except ToolFailed as failure:
                errors = re.findall(r"(?m)^\S+ (?:fatal )?error: .*|undefined reference to .*", failure.output)
                if re.search(r"\*\*\* .*/library/", failure.output):
                    raise BridgeError(
                        "plain clang does not build the library as it is now", failure.advice
                    ) from failure
                if warnings == "-w" or not errors or any(one.startswith(f"{name}.") for one in errors):
                    return errors[0] if errors else failure.advice
                self.warnings += errors[:1]
        raise AssertionError

    def binary(self, name: str) -> Path:
        """With libFuzzer, once it was fuzzed."""
        return self._folder / "build" / name

    def _make(self, engine: Path | str, warnings: str, names: Iterable[str]) -> None:
        clang, link = self._build.clang, ["-no-pie", *self._build.runtime.for_any_sanitized_program()]
        compiler = shlex.quote(clang.path)
        variables = {"BUILD": "build", "CC": compiler, "CXX": f"{compiler} --driver-mode=g++", "WARNINGS": warnings}
        variables |= {"ENGINE": shlex.quote(str(engine)), "LDFLAGS": shlex.join(link)}
        words = [f"{name}={value.replace('$', '$$')}" for name, value in variables.items()]
        words += ["CFLAGS=$(FUZZ_FLAGS)", "CXXFLAGS=$(FUZZ_FLAGS)", "-k", f"-j{usable_cores()}"]
        run_make([*words, *(f"build/{name}" for name in names)], self._folder, "build the portable harnesses")

    def inspect(self, name: str, inputs: Iterable[bytes]) -> Inspection:
        binary, seeds = self.binary(name).with_suffix(".inspect"), list(dict.fromkeys(inputs))
        run, log = self._sandbox.run(binary, plan_of([len(seeds)], seeds), _INSPECTING_SECONDS, "log")
        if run.stop or run.status:
            raise BridgeError(f"its inputs take over {_INSPECTING_SECONDS} s" if run.stop else "it does not start")
        found, (starts, functions) = Inspection(), self._functions_of(binary)
        for address, seed, event in struct.iter_unpack("<QII", log):
            if event >= _Event.FAILURE:
                (found.failing, found.leaking, found.slow)[event - _Event.FAILURE].append(seeds[seed])
                continue
            at = bisect_right(starts, address) - 1
            if functions[at] != ENTRY or self._counts_harness:
                edge = name if functions[at] == ENTRY else functions[at], address - starts[at]
                (found.edges if event == _Event.NEW_EDGE else found.unstable).add(edge)
            found.gains[seeds[seed]] += event == _Event.NEW_EDGE
        return found

    def _functions_of(self, binary: Path) -> tuple[list[int], list[str]]:
        if binary.name not in self._symbols:
            listed = re.findall(rb"(?m)^(\w+) [tTwW] (\S+)$", run_tool(["nm", "-n", binary], "read the symbols"))
            self._symbols[binary.name] = [int(at, 16) for at, _ in listed], [name.decode() for _, name in listed]
        return self._symbols[binary.name]

    def fuzz(self, name: str, dictionary: str) -> tuple[list[bytes], dict[str, bytes]]:
        """A short run of libFuzzer, from nothing. Returns its corpus, and any crash, timeout or oom."""
        self._make("-fsanitize=fuzzer", "-w", [name])
        words = (*_SHORT_RUN, "-dict=dictionary", "-artifact_prefix=end-", "corpus")
        files = InputFile("corpus/", b"", False), InputFile("dictionary", dictionary.encode(), False)
        self._sandbox.run(self.binary(name), SystemInput(tuple(map(str.encode, words)), b"", files), 30, "log")
        corpus = [path.read_bytes() for path in sorted((self._sandbox.folder / "corpus").iterdir())]
        return corpus, {path.name.split("-")[1]: path.read_bytes() for path in self._sandbox.folder.glob("end-*")}
