"""Functions and types as their source spells them, with typedefs, `const` and the names of enumerators."""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

from passes.debuginfo import DebugInfo, text_of, without_arguments


class Kind(Enum):
    VOID = "void"
    BOOL = "bool"
    INTEGER = "integer"
    FLOAT = "float"
    ENUM = "enum"
    POINTER = "pointer"
    REFERENCE = "reference"
    ARRAY = "array"
    RECORD = "record"
    FUNCTION = "function"
    OTHER = "other"


class Standard(Enum):
    """The standard types that carry bytes, each with a pattern for its name."""

    FILE = r"(struct )?_IO_FILE"
    STRING = r"std::basic_string<char, .*"
    VIEW = r"std::basic_string_view<char, .*"
    VECTOR = r"std::vector<((un)?signed )?char, .*"
    INPUT = r"std::basic_istream<char, .*"
    OUTPUT = r"std::basic_ostream<char, .*"


@dataclass(frozen=True)
class Type:
    kind: Kind
    spelling: str  # with `@` where a declared name goes
    size: int = 0
    name: str = ""  # of a number, an enum or a record, behind any typedefs
    is_const: bool = False
    is_signed: bool = False
    target: Type | None = None  # or the element, or the result
    parameters: tuple[Type, ...] = ()
    enumerators: tuple[tuple[str, int], ...] = ()
    is_variadic: bool = False
    is_rvalue: bool = False

    def declare(self, name: str = "") -> str:
        return self.spelling.replace("@", name).rstrip()

    @property
    def is_number(self) -> bool:
        return self.kind in (Kind.BOOL, Kind.INTEGER, Kind.FLOAT, Kind.ENUM)

    @cached_property
    def pointee(self) -> Type | None:
        return self.target if self.kind in (Kind.POINTER, Kind.REFERENCE) else None

    @cached_property
    def element(self) -> Type | None:
        """Of the bytes or the wide characters that it leads to. A typedef for `void *` is a handle."""
        inner = self.pointee
        if inner and inner.kind is Kind.ARRAY:
            inner = inner.target
        elif self.kind is not Kind.POINTER:
            return None
        if inner and inner.kind is Kind.VOID:
            return inner if "*" in self.spelling or inner.is_const else None
        is_wide = inner and re.search(r"\b(wchar_t|char16_t|char32_t)\b", inner.spelling)
        return inner if inner and inner.kind is Kind.INTEGER and (inner.size == 1 or is_wide) else None

    @cached_property
    def record(self) -> Type | None:
        """The one that it is, or leads to."""
        return next((one for one in (self, self.pointee) if one and one.kind is Kind.RECORD), None)

    @cached_property
    def standard(self) -> Standard | None:
        return next((one for one in Standard if self.record and re.fullmatch(one.value, self.record.name)), None)

    @cached_property
    def object_name(self) -> str:
        """Of the kind of object that it is or leads to. Empty for bytes, numbers and callbacks."""
        if self.record:
            return "" if self.standard else self.record.name
        is_handle = self.pointee and self.pointee.kind is Kind.VOID and not self.element
        return self.declare().removeprefix("const ") if is_handle else ""

    @property
    def is_read_only(self) -> bool:
        """Whether a callee cannot change what it is given."""
        return not self.pointee or self.pointee.is_const or bool(self.element and self.element.is_const)


VOID = Type(Kind.VOID, "void @")


@dataclass(frozen=True)
class Field:
    name: str
    offset_bits: int
    bits: int
    type: Type
    is_public: bool


@dataclass(frozen=True)
class Record:
    file: str
    size: int
    fields: tuple[Field, ...]
    bases: tuple[str, ...]
    is_union: bool
    is_class: bool  # it has constructors or virtual functions, so its fields alone do not make one


@dataclass(frozen=True)
class Parameter:
    name: str
    type: Type


class Form(Enum):
    FUNCTION = "function"  # or a static method
    METHOD = "method"
    CONSTRUCTOR = "constructor"
    DESTRUCTOR = "destructor"


