"""The code of a module in a form that two revisions can be compared in, function by function and line by line.

Left out is all that an edit elsewhere shifts: line numbers, the names of locals and types, and the numbers of literals.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import cached_property

from passes import text
from passes.debuginfo import DebugInfo
from passes.edges import count_edges, instructions_of
from passes.emitter import Emitter, Variant

# A file and a line.
Place = tuple[str, int]

_NO_CODE = re.compile(r"^ +(?:#dbg_|call void @llvm\.dbg\.).*\n?| +; preds = .*|,? ![\w.]+ !\d+| #\d+", re.MULTILINE)
_NAMED = re.compile(rf'c"[^"]*"|@{text.NAME}|%(?:"[^"]*"|(?:struct|union|class)\.[-\w$.]+)')
# An older clang names the type behind each pointer, so one type would lead to all others.
_TYPED_POINTER = re.compile(rf'(c"[^"]*")|%{text.NAME}(?=\*)')
_LOCAL = re.compile(r'c"[^"]*"|%[-\w$.]+')
_LABEL = re.compile(r"^(?=[-\w$.]+:)", re.MULTILINE)
_FILE, _FUNCTION = "@file", "@function"
# With typed pointers, a literal is passed as: getelementptr inbounds ([4 x i8], [4 x i8]* @.str, i64 0, i64 0)
_DECAYED = re.compile(rf"getelementptr inbounds \([^()@]*({_FILE}|{_FUNCTION}), i\d+ 0, i\d+ 0\)")
# __FILE__, perhaps __func__, and __LINE__, as the arguments of a call.
_OWN_LINE = re.compile(rf"({_FILE},(?: [^,@]*{_FUNCTION},)? i(?:32|64)(?: noundef)?) \d+")
_FUNCTION_NAME = re.compile(r'"?__(?:func|FUNCTION|PRETTY_FUNCTION)__\.')
# These come and go on one line when another gets a `return` or a variable.
_BOOKKEEPING = re.compile(r"%cleanup\.dest|@llvm\.lifetime\.end|^unreachable")
_RETURN = re.compile(r"store (.*), \S+ %retval\b.*")
_TARGET = re.compile(f"label %({text.NAME})")
_NUMBER_OF_LOCAL = re.compile(r"(%[-A-Za-z_$.]*)[\w.]*")
# A jump out of a scope first goes through its destructors, which then switch on the number of the jump.
_LEAVES_SCOPE = re.compile(r"store i32 (\d+), \S+ %cleanup\.dest\.slot")
_CASE = re.compile(rf"i32 (\d+), label %({text.NAME})")


class Outline:
    """Functions and variables go by the linker's names."""

    def __init__(self, ir: str) -> None:
        self._module = module = text.parse(ir)
        self._debug = DebugInfo(module.metadata)
        self.functions = {text.symbol_name(one.header.token): one for one in module.definitions}
        defined = [one for one in module.variables if not {"external", "extern_weak"} & set(one.qualifiers)]
        self._literals = {v.token: v for v in defined if "private" in v.qualifiers or v.token.startswith(".")}
        named = (one for one in defined if one.token not in self._literals and not one.token.startswith("llvm."))
        self._variables = {text.symbol_name(one.token): one for one in named}
        self._spellings: dict[str, str] = {}

    @property
    def names(self) -> list[str]:
        return [*self.functions, *self._variables]

    def has(self, name: str) -> bool:
        return name in self.functions or name in self._variables

    def is_same(self, name: str, before: Outline) -> bool:
        ours, theirs = self._code(name), before._code(name)
        return ours == theirs or _renumbered(ours) == _renumbered(theirs)

    def differing_lines(self, name: str, before: Outline | None) -> list[Place]:
        """Of a function that differs. Removed code counts for the line after it. If no line alone differs, all do."""
        lines = self._lines(name)
        places, found = list(lines), list[Place]()
        if before and name in before.functions:
            matcher = SequenceMatcher(None, list(before._lines(name).values()), list(lines.values()), autojunk=False)
            for step, _, _, first, end in matcher.get_opcodes():
                found += (places[first : max(end, first + 1)] or places[-1:]) if step != "equal" else ()
        return found or places

    def lines_naming(self, function: str, name: str) -> list[Place]:
        body = instructions_of(self.functions[function].body)
        naming = (line for line in body if name in self._names_in(line))
        return list(filter(None, (self._debug.place(text.debug_node(line)) for line in naming)))

    def users_of(self, name: str) -> list[str]:
        return self._users.get(name, [])

    def edges_of(self, function: str) -> dict[Place, set[int]]:
        """For each line, the function's own edges after which it runs, unless a call before it does not return."""
        body = self.functions[function].body
        counted, blocks = count_edges(body, 0, Emitter(self._module, Variant.EXPORT)), _blocks(body)
        edges = defaultdict[Place, set[int]](set)
        for edge, start in ((0, next(iter(blocks))), *counted.targets.items()):
            for block in _run_on_from(start, blocks, counted.branching):
                for place in filter(None, (self._debug.place(text.debug_node(line)) for line in blocks[block])):
                    edges[place].add(edge)
        return dict(edges)

    @cached_property
    def _users(self) -> dict[str, list[str]]:
        users = defaultdict(list)
        codes = {name: "\n".join(one.body) for name, one in self.functions.items()}
        for user, code in (codes | {name: one.rest for name, one in self._variables.items()}).items():
            for name in self._names_in(code):
                users[name].append(user)
        return users

    def _names_in(self, code: str) -> Iterator[str]:
        for token in text.globals_in(code):
            is_literal = token in self._literals
            yield from map(text.symbol_name, text.globals_in(self._literals[token].rest) if is_literal else [token])

    def _code(self, name: str) -> str:
        if name in self._variables:
            return self._plain(self._variables[name].type + self._variables[name].rest)
        header, body = self.functions[name].header, self.functions[name].body
        return self._plain("\n".join([header.type, *(argument.name for argument in header.arguments), *body]))

    def _lines(self, function: str) -> dict[Place, str]:
        steps = defaultdict[Place, list[str]](list)
        for line in instructions_of(self.functions[function].body):
            place = self._debug.place(text.debug_node(line))
            if place and (plain := self._plain(line).strip()) and not _BOOKKEEPING.search(plain):
                steps[place].append(_NUMBER_OF_LOCAL.sub(r"\1", _RETURN.sub(r"ret \1", plain)))

        def without_jumps(own: list[str]) -> list[str]:
            """Where a line goes on depends on the others, unless it is a `break` or the like."""
            return [_TARGET.sub("", step) for step in own if not step.startswith("br label")] or own

        return {place: "\n".join(without_jumps(steps[place])) for place in sorted(steps)}

    def _plain(self, code: str) -> str:
        code = _TYPED_POINTER.sub(r"\1", code) if self._module.typed_pointers else code
        spelt = _NAMED.sub(lambda found: self._spelling(found[0]), _NO_CODE.sub("", code))
        return _OWN_LINE.sub(r"\1", _DECAYED.sub(r"\1", spelt)) if _FILE in spelt else spelt

    def _spelling(self, word: str) -> str:
        """A type or a literal is spelt by what it holds."""
        if word not in self._spellings:
            self._spellings[word] = word  # it may hold itself
            literal = self._literals.get(word[1:]) if word[0] == "@" else None
            if word in self._module.types:
                self._spellings[word] = _digest(self._plain(self._module.types[word]))
            elif literal and literal.token.isdigit():  # the place of one of UBSan's checks
                self._spellings[word] = "@"
            elif literal and _FUNCTION_NAME.match(literal.token):
                self._spellings[word] = _FUNCTION
            elif literal:
                string = re.match(r' c"(?:[^"]*/)?([^"/]*)\\00"', literal.rest)
                is_file = string and os.fsdecode(text.unescape(string[1])) in self._debug.file_names
                self._spellings[word] = _FILE if is_file else _digest(self._plain(literal.type + literal.rest))
        return self._spellings[word]


