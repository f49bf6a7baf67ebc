"""What the passes learn about one module."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, IntEnum


class SymbolKind(IntEnum):
    """The numbers are those of `enum carve_symbol_kind` in the runtime."""

    FUNCTION = 0
    VARIABLE = 1
    CONSTANT = 2
    THREAD_LOCAL = 3
    IMPORTED_FUNCTION = 4
    IMPORTED_VARIABLE = 5
    IMPORTED_CONSTANT = 6


class Shape(Enum):
    INTEGER = "integer"
    FLOAT = "float"
    POINTER = "pointer"
    STRUCT = "struct"
    ARRAY = "array"
    OPAQUE = "opaque"
    STRING = "string"  # a std::string
    STREAM = "stream"  # one of the C++ library's


@dataclass(frozen=True)
class Member:
    name: str  # empty for an anonymous struct or union, a base class, and the insides of the C++ library's types
    offset: int
    type: CType


@dataclass(eq=False)
class CType:
    """A C type without typedefs and qualifiers. Types can be cyclic, so they are filled in after they are made."""

    shape: Shape
    size: int = 0
    name: str = ""
    signed: bool = False
    target: CType | None = None  # of a pointer or an array
    members: tuple[Member, ...] = ()

    @property
    def is_byte(self) -> bool:
        return self.shape is Shape.INTEGER and self.size == 1 and self.name != "_Bool"


UNKNOWN = CType(Shape.OPAQUE, name="void")
# The name of a pointer that the source uses as if it were the object: a reference, or a class that is passed by value.
REFERENCE = "&"


@dataclass(frozen=True)
class Parameter:
    """One parameter after the ABI has split or spilled structs: each has a cell in the block of arguments."""

    name: str
    type: CType
    lowered: str  # its IR type, such as `i32` or `ptr`
    plain: bool  # passed as C passes a scalar, so a C prototype can name it
    named: bool = True  # false for a register or stack word that may hold an argument of a variadic call


@dataclass(frozen=True)
class Function:
    file: str
    line: int
    last_line: int
    parameters: tuple[Parameter, ...]
    result: CType | None
    edge_lines: tuple[int, ...]  # the source line of each edge; the first edge is the entry
    compared: tuple[int, ...]  # the constants that it compares with
    has_lookups: bool  # in a constant table
    obstacle: str  # why it cannot be carved, or nothing


@dataclass(frozen=True)
class Symbol:
    """A row of the table through which the runtime finds functions and globals, static ones too."""

    name: str  # unique in the program: `name@module` for a static one
    kind: SymbolKind
    size: int = 0
    references: tuple[str, ...] = ()
    type: CType = UNKNOWN
    c_name: str = ""  # in C++ it is qualified, and the same for all overloads and instantiations
    literal: bytes = b""
    function: Function | None = None
    weak: bool = False  # the linker prefers another module's definition
    fingerprint: int = 0  # of its code or first value; an edit elsewhere in the file mostly leaves it as it is


@dataclass(frozen=True)
class ModuleFacts:
    symbols: tuple[Symbol, ...]
    structs: dict[str, CType] = field(default_factory=dict)  # for modules that only declare them
    aliases: dict[str, str] = field(default_factory=dict)  # other names for its symbols
    left_out: tuple[str, ...] = ()  # for the user: a sentence for each part that is not instrumented
    declared: tuple[CType, ...] = ()  # classes that it holds, but whose members only another module describes
    # For the C++ functions that a stack may show, by their mangled names. What the compiler has written has none.
    names: dict[str, str] = field(default_factory=dict)
