"""Error paths. One call of libc at a time is made to fail, on the system variant. Only a memory error counts.

Each call stack of up to eight different frames has its first and its second call failed. New places come before new
callers. The edges that only these runs take are counted apart. The calls, and what they fail with:

- `malloc`, `calloc`, `realloc`, `reallocarray`, `strdup`, `strndup`, the aligned forms, `new`: `ENOMEM`, or
  `std::bad_alloc`
- `fopen`, `open`, `openat`: `EMFILE`
- `read`, `pread`, `fread`, `fgets`: `EIO`
- `write`, `fwrite`: `ENOSPC`
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import replace

from bridge.system import reports
from bridge.system.blame import family_of, path_of
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import FallibleCall
from bridge.system.reports import FailedCall, Failure, Frame, RawFrame
from bridge.system.run import Run
from bridge.toolchain.fuzz_target import is_glue
from bridge.triage.verdicts import Category, Incident

_CONFIRMATIONS = 2
# Of the calls with one chain of functions, so many are tried for an earlier warning.
_MOST_CANDIDATES = 64
_CALLERS_IN_NOTE = 3


def survey(
    executor: Executor, system_input: SystemInput, seconds: float, known: Container[int] = ()
) -> list[FallibleCall]:
    """The calls that could fail, but for those of the code that we have written."""
    run = executor.run(system_input, seconds, Want.PINNED | Want.FALLIBLE)
    calls = run.journal.fallible_calls(known) if run.passed else []
    return [call for call in calls if _is_own(_frames(executor, call.stack[:1]))]


def fail(executor: Executor, system_input: SystemInput, call: FallibleCall, seconds: float) -> Run:
    return executor.run(system_input, seconds, Want.PINNED | Want.HASTY, failing_call=call.id)


def warning_of(
    executor: Executor, run: Run, call: FallibleCall, is_wanted: Callable[[Failure], bool], is_quick: bool = False
) -> Incident | None:
    """For a run in which that call has failed. A program that gives up, by `exit` or `abort`, has handled it."""
    if not run.failed or family_of(run.kind or "") != "memory":
        return None
    crash, frames = executor.failure(run.kind, run.report), _frames(executor, call.stack)
    failed = FailedCall(call.name, call.nth, tuple(frame for frame in frames if not is_glue(frame.file)))
    stack = [RawFrame(str(executor.target.binary), offset) for offset in call.stack]
    # Those that follow from one failed call of one caller are one warning.
    origin = executor.failure_in(reports.LEAK, stack)
    marks = (*crash.marks, f"failed|{path_of(origin.frames[: origin.helpers + 2])}")
    failure = replace(crash, kind=f"failed-{call.name}", marks=marks, failed_call=failed)
    if not _is_own(executor.frames.own_frames(reports.first_stack(run.report))) or not is_wanted(failure):
        return None
    if not is_quick:
        again = (fail(executor, run.input, call, executor.settings.timeout) for _ in range(_CONFIRMATIONS))
        if not all(other.failed for other in again) or not executor.run(run.input).passed:
            return None
    note = f"{crash.kind} follows when {description_of(failed)} fails"
    report = "\n".join(
        [run.report.rstrip("\n"), "", f"This call of {call.name} was made to fail:", *reports.stack_lines(stack), ""]
    )
    return Incident(Category.WARNING, failure, executor.frames.readable(report), run.input, (note,))


def calls_like(executor: Executor, system_input: SystemInput, failed: FailedCall) -> Iterator[FallibleCall]:
    """On any build. The likeliest come first."""

    def distance(call: FallibleCall) -> tuple[int, bool, int]:
        pairs = list(zip(_frames(executor, call.stack), failed.frames, strict=False))
        others = sum(new.function != old.function for new, old in pairs)
        return others, call.nth != failed.nth, sum(abs(new.line - old.line) for new, old in pairs)

    calls = survey(executor, system_input, executor.settings.timeout)
    alike = (call for call in calls if call.name == failed.name)
    yield from sorted(alike, key=distance)[:_MOST_CANDIDATES]


def description_of(failed: FailedCall) -> str:
    places = " < ".join(map(str, failed.frames[:_CALLERS_IN_NOTE]))
    return f"the {'first' if failed.nth == 1 else 'second'} {failed.name} in {places}"


def _frames(executor: Executor, offsets: tuple[int, ...]) -> tuple[Frame, ...]:
    return executor.frames.own_frames([RawFrame(str(executor.target.binary), offset) for offset in offsets])


def _is_own(frames: tuple[Frame, ...]) -> bool:
    return bool(frames) and not is_glue(frames[0].file)
