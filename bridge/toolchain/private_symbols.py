"""What the runtime uses of compiler-rt beyond its interface, from runtime/base/private_symbols.h."""

import re
from collections.abc import Iterator
from pathlib import Path

from bridge.resources import RUNTIME
from bridge.toolchain.clang import Clang

_TABLE = (RUNTIME / "base/private_symbols.h").read_text()
_SYMBOL = re.compile(r'#define (\w+) "(.*)"\n')
# /* asan: each bad free ends the harness */ and the lines below it
_NEED = re.compile(r"/\* (\w+): (.*) \*/\n((?:#define .*\n)+)")


def symbols_used_in(code: str) -> list[str]:
    return [symbol for macro, symbol in _SYMBOL.findall(_TABLE) if re.search(rf"\b{macro}\b", code)]


def missing_symbols(clang: Clang) -> Iterator[str]:
    """A sentence for each that this clang's libraries lack."""
    contents: dict[str, bytes] = {}
    for library, loss, lines in _NEED.findall(_TABLE):
        symbols = [symbol for _, symbol in _SYMBOL.findall(lines)]
        if path := clang.runtime_library(library):
            contents[library] = contents.get(library) or Path(path).read_bytes()
            if not any(f"{symbol}\0".encode() in contents[library] for symbol in symbols):
                yield f"clang {clang.major} lacks {symbols[-1]}, so {loss}. Please report it, and use an older clang"
