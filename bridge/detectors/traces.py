"""Runs the checked variant, and reads the trace that it leaves. runtime/detectors/trace.h has the layout."""

from __future__ import annotations

import os
import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.reports import RawFrame
from bridge.system.target import CHECKED
from bridge.toolchain.stubs import MISSING_STATUS

NEVER = (1 << 64) - 1
WRITES_OUT = 1 << 31  # added to the site of a step
WINDOW_STEPS = _WINDOWS = 65536
_ASKED, _LEFT = struct.Struct("<5Q"), struct.Struct("<4Q56s32Q")
_STEPS_AT = _ASKED.size + _LEFT.size
_DIGESTS_AT = _STEPS_AT + 8 * WINDOW_STEPS
# Both sanitizers read the options that they have in common, and the later one sets those that it is not given back.
_OPTIONS = (
    "symbolize=0:color=never:allocator_may_return_null=1:malloc_context_size=12:fast_unwind_on_fatal=1"
    ":detect_leaks={leaks:d}:log_path='{folder}/report'"
)
# ==7==ERROR: LeakSanitizer: SEGV on unknown address 0x7f7f7f7f7f7f
_CRASH = re.compile(r"ERROR: \w+Sanitizer: (?!detected memory leaks)")


@dataclass(frozen=True)
class Request:
    """The first `patterned_fills` of the fresh variables and blocks get the `pattern`, the others zeros."""

    pattern: int = 0
    patterned_fills: int = NEVER
    window: int = 0  # whose steps are listed
    last_step: int = NEVER
    last_fill: int = NEVER


@dataclass(frozen=True)
class Trace:
    steps: int
    fills: int
    window_steps: bytes
    digests: bytes  # one for each window
    stack: tuple[RawFrame, ...]  # of the last step or fill, if that has ended the run
    name: str  # of the last fill's variable
    size: int
    report: str
    problem: str  # why the run says nothing

    @property
    def crash(self) -> str:
        """The report of the fault that has ended it."""
        return self.report[found.start() :] if (found := _CRASH.search(self.report)) else ""

    def is_like(self, other: Trace) -> bool:
        return (self.steps, self.digests[-8:], bool(self.crash)) == (other.steps, other.digests[-8:], bool(other.crash))


# By a seed's id and whether they are lost, its blocks from each place. leaks.py fills it, for one build.
SeedBlocks = dict[tuple[str, bool], dict[str, int]]


class Tracer:
    def __init__(self, executor: Executor, file: Path, patience: float, seed_blocks: SeedBlocks) -> None:
        self.executor, self._file, self._patience = executor, file, patience
        self.seed_blocks = seed_blocks

    @property
    def binary(self) -> str:
        return os.path.realpath(self.executor.target.builds[CHECKED])

    def run(self, system_input: SystemInput, request: Request, leaks: bool = False, more: str = "") -> Trace:
        """`more` are further options for LeakSanitizer."""
        options = _OPTIONS.format(leaks=leaks, folder=self._file.parents[1]) + more
        variables = {
            "CARVE_TRACE": os.fsencode(self._file),
            "LSAN_OPTIONS": os.fsencode(options),
            "UBSAN_OPTIONS": os.fsencode(f"{options}:print_stacktrace={not request.pattern:d}:report_error_type=1"),
        }
        with self._file.open("r+b", buffering=0) as file:
            file.write(_ASKED.pack(*astuple(request)) + bytes(_LEFT.size))
            run = self.executor.run_build(CHECKED, system_input, variables, Want.PINNED, seconds=self._patience)
            has_started, steps, fills, size, name, *stack = _LEFT.unpack(
                os.pread(file.fileno(), _LEFT.size, _ASKED.size)
            )
            listed = min(max(steps - request.window * WINDOW_STEPS, 0), WINDOW_STEPS)
            window_steps = os.pread(file.fileno(), 8 * listed, _STEPS_AT)
            digests = os.pread(file.fileno(), 8 * min(-(-steps // WINDOW_STEPS), _WINDOWS), _DIGESTS_AT)
        problem = ""
        if not has_started or run.status == MISSING_STATUS << 8:
            problem = "the checked variant cannot run here"
        elif run.stop or run.seconds >= self._patience:
            problem = "an input is too slow on the checked variant"
        frames = tuple(RawFrame(self.binary, address) for address in stack if address)
        name = name.partition(b"\0")[0].decode(errors="replace")
        return Trace(steps, fills, window_steps, digests, frames, name, size, run.report, problem)


@contextmanager
def tracer_for(executor: Executor, patience: float, seed_blocks: SeedBlocks | None = None) -> Iterator[Tracer]:
    """Its file lies where the sandbox lets a run write its reports."""
    with tempfile.TemporaryDirectory(dir=executor.server.report_folder, ignore_cleanup_errors=True) as folder:
        with (file := Path(folder, "trace")).open("wb") as opened:
            opened.truncate(_DIGESTS_AT + 8 * _WINDOWS)
        yield Tracer(executor, file, patience, {} if seed_blocks is None else seed_blocks)
