"""Finds the std::string objects of a context by their layout, so also where no type is known, as in a map's nodes.

runtime/executor/strings.c writes the same layouts.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property

from bridge.carving.context import Context, ObjectKind, Target
from bridge.system.jobs import LIBCXX_STRING_STEP
from passes.standard import CxxLibrary


@dataclass(frozen=True)
class _Layout:
    size: int
    pointer_at: int
    own_at: int  # where a short text starts
    own_room: int


_LAYOUTS = {CxxLibrary.GNU: _Layout(32, 0, 16, 16), CxxLibrary.LLVM: _Layout(24, 16, 1, 23)}


@dataclass(frozen=True)
class StdString:
    library: CxxLibrary
    holder: Target  # the std::string itself
    text: Target
    length: int
    room: int  # for the text and its terminator

    @property
    def end(self) -> int:
        """Behind its terminator, in the object of the text."""
        return self.text.offset + self.length + 1

    @property
    def size(self) -> int:
        return _LAYOUTS[self.library].size

    def step_from(self, anchor: int) -> int:
        """Of a route that leads to the text whether it is short or long."""
        return self.holder.offset - anchor + LIBCXX_STRING_STEP * (self.library is CxxLibrary.LLVM)


class StdStrings:
    """Without a `library` there are none."""

    def __init__(self, context: Context, library: CxxLibrary | None) -> None:
        self._context, self._library = context, library
        self._pointers = cache(context.pointers)

    def at(self, number: int, offset: int) -> StdString | None:
        """The one that starts there."""
        library = self._library
        if not library or offset < 0 or offset % 8 or offset + _LAYOUTS[library].size > self._context.size(number):
            return None
        layout, holder = _LAYOUTS[library], Target(number, offset)
        data, text = self._context.read(number, offset, 24), self._pointers(number).get(offset + layout.pointer_at)
        first, length, third = (int.from_bytes(data[at : at + 8], "little") for at in (0, 8, 16))
        own = Target(number, offset + layout.own_at)
        if library is CxxLibrary.LLVM and not first & 1:
            text, length = own, data[0] // 2
        room = layout.own_room if text == own else first - 1 if library is CxxLibrary.LLVM else third + 1
        if not text or length >= room or self._context.read(text.object, text.offset + length, 1) != b"\0":
            return None
        is_block = self._context.kind(text.object) is ObjectKind.HEAP and self._context.size(text.object) == room
        return StdString(library, holder, text, length, room) if text == own or (is_block and not text.offset) else None

    def around(self, number: int, offset: int) -> StdString | None:
        """The one among whose own bytes the place is."""
        size = _LAYOUTS[self._library].size if self._library else 0
        starts = range(offset - offset % 8, offset - size, -8)
        return next((found for start in starts if (found := self.at(number, start)) and self._is_evident(found)), None)

    def with_text_at(self, number: int, offset: int) -> StdString | None:
        if not self._library:
            return None
        start = _LAYOUTS[self._library].pointer_at
        long = (self.at(holder.object, holder.offset - start) for holder in self._pointers_to_starts.get(number, ()))
        found = filter(None, (self.around(number, offset), *long))
        return next((s for s in found if s.text.object == number and s.text.offset <= offset < s.end), None)

    def _is_evident(self, string: StdString) -> bool:
        """Any small number may pass for a short string of libc++, which holds no pointer to prove itself by."""
        if string.library is CxxLibrary.GNU or string.text.object != string.holder.object:
            return True
        text = self._context.read(string.text.object, string.text.offset, string.length)
        return bool(text) and b"\0" not in text

    @cached_property
    def _pointers_to_starts(self) -> dict[int, list[Target]]:
        found: dict[int, list[Target]] = defaultdict(list)
        for number in range(self._context.object_count):
            for offset, target in self._context.pointers(number).items():
                if not target.offset:
                    found[target.object].append(Target(number, offset))
        return found
