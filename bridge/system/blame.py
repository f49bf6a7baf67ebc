"""Tells from a failure what is at fault, so that the many ways to one bug can be grouped.

A failure gets marks: the place to blame, and what was misused there. Failures that share a mark are one bug.

A crash inside a helper counts at the line that called it. A helper has at most three branches, compares with no
constant but -1, 0 and 1, only copies, allocates or prints, and did not choose the size of the misused object. So is a
small function that makes an integer of bytes for several callers, though its reads of one buffer in one caller are one
bug. For an abort, a name with `die`, `fatal`, `error` or the like is enough.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bridge.system import reports
from bridge.system.reports import Failure, Frame, RawFrame
from bridge.toolchain.fuzz_target import is_driver, is_glue
from passes.callgraph import CallGraph
from passes.facts import UNKNOWN, Function, Shape

# The sanitizer names a stray access after what it happens to run into, so at one place all these are one fault.
_MEMORY = re.compile(r"[\w-]*(buffer-|container-|use-after-|param|-free)[\w-]*|unknown-crash|SEGV|BUS")
_DELIBERATE = ("ABRT", "ILL", "TRAP")
_GIVES_UP = re.compile(r"(?i)(^|_|::|(?-i:(?<=[a-z])(?=[A-Z])))[vx]?(die|fatal|panic|abort|fail|err|bug|oops|assert)")
_ALLOCATES = re.compile(r"(?i)alloc(ate|ator|array|\d)?(_\w+)?$|(strn?|mem)dup")
# A helper has up to three branches, and knows no number of its own. One that reads an integer knows its width.
_HELPER_EDGES, _HELPER_CONSTANTS, _WIDTHS = 7, {-1, 0, 1}, {2, 4, 8}
_MOST_HELPERS = 4
# What a helper may use of libc: to copy, to allocate, and to complain. One that searches or compares has logic.
_HELPER_IMPORTS = re.compile(
    r"_*(mem(cpy|move|set)|w?(str|wcs|stp)n?l?(cpy|cat|dup|len)|bcopy|bzero|(m|c|re)alloc(array)?|free|f?(read|write)"
    r"|v?(f|sn?|d)?printf|f?put(s|c|char)|fflush|std(err|out)|perror|strerror|errno_location|v?(syslog|warnx?|errx?)"
    r"|abort|exit|raise|assert_fail|backtrace\w*|asan_\w+|ubsan_\w+|Z(n[wa]m|d[la]Pv)\w*)"
)
#     [32, 48) 'text' (line 5) <== Memory access at offset 48 overflows this variable
_LOCAL = re.compile(r"^ +\[\d+, \d+\) '([^']*)'.* <== ", re.MULTILINE)
# 0x55e8 is located 0 bytes to the right of global variable 'table' defined in 'main.c:3:6'
_GLOBAL = re.compile(r"is located \d+ bytes (to the left of|before|[a-z ]+?) global variable '([^']*)'")
# td->td_stripbytecount[strip], *cursor
_CHAIN = r"[A-Za-z_]\w*(?:(?:->|\.)[A-Za-z_]\w*)*"
_DEREFERENCED = re.compile(rf"({_CHAIN})(?:\[|->\w+\b(?!->|\[))|(?:^|[^\w\s)\]])\s*\*\s*({_CHAIN})")
_PASSED = re.compile(rf"[(,]\s*({_CHAIN})\s*(?=[,)])")
# A block that was freed along the same so many calls was freed too early by the same mistake.
_FREEING_FRAMES = 3
# A loop, a switch, or a line that changes something, and is no declaration.
_DOES_WORK = re.compile(
    r"\b(for|while|switch|goto)\b|^\s*(?!.*(?i:assert))[\w>.*\[\]-]+\s*([-+|&]?=[^=]|\+\+|--|\(.*\);)", re.MULTILINE
)
_MAX_SOURCE_BYTES = 32 << 20

Namer = Callable[[Sequence[RawFrame]], tuple[Frame, ...]]


class Blame:
    """`own_frames` names those of a stack's frames that are in the program's own code."""

    def __init__(self, graph: CallGraph, own_frames: Namer) -> None:
        self._graph, self._all_frames = graph, own_frames
        self._numbers = {(graph.symbols[n].c_name, f.file): n for n, f in graph.functions.items()}

    def failure(self, kind: str, stack: Sequence[RawFrame], report: str = "") -> Failure:
        """A unit's failure has no report, and is known by its place alone."""
        frames = self._own_frames(stack)
        if kind in reports.STOP_KINDS:
            return Failure(kind, frames[-reports.KEPT_FRAMES :])
        if kind == "stack-overflow":
            # A long cycle shows only in all frames. A recursive parser has many, with the same lack of a bound.
            short = Failure(kind, frames[: reports.KEPT_FRAMES])
            failure = short if short.cycle else Failure(kind, frames)
            names = failure.cycle or [frame.function for frame in frames[:1]]
            return replace(failure, marks=tuple(f"{kind}|{name}" for name in names))
        frames = frames[: reports.KEPT_FRAMES]
        if not _MEMORY.fullmatch(kind):
            helpers = _leading(
                frames, self._gives_up if kind in _DELIBERATE else self._allocates if kind == "memory-leak" else None
            )
            return Failure(kind, frames, helpers, (f"{kind}|{path_of(frames[: helpers + 1])}",))
        owners, misused = self._object_in(report)
        if kind.startswith("dynamic-stack"):  # the report does not say whose it is
            owners = {frame.function for frame in frames[:1]}
        in_library = not self._own_frames(stack[:1])

        def only_copies(frame: Frame) -> bool:
            if frame.function in owners:
                return False
            return self._only_copies(frame, in_library or frame is not frames[0]) or self._reads_integer(frame)

        helpers = _leading(frames, only_copies)
        marks = [f"memory|{path_of(frames[: helpers + 1])}"]
        if frames:
            blamed = frames[helpers]
            # Two calls of one wrapper are two bugs, even if they spoil the same buffer.
            subjects = [] if helpers else [misused] if misused else _pointers_on(blamed)
            # A parser that reads its fields with no check is one.
            if helpers and misused and self._reads_integer(frames[0]):
                subjects = [misused]
            marks += (f"memory|{blamed.file}|{blamed.function}|{subject}" for subject in subjects)
        if freed := self._stack_after("freed by thread", report):
            marks.append(f"freed|{path_of(freed[:_FREEING_FRAMES])}|{misused}")
        return Failure(kind, frames, helpers, tuple(marks))

    def _own_frames(self, stack: Sequence[RawFrame]) -> tuple[Frame, ...]:
        """Which driver has led to a bug says nothing about it."""
        frames = self._all_frames(stack)
        return tuple(frame for frame in frames if not is_glue(frame.file)) or frames

    def is_precondition(self, kind: str | None, stack: Sequence[RawFrame]) -> bool:
        """Whether it is an assertion on the parameters, at the start of a function that a driver has called."""
        frames = self._all_frames(stack) if kind in _DELIBERATE else ()
        if len(frames) < 2 or is_glue(frames[0].file) or not is_driver(frames[1].file):
            return False
        if (number := self._numbers.get((frames[0].function, frames[0].file))) is None:
            return False
        function, lines = self._graph.functions[number], _lines_of(frames[0].file)
        before, own = (
            "\n".join(lines[function.line : frames[0].line - 1]),
            "".join(lines[frames[0].line - 1 : frames[0].line]),
        )
        is_about_them = any(re.search(rf"\b{one.name}\b", own) or one.name == "this" for one in function.parameters)
        return "assert" in own.lower() and is_about_them and not _DOES_WORK.search(before)

    def _object_in(self, report: str) -> tuple[set[str], str]:
        """The functions that chose the size of the misused object, and a name for it."""
        if local := _LOCAL.search(report):
            owner = self._stack_after(" in frame\n", report)[-1:]
            return {frame.function for frame in owner}, f"{owner[0].function if owner else ''}:{local[1]}"
        if near := sorted(_GLOBAL.findall(report), key=lambda found: found[0] in ("to the left of", "before")):
            graph, name = self._graph, near[0][1].rpartition("::")[2]
            variables = (number for number, symbol in enumerate(graph.symbols) if symbol.c_name == name)
            return {graph.symbols[user].c_name for number in variables for user in graph.referrers[number]}, name
        allocated = self._stack_after("allocated by thread", report)
        allocating = allocated[: _leading(allocated, self._serves) + 1]
        return {frame.function for frame in allocating}, path_of(allocating)

    def _stack_after(self, heading: str, report: str) -> tuple[Frame, ...]:
        return self._own_frames(reports.first_stack(report.partition(heading)[2]))

    def _helper(self, frame: Frame) -> Function | None:
        """The frame's function, if it only does as its caller says."""
        number = self._numbers.get((frame.function, frame.file))
        if number is None:
            return None
        function = self._graph.functions[number]
        is_simple = len(function.edge_lines) <= _HELPER_EDGES and _HELPER_CONSTANTS.issuperset(function.compared)
        return function if is_simple and all(map(_HELPER_IMPORTS.fullmatch, self._graph.imports([number]))) else None

    def _serves(self, frame: Frame) -> bool:
        return self._helper(frame) is not None

    def _allocates(self, frame: Frame) -> bool:
        return bool(_ALLOCATES.search(frame.function)) or self._serves(frame)

    def _gives_up(self, frame: Frame) -> bool:
        return bool(_GIVES_UP.search(frame.function)) or self._serves(frame)

    def _reads_integer(self, frame: Frame) -> bool:
        """It makes one of bare bytes, for several callers, like `get_le32`."""
        number = self._numbers.get((frame.function, frame.file))
        if number is None or len(self._graph.referrers[number]) < 2 or self._graph.references[number]:
            return False
        function = self._graph.functions[number]
        targets = [p.type.target for p in function.parameters if p.type.shape is Shape.POINTER]
        is_simple = len(function.edge_lines) <= _HELPER_EDGES and set(function.compared) <= _HELPER_CONSTANTS | _WIDTHS
        is_bare = len(targets) == 1 and bool(targets[0] and targets[0].is_byte)
        return is_simple and is_bare and bool(function.result and function.result.shape is Shape.INTEGER)

    def _only_copies(self, frame: Frame, in_callee: bool) -> bool:
        """It takes bare memory and little else, as memcpy does. Or it passes a pointer on, with no check of its own."""
        if not (function := self._helper(frame)):
            return False
        targets = [p.type.target for p in function.parameters if p.type.shape is Shape.POINTER]
        bare = [target for target in targets if target and (target.is_byte or target.name == UNKNOWN.name)]
        if bare and len(bare) == len(targets) and (len(function.parameters) > 1 or in_callee):
            return True
        return in_callee and bool(targets) and len(function.edge_lines) == 1


