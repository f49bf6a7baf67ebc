"""Tells a library from its tests, by source file, and its public functions from its private ones, by header."""

from __future__ import annotations

import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch
from functools import cache, cached_property
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.model import LibraryOptions
from bridge.toolchain.bundle import Module, Program
from bridge.toolchain.cc import flags
from bridge.toolchain.fuzz_target import ENTRY, parameters_of
from bridge.toolchain.source_lines import MARKER
from passes.tracing.crossings import Side
from passes.tracing.declarations import Function

_FRAMEWORKS = r"g(oogle)?(test|mock)|unity|minicheck|m(in)?unit|a?cutest|greatest|utest|doctest|catch2?|cmocka|tap"
_FRAMEWORKS += r"|(tiny|c|cxx|sea)test|cunit|criterion"
_TEST_FOLDER = re.compile(
    rf"(?i)(unit_?)?test\w*|t|specs?|examples?|fuzz(ers?|ing)?|bench(marks?)?|({_FRAMEWORKS})([\W_].*)?"
)
_TEST_FILE = re.compile(
    rf"(?i:(test|check_).*|(fuzz(er)?|bench(mark)?|mocks?)([_-].*)?|.*[_-](unit)?tests?|({_FRAMEWORKS})([_-].*)?)|.*Tests?"
)
_PRIVATE = re.compile(r"(?i)(^|[\W_])(internal|private|priv|details?)([\W_]|$)")
_SOURCE_SUFFIXES = (".c", ".cc", ".cpp", ".cxx")
# A name before a parenthesis, which may be in parentheses itself.
_CALLED = re.compile(rb"(\w+)\s*\)?\s*\(")
_DEFINITION = re.compile(rb"^[ \t]*#[ \t]*define[ \t]+(\w+)([ \t]+\w+)?[ \t]*\r?$", re.MULTILINE)
_STANDARD_TYPES = {"stdio.h": rb"\bFILE\s*\*", "stdarg.h": rb"\bva_list\b", "stdbool.h": rb"[(,]\s*bool \w"}
_OWN_HEADERS = os.path.dirname(flags.__file__)


