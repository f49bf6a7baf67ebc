"""The numbers and byte strings of a context that can matter to the call, with their C names.

The walk follows what the call has read, and close to the arguments also what it has not: another input may take it
there. Types come from DWARF and only name things. Where there is none, the sizes of the reads stand in for it.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from bridge.carving.context import ARGUMENTS, LIBC_STATE, Context, ObjectKind, Target
from bridge.carving.names import Leaf, Use, leaf_at, leaves_of, room_of
from bridge.carving.strings import StdString, StdStrings
from bridge.system.jobs import FIRST_SYMBOL_ROOT, ROOT_ARGUMENTS, ROOT_LIBC_STATE, Route
from bridge.toolchain.cxx import demangled
from passes.callgraph import CallGraph
from passes.emitter import CELL_BYTES
from passes.facts import REFERENCE, UNKNOWN, CType, Member, Shape

# A call that reads more than this has its inputs among what is nearest to its arguments.
MAX_NODES = 96
MAX_LEAVES_PER_NODE = 48
# How many pointers away from the arguments unread values are still considered.
UNREAD_DEPTH = 2
_CHAR = CType(Shape.INTEGER, 1, "char", signed=True)
_STRING = CType(Shape.POINTER, 8, target=_CHAR)
_TEXT = CType(Shape.ARRAY, 0, target=_CHAR)
# Where in a virtual table an object points, behind an offset and the type's information.
_TABLE_START = 16
# A string stream has its buffer's pointers this near to its start.
_STREAM_HEAD_BYTES = 64
# The start of `struct carve_libc_state`.
_LIBC_STATE = (Member("environ", 0, CType(Shape.POINTER, 8, target=_STRING)), Member("strtok", 8, _STRING))


@dataclass(frozen=True)
class Node:
    """An object, as one pointer sees it."""

    name: str  # of the pointer, or for a root or a reference of the object itself
    is_named: bool
    object: int
    anchor: int
    type: CType
    route: Route
    read: bool  # whether the call has read the way here
    unread_depth: int  # how many more pointers to follow without that
    end: int


@dataclass(frozen=True)
class Place:
    name: str
    node: Node
    offset: int  # in the object
    read: bool

    @property
    def object(self) -> int:
        return self.node.object

    @property
    def relative(self) -> int:
        return self.offset - self.node.anchor


@dataclass(frozen=True)
class Number(Place):
    type: CType


@dataclass(frozen=True)
class Bytes(Place):
    end: int  # of the array or object
    string: StdString | None = None  # whose text it is in
    stride: int = 1  # the size of an element


@dataclass
class View:
    nodes: list[Node] = field(default_factory=list)
    numbers: list[Number] = field(default_factory=list)
    strings: list[Bytes] = field(default_factory=list)
    arrays: list[Bytes] = field(default_factory=list)  # of wider integers. Only a codec of the user's can spell one


def stride_of(place: Place | None) -> int:
    return place.stride if isinstance(place, Bytes) else 1


def view_of(graph: CallGraph, function: int, context: Context, reads: dict[int, list[range]]) -> View:
    return _Walk(graph, context, reads).run(function)


def class_at(graph: CallGraph, context: Context, place: Target) -> CType | None:
    """The class that an object has at run time, if the place is its start and it has virtual functions."""
    table = context.pointers(place.object).get(place.offset) if graph.cxx_library else None
    if not table or table.offset != _TABLE_START:
        return None
    return graph.class_named(demangled(context.name(table.object)).removeprefix("vtable for "))


class _Walk:
    def __init__(self, graph: CallGraph, context: Context, reads: dict[int, list[range]]) -> None:
        self._graph, self._context, self._reads = graph, context, reads
        self._view, self._strings = View(), StdStrings(context, graph.cxx_library)
        self._queues: tuple[deque[Node], deque[Node]] = deque(), deque()  # read, and not
        self._seen: set[Target] = set()
        self._claimed: set[Target] = set()
        self._anchors: dict[tuple[int, CType], list[int]] = defaultdict(list)  # of the structs in each object
        self._unnamed_start = 0  # in the block of arguments

    def run(self, function: int) -> View:
        self._add_roots(function)
        while any(self._queues) and len(self._view.nodes) < MAX_NODES:
            node = (self._queues[0] or self._queues[1]).popleft()
            self._view.nodes.append(node)
            self._visit(node)
        return self._view

    def _add_roots(self, function: int) -> None:
        graph, context = self._graph, self._context
        parameters = graph.functions[function].parameters
        cells = tuple(Member(p.name, index * CELL_BYTES, p.type) for index, p in enumerate(parameters))
        self._unnamed_start = CELL_BYTES * sum(parameter.named for parameter in parameters)
        self._reads = self._reads | {
            ARGUMENTS: [range(cell.offset, cell.offset + max(cell.type.size, 1)) for cell in cells]
        }
        self._add_root(
            "", ARGUMENTS, CType(Shape.STRUCT, len(cells) * CELL_BYTES, members=cells), ROOT_ARGUMENTS, UNREAD_DEPTH
        )
        variables = context.named_objects(ObjectKind.VARIABLE)
        named_here = set(graph.symbols[function].references)
        for name, number in variables.items():
            if name in graph.index and (self._reads.get(number) or name in named_here):
                symbol = graph.symbols[graph.index[name]]
                c_type = (
                    _STRING
                    if symbol.type is UNKNOWN and number and context.pointers(number).keys() == {0} and symbol.size == 8
                    else symbol.type
                )
                self._add_root(
                    symbol.c_name, number, c_type, FIRST_SYMBOL_ROOT + graph.index[name], int(name in named_here)
                )
        # libc reads these pointers unseen, so they count as read if what they point to was.
        state = context.pointers(LIBC_STATE)
        root = Node("", True, LIBC_STATE, 0, UNKNOWN, Route(ROOT_LIBC_STATE), True, 0, 0)
        for member in _LIBC_STATE:
            if (target := state.get(member.offset)) and (member.name == "environ" or self._reads.get(target.object)):
                self._follow(root, member.name, member.offset, member.type, target, read=True)

    def _add_root(self, name: str, number: int, c_type: CType, root: int, unread_depth: int) -> None:
        read = bool(self._reads.get(number))
        self._seen.add(Target(number, 0))
        self._queues[not read].append(
            Node(name, True, number, 0, c_type, Route(root), read, unread_depth, self._context.size(number))
        )

    def _follow(self, node: Node, name: str, offset: int, pointer: CType, target: Target, read: bool) -> None:
        pointee = self._graph.complete(pointer.target or UNKNOWN) if pointer.shape is Shape.POINTER else UNKNOWN
        self._add_node(node, name, offset - node.anchor, pointee, target, read, pointer.name == REFERENCE)

    def _add_node(
        self, node: Node, name: str, step: int, c_type: CType, target: Target, read: bool, is_named: bool = False
    ) -> None:
        context, size = self._context, self._context.size(target.object)
        if target in self._seen or not context.has_bytes(target.object) or not 0 <= target.offset <= size:
            return
        read = read or bool(self._reads.get(target.object))
        if (not read and node.unread_depth <= 0) or self._is_the_librarys(target.object):
            return
        self._seen.add(target)
        if c_type.is_byte and (string := self._strings.with_text_at(target.object, target.offset)):
            size = string.end
        route = Route(node.route.root, (*node.route.steps, step))
        c_type = class_at(self._graph, context, target) or c_type
        self._anchors[target.object, c_type] += [target.offset] * (c_type.shape is Shape.STRUCT)
        self._queues[not read].append(
            Node(name, is_named, target.object, target.offset, c_type, route, read, node.unread_depth - 1, size)
        )

    def _is_the_librarys(self, number: int) -> bool:
        return self._context.kind(number) is ObjectKind.VARIABLE and self._context.name(number) not in self._graph.index

    def _enter_string(self, node: Node, leaf: Leaf, read: bool) -> bool:
        """Whether the leaf is a std::string or a part of one. Its length and capacity are no numbers of their own."""
        offset = node.anchor + leaf.offset
        if leaf.type.shape is Shape.STRING:
            string = self._strings.at(node.object, offset)
        else:
            is_guess = (leaf.suffix[:1] == "+" or leaf.offset >= node.type.size) and not node.type.is_byte
            string = self._strings.around(node.object, offset) if is_guess else None
        if not string or string.holder.offset < node.anchor:
            return leaf.type.shape is Shape.STRING
        relative = string.holder.offset - node.anchor
        suffix = leaf.suffix if leaf.type.shape is Shape.STRING else f"+{relative}" * bool(relative)
        name = Leaf(suffix, relative, _TEXT).name_from(node.name, node.is_named)
        # The text is as near as the string.
        holder = replace(node, unread_depth=node.unread_depth + 1)
        self._add_node(holder, name, string.step_from(node.anchor), _CHAR, string.text, read)
        return True

    def _enter_stream(self, node: Node, leaf: Leaf, pointers: dict[int, Target]) -> None:
        """The unread rest of a string stream. Three pointers in a row mark the start, the next byte and the end."""
        start = node.anchor + leaf.offset
        for offset in range(start, start + _STREAM_HEAD_BYTES, 8):
            first, following, last = (pointers.get(offset + at) for at in (0, 8, 16))
            string = self._strings.with_text_at(first.object, first.offset) if first else None
            if string and following and first == string.text and last == Target(first.object, string.end - 1):
                name = replace(leaf, type=_TEXT).name_from(node.name, node.is_named)
                holder = replace(node, unread_depth=node.unread_depth + 1)
                self._add_node(holder, name, offset + 8 - node.anchor, _CHAR, following, read=False)
                return

    def _visit(self, node: Node) -> None:
        pointers = self._context.pointers(node.object)
        for leaf, read in self._leaves(node, pointers):
            offset = node.anchor + leaf.offset
            if leaf.type.shape is Shape.STREAM:
                self._enter_stream(node, leaf, pointers)
            if leaf.type.shape is Shape.STREAM or self._enter_string(node, leaf, read):
                continue
            if (
                offset + (leaf.type.size if leaf.type.shape is not Shape.ARRAY else 0) > node.end
                or Target(node.object, offset) in self._claimed
            ):
                continue
            self._claimed.add(Target(node.object, offset))
            name = leaf.name_from(node.name, node.is_named)
            # Most of the cells for a variadic call's arguments hold only what was left in a register or on the stack.
            unnamed = node.object == ARGUMENTS and offset >= self._unnamed_start
            read = read and not unnamed
            if offset in pointers:
                holder = replace(node, unread_depth=0) if unnamed else node
                self._follow(holder, name, offset, leaf.type, pointers[offset], read)
            elif leaf.type.shape is Shape.ARRAY:
                end = min(offset + leaf.type.size, node.end) if leaf.type.size > 1 else node.end
                string = self._strings.with_text_at(node.object, offset) if node.type.is_byte else None
                self._view.strings.append(Bytes(name, node, offset, read, end, string))
            elif leaf.type.shape in (Shape.INTEGER, Shape.FLOAT) and leaf.type.size <= 8:
                self._view.numbers.append(Number(name, node, offset, read, leaf.type))
                is_first = leaf.suffix.endswith("[0]") or (not leaf.suffix and not node.is_named)
                if is_first and leaf.type.shape is Shape.INTEGER and leaf.type.size > 1:
                    array = name.removesuffix("[0]") if leaf.suffix else node.name
                    is_read = any(stretch.stop > offset for stretch in self._reads.get(node.object, ()))
                    self._view.arrays.append(Bytes(array, node, offset, is_read, node.end, stride=leaf.type.size))

    def _leaves(self, node: Node, pointers: dict[int, Target]) -> Iterator[tuple[Leaf, bool]]:
        stretches = self._reads.get(node.object, [])
        count, room = 0, room_of(node.type, node.end - node.anchor, (offset - node.anchor for offset in pointers))
        # Where another pointer leads to a later struct of the same block, that has the better names.
        later = (anchor for anchor in self._anchors[node.object, node.type] if anchor > node.anchor)
        end = min(later, default=self._context.size(node.object))
        for stretch in stretches:
            offset = max(stretch.start, node.anchor)
            while offset < min(stretch.stop, end) and count < MAX_LEAVES_PER_NODE:
                leaf = leaf_at(node.type, offset - node.anchor, room, Use(offset in pointers, stretch.stop - offset))
                if not leaf or (offset in pointers and _is_pointer_free(leaf)):
                    leaf = _guess(node, offset, stretch, pointers)
                yield leaf, True
                count += 1
                unbounded = leaf.type.shape is Shape.ARRAY and leaf.type.size <= 1
                after = next((at for at in pointers if at > offset), node.end) if unbounded else 0
                offset = max(after, node.anchor + leaf.offset + leaf.type.size, offset + 1)
        # libc reads some strings, and argv and environ, in ways that are not seen.
        is_list = self._context.kind(node.object) is ObjectKind.STARTUP and bool(pointers)
        if is_list or node.unread_depth >= 0 or (node.read and node.object not in self._reads):
            for leaf in leaves_of(node.type, room, MAX_LEAVES_PER_NODE):
                yield leaf, False


def _is_pointer_free(leaf: Leaf) -> bool:
    """A wide integer may hold an address, but a narrow one or a string does not."""
    return leaf.type.shape is Shape.ARRAY or leaf.type.size < _STRING.size


def _guess(node: Node, offset: int, stretch: range, pointers: dict[int, Target]) -> Leaf:
    relative, size = offset - node.anchor, stretch.stop - offset
    if offset in pointers:
        return Leaf(f"+{relative}", relative, CType(Shape.POINTER, 8, target=UNKNOWN))
    if size in (2, 4, 8) and offset % size == 0 and node.end - node.anchor > size:
        return Leaf(f"+{relative}", relative, CType(Shape.INTEGER, size, signed=True))
    return Leaf(f"+{relative}" if relative else "", relative, _TEXT)
