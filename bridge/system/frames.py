"""Names the frames of a stack, and tells the program's own from those of the runtime and of libraries."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

from bridge.system import reports
from bridge.system.reports import Frame, RawFrame
from bridge.system.symbolizer import Symbolizer
from bridge.system.target import Target
from bridge.toolchain.moved_tree import Move
from passes.callgraph import CallGraph
from passes.standard import STANDARD_NAME, is_standard_header

_CHECKING_FRAMES = 5


class Frames:
    """`start_server` starts that of the system variant, which says where the program's code lies."""

    def __init__(self, target: Callable[[], Target], graph: CallGraph, start_server: Callable[[], object]) -> None:
        self._target, self._graph, self._start_server = target, graph, start_server
        move = Move(*graph.moved)
        self._symbolizer = Symbolizer(target().symbolizer, move=move)
        self._mangled = Symbolizer(target().symbolizer, False, move) if graph.cxx_library else self._symbolizer
        self._own_code: dict[str, range] = {}  # in each binary that has had a server

    def add_code(self, binary: Path, code: range) -> None:
        self._own_code[os.path.realpath(binary)] = code

    def close(self) -> None:
        self._symbolizer.close()
        self._mangled.close()

    def readable(self, report: str) -> str:
        frames = self.own_frames(reports.first_stack(report))
        return reports.with_names(report, self._symbolizer.name, frames[0] if frames else None)

    def checked_function(self, report: str) -> str:
        """The function of libc in which the runtime has found the error, in the place of ASan."""
        frames = (
            frame for raw in reports.first_stack(report)[:_CHECKING_FRAMES] for frame in self._symbolizer.name(raw)
        )
        names = [frame.function for frame in frames if frame.file.endswith(("process/checked.c", "process/wide.c"))]
        return names[-1].removeprefix("carve_libc_") if names else ""

    def own_frames(self, stack: Sequence[RawFrame]) -> tuple[Frame, ...]:
        frames = (frame for raw in stack for frame in self._own_frames_at(raw))
        return tuple(frame for frame in frames if not frame.function.startswith("carve."))

    def _own_frames_at(self, raw: RawFrame) -> Iterable[Frame]:
        """In a build without a server, the program's code is known by its names."""
        path = _real_path(raw.module)
        if path == _real_path(str(self._target().binary)) and path not in self._own_code:
            self._start_server()
        if path in self._own_code:
            return self._source_frames(RawFrame(path, raw.offset)) if raw.offset in self._own_code[path] else ()
        if path in map(_real_path, map(str, self._target().builds.values())):
            return (frame for frame in self._source_frames(RawFrame(path, raw.offset)) if frame.function in self._names)
        return ()

    @cached_property
    def _names(self) -> set[str]:
        return {self._graph.symbols[number].c_name for number in self._graph.functions}

    def _source_frames(self, raw: RawFrame) -> Iterator[Frame]:
        """By the names that `list` shows, and without those of the C++ library and of what the compiler has written."""
        for depth, frame in enumerate(self._mangled.name(raw)):
            symbol = frame.function.partition(".")[0]
            if not self._graph.cxx_library or not symbol.startswith(("_Z", "__clang_call_terminate")):
                yield frame
            elif symbol in self._graph.cxx_names:
                yield from [replace(frame, function=name)] if (name := self._graph.cxx_names[symbol]) else []
            elif symbol.startswith("_Z") and not is_standard_header(frame.file) and not STANDARD_NAME.match(symbol):
                yield self._symbolizer.name(raw)[depth]


@lru_cache
def _real_path(path: str) -> str:
    return os.path.realpath(path)
