"""Which lines, functions and branches the confirmed inputs reach, as llvm-cov counts them.

The stored sources are preprocessed, and clang counts the lines of that text. Its line markers lead back to the files.
"""

from __future__ import annotations

import os
import pickle
import re
import tempfile
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.processes import run_tool
from bridge.project.lcov import FileCoverage
from bridge.project.project import Project
from bridge.toolchain.bundle import Module
from bridge.toolchain.clang import INSTALL_ADVICE
from bridge.triage.plain import PlainBuild
from bridge.workspace.files import digest_of

# 12 "../src/parse.c" 2
_MARKER = re.compile(rb'# (\d+) "((?:[^"\\]|\\.)*)"')
_NAMED_FILES = 3


@dataclass(frozen=True)
class LineCoverage:
    files: dict[str, FileCoverage]
    notes: list[str]


class _CountingBuild(PlainBuild):
    """Its counters lie in a mapped file, so they survive `_exit`, and a server that is stopped."""

    name, purpose = "coverage", "to count lines"
    flags = (
        *("-O0", "-fsanitize=address", "-fprofile-instr-generate", "-fcoverage-mapping"),
        *("-fcoverage-compilation-dir=/", "-mllvm", "-runtime-counter-relocation"),
    )

    def _run_clang(self, command: list[str], module: Module) -> None:
        """Each text needs a name of its own, by which llvm-cov reports it."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name := _name_of(module)).write_bytes(module.source)
            run_tool([*command, name], f"compile the {self.name} variant of {module.file}", cwd=Path(folder))


def _name_of(module: Module) -> str:
    return f"{digest_of(module.source, *module.flags)[:16]}.i"


def line_coverage(project: Project) -> LineCoverage:
    """Of the current build. It is kept until that or the inputs change."""
    build, inputs = project.build, project.results.input_ids()
    profdata, cov = tools = build.clang.tool("llvm-profdata"), build.clang.tool("llvm-cov")
    if not (profdata and cov):
        missing = "llvm-cov" if tools[0] else "llvm-profdata"
        raise BridgeError(f"the {missing} of {build.clang.path} was not found", INSTALL_ADVICE)

    def make(target: Path) -> None:
        binary, merged = _CountingBuild(build).binary, target.with_name("profile")
        with tempfile.TemporaryDirectory(dir=project.executor.server.report_folder) as folder:
            variables = {"LLVM_PROFILE_FILE": os.fsencode(f"{folder}/%c%m.profraw")}
            runs = (project.executor.run_plain(binary, project.results.input(name), variables) for name in inputs)
            stopped = sum(bool(run.stop) for run in runs)
            if not (profiles := list(Path(folder).iterdir())):
                raise BridgeError("no run has left any counts of lines", "Record an input on which the program ends.")
            run_tool([profdata, "merge", *profiles, "-o", merged], "merge the counts of lines")
        exported = run_tool([cov, "export", "--format=lcov", binary, f"--instr-profile={merged}"], "count lines")
        merged.unlink()
        files = _mapped(os.fsdecode(exported), {_name_of(module): module for module in build.program.modules})
        notes = [f"{counted(stopped, 'input')} ran out of time or memory, and counted only so far"] * bool(stopped)
        target.write_bytes(pickle.dumps(LineCoverage(files, notes + _left_out(project, files))))

    key = [build.digest, *_CountingBuild.flags, repr(project.settings), *inputs]
    coverage: LineCoverage = pickle.loads(build.cache.get(key, "lines", make).read_bytes())
    return coverage


def _left_out(project: Project, files: dict[str, FileCoverage]) -> list[str]:
    others = {os.path.normpath(function.file) for function in project.graph.functions.values()} - files.keys()
    names = sorted(name for name in others if os.path.isfile(name) and "/bits/" not in name)
    shown = ", ".join(names[:_NAMED_FILES]) + ", ..." * (len(names) > _NAMED_FILES)
    return [f"no lines are counted in system headers, as with llvm-cov: {shown}"] if names else []


class _Places:
    """Where each line of a module's text has come from."""

    def __init__(self, module: Module) -> None:
        self._starts, self._origins = [0], [(module.file, 1)]
        for number, line in enumerate(module.source.split(b"\n"), 1):
            if line.startswith(b"# ") and (found := _MARKER.match(line)):
                name = os.fsdecode(found[2].decode("unicode_escape").encode("latin-1"))
                self._starts.append(number)
                self._origins.append((os.path.normpath(os.path.join(module.directory, name)), int(found[1])))
        self.markers = set(self._starts)

    def of(self, number: int) -> tuple[str, int]:
        at = max(0, bisect_left(self._starts, number) - 1)
        file, first = self._origins[at]
        return file, first + number - self._starts[at] - 1


def _mapped(exported: str, modules: dict[str, Module]) -> dict[str, FileCoverage]:
    files: defaultdict[str, FileCoverage] = defaultdict(FileCoverage)
    for record in exported.split("end_of_record\n"):
        header, *lines = record.split("\n")
        if module := modules.get(os.path.basename(header.removeprefix("SF:"))):
            _add_record(files, module, lines)
    return dict(files)


def _add_record(files: defaultdict[str, FileCoverage], module: Module, lines: list[str]) -> None:
    """A header's code is in the text of each module that includes it, and its counts add up."""
    places, starts, ways = _Places(module), dict[str, int](), Counter[int]()
    for tag, _, rest in (line.partition(":") for line in lines):
        first, _, second = rest.partition(",")
        if tag == "FN":
            starts[second] = int(first)
        elif tag == "FNDA":
            path, line = places.of(starts[second])
            name = re.sub(r"^\w+\.i[:;]", lambda _: f"{os.path.basename(module.file)}:", second)  # of a static one
            files[path].functions[line, name] += int(first)
        elif tag == "DA" and int(first) not in places.markers:
            path, line = places.of(int(first))
            files[path].lines[line] += int(second)
        elif tag == "BRDA":
            path, line = places.of(int(first))
            files[path].branches[line][ways[int(first)]] += int(second.rpartition(",")[2].replace("-", "0"))
            ways[int(first)] += 1