def family_of(kind: str) -> str:
    """Equal for the kinds that one fault can have."""
    return "memory" if _MEMORY.fullmatch(kind) else kind


def _leading(frames: Sequence[Frame], is_helper: Callable[[Frame], bool] | None) -> int:
    """How many of the innermost frames are not to blame."""
    count = 0
    while is_helper and count < min(len(frames) - 1, _MOST_HELPERS) and is_helper(frames[count]):
        count += 1
    return count


def path_of(frames: Sequence[Frame]) -> str:
    return "<".join(f"{frame.function}@{os.path.basename(frame.file)}:{frame.line}" for frame in frames)


def _pointers_on(frame: Frame) -> Iterator[str]:
    """The pointers that a line follows, or else those that it passes. Without the source there are none."""
    line = "".join(_lines_of(frame.file)[frame.line - 1 : frame.line])
    followed = [indexed or starred for indexed, starred in _DEREFERENCED.findall(line)]
    return iter(dict.fromkeys(followed or _PASSED.findall(line)))


@lru_cache(maxsize=16)
def _lines_of(file: str) -> list[str]:
    with suppress(OSError):
        if os.path.isfile(file) and os.path.getsize(file) < _MAX_SOURCE_BYTES:
            return Path(file).read_text(encoding="latin-1").split("\n")
    return []
