"""Compares a campaign's warnings with what separate builds show on all of its corpus.

python -m benchmarks.detectors WORKSPACE...

A fault is counted as its function. The yardstick for failed calls is our own detector, with no limit of time.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from benchmarks.tables import markdown
from bridge.detectors import failed_calls
from bridge.project.project import Project
from bridge.system import reports
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.toolchain.checked import UNDEFINED_FLAGS, CheckedBuild
from bridge.toolchain.plain import FLAGS, PlainBuild
from bridge.triage.verdicts import Category, Detector
from bridge.workspace.workspace import Workspace

_SECONDS = 2.0
_OPTIONS = b"symbolize=0:print_stacktrace=1:halt_on_error=0:allocator_may_return_null=1"


class _Undefined(PlainBuild):
    name, purpose, flags = "undefined", "as a yardstick", (*FLAGS, *UNDEFINED_FLAGS)


class _Leaks(PlainBuild):
    name, purpose, flags = "leaks", "as a yardstick", (*FLAGS, "-fno-omit-frame-pointer", "-fno-optimize-sibling-calls")


class _Memory(PlainBuild):
    name, purpose = "memory", "as a yardstick"
    flags = ("-O0", "-g", "-fsanitize=memory", "-fsanitize-recover=memory")
    idle_symbols = CheckedBuild.idle_symbols

    def _runtime(self) -> list[str]:
        return []


def _function_of(failure: reports.Failure) -> str:
    """By name, so that a wrapper of malloc stands for its caller on both sides."""
    return next((frame.function for frame in failure.frames if not re.search("alloc|strn?dup", frame.function)), "")


def _reported(project: Project, build: PlainBuild, inputs: Sequence[SystemInput], heading: str, kind: str) -> set[str]:
    executor, functions = project.executor, set[str]()
    executor.add_build(build.name, build.binary)
    variables, options = (
        {"UBSAN_OPTIONS": _OPTIONS, "MSAN_OPTIONS": _OPTIONS},
        "detect_leaks=1" * (kind == reports.LEAK),
    )
    for one in inputs:
        run = executor.run_build(build.name, one, variables, Want.PINNED | Want.ERRORS, options, _SECONDS)
        for text in re.split(heading, run.report + os.fsdecode(run.output))[1:]:
            functions.add(_function_of(executor.failure_in(kind, reports.first_stack(text))))
    return functions - {""}


def _after_failed_calls(project: Project, inputs: Sequence[SystemInput]) -> Iterator[str]:
    executor, known = project.executor, set[int]()
    for one in inputs:
        for call in failed_calls.survey(executor, one, _SECONDS, known):
            known.add(call.id)
            run = failed_calls.fail(executor, one, call, _SECONDS)
            if warning := failed_calls.warning_of(executor, run, call, bool, is_quick=True):
                yield _function_of(warning.failure)


def compare(project: Project) -> Iterator[str]:
    inputs = list(map(project.results.input, project.results.input_ids()))
    yardsticks = {
        Detector.UNDEFINED: _reported(project, _Undefined(project.build), inputs, "runtime error: ", "undefined"),
        Detector.LEAKS: _reported(project, _Leaks(project.build), inputs, "Direct leak of", reports.LEAK),
        Detector.UNINITIALIZED: _reported(project, _Memory(project.build), inputs, "WARNING: MemorySanitizer", "use"),
        Detector.FAILED_CALLS: set(_after_failed_calls(project, inputs)),
    }
    failures = [warning.failure for warning in project.results.findings(Category.WARNING)]
    for detector, theirs in yardsticks.items():
        ours = {_function_of(failure) for failure in failures if Detector.of(failure) is detector}
        print(f"{detector.value}: missed {', '.join(sorted(theirs - ours)) or 'none'}", file=sys.stderr)
        yield f"{len(ours & theirs)} of {len(theirs)}"


def main() -> None:
    rows = []
    for folder in sys.argv[1:]:
        with closing(Project(Workspace(Path(folder)), lambda message: None)) as project:
            rows.append([Path(folder).resolve().parent.name, *compare(project)])
    print(*markdown(["Subject", "UBSan", "LeakSanitizer", "MemorySanitizer", "Failed calls"], rows), sep="\n")


if __name__ == "__main__":
    main()
