"""Stands in for the symbols that a variant lacks. Mostly they are for code that the user's own link has dropped."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from bridge.printable import literal
from bridge.processes import ToolFailed, run_tool
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import Clang

# That of a run which has called one.
MISSING_STATUS = 123
_SAID = "carve-bridge: this build lacks the symbol "
# main.c:(.text+0x1c): undefined reference to `helper'
_UNDEFINED = re.compile(r"undefined reference to [`']([^']+)'")
# The variants count no coverage in these ways, so there is nothing for them to do.
_IDLE = re.compile(r"__gcov_(dump|flush|reset)|__llvm_profile_\w+|_?mcount|moncontrol|_mcleanup")
_STOP = f"""long write(int, const void *, unsigned long);
void _exit(int);
#define STOP(text) (write(2, text, sizeof text - 1), _exit({MISSING_STATUS}))
"""


def missing_in(link: Callable[[], object]) -> list[str]:
    """The symbols that it fails for. It must pass --no-demangle."""
    try:
        link()
    except ToolFailed as failure:
        if names := sorted(set(_UNDEFINED.findall(failure.output))):
            return names
        raise
    return []


def is_idle(name: str) -> bool:
    return bool(_IDLE.fullmatch(name))


def stubs_for(names: Sequence[str], clang: Clang, cache: Cache, idle: re.Pattern[str] | None = None) -> list[Path]:
    """One object, or none. Those that are `idle` in this variant do nothing too."""
    lines = [_STOP]
    for number, name in enumerate(names):
        stop = f"STOP({literal((_SAID + name).encode() + bytes([10]))});"
        stop = "" if is_idle(name) or (idle and idle.fullmatch(name)) else stop
        lines.append(f"__attribute__((weak)) long stub{number}(void) __asm__({literal(name.encode())});")
        lines.append(f"long stub{number}(void) {{ {stop} return 0; }}")
    code = "\n".join(lines).encode()

    def make(target: Path) -> None:
        run_tool([clang.path, "-w", "-fPIC", "-c", "-x", "c", "-", "-o", target], "stand in for missing symbols", code)

    return [cache.get([clang.version, code], "stubs.o", make)] if names else []


def called_stub(status: int, output: bytes) -> str | None:
    """The symbol whose lack has ended a run. `status` is as from waitpid."""
    found = re.search(rb"%s(\S+)" % _SAID.encode(), output) if status == MISSING_STATUS << 8 else None
    return found[1].decode(errors="replace") if found else None