@dataclass(frozen=True, eq=False)
class Function:
    id: int
    symbol: str
    name: str  # qualified, and without the arguments of templates
    spelled: str  # in its scope, with those
    scope: str
    form: Form
    parameters: tuple[Parameter, ...]  # `this` is among them
    result: Type
    file: str
    declared_in: str  # of a member
    is_accessible: bool
    is_variadic: bool

    @property
    def short_name(self) -> str:
        return without_arguments(self.spelled)


_QUALIFIERS = {f"DW_TAG_{name}_type" for name in ("volatile", "restrict", "atomic")}
_INDIRECT = {"DW_TAG_pointer_type": "*", "DW_TAG_reference_type": "&", "DW_TAG_rvalue_reference_type": "&&"}
_KEYWORDS = {f"DW_TAG_{tag}_type": word for tag, word in (("structure", "struct"), ("union", "union"), ("class", ""))}
_ENCODINGS = {"boolean": Kind.BOOL, "float": Kind.FLOAT, "complex_float": Kind.OTHER}
_TRUTH = re.compile(r"(?i)\w*bool(ean)?(_t)? @")


class Declarations(DebugInfo):
    """`records` has those that the functions asked for so far lead to."""

    def __init__(self, metadata: dict[int, str], is_cxx: bool) -> None:
        super().__init__(metadata)
        self._is_cxx, self._spelled = is_cxx, dict[tuple[str, str], Type]()
        self._definitions: dict[str, dict[str, str]] = {}
        self.records: dict[str, Record] = {}

    def function(self, subprogram: int, symbol: str) -> Function:
        fields = self._fields(f"!{subprogram}")
        declared = self._fields(fields.get("declaration")) or fields
        owner, signature = self._fields(declared.get("scope")), self._spelled_type(fields.get("type"))
        first = self._fields(next(iter(self._items(self._fields(fields.get("type")).get("types"))[1:]), None))
        names = {int(one["arg"]): text_of(one, "name") for one in self._parameters_of(subprogram)}
        parameters = tuple(Parameter(names.get(n, ""), one) for n, one in enumerate(signature.parameters, 1))
        spelled, is_member = text_of(declared, "name"), owner.get("tag") in _KEYWORDS
        form = Form.METHOD if "DIFlagObjectPointer" in first.get("flags", "") else Form.FUNCTION
        if form is Form.METHOD and without_arguments(spelled).lstrip("~") == self._name_in_scope(owner):
            form = Form.DESTRUCTOR if spelled.startswith("~") else Form.CONSTRUCTOR
        for one in (signature.target, *signature.parameters):
            self._add_record(one)
        local = self._file_of(fields) * ("DISPFlagLocalToUnit" in fields.get("spFlags", ""))
        return Function(
            int.from_bytes(hashlib.sha1(os.fsencode(symbol + local)).digest()[:7], "little"),
            symbol,
            self._qualified(declared),
            spelled,
            self._qualified(owner, with_arguments=True),
            form,
            parameters,
            signature.target or VOID,
            self._file_of(fields),
            self._file_of(declared) * is_member,
            not is_member or _is_public(declared, owner),
            signature.is_variadic,
        )

    def _name_in_scope(self, fields: dict[str, str]) -> str:
        return without_arguments(text_of(fields, "name"))

    def _add_record(self, used: Type | None) -> None:
        while used and used.kind is not Kind.RECORD:
            used = used.target
        if not used or used.name.startswith("std::") or not (fields := self._definitions.pop(used.name, None)):
            return
        members = [self._fields(item) for item in self._items(fields.get("elements"))]
        data = [m for m in members if m.get("tag") == "DW_TAG_member" and "Static" not in m.get("flags", "")]
        bases = [self._spelled_type(m.get("baseType")) for m in members if m.get("tag") == "DW_TAG_inheritance"]
        own = tuple(
            Field(
                text_of(member, "name"),
                int(member.get("offset", 0)),
                int(member.get("size", 0)),
                self._spelled_type(member.get("baseType")),
                _is_public(member, fields),
            )
            for member in data
        )
        is_class = "DIFlagNonTrivial" in fields.get("flags", "") or not all(field.is_public for field in own)
        is_union, names = fields["tag"] == "DW_TAG_union_type", tuple(base.name for base in bases)
        self.records[used.name] = Record(self._file_of(fields), used.size, own, names, is_union, is_class)
        for inner in (*bases, *(field.type for field in own if field.type.kind is Kind.RECORD)):
            self._add_record(inner)

    def _spelled_type(self, reference: str | None, alias: str = "") -> Type:
        """`alias` is the typedef that may be all the name that it has."""
        if not reference or reference == "null":
            return VOID
        if (reference, alias) not in self._spelled:
            self._spelled[reference, alias] = self._spell(self._fields(reference), alias, reference)
        return self._spelled[reference, alias]

    def _spell(self, fields: dict[str, str], alias: str, reference: str) -> Type:
        tag, size = fields.get("tag", ""), int(fields["size"]) // 8 if fields.get("size", "").isdigit() else 0
        name = self._qualified(fields, with_arguments=True) if "name" in fields else ""
        if "types" in fields:
            result, *items = self._items(fields["types"])
            parameters = tuple(self._spelled_type(item) for item in items if item != "null")
            listed = ", ".join([one.declare() for one in parameters] + ["..."] * ("null" in items)) or "void"
            returned = self._spelled_type(result)
            function = Type(Kind.FUNCTION, returned.declare(f"@({listed})"), target=returned, parameters=parameters)
            return replace(function, is_variadic="null" in items)
        if tag in _KEYWORDS or tag == "DW_TAG_enumeration_type":
            keyword = "" if self._is_cxx or not name else _KEYWORDS.get(tag, "enum") + " "
            named = Type(Kind.RECORD, f"{keyword}{name or alias} @", size, name or alias or reference)
            if tag not in _KEYWORDS:
                return self._enum(fields, named)
            if "elements" in fields and named.name not in self.records:
                self._definitions[named.name] = fields
            return named
        if encoding := fields.get("encoding", "").removeprefix("DW_ATE_"):
            kind = _ENCODINGS.get(encoding, Kind.INTEGER)
            return Type(kind, f"{name} @", size, name, is_signed=encoding.startswith("signed"))
        base = self._spelled_type(fields.get("baseType"), name if tag == "DW_TAG_typedef" else alias * (not size))
        if tag == "DW_TAG_typedef":
            is_truth = base.kind is Kind.INTEGER and _TRUTH.fullmatch(f"{name} @")
            return replace(base, spelling=f"{name} @", kind=Kind.BOOL if is_truth else base.kind)
        if tag == "DW_TAG_const_type":
            is_outer = "*@" in base.spelling
            return replace(base, is_const=True, spelling=base.spelling if is_outer else f"const {base.spelling}")
        if tag in _INDIRECT:
            mark = f"({_INDIRECT[tag]}@)" if re.search(r"@[(\[]", base.spelling) else f"{_INDIRECT[tag]}@"
            kind = Kind.POINTER if _INDIRECT[tag] == "*" else Kind.REFERENCE
            return Type(kind, base.spelling.replace("@", mark), 8, target=base, is_rvalue=_INDIRECT[tag] == "&&")
        if tag == "DW_TAG_array_type":
            return Type(Kind.ARRAY, base.spelling.replace("@", f"@[{size // (base.size or 1)}]"), size, target=base)
        return base if tag in _QUALIFIERS else Type(Kind.OTHER, f"{name} @", size)

    def _enum(self, fields: dict[str, str], named: Type) -> Type:
        is_scoped = "DIFlagEnumClass" in fields.get("flags", "")
        scope = named.name if is_scoped else self._qualified(self._fields(fields.get("scope")), with_arguments=True)
        prefix = f"{scope}::" if self._is_cxx and scope else ""
        items = map(self._fields, self._items(fields.get("elements")))
        enumerators = tuple((prefix + text_of(item, "name"), int(item["value"])) for item in items)
        is_signed = any(value < 0 for _, value in enumerators)
        return replace(named, kind=Kind.ENUM, enumerators=enumerators, is_signed=is_signed)


def _is_public(member: dict[str, str], owner: dict[str, str]) -> bool:
    """Only an access that differs from the default is noted."""
    flags = member.get("flags", "")
    if "DIFlagPrivate" in flags or "DIFlagProtected" in flags:
        return False
    return "DIFlagPublic" in flags or owner.get("tag") != "DW_TAG_class_type"
