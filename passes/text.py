"""Just enough of the syntax of clang's textual IR to find functions, globals and types in it.

llvmlite cannot take its place: its LLVM refuses many constant expressions of older clangs, and older clangs refuse what
it prints.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

NAME = r'(?:"[^"]*"|[-\w$.]+)'
GLOBAL_NAME = re.compile(f"@({NAME})")
# A global that is named but not called: `ptr @compare,`
ADDRESS_TAKEN = re.compile(f"@({NAME})(?![-\\w$.(])")
ATTRIBUTE_GROUP = re.compile(r"#\d+")
# if.then:                ; preds = %entry
LABEL = re.compile(f"({NAME}):")
# @f.n = internal global i32 0, align 4, !dbg !48
_VARIABLE = re.compile(f"@({NAME}) = ((?:[a-z_]+(?:\\([^)]*\\))? )*?)(global|constant) (.*)")
# @other = weak alias i32 (), ptr @function          @chosen = ifunc i32 (), ptr @resolver
_ALIAS = re.compile(f"@({NAME}) = ((?:[a-z_]+(?:\\([^)]*\\))? )*?)(alias|ifunc) (.*)")
# %struct.node = type { ptr, i32 }
_NAMED_TYPE = re.compile(f"(%{NAME}) = type (.*)")
_DEFINED = re.compile(f"^define [^@]*@({NAME})", re.MULTILINE)
_GLOBAL_OR_STRING = re.compile(f'@({NAME})|"[^"]*"')
_PUNCTUATION = re.compile(r'"[^"]*"|[][(){}<>,]')
_NESTING = dict.fromkeys("([{<", 1) | dict.fromkeys(")]}>", -1)
_RESULT_TYPE = re.compile(r"(?<= )(?:void|ptr|token|i\d+|half|bfloat|float|double|x86_fp80|fp128)\b|(?<= )[%{\[<]")
_ATTRIBUTE_ARGUMENTS = re.compile(r"\b(?:range|nofpclass|dereferenceable\w*)\([^)]*\)")
_WORD = re.compile(f"%?{NAME}")
_DEBUG = re.compile(r"!dbg !(\d+)")
_ESCAPE = re.compile(rb"\\(\\|[0-9A-Fa-f]{2})")


@dataclass(frozen=True)
class Argument:
    type: str
    attributes: str
    name: str  # with its `%`


@dataclass(frozen=True)
class Header:
    """A `define` or `declare` line."""

    token: str  # the name as it is spelled after `@`
    prefix: str  # linkage, calling convention and the attributes of the result
    result: str
    arguments: tuple[Argument, ...]
    variadic: bool
    suffix: str

    @property
    def type(self) -> str:
        return f"{self.result} ({', '.join([a.type for a in self.arguments] + ['...'] * self.variadic)})"


@dataclass(frozen=True)
class Definition:
    header: Header
    line: str
    body: tuple[str, ...]


@dataclass(frozen=True)
class Variable:
    token: str
    qualifiers: tuple[str, ...]
    constant: bool
    type: str
    rest: str  # the initializer and what follows it
    address_space: str  # such as ` addrspace(256)`, or nothing


@dataclass(frozen=True)
class Alias:
    token: str
    qualifiers: tuple[str, ...]
    target: str  # the token of what it names, or of its resolver
    is_ifunc: bool


@dataclass(frozen=True)
class ModuleText:
    other_lines: tuple[str, ...]  # all but the definitions
    variables: tuple[Variable, ...]
    declarations: tuple[Header, ...]
    definitions: tuple[Definition, ...]
    aliases: tuple[Alias, ...]
    types: dict[str, str]
    metadata: dict[int, str]
    attributes: dict[str, str]
    data_layout: str
    typed_pointers: bool

    def attributes_of(self, header: Header) -> list[str]:
        group = ATTRIBUTE_GROUP.search(header.suffix)
        return self.attributes[group[0]].split() if group else []


def parse(ir: str) -> ModuleText:
    other: list[str] = []
    variables, declarations, definitions, aliases = [], [], [], []
    types, metadata, attributes = {}, {}, {}
    data_layout = ""
    lines = iter(ir.split("\n"))
    for line in lines:
        if line.startswith("define "):
            definitions.append(Definition(parse_header(line), line, tuple(iter(lines.__next__, "}"))))
            continue
        other.append(line)
        if line[:1] == "!" and line[1].isdigit():
            number, _, node = line.partition(" = ")
            metadata[int(number[1:])] = node
        elif line.startswith("declare "):
            declarations.append(parse_header(line))
        elif line.startswith("attributes "):
            attributes[line.split()[1]] = line
        elif found := _VARIABLE.match(line):
            end = type_end(found[4], 0)
            constant, space = found[3] == "constant", re.search(r"addrspace\(\d+\)", found[2])
            ir_type, rest = found[4][:end], found[4][end:]
            variables.append(
                Variable(found[1], _qualifiers(found[2]), constant, ir_type, rest, f" {space[0]}" if space else "")
            )
        elif found := _ALIAS.match(line):
            aliases.append(Alias(found[1], _qualifiers(found[2]), globals_in(found[4])[0], found[3] == "ifunc"))
        elif found := _NAMED_TYPE.match(line):
            types[found[1]] = found[2]
        elif line.startswith("target datalayout "):
            data_layout = line.split('"')[1]
    version = re.search(r"clang version (\d+)", ir)
    return ModuleText(
        other_lines=tuple(other),
        variables=tuple(variables),
        declarations=tuple(declarations),
        definitions=tuple(definitions),
        aliases=tuple(aliases),
        types=types,
        metadata=metadata,
        attributes=attributes,
        data_layout=data_layout,
        typed_pointers=int(version[1]) < 15 if version else " ptr " not in ir,
    )


def defined_functions(ir: str) -> list[str]:
    """Their tokens, even in a module that cannot be parsed."""
    return _DEFINED.findall(ir)


def globals_in(code: str) -> list[str]:
    """The tokens of the globals that `code` names outside its strings, each once."""
    return [token for token in dict.fromkeys(_GLOBAL_OR_STRING.findall(code)) if token]


def parse_header(line: str) -> Header:
    name = GLOBAL_NAME.search(line)
    assert name, line
    lead = _ATTRIBUTE_ARGUMENTS.sub("", line[: name.start() - 1])
    result = result_type(lead)
    close = _closing(line, name.end())
    listed = split_operands(line[name.end() + 1 : close - 1])
    arguments = []
    for item in listed:
        if item != "...":
            end = type_end(item, 0)
            named = re.search(f" (%{NAME})$", item[end:])
            attributes = item[end : end + named.start()] if named else item[end:]
            arguments.append(Argument(item[:end], attributes.strip(), named[1] if named else ""))
    prefix = lead.removesuffix(result).partition(" ")[2]
    return Header(name[1], prefix, result, tuple(arguments), "..." in listed, line[close:])


def result_type(lead: str) -> str:
    """Of the words before the name in a call or a header, the type."""
    bare = _ATTRIBUTE_ARGUMENTS.sub("", lead)
    found = _RESULT_TYPE.search(bare)
    assert found, lead
    return bare[found.start() :]


def type_end(text: str, start: int) -> int:
    """Where the type that begins at `start` ends."""
    word = _WORD.match(text, start)
    end = word.end() if word else _closing(text, start)
    while True:
        if text.startswith("*", end):
            end += 1
        elif text.startswith(" (", end):
            end = _closing(text, end + 1)
        elif text.startswith(" addrspace(", end):
            end = text.index(")", end) + 1
        else:
            return end


def is_pointer(ir_type: str) -> bool:
    return ir_type.partition(" ")[0] == "ptr" or ir_type.endswith("*")


def unescape(text: str) -> bytes:
    return _ESCAPE.sub(lambda m: b"\\" if m[1] == b"\\" else bytes([int(m[1], 16)]), text.encode())


def symbol_name(token: str) -> str:
    """The linker's name for what follows an `@`."""
    return unescape(token[1:-1]).decode(errors="replace").lstrip("\x01") if token[0] == '"' else token


def debug_node(line: str) -> int | None:
    found = _DEBUG.search(line)
    return int(found[1]) if found else None


def split_operands(text: str) -> list[str]:
    """Splits at the commas that are not inside a type, a constant expression or a name."""
    items, depth, start = [], 0, 0
    for mark in _PUNCTUATION.finditer(text):
        depth += _NESTING.get(mark[0], 0)
        if depth == 0 and mark[0] == ",":
            items.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*items, text[start:].strip()] if text else []


def _closing(text: str, start: int) -> int:
    depth = 0
    for mark in _PUNCTUATION.finditer(text, start):
        depth += _NESTING.get(mark[0], 0)
        if depth == 0:
            return mark.end()
    raise ValueError(f"unbalanced brackets in {text!r}")


def _qualifiers(words: str) -> tuple[str, ...]:
    return tuple(word.partition("(")[0] for word in words.split())
