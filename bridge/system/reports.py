"""Sanitizer reports: what failed and where, and the signature by which a failure is known again."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

from bridge.resources import RUNTIME

# ==7==ERROR: AddressSanitizer: heap-buffer-overflow on address 0x6020 at pc 0x55d1 bp 0x7ffc sp 0x7ffc
_ERROR = re.compile(r"ERROR: (Address|Leak)Sanitizer: (?:attempting )?([\w-]+)")
# SUMMARY: AddressSanitizer: bad-free (/work/prog+0xa3e52)
_SUMMARY = re.compile(r"SUMMARY: AddressSanitizer: ([A-Za-z][\w-]+)")
# parse.c:12:9: runtime error: signed integer overflow: 2147483647 + 1 cannot be represented in type 'int'
_UNDEFINED = re.compile(r": runtime error: ")
#     #1 0x55d1c0de4f1e  (/work/prog+0xdef1e) (BuildId: 0a1b)
_FRAME = re.compile(r"^ +#(\d{1,6}) (0x[0-9a-f]+) +\((.*)\+0x([0-9a-f]{1,16})\)(?: \(BuildId: \w+\))?$")
# (/work/prog+0xa3e52) (BuildId: 0a1b), at the end of a summary
_SUMMARY_PLACE = re.compile(r"(?<=\w) \([^()]*\+0x[0-9a-f]+\)( \(BuildId: \w+\))? *$")
# Our wrappers, and the calls that stand for ASan's checks in the system variant.
_OUR_FUNCTION = re.compile(r"carve\.|__asan_(load|store)")
# Callers further out vary with the way to a bug, not with the bug.
SIGNATURE_FRAMES = 3
KEPT_FRAMES = 32
# A check of passes/fortify.py has failed.
FORTIFIED = "fortify-buffer-overflow"
LEAK, UNINITIALIZED = "memory-leak", "uninitialized-value"
_LAST_EDGE = "    (the stack is overwritten or cannot be read, so that is the last branch before the crash)"
STOP_KINDS = TIMEOUT, OUT_OF_MEMORY = "timeout", "out-of-memory"


@dataclass(frozen=True)
class Frame:
    function: str
    file: str = ""
    line: int = 0

    def __str__(self) -> str:
        return f"{self.function} {os.path.basename(self.file)}:{self.line}" if self.file else self.function


@dataclass(frozen=True)
class FailedCall:
    """A call of libc that was made to fail."""

    name: str
    nth: int  # among those with this stack, from one
    frames: tuple[Frame, ...]


@dataclass(frozen=True)
class Failure:
    kind: str
    frames: tuple[Frame, ...] = ()  # the program's own, innermost first
    helpers: int = 0  # so many of them only did as their caller said, like a wrapper of memcpy or a `die`
    marks: tuple[str, ...] = ()  # of the fault behind it; see blame.py
    failed_call: FailedCall | None = None  # that it follows from

    @property
    def is_of_check(self) -> bool:
        return any(mark.startswith("check|") for mark in self.marks)

    @property
    def function(self) -> str:
        return self.frames[0].function if self.frames else "?"

    @property
    def place(self) -> Frame | None:
        """The innermost frame that is not a helper's."""
        return self.frames[self.helpers] if self.frames else None

    @property
    def cycle(self) -> list[str]:
        """The functions of the recursion that has exhausted the stack. One large frame has none."""
        counts = Counter(frame.function for frame in self.frames if self.kind == "stack-overflow")
        return sorted(name for name, count in counts.items() if count > 1)

    @property
    def signature(self) -> str:
        """Tells the ways in which a program fails apart. Several may be variants of one bug."""
        if self.cycle:  # where the stack runs out is chance
            return "|".join([self.kind, *self.cycle])
        frames = [next(same) for _, same in groupby(self.frames, lambda frame: frame.function)]
        if self.kind in STOP_KINDS:
            return "|".join([self.kind, *(frame.function for frame in frames[::-1][:SIGNATURE_FRAMES])])
        # Many bugs end in one helper, so there the callers' lines tell them apart.
        lines = max(SIGNATURE_FRAMES if self.kind == "ABRT" else 1, self.helpers + 1)
        told = frames[: max(SIGNATURE_FRAMES, lines)]
        places = (f"{f.function}:{f.line if depth < lines else ''}" for depth, f in enumerate(told))
        return "|".join([self.kind, *places])


@dataclass(frozen=True)
class RawFrame:
    module: str
    offset: int


def kind_of(report: str) -> str | None:
    """None if the report names no error."""
    if error := _ERROR.search(report):
        summary = _SUMMARY.search(report, error.end())
        return "memory-leak" if error[1] == "Leak" else summary[1] if summary else error[2]
    return "undefined-behavior" if _UNDEFINED.search(report) else None


def is_whole(report: str) -> bool:
    return "\nSUMMARY: " in report


def first_stack(report: str) -> list[RawFrame]:
    frames: list[RawFrame] = []
    for line in report.split("\n"):
        if found := _FRAME.match(line):
            if frames and int(found[1]) == 0:
                break
            frames.append(RawFrame(found[3], int(found[4], 16)))
    return frames


def stack_lines(stack: Sequence[RawFrame], depth: int = 0) -> list[str]:
    return [f"    #{n} 0x{frame.offset:x}  ({frame.module}+0x{frame.offset:x})" for n, frame in enumerate(stack, depth)]


def with_last_edge(report: str, place: RawFrame) -> str:
    """With the place of the last branch as the end of its first stack."""
    lines = report.rstrip("\n").split("\n")
    ends = (n for n, line in enumerate(lines) if n and _FRAME.match(lines[n - 1]) and not _FRAME.match(line))
    at, depth = next(ends, len(lines)), len(first_stack(report))
    added = [*stack_lines([place], depth), _LAST_EDGE]
    return "\n".join([*lines[:at], *added, *lines[at:], ""])


def with_names(report: str, name: Callable[[RawFrame], Sequence[Frame]], own: Frame | None = None) -> str:
    """The report as the sanitizer would have printed it for a plain build: with names, and with no frame of ours.
    Its summary names the place `own`."""
    lines: list[str] = []
    depth = 0
    for line in report.split("\n"):
        if not (found := _FRAME.match(line)):
            lines.append(
                _SUMMARY_PLACE.sub(lambda _: f" {own.file}:{own.line} in {own.function}", line) if own else line
            )
            continue
        frames, depth = name(RawFrame(found[3], int(found[4], 16))), depth if int(found[1]) else 0
        places = [
            f"in {f.function} {f.file}:{f.line}" if f.file else f"in {f.function}" for f in frames if not _is_ours(f)
        ]
        for place in places if frames else [f" ({os.path.basename(found[3])}+0x{found[4]})"]:
            lines.append(f"    #{depth} {found[2]} {place}")
            depth += 1
    return "\n".join(lines)


def _is_ours(frame: Frame) -> bool:
    _, inside, path = frame.file.rpartition("/runtime/")
    return bool(_OUR_FUNCTION.match(frame.function)) or bool(inside and (RUNTIME / path).is_file())
