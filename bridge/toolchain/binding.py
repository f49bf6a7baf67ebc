"""A variant is one executable, but each call in it must reach the function that it reaches in the user's own link.

So a name that a library or an object keeps to itself, and that another has too, is changed in its sources.
"""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from bridge.toolchain.cc.records import ModuleRecord
from bridge.toolchain.elf import SHT_DYNSYM, STB_LOCAL, STT_FUNC, STT_OBJECT, STT_TLS, Elf
from passes.standard import STANDARD_NAME

# What a name gets that the host, a plugin or a library has too.
SUFFIX = re.compile(r"__(plugin\d+|own[0-9a-f]{4})$")
IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
# The linker and the start files define these in every library.
IMPLIED = re.compile(
    r"_(init|fini|end|edata|DYNAMIC|GLOBAL_OFFSET_TABLE_)|__(bss_start|dso_handle|TMC_END__|stat|l?fstat)"
)
_PRAGMAS = re.compile(rb"(?:#pragma (?:redefine_extname|weak) .*\n)*")
_MANGLED = re.compile(r"#pragma redefine_extname (_Z\w+) (\w+)")


@dataclass(frozen=True, eq=False)
class Linked:
    """The program, or one of its own shared libraries."""

    elf: Elf
    modules: Sequence[ModuleRecord]
    defines: Mapping[str, int]  # with their sizes, as far as those are known
    exports: frozenset[str]
    imports: frozenset[str]
    calls_its_own: frozenset[str]  # of the exports, even if another file has them first


def linked_of(elf: Elf, modules: Sequence[ModuleRecord], defines: Iterable[str]) -> Linked:
    """`defines` are the modules' global names. If they are not known, static ones count too, to no effect."""
    kinds, dynamic = (STT_FUNC, STT_OBJECT, STT_TLS), [s for s in elf.symbols(SHT_DYNSYM) if s.binding != STB_LOCAL]
    sizes = {symbol.name: symbol.size for symbol in elf.symbols() if symbol.defined and symbol.kind in kinds}
    names = dict.fromkeys(defines, 0)
    names = names | sizes if not all(module.defines for module in modules) else {n: sizes.get(n, 0) for n in names}
    imports = frozenset(symbol.name for symbol in dynamic if not symbol.defined)
    own = {
        n: size
        for n, size in names.items()
        if n not in imports and IDENTIFIER.fullmatch(n) and not IMPLIED.fullmatch(n)
    }
    exports = frozenset(symbol.name for symbol in dynamic if symbol.defined)
    protected = frozenset(symbol.name for symbol in dynamic if symbol.defined and symbol.protected)
    return Linked(elf, modules, own, exports, imports, exports if elf.is_symbolic else protected)


def clashing_names(files: Sequence[Linked]) -> dict[Linked, set[str]]:
    """The files are in the loader's order. Of several that hide a name, the first keeps it."""
    clashing: dict[Linked, set[str]] = {one: set() for one in files}
    for at, one in enumerate(files):
        for other in (other for other in files if other is not one):
            is_earlier = files.index(other) < at
            taken = other.exports | other.imports | (other.defines.keys() if is_earlier else set())
            hidden = (one.defines.keys() - one.exports) & taken
            bound = one.calls_its_own & one.defines.keys() & (other.exports if is_earlier else set())
            clashing[one].update(name for name in hidden | bound if name != "main" and _differ(name, one, other))
    return clashing


def _differ(name: str, one: Linked, other: Linked) -> bool:
    """Each has its copy of an inline function, and those are as long as each other."""
    if not name.startswith("_Z"):
        return True
    return not STANDARD_NAME.match(name) and one.defines[name] != other.defines.get(name, one.defines[name])


def suffix_for(owner: str) -> str:
    return f"__own{zlib.crc32(os.fsencode(owner)) % (1 << 16):04x}"


def renaming(source: bytes, names: Collection[str], suffix: str) -> bytes:
    """The pragma leaves a static of the same name alone."""
    used = (name for name in sorted(names) if name.startswith("_Z") or name.encode() in source)
    return "".join(f"#pragma redefine_extname {name} {name}{suffix}\n" for name in used).encode() + source


def weakening(source: bytes, names: Collection[str]) -> bytes:
    return "".join(f"#pragma weak {name}\n" for name in sorted(names)).encode() + source


def pragmas_of(source: bytes) -> bytes:
    """Those that were put in front of it."""
    found = _PRAGMAS.match(source)
    return found[0] if found else b""


def mangled_renamings(source: bytes) -> dict[str, str]:
    """Clang ignores the pragma for these, so they are changed in what it makes."""
    return dict(_MANGLED.findall(pragmas_of(source).decode()))


def with_renamings(ir: str, source: bytes) -> str:
    if not (renamed := mangled_renamings(source)):
        return ir
    return re.sub(r"(?<=[@$])_Z\w+", lambda found: renamed.get(found[0], found[0]), ir)
