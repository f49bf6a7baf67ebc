"""The lines of a program's own files as they were compiled, whatever has become of those files since."""

from __future__ import annotations

import os
import re

from bridge.toolchain.bundle import Module, Program

# 12 "../src/parse.c" 2
MARKER = re.compile(rb'^# (\d+) "((?:[^"\\]|\\.)*)"(.*)\n', re.MULTILINE)
# Enough to tell lines apart. Macros make some very long.
_KEPT_CHARACTERS = 200

# For each file, the number and the text of each line that has code.
SourceLines = dict[str, list[tuple[int, str]]]


def unquoted(name: bytes) -> str:
    """A marker's name of a file."""
    return os.fsdecode(name.decode("unicode_escape", "replace").encode("latin-1", "replace"))


def own_files(module: Module, only_read: bool = False) -> set[str]:
    """With those that only a `#line` names, unless `only_read`. A project's own header may be a system header."""
    markers = set(MARKER.findall(module.source))
    names = {name for _, name, flags in markers if name[:1] != b"<" and (not only_read or flags.startswith(b" 1"))}
    paths = {os.path.normpath(os.path.join(module.directory, unquoted(name))) for name in names}
    return {module.file, *(path for path in paths if not path.startswith(("/usr/include/", "/usr/lib/")))}


def source_lines(program: Program) -> SourceLines:
    """System headers are left out. Of a file that several modules include, the first one's view counts."""
    files: SourceLines = {}
    for module in program.modules:
        own: dict[str, dict[int, str]] = {}
        parts = MARKER.split(module.source)
        for first, name, flags, text in zip(parts[1::4], parts[2::4], parts[3::4], parts[4::4], strict=True):
            if b"3" in flags or name.startswith(b"<"):
                continue
            path = os.path.normpath(os.path.join(module.directory, os.fsdecode(name)))
            lines = enumerate(os.fsdecode(text).split("\n"), int(first)) if path not in files else ()
            # Without __LINE__, so that a line stays the same when it moves.
            bare = ((number, "".join(line.split()).replace(f",{number},", ",,")) for number, line in lines)
            own.setdefault(path, {}).update((number, line[:_KEPT_CHARACTERS]) for number, line in bare if line)
        files |= {path: sorted(lines.items()) for path, lines in own.items() if lines}
    return files