class Boundary:
    """With `is_tool` the program is no test. The files beside its `main` are then its own, if it has any elsewhere."""

    def __init__(self, programs: Sequence[Program], wishes: LibraryOptions, is_tool: bool = False) -> None:
        self.wishes, self.is_tool, self.root = wishes, is_tool, "/"
        self.modules = list(dict.fromkeys(m for p in programs for m in p.modules if m.directory != "/"))
        self._includes: dict[str, dict[str, None]] = defaultdict(dict)
        self._real: dict[str, str] = {}  # for each name in a line marker, the file that was being read
        self._system, self.mains = set[str](), set[str]()
        self._names: dict[str, set[bytes]] = defaultdict(set)
        self._throwing: set[str] = set()
        self.users: dict[str, Module] = {}  # for each file, the first module that has read it
        for module in self.modules:
            self._read(module)
        own = [os.path.dirname(file) for file in self.users if file not in self._system]
        self.root = os.path.commonpath(own) if own else "/"
        for flag, patterns in (("--library", wishes.library), ("--public", wishes.public)):
            for pattern in patterns:
                if not any(self._matches(file, [pattern]) for file in self.users):
                    advice = f"Paths count from here or from {self.root}. For example: {flag} 'src/*'"
                    raise BridgeError(f"{flag} {pattern} names no file that the tests were built from", advice)
        beside = {os.path.dirname(file) for file in self.mains}
        is_apart = is_tool and any(os.path.dirname(module.file) not in beside for module in self.modules)
        self._own_folders = beside if is_apart and not wishes.library else set()
        self.lines_before, self._below = cache(self._lines_before), cache(lambda header: self._closure([header]))
        self._sides = {file: self._side(file) for file in self.users}

    def _read(self, module: Module) -> None:
        parts, open_files = MARKER.split(module.source), [module.file]
        self.users.setdefault(module.file, module)
        for name, marks, text in zip(parts[2::4], parts[3::4], parts[4::4], strict=True):
            path = os.path.normpath(os.path.join(module.directory, os.fsdecode(name)))
            if b"1" in marks:
                self._includes[open_files[-1]][path] = None
                open_files.append(path)
                self.users.setdefault(path, module)
                if b"3" in marks or name.startswith(b"<") or path.startswith(("/usr/", _OWN_HEADERS)):
                    self._system.add(path)
            elif b"2" in marks and len(open_files) > 1:
                open_files.pop()
            file = self._real[path] = open_files[-1]
            if file not in self._system or self._matches(file, self.wishes.library):
                if not file.endswith(_SOURCE_SUFFIXES):
                    self._names[file].update(_CALLED.findall(text))
                self._throwing.update([file] * (module.is_cxx and b"throw " in text))
        if any(parameters_of(name, module.source) is not None for name in ("main", ENTRY)):
            self.mains.add(module.file)

    def _matches(self, file: str, patterns: Iterable[str]) -> bool:
        names = (file, os.path.basename(file), os.path.relpath(file, self.root))
        return any(
            fnmatch(name, form)
            for pattern in patterns
            for whole in (pattern.rstrip("/"), os.path.abspath(pattern))
            for form in (whole, f"{whole}/*")
            for name in names
        )

    def _side(self, file: str) -> Side:
        if self._matches(file, (*self.wishes.library, *self.wishes.public)) and file not in self.mains:
            return Side.LIBRARY
        if file in self._system:
            return Side.SYSTEM
        *folders, name = Path(os.path.relpath(file, self.root)).parts
        is_test = (
            file in self.mains or _TEST_FILE.fullmatch(Path(name).stem) or any(map(_TEST_FOLDER.fullmatch, folders))
        )
        is_other = self.wishes.library and file.endswith(_SOURCE_SUFFIXES)
        is_other = is_other or (os.path.dirname(file) in self._own_folders and file not in self._read_elsewhere)
        return Side.TESTS if is_test or is_other else Side.LIBRARY

    @cached_property
    def _read_elsewhere(self) -> set[str]:
        """By the files outside a tool's own folders."""
        others = [module.file for module in self.modules if os.path.dirname(module.file) not in self._own_folders]
        for file in others:
            others += (one for one in self._includes[file] if one not in self._system and one not in others)
        return set(others)

    def side_of(self, path: str) -> Side:
        return self._sides.get(self._real.get(path, path), Side.SYSTEM)

    def sides_in(self, module: Module) -> list[str]:
        """All that the instrumentation of a module depends on."""
        return sorted(f"{file} {self.side_of(file).name}" for file in self._closure([module.file], Side))

    def _closure(self, files: Iterable[str], sides: Iterable[Side] = (Side.LIBRARY,)) -> list[str]:
        found, wanted = list(dict.fromkeys(files)), set(sides)
        known = set(found)
        for file in found:
            new = [one for one in self._includes[file] if one not in known and self.side_of(one) in wanted]
            known.update(new)
            found += new
        return found

    @cached_property
    def sources(self) -> list[str]:
        """The library's files that are compiled, whether by themselves or as a part of a test."""
        files = [module.file for module in self.modules] + [f for f in self._included if f.endswith(_SOURCE_SUFFIXES)]
        own = [file for file in dict.fromkeys(files) if self.side_of(file) is Side.LIBRARY]
        within = {inner for file in own for inner in self._closure([file])[1:]}
        return [file for file in own if file not in within]

    @cached_property
    def _included(self) -> list[str]:
        """The library's files that tests include themselves."""
        tests = (file for file in self.users if self._sides[file] is Side.TESTS)
        return list({one: 0 for file in tests for one in self._includes[file] if self.side_of(one) is Side.LIBRARY})

    @cached_property
    def headers(self) -> list[str]:
        """The public ones that a driver may include."""
        if self.wishes.public:
            return [file for file in self.users if self._matches(file, self.wishes.public)]
        found = [file for file in self._included if not file.endswith(_SOURCE_SUFFIXES)]
        for source in (file for file in self._included if file.endswith(_SOURCE_SUFFIXES)):
            found += (one for one in self._includes[source] if Path(one).stem == Path(source).stem)
        found = [file for file in dict.fromkeys(found) if not _PRIVATE.search(os.path.relpath(file, self.root))]
        installed = list(filter(self.is_installed, found))
        return installed if any(self._names[file] for file in self._closure(installed)) else found

    @cached_property
    def _declaring(self) -> dict[bytes, str]:
        return {name: file for file in reversed(self.public_files) for name in self._names[file]}

    @cached_property
    def public_files(self) -> dict[str, None]:
        return {
            file: None for file in self._closure(self.headers) if file in self.headers or not self._is_private(file)
        }

    def is_installed(self, header: str) -> bool:
        return "include" in Path(os.path.relpath(header, self.root)).parts or self._matches(header, self.wishes.public)

    @cached_property
    def _originals(self) -> set[str]:
        """A build may copy the public headers for its tests, while the library includes them where they are."""
        public = {os.path.basename(file): file for file in self.public_files}
        twins = ((file, public[name]) for file in self.users if (name := os.path.basename(file)) in public)
        return {
            one
            for one, other in twins
            if os.path.isfile(one) and os.path.isfile(other) and filecmp.cmp(one, other, shallow=False)
        }

    def _is_private(self, file: str) -> bool:
        return bool(_PRIVATE.search(os.path.relpath(file, self.root))) or file.endswith(_SOURCE_SUFFIXES)

    def header_of(self, function: Function) -> str | None:
        """The public header that declares it. None if it is private."""
        if not function.is_accessible or _PRIVATE.search(function.scope) or function.short_name.startswith("_"):
            return None
        if self.side_of(function.file) is not Side.LIBRARY:
            return None
        if member := function.declared_in:
            return member if self.shows(member) else None
        name = "operator" if function.short_name.startswith("operator") else function.short_name
        if name == "operator":
            return function.file if self.shows(function.file) else next(iter(self.headers), None)
        return self._declaring.get(name.encode())

    def shows(self, file: str) -> bool:
        """Whether what the file defines is public."""
        return (real := self._real.get(file, file)) in self.public_files or real in self._originals

    def headers_for(self, functions: Iterable[Function]) -> list[str]:
        """The few that declare them all. One that only includes the others is preferred, as its users would."""
        needed, chosen = {self.header_of(function) for function in functions}, list[str]()
        idle = {header for header in self.headers if self._names[header] and header not in needed}
        for header in sorted(self.headers, key=lambda header: (header in idle, -len(self._below(header)))):
            if needed & set(below := self._below(header)):
                chosen.append(header)
                needed -= set(below)
        is_configuration = re.compile(r"(?i).*config\w*\.h").fullmatch
        before = [one for one in self.headers if is_configuration(one) and one not in self._closure(chosen)]
        return [*before, *sorted(chosen, key=self.headers.index)]

    def _lines_before(self, header: str) -> list[str]:
        """The standard headers that it leaves to its users, and the macros that a test defines for it, as for a header
        that holds its own implementation."""
        text = _read(header) if os.path.isfile(header) else b""
        included = {os.path.basename(file) for file in self._closure([header], Side)}
        own = b"".join(_read(file) for file in self._closure([header]) if os.path.isfile(file))
        lacking = [
            n
            for n, used in _STANDARD_TYPES.items()
            if re.search(used, text) and n not in included and n.encode() not in own
        ]
        tests = [file for file in self.users if self._sides[file] is Side.TESTS and header in self._includes[file]]
        found: dict[bytes, bytes] = {}
        for test in filter(os.path.isfile, tests):
            before = re.split(rb"include\s*[<\"][^\n]*" + re.escape(os.fsencode(Path(header).name)), _read(test))[0]
            found |= {name: v for name, v in _DEFINITION.findall(before) if re.search(rb"#\s*if.*\b%s\b" % name, text)}
        macros = (f"#define {os.fsdecode(name + value)}" for name, value in found.items() if not name.startswith(b"_"))
        return [*(f"#include <{name}>" for name in lacking), *macros]

    @property
    def throws(self) -> bool:
        return any(self.side_of(file) is Side.LIBRARY for file in self._throwing)

    def short(self, path: str) -> str:
        return os.path.relpath(path, self.root)


def _read(path: str) -> bytes:
    return Path(path).read_bytes()
