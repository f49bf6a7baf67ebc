"""C and C++ names and types, from the DWARF metadata in the IR."""

from __future__ import annotations

import os
import re
from functools import cached_property

from passes.facts import REFERENCE, UNKNOWN, CType, Member, Shape
from passes.standard import is_standard_header
from passes.text import unescape

# !DIDerivedType(tag: DW_TAG_member, name: "next", scope: !25, line: 10, baseType: !29, size: 64, offset: 128)
_FIELD = re.compile(r'(\w+): ("[^"]*"|[^,)]*)')
_LINE = re.compile(r"line: (\d+)")
_TRANSPARENT = {f"DW_TAG_{tag}" for tag in ("typedef", "const_type", "volatile_type", "restrict_type", "atomic_type")}
_POINTERS = {f"DW_TAG_{tag}_type" for tag in ("pointer", "reference", "rvalue_reference")}
_RECORDS = {"DW_TAG_structure_type": "struct", "DW_TAG_class_type": "struct", "DW_TAG_union_type": "union"}
_SCOPE = re.compile(r" scope: (!\d+)")
_OPERATOR = re.compile(r"operator(?:<=>|<<?=?|>>?=?|->\*?)?")
_STRING = re.compile(r"std::basic_string<char, std::(\w+::)?char_traits<char>, std::(\w+::)?allocator<char> ?>")
_STREAM = re.compile(r"std::basic_(\w*stream|\w*buf|ios)<.*>")
# What a user would call some private members of libstdc++ and libc++. The others go by the name of what holds them.
_PUBLIC_NAMES = {
    **dict.fromkeys(("_M_len", "_M_extent_value", "__size", "__size_"), "size()"),
    **dict.fromkeys(("_M_finish", "__end_"), "end()"),
}


