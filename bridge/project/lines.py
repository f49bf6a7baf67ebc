"""Which lines, functions and branches the confirmed inputs reach, as llvm-cov counts them.

The stored sources are preprocessed, and clang counts the lines of that text. Its line markers lead back to the files.
"""

from __future__ import annotations

import os
import pickle
import re
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.processes import run_tool
from bridge.project.lcov import FileCoverage
from bridge.project.project import Project
from bridge.toolchain.bundle import Module
from bridge.toolchain.clang import INSTALL_ADVICE
from bridge.toolchain.fuzz_target import is_glue
from bridge.toolchain.markers import Places, Renaming
from bridge.toolchain.plain import PlainBuild
from bridge.workspace.files import digest_of

_NAMED_FILES = 3


@dataclass(frozen=True)
class LineCoverage:
    files: dict[str, FileCoverage]
    renamings: list[Renaming]
    notes: list[str]

    def place_of(self, file: str, line: int) -> tuple[str, int]:
        """Debug information follows `#line`, and llvm-cov does not."""
        file = os.path.normpath(file)
        return next(filter(None, (renaming.place_of(file, line) for renaming in self.renamings)), (file, line))


class _CountingBuild(PlainBuild):
    """Its counters lie in a mapped file, so they survive `_exit`, and a server that is stopped."""

    name, purpose = "coverage", "to count lines"
    flags = (
        *("-O0", "-fsanitize=address", "-fprofile-instr-generate", "-fcoverage-mapping"),
        *("-fcoverage-compilation-dir=/", "-mllvm", "-runtime-counter-relocation"),
    )

    def _as_compiled(self, module: Module) -> Module:
        return module

    def _run_clang(self, command: list[str], module: Module, target: Path) -> None:
        """Each text needs a name of its own, by which llvm-cov reports it."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name := _name_of(module)).write_bytes(module.source)
            purpose = f"compile the {self.name} variant of {module.file}"
            run_tool([*command, "-c", "-o", target, name], purpose, cwd=Path(folder))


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
        project.executor.add_build("lines", binary)
        with tempfile.TemporaryDirectory(dir=project.executor.server.report_folder) as folder:
            variables = {"LLVM_PROFILE_FILE": os.fsencode(f"{folder}/%c%m.profraw")}
            runs = (project.executor.run_build("lines", project.results.input(name), variables) for name in inputs)
            stopped = sum(bool(run.stop) for run in runs)
            if not (profiles := list(Path(folder).iterdir())):
                raise BridgeError("no run has left any counts of lines", "Record an input on which the program ends.")
            run_tool([profdata, "merge", *profiles, "-o", merged], "merge the counts of lines")
        exported = run_tool([cov, "export", "--format=lcov", binary, f"--instr-profile={merged}"], "count lines")
        merged.unlink()
        coverage = _mapped(
            os.fsdecode(exported),
            {_name_of(module): module for module in build.program.modules if not is_glue(module.file)},
        )
        notes = [f"{counted(stopped, 'input')} ran out of time or memory, and counted only so far"] * bool(stopped)
        target.write_bytes(pickle.dumps(replace(coverage, notes=notes + _left_out(project, coverage))))

    key: list[str | bytes] = [
        build.digest,
        *_CountingBuild.flags,
        Path(__file__).read_bytes(),
        repr(project.settings),
        *inputs,
    ]
    coverage: LineCoverage = pickle.loads(build.cache.get(key, "lines", make).read_bytes())
    return coverage


def _left_out(project: Project, coverage: LineCoverage) -> list[str]:
    others = {coverage.place_of(f.file, f.line)[0] for f in project.graph.functions.values()} - coverage.files.keys()
    names = sorted(name for name in others if os.path.isfile(name) and "/bits/" not in name and not is_glue(name))
    shown = ", ".join(names[:_NAMED_FILES]) + ", ..." * (len(names) > _NAMED_FILES)
    return (
        [f"as with llvm-cov, no lines are counted in system headers or in code that was not linked: {shown}"]
        if names
        else []
    )


def _mapped(exported: str, modules: dict[str, Module]) -> LineCoverage:
    files, renamings = defaultdict[str, FileCoverage](FileCoverage), dict[Renaming, None]()
    for record in exported.split("end_of_record\n"):
        header, *lines = record.split("\n")
        if module := modules.get(os.path.basename(header.removeprefix("SF:"))):
            _add_record(files, module, places := Places(module), lines)
            renamings |= dict.fromkeys(places.renamings)
    return LineCoverage(dict(files), list(renamings), [])


def _add_record(files: defaultdict[str, FileCoverage], module: Module, places: Places, lines: list[str]) -> None:
    """A header's code is in the text of each module that includes it, and its counts add up."""
    starts, ways = dict[str, int](), Counter[int]()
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
