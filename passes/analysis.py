"""Reads a module: its symbols, what each refers to, and what stands in the way of carving a function."""

from __future__ import annotations

import re
import sys
import zlib
from collections.abc import Collection, Iterable, Mapping

from passes import cxx, text
from passes.debuginfo import DebugInfo
from passes.edges import count_edges
from passes.emitter import CELL_BYTES, MAX_ARGUMENTS, Emitter, Variant
from passes.facts import REFERENCE, UNKNOWN, CType, Function, Member, Parameter, Shape, Symbol, SymbolKind
from passes.layout import sizes_of
from passes.lookups import has_lookups, tables_of
from passes.standard import is_standard_header
from passes.table import Row
from passes.variadic import unnamed_types

#   %cmp = icmp eq i32 %0, 59          or, in a switch,       i32 113, label %sw.bb
_COMPARED = re.compile(r"icmp \w+ i\d+ %[^,]+, (-?\d+)|^    i\d+ (-?\d+), label", re.MULTILINE)
_LITERAL = re.compile(r' c"([^"]*)"')
# @.str = private unnamed_addr constant [3 x i32] [i32 111, i32 107, i32 0], align 4
_WIDE_LITERAL = re.compile(r" \[((?:i(?:16|32) \d+, )+)i(?:16|32) 0\]")
_STRING = re.compile(r'"[^"]*"')
# Unnamed globals describe the sanitizers' checks. A coverage build's data are replaced by its own passes.
_COMPILERS_OWN = re.compile(r'\d+$|llvm\.|__dso_handle$|"?__(?:prof[a-z]+|covrec|llvm)_')
_UNNAMED = {"i64": CType(Shape.INTEGER, 4, "int", signed=True), "double": CType(Shape.FLOAT, 8, "double", signed=True)}
_CLANG_HEADER = re.compile(r"/clang/[\d.]+/include/")
_INTEGER = re.compile(r"i(\d+)")
# The numbers of debug nodes, attribute groups and literals, which shift with an edit further up.
_NUMBERING = re.compile(r"(?:[!#]|@\.str\.?)\d*")
_LOCAL_LINKAGES = frozenset(("internal", "private"))
_WEAK_LINKAGES = frozenset(("weak", "weak_odr", "linkonce_odr", "common"))
# Virtual tables and type information, which clang declares as variables.
_CLASS_DATA = re.compile(r"_ZT[VISTC]")
_ALLOCATORS_NOTE = "the operators new and delete of {} are not used, so that ASan checks each block"


class UnreadableModule(Exception):
    """No part of the module can be instrumented."""


