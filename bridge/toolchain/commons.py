"""ASan leaves common variables alone, since the linker merges them. So one module of a variant defines each."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bridge.processes import ToolFailed, run_tool
from bridge.toolchain.binding import IDENTIFIER, SUFFIX
from bridge.toolchain.cache import Cache, in_parallel
from bridge.toolchain.cc.arguments import stored_language
from bridge.toolchain.clang import find_clang
from bridge.toolchain.elf import SHN_COMMON, Elf, Symbol

Text = tuple[bytes, Sequence[str]]  # a preprocessed source, and its flags

_ATTRIBUTE = re.compile(rb"__attribute__ ?\(\( ?_*common_* ?\)\)")


def has_commons(source: bytes, flags: Sequence[str]) -> bool:
    last = [flag for flag in flags if flag in ("-fcommon", "-fno-common")][-1:]
    return last == ["-fcommon"] or (b"common" in source and bool(_ATTRIBUTE.search(source)))


def with_definitions(texts: Sequence[Text], defined: set[str], cache: Path | None) -> list[bytes]:
    """The largest of each name becomes a definition, unless a module has one, or it is `defined` elsewhere."""
    sources = [source for source, _ in texts]
    if not any(has_commons(*text) for text in texts):
        return sources
    with tempfile.TemporaryDirectory() as folder:
        symbols = in_parallel(lambda text: _symbols_of(text, Cache(cache or Path(folder))), texts)
    taken = defined | {symbol.name for own in symbols for symbol in own if symbol.strong}
    commons = [(symbol.size, at, symbol.name) for at, own in enumerate(symbols) for symbol in own if _is_common(symbol)]
    for _, at, name in sorted(commons, key=lambda common: (-common[0], common[1:])):
        word = SUFFIX.sub("", name)
        if name not in taken and IDENTIFIER.fullmatch(word) and re.search(rb"\b%s\b" % word.encode(), sources[at]):
            sources[at] += f"__typeof__({word}) {word} __attribute__((nocommon));\n".encode()
            taken.add(name)
    return sources


def _is_common(symbol: Symbol) -> bool:
    return symbol.section == SHN_COMMON


def _symbols_of(text: Text, cache: Cache) -> list[Symbol]:
    (source, flags), clang = text, find_clang()

    def make(target: Path) -> None:
        command = [clang.path, *flags, "-O0", "-w", "-c", *stored_language(tuple(flags)), "-", "-o", str(target)]
        run_tool(command, "look for common variables", source)

    try:
        return Elf(cache.get([clang.path, *flags, source], "commons.o", make).read_bytes(), "commons.o").symbols()
    except ToolFailed:
        return []  # a variant's compile says why, or has other flags that it needs
