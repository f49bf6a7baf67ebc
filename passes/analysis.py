"""Reads a module: its symbols, what each refers to, and what stands in the way of carving a function."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import llvmlite.binding as llvm

from passes import text
from passes.debuginfo import DebugInfo
from passes.edges import count_edges
from passes.emitter import CELL_BYTES, MAX_ARGUMENTS, Emitter, Variant
from passes.facts import UNKNOWN, CType, Function, Member, Parameter, Shape, Symbol, SymbolKind
from passes.lookups import has_lookups, tables_of
from passes.table import Row
from passes.variadic import unnamed_types

#   %cmp = icmp eq i32 %0, 59          or, in a switch,       i32 113, label %sw.bb
_COMPARED = re.compile(r"icmp \w+ i\d+ %[^,]+, (-?\d+)|^    i\d+ (-?\d+), label", re.MULTILINE)
_LITERAL = re.compile(r' c"([^"]*)"')
_STRING = re.compile(r'c"[^"]*"|asm [a-z ]*"[^"]*"')
# @other = weak alias i32 (), ptr @function
_ALIAS = re.compile(f"@({text.NAME}) = (?:[a-z_]+ )*alias .*@({text.NAME})")
_UNNAMED = {"i64": CType(Shape.INTEGER, 4, "int", signed=True), "double": CType(Shape.FLOAT, 8, "double", signed=True)}
_CLANG_HEADER = re.compile(r"/clang/[\d.]+/include/")
_INTEGER = re.compile(r"i(\d+)")
_LOCAL_LINKAGES = (llvm.Linkage.internal, llvm.Linkage.private)


class UnreadableModule(Exception):
    """llvmlite refuses the IR."""


@contextmanager
def verified(ir: str, module: text.ModuleText) -> Iterator[llvm.ModuleRef]:
    """It is closed before its context: left to the garbage collector, they could go in the other order, and crash."""
    # Clang 14 spells `asm goto` in a way on which newer LLVMs abort, so functions with one lose their bodies.
    for definition in module.definitions if module.typed_pointers and " callbr " in ir else ():
        body = "\n".join(definition.body)
        if " callbr " in body:
            ir = ir.replace(body, "  unreachable")
    with llvm.create_context() as context, ExitStack() as opened:
        try:
            parsed = opened.enter_context(llvm.parse_assembly(ir, context))
            parsed.verify()
        except RuntimeError as error:
            raise UnreadableModule(str(error)[:500]) from error
        yield parsed


class Analysis:
    """`rows` lists the symbols in the order of the table. `instrumented` maps a function's token to its row."""

    def __init__(self, ir: str, label: str) -> None:
        self.module = text.parse(ir)
        self.debug = DebugInfo(self.module.metadata)
        self.tables = tables_of(self.module)
        self._label = label
        self._silent = Emitter(self.module, Variant.EXPORT)
        with verified(ir, self.module) as parsed:
            self._read(parsed)

    def _read(self, parsed: llvm.ModuleRef) -> None:
        self._layout = llvm.create_target_data(parsed.data_layout)
        self._values = {value.name.lstrip("\x01"): value for value in (*parsed.functions, *parsed.global_variables)}
        headers = [definition.header for definition in self.module.definitions]
        self._intrinsics = {header.token for header in headers if self._is_intrinsic(header)}
        own = [definition for definition in self.module.definitions if self._is_own(definition.header)]
        self._static = {name for name, value in self._values.items() if value.linkage in _LOCAL_LINKAGES}
        self._static |= {text.symbol_name(d.header.token) for d in own if "available_externally" in d.header.prefix}
        self.rows: list[Row] = []
        self.instrumented: dict[str, int] = {}
        self.edges = 0
        for definition in own:
            self.instrumented[definition.header.token] = len(self.rows)
            self.rows.append(self._function(definition))
        self.rows += (self._variable(v) for v in self.module.variables if _is_the_programs(v.token))
        self.rows += self._imported_functions()
        aliases = (_ALIAS.match(line) for line in self.module.other_lines if " alias " in line[:500])
        self.aliases = {self._name(found[1]): self._name(found[2]) for found in aliases if found}

    def _is_intrinsic(self, header: text.Header) -> bool:
        """Those of clang's own headers, such as `_mm_add_epi8`, are instructions in all but name. Most have no file."""
        file = self.debug.file(text.debug_node(header.suffix))
        inlined = "internal" in header.prefix and "alwaysinline" in self.module.attributes_of(header)
        return inlined and (file == "." or bool(_CLANG_HEADER.search(file)))

    def _is_own(self, header: text.Header) -> bool:
        """An `inline` function of the program counts as a static one. The C library's are imports."""
        if "naked" in self.module.attributes_of(header) or header.token in self._intrinsics:
            return False
        file = self.debug.file(text.debug_node(header.suffix))
        return "available_externally" not in header.prefix or not (file == "." or file.startswith("/usr/include/"))

    def _name(self, token: str) -> str:
        name = text.symbol_name(token)
        return f"{name}@{self._label}" if name in self._static else name

    def _references(self, code: str) -> tuple[str, ...]:
        tokens = dict.fromkeys(text.GLOBAL_NAME.findall(_STRING.sub("", code)))
        return tuple(self._name(token) for token in tokens if _is_the_programs(token) and token not in self._intrinsics)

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
            obstacle=self._obstacle(header, len(unnamed)),
        )
        symbol = Symbol(
            self._name(header.token),
            SymbolKind.FUNCTION,
            size=len(edge_lines),
            references=self._references(code),
            c_name=self.debug.name(node) or text.symbol_name(header.token),
            function=function,
        )
        row = Row(symbol, header.token, header.type, None if function.obstacle else header, self.edges, unnamed)
        self.edges += len(edge_lines)
        return row

    def _obstacle(self, header: text.Header, unnamed: int) -> str:
        function = self._values[text.symbol_name(header.token)]
        if len(header.arguments) + unnamed > MAX_ARGUMENTS:
            return f"it takes more than {MAX_ARGUMENTS} arguments"
        types = [t for t in function.global_value_type.elements if t.type_kind is not llvm.TypeKind.void]
        if any(self._layout.get_abi_size(item) > CELL_BYTES for item in types):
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
            elif known.shape is Shape.STRUCT:
                known = CType(Shape.POINTER, 8, target=known)
            elif known is UNKNOWN and (integer := _INTEGER.fullmatch(lowered)):
                known = CType(Shape.INTEGER, max(1, int(integer[1]) // 8), signed=True)
            parameters.append(Parameter(name, known, lowered, plain))
        return tuple(parameters)

    def _variable(self, variable: text.Variable) -> Row:
        value = self._values[text.symbol_name(variable.token)]
        if "thread_local" in variable.qualifiers:
            kind = SymbolKind.THREAD_LOCAL
        elif value.is_declaration:
            kind = SymbolKind.IMPORTED_CONSTANT if variable.constant else SymbolKind.IMPORTED_VARIABLE
        else:
            kind = SymbolKind.CONSTANT if variable.constant else SymbolKind.VARIABLE
        incomplete = value.is_declaration and f"{variable.type} = type opaque" in self.module.other_lines
        c_name, c_type = self.debug.variable(text.debug_node(_STRING.sub("", variable.rest)))
        literal = _LITERAL.match(variable.rest) if variable.constant else None
        symbol = Symbol(
            self._name(variable.token),
            kind,
            size=0 if incomplete else self._layout.get_abi_size(value.global_value_type),
            references=self._references(variable.rest),
            type=c_type,
            c_name=c_name or text.symbol_name(variable.token),
            literal=text.unescape(literal[1]) if literal else b"",
        )
        return Row(symbol, variable.token, variable.type)

    def _imported_functions(self) -> Iterable[Row]:
        """Those whose address the module takes: a context can hold a pointer to `free` or `strcmp`."""
        code = [v.rest for v in self.module.variables] + ["\n".join(d.body) for d in self.module.definitions]
        taken = set(text.ADDRESS_TAKEN.findall("\n".join(code)))
        for header in (*self.module.declarations, *(d.header for d in self.module.definitions)):
            if header.token in taken and header.token not in self.instrumented:
                yield Row(Symbol(self._name(header.token), SymbolKind.IMPORTED_FUNCTION), header.token, header.type)


def _is_the_programs(token: str) -> bool:
    """Globals without a name hold the sanitizers' descriptions of their checks."""
    return not token.startswith("llvm.") and not token.isdigit()


def _eightbyte(struct: CType, index: int) -> CType:
    """The part of a struct that the ABI passes in its register number `index`."""
    start = 8 * index
    inside = (m for m in struct.members if start <= m.offset and m.offset + m.type.size <= start + 8)
    return CType(Shape.STRUCT, 8, members=tuple(Member(m.name, m.offset - start, m.type) for m in inside))
