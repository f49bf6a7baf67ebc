"""Checks, once for each build, that the variants are the program which the user has built.

Builds have more habits than we can follow, so a few seeds are compared: up to three, and no further one after 0.3 s. A
difference must show three times in a row. Addresses do not count, and files over 4 MB are not compared. What we do
follow is written into the stored text, as pragmas and definitions, so that every variant, the tracer, an export and the
cache's keys get it.
"""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.printable import common_length, quoted
from bridge.project.project import Project
from bridge.project.unchecked import DEFINE_ADVICE, unchecked_code
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.run import Run
from bridge.toolchain.fuzz_target import TargetMain
from bridge.toolchain.private_symbols import missing_symbols
from bridge.toolchain.stubs import MISSING_STATUS, called_stub
from bridge.workspace.files import digest_of

_OWN, _PROFILES = "the user's", "carve-profiles"
# No further seed is tried after this time.
_MOST_SEEDS, _SECONDS = 3, 0.3
# So often both must do as they did, in turns, before a difference is put down to the builds.
_ROUNDS = 3
# Where things lie differs between any two builds.
_ADDRESS = re.compile(rb"\b(0x[0-9a-fA-F]{5,16}|[0-9a-fA-F]{12,16})\b")
_LOADER = b"error while loading shared libraries"
_LARGEST_FILE_BYTES, _SHOWN_BEFORE_BYTES = 4 << 20, 20


@dataclass(frozen=True)
class _Behaviour:
    ending: str
    output: bytes
    files: frozenset[tuple[str, str]]  # each with a digest


def check_build(project: Project) -> None:
    """Leaves its results as caveats."""
    facts, caveats = project.workspace.index.facts, project.results.caveats
    seeds = [row.id for row in project.workspace.index.inputs.seeds()[:_MOST_SEEDS]]
    if facts.checked() == (mark := f"{project.stamp} {project.build_id} {bool(seeds)}"):
        return
    found = [*missing_symbols(project.build.clang), *unchecked_code(project), *_differences(project, seeds)]
    for sentence in (sentence for sentence in found if sentence not in caveats.all()):
        project.tell(f"note: {sentence}")
        caveats.add({sentence: 1})
    facts.set_checked(mark)


def refuse_missing_symbol(project: Project, run: Run) -> None:
    """Raises BridgeError if the run has ended at a symbol that the variants lack."""
    if run.status == MISSING_STATUS << 8 and project.build.unresolved:
        again = project.executor.run(run.input, want=Want.PINNED | Want.ERRORS)
        if name := called_stub(again.status, again.output):
            fact = f"the run calls {name}, which your link has found and ours has not"
            raise BridgeError(fact, f"{DEFINE_ADVICE}.")


def _differences(project: Project, seeds: list[str]) -> Iterator[str]:
    """A library has no program of its own, a fuzz target's is libFuzzer, and only a variant has emulated sockets."""
    program, started = project.build.program, time.monotonic()
    if project.library or program.fuzz_target is TargetMain.GIVEN:
        return
    if not os.access(program.path, os.X_OK):
        project.tell(f"note: {project.name} may not be run (chmod +x), so it was not compared with our build")
        return
    project.executor.add_build(_OWN, program.path)
    for seed in (one for one in map(project.results.input, seeds) if one.messages is None):
        if difference := _difference(project, _for_both(project, seed)):
            place = os.path.relpath(project.workspace.input_folder(seed.id))
            advice = "so we may be fuzzing another program than yours, and miss its bugs"
            yield f"on the seed in {place}, {project.name} {difference}, {advice}. To see more, use its run.sh"
            return
        if time.monotonic() - started > _SECONDS:
            return


def _for_both(project: Project, seed: SystemInput) -> SystemInput:
    """libtool's script would tell the loader of the libraries. A sanitizer or a profile must keep quiet."""
    program = project.build.program
    folders = dict.fromkeys(map(os.path.dirname, program.own_libraries)) if ".libs" in program.path.parts else {}
    more = {"LD_LIBRARY_PATH": ":".join(filter(None, (*folders, os.environ.get("LD_LIBRARY_PATH"))))}
    more |= {"ASAN_OPTIONS": "detect_leaks=0", "GCOV_PREFIX": _PROFILES, "LLVM_PROFILE_FILE": f"{_PROFILES}/own"}
    variables = {name: os.fsencode(value) for name, value in more.items() if value} | dict(seed.variables)
    return replace(seed, variables=tuple(variables.items()))


def _difference(project: Project, seed: SystemInput) -> str:
    executor, pairs = project.executor, set[tuple[_Behaviour, _Behaviour]]()
    for _ in range(_ROUNDS):
        run = executor.run(seed, want=Want.OUTPUT)
        if not run.passed:  # that is a finding, which the user's build need not show
            return ""
        ours = _behaviour(run, executor.server.folder)
        pairs.add((ours, theirs := _behaviour(executor.run_as_built(_OWN, seed), executor.server.folder)))
        if ours == theirs or len(pairs) > 1:
            return ""
    if _LOADER in theirs.output or executor.run_as_built(_OWN, seed, audited=True).refusals:
        project.tell(
            f"note: {project.name} itself needs more than the sandbox allows, so it was not compared with ours"
        )
        return ""
    if ours.ending != theirs.ending:
        return f"{theirs.ending} as you have built it, while our build of it {ours.ending}"
    if ours.output != theirs.output:
        start = max(0, common_length(ours.output, theirs.output) - _SHOWN_BEFORE_BYTES)
        shown = [quoted(one.output[start:]) for one in (theirs, ours)]
        return f"prints {shown[0]} as you have built it, and {shown[1]} in our build"
    return f"writes another {min(ours.files ^ theirs.files)[0]} as you have built it than in our build"


def _behaviour(run: Run, folder: str) -> _Behaviour:
    status = os.waitstatus_to_exitcode(run.status)
    ending = "does not end" if run.stop else f"dies of signal {-status}" if status < 0 else f"ends with status {status}"
    written = (path for path in Path(folder).rglob("*") if path.is_file() and not path.is_symlink())
    names = {os.path.relpath(path, folder): path for path in written if path.stat().st_size <= _LARGEST_FILE_BYTES}
    files = {
        (name, digest_of(_ADDRESS.sub(b"", path.read_bytes())))
        for name, path in names.items()
        if not name.startswith((_PROFILES, "gmon.out")) and os.access(path, os.R_OK)
    }
    return _Behaviour(ending, _ADDRESS.sub(b"ADDRESS", run.output), frozenset(files))
