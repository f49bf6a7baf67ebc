"""What a preprocessed source defines and needs before any optimization, read from clang's IR for it."""

import os
import re

from bridge.toolchain.cc.arguments import stored_language

# define available_externally i32 @c_isupper(i32 noundef %0) #0 {
_FUNCTION = re.compile(rb'^(declare|define) (\w+)[^@\n]*@(?:"(?:\\01)?)?([^"(\n]+)', re.MULTILINE)
# @exit_failure = external global i32, align 4
_VARIABLE = re.compile(rb'^@(?:"(?:\\01)?)?([^" \n]+)"? = (\w+)', re.MULTILINE)
_IRRELEVANT_LINKAGES = (b"internal", b"private", b"extern_weak")
_NEEDING_LINKAGES = (b"external", b"available_externally")


def to_ir(flags: list[str]) -> list[str]:
    """Clang's arguments. Above -O0, the IR also has the bodies of inline functions, and so whatever those refer to."""
    unoptimized = ("-O1", "-Xclang", "-disable-llvm-passes", "-S", "-emit-llvm", "-Wno-everything")
    return [*flags, *unoptimized, *stored_language(flags), "-", "-o", "-"]


def names_in(ir: bytes) -> tuple[list[str], list[str]]:
    """The defined names, and the needed ones."""
    entries = [(name, linkage, verb == b"declare") for verb, linkage, name in _FUNCTION.findall(ir)]
    entries += [(name, linkage, False) for name, linkage in _VARIABLE.findall(ir)]
    defines: list[str] = []
    needs: list[str] = []
    for name, linkage, declared in entries:
        if linkage not in _IRRELEVANT_LINKAGES and not name.startswith(b"llvm."):
            (needs if declared or linkage in _NEEDING_LINKAGES else defines).append(os.fsdecode(name))
    return defines, needs
