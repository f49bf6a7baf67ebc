"""Takes C types apart into their scalars and byte arrays, and spells the expressions that name those."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from passes.facts import UNKNOWN, CType, Shape

# Of an array that was not read, this many elements are looked at.
_UNREAD_ELEMENTS = 16
_CHECKED_POINTERS = 8
_CLASSES = (Shape.STRUCT, Shape.STRING, Shape.STREAM)


@dataclass(frozen=True)
class Leaf:
    """A scalar, or an array of bytes. A size of zero says that the array goes on to the object's end."""

    suffix: str  # such as `.path` or `[2].next`; `+8` where there is no type
    offset: int
    type: CType

    def name_from(self, base: str, is_variable: bool) -> str:
        """`base` names the object itself if `is_variable`, else a pointer to it."""
        if is_variable or self.suffix[:1] in ("[", "+"):
            return (base + self.suffix).removeprefix(".")
        if self.suffix:
            return f"({base})->{self.suffix[1:]}" if base[:1] == "*" else f"{base}->{self.suffix[1:]}"
        return base if self.type.shape is Shape.ARRAY else f"*{base}"


@dataclass(frozen=True)
class Use:
    """What is known of a place from the call itself."""

    is_pointer: bool = False
    bytes_read: int = 0

    def misfit(self, leaf: Leaf) -> tuple[bool, bool]:
        return (leaf.type.shape is Shape.POINTER) != self.is_pointer, leaf.type.size != self.bytes_read


def leaf_at(c_type: CType, offset: int, room: int, use: Use) -> Leaf | None:
    """The leaf that holds `offset`, in `room` bytes that start with a `c_type`, or with an array of them."""
    if c_type.is_byte:
        return Leaf("", 0, CType(Shape.ARRAY, 0, target=c_type))
    if not c_type.size:
        return None
    is_array = room >= 2 * c_type.size and room % c_type.size == 0 and not _is_open_ended(c_type)
    if is_array and (c_type.shape not in _CLASSES or offset >= c_type.size):
        return _inside(CType(Shape.ARRAY, room, target=c_type), offset, use)
    return _inside(c_type, offset, use) if offset < c_type.size or _is_open_ended(c_type) else None


def room_of(c_type: CType, room: int, pointers: Iterable[int]) -> int:
    """Less than `room` if a struct only heads a larger object: an array of it would have numbers at `pointers`."""
    if c_type.shape is not Shape.STRUCT or _is_open_ended(c_type):
        return room
    behind = islice((offset for offset in pointers if c_type.size <= offset < room), _CHECKED_POINTERS)
    leaves = (leaf_at(c_type, offset, room, Use(is_pointer=True)) for offset in behind)
    return room if all(leaf and leaf.type.shape in (Shape.POINTER, *_CLASSES) for leaf in leaves) else c_type.size


def leaves_of(c_type: CType, room: int, most: int) -> Iterator[Leaf]:
    if c_type.is_byte or (c_type.shape is Shape.OPAQUE and not c_type.name.startswith(("struct", "union"))):
        return iter([Leaf("", 0, CType(Shape.ARRAY, 0, target=UNKNOWN))])
    repeats = c_type.shape not in _CLASSES and c_type.size and room >= 2 * c_type.size
    whole = CType(Shape.ARRAY, room, target=c_type) if repeats else c_type
    return islice(_all(whole, "", 0), most)


def _is_open_ended(c_type: CType) -> bool:
    last = c_type.members[-1].type if c_type.members else None
    return bool(last and last.shape is Shape.ARRAY and last.target and last.size <= last.target.size)


def _inside(c_type: CType, offset: int, use: Use, suffix: str = "", start: int = 0) -> Leaf | None:
    element = c_type.target or UNKNOWN
    if c_type.shape is Shape.ARRAY and not element.is_byte:
        index = (offset - start) // max(element.size, 1)
        return (
            _inside(element, offset, use, f"{suffix}[{index}]", start + index * element.size) if element.size else None
        )
    if c_type.shape is not Shape.STRUCT:
        return Leaf(suffix, start, c_type) if c_type.shape is not Shape.OPAQUE else None
    holders = [m for m in c_type.members if m.offset <= offset - start < m.offset + m.type.size]
    if not holders and _is_open_ended(c_type) and offset - start >= c_type.members[-1].offset:
        holders = [c_type.members[-1]]
    leaves = (
        _inside(m.type, offset, use, suffix + (f".{m.name}" if m.name else ""), start + m.offset) for m in holders
    )
    # Of a union's members, the one that is as the call has used it, and else the first.
    return min(filter(None, leaves), key=use.misfit, default=None)


def _all(c_type: CType, suffix: str, offset: int) -> Iterator[Leaf]:
    element = c_type.target or UNKNOWN
    if c_type.shape is Shape.STRUCT:
        # Names with two underscores are the C library's: the insides of a jmp_buf or a mutex.
        for member in (m for m in c_type.members if not m.name.startswith("__")):
            yield from _all(member.type, suffix + (f".{member.name}" if member.name else ""), offset + member.offset)
    elif c_type.shape is Shape.ARRAY and not element.is_byte:
        for index in range(min(c_type.size // element.size, _UNREAD_ELEMENTS) if element.size else 0):
            yield from _all(element, f"{suffix}[{index}]", offset + index * element.size)
    elif c_type.shape is not Shape.OPAQUE:
        yield Leaf(suffix, offset, c_type)