class DebugInfo:
    def __init__(self, metadata: dict[int, str]) -> None:
        self._metadata = metadata
        self._types: dict[int, CType] = {}
        self._unfilled: list[tuple[CType, dict[str, str]]] = []
        self._parameters: dict[str, list[str]] = {}
        self._files: dict[str, str] = {}
        self.structs: dict[str, CType] = {}
        self.declared: list[CType] = []
        for node in metadata.values():
            if node.startswith("!DILocalVariable(") and "arg: " in node and (scope := _SCOPE.search(node)):
                self._parameters.setdefault(scope[1], []).append(node)

    def line(self, node: int | None) -> int:
        found = _LINE.search(self._metadata.get(node, "")) if node is not None else None
        return int(found[1]) if found else 0

    def file(self, node: int | None) -> str:
        return self._file_of(self._fields(f"!{node}"))

    def place(self, location: int | None) -> tuple[str, int] | None:
        line, scope = self.line(location), _SCOPE.search(self._metadata.get(location or -1, ""))
        return (self._file_of(self._fields(scope[1])), line) if line and scope else None

    @cached_property
    def file_names(self) -> set[str]:
        """Without their folders."""
        files = (dict(_FIELD.findall(node)) for node in self._metadata.values() if node.startswith("!DIFile("))
        return {os.path.basename(text_of(fields, "filename")) for fields in files}

    def name(self, node: int | None) -> str:
        return self._qualified(self._fields(f"!{node}"))

    def is_generated(self, subprogram: int) -> bool:
        flags = self._fields(f"!{subprogram}").get("flags", "")
        return "DIFlagArtificial" in flags or "DIFlagThunk" in flags

    def parameters(self, subprogram: int | None) -> dict[str, CType]:
        listed = self._parameters_of(subprogram)
        return {text_of(fields, "name"): self._complete(fields.get("type")) for fields in listed}

    def result(self, subprogram: int | None) -> CType | None:
        types = self._items(self._fields(self._fields(f"!{subprogram}").get("type")).get("types"))
        return self._complete(types[0]) if types and types[0] != "null" else None

    def variable(self, expression: int | None) -> tuple[str, CType]:
        fields = self._fields(self._fields(f"!{expression}").get("var"))
        return text_of(fields, "name"), self._complete(fields.get("type"))

    def _parameters_of(self, subprogram: int | None) -> list[dict[str, str]]:
        return [dict(_FIELD.findall(node)) for node in self._parameters.get(f"!{subprogram}", [])]

    def _file_of(self, fields: dict[str, str]) -> str:
        reference = fields.get("file", "")
        if reference not in self._files:
            file = self._fields(reference)
            self._files[reference] = os.path.normpath(
                os.path.join(text_of(file, "directory"), text_of(file, "filename"))
            )
        return self._files[reference]

    def _qualified(self, fields: dict[str, str], with_arguments: bool = False) -> str:
        """`ns::Class::method`. A lambda is `function::{lambda}`."""
        parts: list[str] = []
        while fields and "filename" not in fields and "language" not in fields:
            name = text_of(fields, "name")
            if not name and fields.get("tag") == "DW_TAG_class_type":
                parts = [*(part for part in parts if part != "operator()"), "{lambda}"]
            elif name and fields.get("exportSymbols") != "true":  # of an inline namespace
                parts.append(name if with_arguments else without_arguments(name))
            fields = self._fields(fields.get("scope"))
        return "::".join(reversed(parts))

    def _fields(self, reference: str | None) -> dict[str, str]:
        if not reference or not reference[1:].isdigit():
            return {}
        return dict(_FIELD.findall(self._metadata.get(int(reference[1:]), "")))

    def _items(self, reference: str | None) -> list[str]:
        if not reference or not reference[1:].isdigit():
            return []
        return re.findall(r"!\d+|null", self._metadata[int(reference[1:])])

    def _complete(self, reference: str | None) -> CType:
        """The type with all that it leads to. A work list, because chains of structs outgrow the stack."""
        result = self._type(reference)
        while self._unfilled:
            struct, fields = self._unfilled.pop()
            is_standard = is_standard_header(self._file_of(fields))
            members = (self._fields(item) for item in self._items(fields.get("elements")))
            struct.members = tuple(
                Member(
                    _member_name(member, is_standard),
                    int(member.get("offset", 0)) // 8,
                    self._type(member.get("baseType")),
                )
                for member in members
                if _has_a_place(member)
            )
        return result

    def _type(self, reference: str | None) -> CType:
        if not reference or reference == "null":
            return UNKNOWN
        number = int(reference[1:])
        if number not in self._types:
            self._types[number] = self._make(self._fields(reference))
        return self._types[number]

    def _make(self, fields: dict[str, str]) -> CType:
        tag, name, base = fields.get("tag", ""), text_of(fields, "name"), fields.get("baseType")
        size = int(fields["size"]) // 8 if fields.get("size", "").isdigit() else 0
        if tag in _TRANSPARENT or (tag == "DW_TAG_enumeration_type" and base):
            return self._type(base)
        if tag in _POINTERS:
            return CType(
                Shape.POINTER, size or 8, "" if tag == "DW_TAG_pointer_type" else REFERENCE, target=self._type(base)
            )
        if tag == "DW_TAG_array_type":
            return CType(Shape.ARRAY, size, target=self._type(base))
        if tag in _RECORDS:
            return self._record(fields, size)
        encoding = fields.get("encoding", "").removeprefix("DW_ATE_")
        if encoding == "float":
            return CType(Shape.FLOAT, size, name, signed=True)
        if encoding in ("signed", "unsigned", "signed_char", "unsigned_char", "boolean"):
            name = "_Bool" if encoding == "boolean" else name
            return CType(Shape.INTEGER, size, name, signed=encoding.startswith("signed"))
        return CType(Shape.OPAQUE, size, name)

    def _record(self, fields: dict[str, str], size: int) -> CType:
        name = self._qualified(fields, with_arguments=True) if "name" in fields else ""
        if _STRING.fullmatch(name) or _STREAM.fullmatch(name):
            return CType(Shape.STRING if _STRING.fullmatch(name) else Shape.STREAM, size, name.partition("<")[0])
        name = f"{_RECORDS[fields['tag']]} {name}" if name else ""
        if "elements" not in fields:
            declared = CType(Shape.OPAQUE, name=name)
            self.declared += [declared] * bool(size)
            return declared
        struct = CType(Shape.STRUCT, size, name)
        self._unfilled.append((struct, fields))
        if name:
            self.structs[name] = struct
        return struct


def _has_a_place(member: dict[str, str]) -> bool:
    """That of a virtual base is known only at run time, and the artificial member points to a virtual table."""
    placeless = ("DIFlagBitField", "DIFlagStaticMember", "DIFlagVirtual", "DIFlagArtificial")
    is_data = member.get("tag") in ("DW_TAG_member", "DW_TAG_inheritance")
    return is_data and not any(flag in member.get("flags", "") for flag in placeless)


def _member_name(member: dict[str, str], in_standard_type: bool) -> str:
    name = text_of(member, "name")
    return _PUBLIC_NAMES.get(name, "") if in_standard_type and name.startswith("_") else name


def without_arguments(name: str) -> str:
    """Those of a template. The type that a conversion gives stays."""
    operator = _OPERATOR.match(name)
    start = name.find("<", operator.end() if operator else 0)
    # operator<<char> is `operator<` of `char`.
    start = len("operator<") if name.startswith("operator<<") and name.endswith(">") and start < 0 else start
    return name[:start].rstrip() if start > 0 and name.endswith(">") else name


def text_of(fields: dict[str, str], key: str) -> str:
    return os.fsdecode(unescape(fields.get(key, '""')[1:-1]))