def _digest(code: str) -> str:
    return hashlib.sha1(code.encode()).hexdigest()


def _renumbered(code: str) -> str:
    numbers: dict[str, str] = {}
    return _LOCAL.sub(
        lambda found: found[0] if found[0][0] == "c" else numbers.setdefault(found[0], f"%{len(numbers)}"),
        _LABEL.sub("%", code),
    )


def _blocks(body: tuple[str, ...]) -> dict[str, list[str]]:
    blocks, label = defaultdict(list), ""
    for line in instructions_of(body):
        if line[:1] not in (" ", "") and (found := text.LABEL.match(line)):
            label = found[1]
        elif line:
            blocks[label].append(line)
    return blocks


def _run_on_from(start: str, blocks: dict[str, list[str]], branching: frozenset[str]) -> set[str]:
    """The blocks that follow with no further edge, and with no exception."""
    states = [(start, "")]
    for block, jump in states:
        jump = next((found[1] for line in reversed(blocks[block]) if (found := _LEAVES_SCOPE.search(line))), jump)
        last = blocks[block][-1]
        targets = [] if block in branching else _TARGET.findall(last.partition(" unwind label ")[0])
        if targets and "%cleanup.dest" in last and jump:
            targets = [dict(_CASE.findall(last)).get(jump, targets[0])]
        states += [(target, jump) for target in dict.fromkeys(targets) if (target, jump) not in states]
    return {block for block, _ in states}