class Analysis:
    """`rows` lists the symbols in the order of the table. `instrumented` maps a function's token to its row."""

    def __init__(
        self,
        ir: str,
        label: str,
        unoptimized: bool = False,
        left_out: Mapping[str, str] = {},
        elsewhere: Collection[str] = (),
    ) -> None:
        """`unoptimized`: the user compiled it with -O0. `left_out` gives a cause for the token of each function that
        is to stay as it is. Another module has the definitions of the C++ functions that are `elsewhere`."""
        module = text.parse(ir)
        self._in_cxx = in_cxx = cxx.is_cxx(module)
        has_allocators = in_cxx and bool(cxx.replaced_allocators(module))
        self.module = module = cxx.without_definitions(module, elsewhere) if in_cxx else module
        self.debug = DebugInfo(module.metadata)
        self._support = cxx.SupportCode(module, self.debug, in_cxx)
        self.tables = tables_of(module)
        self.unoptimized = unoptimized
        self._label = label
        self._layouts = zlib.crc32(repr(sorted(module.types.values())).encode())
        self._silent = Emitter(module, Variant.EXPORT)
        self._intrinsics = {d.header.token for d in module.definitions if self._is_intrinsic(d.header)}
        own = [definition for definition in module.definitions if self._is_own(definition.header)]
        self.left_out = self._sentences([d.header for d in own], left_out)
        self.left_out += (_ALLOCATORS_NOTE.format(label),) * has_allocators
        # The loader calls the resolver of an ifunc before the runtime or ASan can work.
        untouched = {*left_out, *(alias.target for alias in module.aliases if alias.is_ifunc)}
        edited = [definition for definition in own if definition.header.token not in untouched]
        variables = [v for v in module.variables if _is_the_programs(v.token) and '"llvm.metadata"' not in v.rest]
        passed = [item for definition in edited for item in _passed_types(definition.header)]
        self._sizes = sizes_of([*passed, *(variable.type for variable in variables)], module)

        self._static = {d.header.token for d in module.definitions if _LOCAL_LINKAGES & set(d.header.prefix.split())}
        self._static |= {v.token for v in module.variables if _LOCAL_LINKAGES.intersection(v.qualifiers)}
        self._static |= {a.token for a in module.aliases if _LOCAL_LINKAGES.intersection(a.qualifiers)}
        self._static |= {d.header.token for d in own if "available_externally" in d.header.prefix}
        self.edges = 0
        self.instrumented = {definition.header.token: number for number, definition in enumerate(edited)}
        self.rows = [*map(self._function, edited), *map(self._variable, variables)]
        code = [v.rest for v in module.variables if not in_cxx or _is_the_programs(v.token)]
        code += ("\n".join(d.body) for d in module.definitions)
        taken = set(text.ADDRESS_TAKEN.findall("\n".join(code)))
        self.rows += (self._untouched(d, taken) for d in own if d.header.token in untouched)
        self.rows += (self._untouched(d, taken) for token, d in self._support.definitions.items() if token in taken)
        self.rows += self._imported_functions(taken - {row.token for row in self.rows})
        self.own = {definition.header.token for definition in own}
        self.aliases = {self._name(alias.token): self._name(alias.target) for alias in module.aliases}
        functions = {header.token for header in (*module.declarations, *(d.header for d in module.definitions))}
        self.calling_back = self._support.calling_back(functions) - left_out.keys()
        self.names = self._names(own) if in_cxx else {}

    def _source_name(self, header: text.Header) -> str:
        return self.debug.name(text.debug_node(header.suffix)) or text.symbol_name(header.token)

    def _names(self, own: list[text.Definition]) -> dict[str, str]:
        names = {definition.header.token: self._source_name(definition.header) for definition in own}
        for token, definition in self._support.definitions.items():
            if not is_standard_header(self.debug.file(text.debug_node(definition.header.suffix))):
                names[token] = ""
        names |= {alias.token: names[alias.target] for alias in self.module.aliases if alias.target in names}
        return {text.symbol_name(token): name for token, name in names.items() if cxx.is_mangled(token)}

    def _sentences(self, own: list[text.Header], left_out: Mapping[str, str]) -> tuple[str, ...]:
        causes = {self._source_name(header): left_out[header.token] for header in own if header.token in left_out}
        if len(own) > 1 and all(header.token in left_out for header in own):
            return (f"{self._label} is not instrumented: {next(iter(causes.values()))}",)
        return tuple(f"{name} in {self._label} is not instrumented: {cause}" for name, cause in causes.items())

    def _is_intrinsic(self, header: text.Header) -> bool:
        """Those of clang's own headers, such as `_mm_add_epi8`, are instructions in all but name. Most have no file."""
        file = self.debug.file(text.debug_node(header.suffix))
        inlined = "internal" in header.prefix and "alwaysinline" in self.module.attributes_of(header)
        return inlined and (file == "." or bool(_CLANG_HEADER.search(file)))

    def _is_own(self, header: text.Header) -> bool:
        """An `inline` function of the program counts as a static one. The C library's are imports."""
        if "naked" in self.module.attributes_of(header) or header.token in self._intrinsics:
            return False
        if header.token in self._support.definitions:
            return False
        file = self.debug.file(text.debug_node(header.suffix))
        return "available_externally" not in header.prefix or not (file == "." or file.startswith("/usr/include/"))

    def _name(self, token: str) -> str:
        name = text.symbol_name(token)
        return f"{name}@{self._label}" if token in self._static else name

    def _references(self, code: str) -> tuple[str, ...]:
        tokens = self._support.seen_through(text.globals_in(code))
        return tuple(self._name(token) for token in tokens if _is_the_programs(token) and token not in self._intrinsics)

    def _fingerprint(self, code: str) -> int:
        return zlib.crc32(_NUMBERING.sub("", code).encode(), self._layouts + self.unoptimized)

    def _function(self, definition: text.Definition) -> Row:
        header, code = definition.header, "\n".join(definition.body)
        node = text.debug_node(header.suffix)
        line = self.debug.line(node)
        locations = count_edges(definition.body, 0, self._silent).locations
        ends = [self.debug.line(text.debug_node(item)) for item in definition.body[-40:]]
        edge_lines = (line, *(self.debug.line(location) or line for location in locations))
        unnamed = unnamed_types(definition)
        rest = (
            Parameter(f"va_arg[{n}]", _UNNAMED[item], item, plain=False, named=False) for n, item in enumerate(unnamed)
        )
        function = Function(
            file=self.debug.file(node),
            line=line,
            last_line=max(*edge_lines, *ends),
            parameters=(*self._parameters(header, self.debug.parameters(node)), *rest),
            result=self.debug.result(node),
            edge_lines=edge_lines,
            compared=tuple(dict.fromkeys(int(left or right) for left, right in _COMPARED.findall(code))),
            has_lookups=has_lookups(definition.body, self.tables),
            obstacle=self._obstacle(definition, len(unnamed)),
        )
        symbol = Symbol(
            self._name(header.token),
            SymbolKind.FUNCTION,
            size=len(edge_lines),
            references=self._references(code),
            c_name=self._source_name(header),
            function=function,
            weak=not _WEAK_LINKAGES.isdisjoint(header.prefix.split()),
            fingerprint=self._fingerprint(code),
        )
        row = Row(symbol, header.token, header.type, None if function.obstacle else header, self.edges, unnamed)
        self.edges += len(edge_lines)
        return row

    def _obstacle(self, definition: text.Definition, unnamed: int) -> str:
        header = definition.header
        if cxx.is_coroutine(definition):
            return "it is a coroutine"
        if len(header.arguments) + unnamed > MAX_ARGUMENTS:
            return f"it takes more than {MAX_ARGUMENTS} arguments"
        if any(self._sizes[item] > CELL_BYTES for item in _passed_types(header)):
            return f"it passes a vector of more than {CELL_BYTES} bytes"
        return ""

    def _parameters(self, header: text.Header, declared: dict[str, CType]) -> tuple[Parameter, ...]:
        parameters = []
        for argument in header.arguments:
            name, _, piece = text.symbol_name(argument.name[1:]).partition(".coerce")
            known = declared.get(name, UNKNOWN)
            lowered = "ptr" if text.is_pointer(argument.type) else argument.type
            plain = known.shape in (Shape.INTEGER, Shape.FLOAT, Shape.POINTER) and ".coerce" not in argument.name
            if "sret(" in argument.attributes:
                name, known = "result", CType(Shape.POINTER, 8, target=UNKNOWN)
            elif known.shape is Shape.STRUCT and ".coerce" in argument.name:
                known = _eightbyte(known, int(piece)) if piece.isdigit() else known
            elif known.shape is Shape.STRING or (self._in_cxx and known.name.startswith("struct") and lowered == "ptr"):
                known = CType(Shape.POINTER, 8, REFERENCE, target=known)
            elif known.shape is Shape.STRUCT:
                known = CType(Shape.POINTER, 8, target=known)
            elif known is UNKNOWN and (integer := _INTEGER.fullmatch(lowered)):
                known = CType(Shape.INTEGER, max(1, int(integer[1]) // 8), signed=True)
            parameters.append(Parameter(name, known, lowered, plain))
        return tuple(parameters)

    def _variable(self, variable: text.Variable) -> Row:
        if "thread_local" in variable.qualifiers:
            kind = SymbolKind.THREAD_LOCAL
        elif "external" in variable.qualifiers or "extern_weak" in variable.qualifiers:
            is_constant = variable.constant or _CLASS_DATA.match(variable.token)
            kind = SymbolKind.IMPORTED_CONSTANT if is_constant else SymbolKind.IMPORTED_VARIABLE
        else:
            kind = SymbolKind.CONSTANT if variable.constant else SymbolKind.VARIABLE
        c_name, c_type = self.debug.variable(text.debug_node(_STRING.sub("", variable.rest)))
        literal = _LITERAL.match(variable.rest) if variable.constant else None
        symbol = Symbol(
            self._name(variable.token),
            kind,
            size=self._sizes[variable.type],
            references=tuple(map(self._name, filter(_is_the_programs, text.globals_in(variable.rest)))),
            type=c_type,
            c_name=c_name or text.symbol_name(variable.token),
            literal=text.unescape(literal[1]) if literal else _wide_literal(variable),
            weak=not _WEAK_LINKAGES.isdisjoint(variable.qualifiers),
            fingerprint=zlib.crc32(literal[1].encode()) if literal else self._fingerprint(variable.rest),
        )
        return Row(symbol, variable.token, variable.type, address_space=variable.address_space)

    def _untouched(self, definition: text.Definition, taken: set[str]) -> Row:
        """To the runtime it is a library's function, but one that leads on to what it names."""
        header, code = definition.header, "\n".join(definition.body)
        symbol = Symbol(
            self._name(header.token),
            SymbolKind.IMPORTED_FUNCTION,
            references=self._references(code),
            fingerprint=self._fingerprint(code),
        )
        # Some functions compile only where they are inlined, and an address would ask for a copy that is not.
        has_address = header.token in taken or header.token not in self._static
        # The linker may drop a static one together with its group, and then nothing may name it.
        has_address &= header.token not in self._static or " comdat" not in header.suffix
        return Row(symbol, header.token, header.type, has_address=has_address)

    def _imported_functions(self, taken: set[str]) -> Iterable[Row]:
        """Those whose address the module takes: a context can hold a pointer to `free` or `strcmp`."""
        for header in (*self.module.declarations, *(d.header for d in self.module.definitions)):
            if header.token in taken:
                yield Row(Symbol(self._name(header.token), SymbolKind.IMPORTED_FUNCTION), header.token, header.type)


def _is_the_programs(token: str) -> bool:
    return not _COMPILERS_OWN.match(token)


def _passed_types(header: text.Header) -> list[str]:
    types = (header.result, *(argument.type for argument in header.arguments))
    return ["ptr" if text.is_pointer(item) else item for item in types if item != "void"]


def _eightbyte(struct: CType, index: int) -> CType:
    """The part of a struct that the ABI passes in its register number `index`."""
    start = 8 * index
    inside = (m for m in struct.members if start <= m.offset and m.offset + m.type.size <= start + 8)
    return CType(Shape.STRUCT, 8, members=tuple(Member(m.name, m.offset - start, m.type) for m in inside))


def _wide_literal(variable: text.Variable) -> bytes:
    """As UTF-8, which is how the input mostly spells it."""
    found = _WIDE_LITERAL.match(variable.rest) if variable.token.startswith(".str") else None
    codes = [int(item.split()[1]) for item in found[1].split(", ")[:-1]] if found else []
    return "".join(chr(min(code, sys.maxunicode)) for code in codes).encode(errors="replace") + b"\0" * bool(codes)
