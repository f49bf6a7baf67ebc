"""What it takes to link a plugin into its host: a library of the project's own that the program loads with dlopen.

The variants then have one table of symbols, one set of edges and one image, and runtime/process/plugins.c stands in for
the loader.

Linked into one image, edges, symbols and contexts have one numbering, and a harness stays one file. A plugin's
constructors run at its `dlopen`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.processes import run_tool
from bridge.toolchain.binding import IDENTIFIER, IMPLIED
from bridge.toolchain.cc import records
from bridge.toolchain.elf import SHT_DYNSYM, STB_LOCAL, STT_FUNC, STT_OBJECT, STT_TLS, Elf, open_elf

TABLE, TABLE_FILE = "carve_plugins", "carve-plugins.c"
LOADER_FUNCTIONS = ("dlopen", "dlsym")
SHARED_LIBRARY = re.compile(r".*\.so(\.\d+)*")
# A priority below this is a sanitizer's.
_LEAST_PRIORITY = 100


@dataclass(frozen=True)
class Plugin:
    number: int  # from one
    names: tuple[str, ...]  # by which the program loads it
    exports: tuple[str, ...]
    renamed: Mapping[str, str]

    def renaming(self, source: bytes) -> bytes:
        """The pragma leaves a static of the same name alone."""
        return "".join(f"#pragma redefine_extname {old} {new}\n" for old, new in self.renamed.items()).encode() + source


def is_own_library(path: str) -> bool:
    return bool((elf := open_elf(path)) and records.has_notes(elf))


def names_in(elf: Elf) -> set[str]:
    """All that it defines or uses."""
    return {symbol.name.partition("@")[0] for symbol in (*elf.symbols(), *elf.symbols(SHT_DYNSYM))}


def plugin_of(
    number: int, names: Sequence[str], elf: Elf, defines: Collection[str], taken: Collection[str] | None
) -> Plugin:
    """`defines` are further names that it has. Those that are `taken` are changed, and with None all."""
    dynamic, kinds = elf.symbols(SHT_DYNSYM), (STT_FUNC, STT_OBJECT, STT_TLS)
    own = {*defines, *(symbol.name for symbol in (*dynamic, *elf.symbols()) if symbol.defined and symbol.kind in kinds)}
    own -= {symbol.name for symbol in dynamic if not symbol.defined}
    own = {name for name in own if IDENTIFIER.fullmatch(name) and not IMPLIED.fullmatch(name)}
    exports = {s.name for s in dynamic if s.name in own and s.binding != STB_LOCAL and s.kind != STT_TLS}
    # The pragma has no effect on a mangled name.
    clashing = (name for name in sorted(own) if (taken is None or name in taken) and not name.startswith("_Z"))
    renamed = {name: f"{name}__plugin{number}" for name in clashing}
    return Plugin(number, tuple(names), tuple(sorted(exports)), renamed)


def table_source(plugins: Sequence[Plugin]) -> bytes:
    """A module of its own, so that contexts hold the handles and know which plugins are loaded."""
    lines = [f'# 1 "{TABLE_FILE}"', "struct carve_export { const char *name; const void *address; };"]
    rows: list[str] = []
    for plugin in plugins:
        n = plugin.number
        for at, name in enumerate(plugin.exports):
            lines.append(f'extern const char carve_export_{n}_{at}[] __asm__("{plugin.renamed.get(name, name)}");')
        exports = "".join(f'{{"{name}", carve_export_{n}_{at}}}, ' for at, name in enumerate(plugin.exports))
        lines.append(f"static const struct carve_export carve_exports_{n}[] = {{{exports}{{0}}}};")
        lines.append(f"static char carve_is_loaded_{n};")
        bounds = [f"__{end}_{_section(kind, n)}" for kind in ("init", "fini") for end in ("start", "stop")]
        lines += (f"extern const char {bound}[] __attribute__((weak));" for bound in bounds)
        rest = ", ".join([f"carve_exports_{n}", f"&carve_is_loaded_{n}", *bounds])
        rows += (f'{{"{"".join(_escaped(name))}", {rest}}},' for name in plugin.names)
    return "\n".join([*lines, f"const void *const {TABLE}[][7] = {{", *rows, "{0}};", ""]).encode()


def _escaped(name: str) -> Iterator[str]:
    return (f"\\{byte:03o}" for byte in os.fsencode(name))


def _section(kind: str, number: int) -> str:
    return f"carve_plugin_{kind}_{number}"


def with_deferred_constructors(path: Path, number: int, copy: Path) -> Path:
    """An object of the plugin with that number, or with zero of the host. A plugin's run when it is loaded."""
    elf = open_elf(str(path)) if number else None
    found = (re.fullmatch(r"\.(init|fini)_array(?:\.(\d+))?", name) for name in (elf.section_names() if elf else ()))
    edits = [
        f"--rename-section={match[0]}={_section(match[1], number)}"
        for match in found
        if match and int(match[2] or _LEAST_PRIORITY) >= _LEAST_PRIORITY
    ]
    if not edits:
        return path
    run_tool(["objcopy", *dict.fromkeys(edits), path, copy], "set a plugin's constructors aside")
    return copy
