"""Sorts the functions of a C++ module into the program's own and the rest.

The rest is *support code*: the standard library's inline functions and templates, and what the compiler writes, such as
implicit members, thunks and static initializers. ASan checks it, but it has no edges and is not carved.

A C++ function has one owner. An inline function or a template is compiled in many files, and the linker keeps any one
copy. So before the passes run, one file is chosen to define it, and the others only declare it. The standard library's
inline code stays in each file, where it can be inlined, and gets ASan's checks alone.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from passes import text
from passes.debuginfo import DebugInfo
from passes.standard import STANDARD_NAME, is_standard_header

# Static initializers, and the destructor for `delete`, which only calls the one with the body.
_GENERATED = re.compile(r'"?(__cxx_global_|_GLOBAL__|__tls_init|_ZT[hvcWH]|_Z.*D0Ev"?$)')
# The forms of `operator new` and `operator delete` that a program may replace.
ALLOCATOR = re.compile(r"_Z(n[wa]m|d[la]Pvm?)(St11align_val_t)?(RKSt9nothrow_t)?")
_SHARED_LINKAGES = frozenset(("linkonce_odr", "weak_odr", "available_externally"))
_LINKAGE = re.compile(r"^define (?:(?:linkonce_odr|weak_odr|weak|available_externally) )?")
#   %call = invoke noundef i32 %5(ptr noundef %this)
_INDIRECT_CALL = re.compile(r" (?:call|invoke) .* %[-\w$.]+\(")


def is_cxx(module: text.ModuleText) -> bool:
    return any(node.startswith("distinct !DICompileUnit(language: DW_LANG_C_plus") for node in module.metadata.values())


def is_mangled(token: str) -> bool:
    return token.startswith(("_Z", '"_Z'))


def is_coroutine(definition: text.Definition) -> bool:
    return any("@llvm.coro.id(" in line for line in definition.body)


def _is_support(header: text.Header, debug: DebugInfo) -> bool:
    node = text.debug_node(header.suffix)
    if node is None or _GENERATED.match(header.token) or debug.is_generated(node):
        return True
    return is_standard_header(debug.file(node))


def shared_functions(ir: str) -> dict[str, int]:
    """The program's own functions that other modules may define too, each with this module's claim to it.

    The claim is 0 for a mere copy, 1 for an inline function or template, and 2 for a definition that is asked for.
    """
    module = text.parse(ir)
    debug = DebugInfo(module.metadata)
    claims = {}
    for header in (d.header for d in module.definitions if is_mangled(d.header.token)):
        words = header.prefix.split()
        if "internal" not in words and not _is_support(header, debug):
            claims[header.token] = 0 if "available_externally" in words else 1 if "linkonce_odr" in words else 2
    return claims


def kept_elsewhere(claims: list[dict[str, int]]) -> list[frozenset[str]]:
    """For each module, the functions that it leaves to another. So one function has one set of edges."""
    keepers: dict[str, int] = {}
    for number, module in enumerate(claims):
        for token, claim in module.items():
            if claim > (claims[keepers[token]][token] if token in keepers else 0):
                keepers[token] = number
    return [frozenset(t for t in module if keepers.get(t, number) != number) for number, module in enumerate(claims)]


def replaced_allocators(module: text.ModuleText) -> list[str]:
    return [d.header.token for d in module.definitions if ALLOCATOR.fullmatch(d.header.token)]


def without_definitions(module: text.ModuleText, elsewhere: Collection[str]) -> text.ModuleText:
    """Only declares what is `elsewhere`, and a replaced allocator, whose blocks neither ASan nor a reset would know."""
    aliased = {alias.target for alias in module.aliases}
    tokens = {
        header.token
        for header in (definition.header for definition in module.definitions)
        if header.token in elsewhere and _SHARED_LINKAGES.intersection(header.prefix.split())
    }
    tokens = tokens.union(replaced_allocators(module)) - aliased
    dropped = [definition for definition in module.definitions if definition.header.token in tokens]
    return replace(
        module,
        other_lines=(*module.other_lines, *map(_declaration, dropped)),
        declarations=(*module.declarations, *(definition.header for definition in dropped)),
        definitions=tuple(d for d in module.definitions if d.header.token not in tokens),
    )


def _declaration(definition: text.Definition) -> str:
    line = _LINKAGE.sub("declare ", definition.line.removesuffix(definition.header.suffix))
    return line.replace("declare dso_local ", "declare ")


class SupportCode:
    """The support code of one module. A C module has none."""

    def __init__(self, module: text.ModuleText, debug: DebugInfo, in_cxx: bool) -> None:
        self.definitions = {
            d.header.token: d
            for d in (module.definitions if in_cxx else ())
            if _is_support(d.header, debug)
            or ("available_externally" in d.header.prefix and is_mangled(d.header.token))
        }
        # The messages of its exceptions would only clutter a dictionary.
        self._named = {
            token: [name for name in text.globals_in("\n".join(definition.body)) if not name.startswith(".str")]
            for token, definition in self.definitions.items()
        }

    def seen_through(self, tokens: Iterable[str]) -> list[str]:
        """With what each function of the support code leads to in its place."""
        order = list(tokens)
        seen = set(order)
        for token in order:
            fresh = [name for name in self._named.get(token, ()) if name not in seen]
            seen.update(fresh)
            order += fresh
        return [token for token in order if token not in self._named]

    def calling_back(self, functions: Collection[str]) -> set[str]:
        """Those that may call the program, as `std::sort` does. `functions` are all that the module names."""
        callers: dict[str, list[str]] = {}
        for token, names in self._named.items():
            for name in names:
                callers.setdefault(name, []).append(token)
        own = (name for name in callers if name in functions and name not in self._named and is_mangled(name))
        order = [name for name in own if not STANDARD_NAME.match(name) and not ALLOCATOR.fullmatch(name)]
        order += (token for token, d in self.definitions.items() if any(map(_INDIRECT_CALL.search, d.body)))
        seen = set(order)
        for token in order:
            fresh = [caller for caller in callers.get(token, ()) if caller not in seen]
            seen.update(fresh)
            order += fresh
        return seen & self._named.keys()
