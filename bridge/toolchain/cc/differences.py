"""Tells the user where the stored sources are not what their own build with AddressSanitizer would compile."""

import ctypes
import os
import re
from collections.abc import Iterable

from bridge.toolchain.cc.embedded import reads_files
from bridge.toolchain.cc.records import ModuleRecord, View

_NAMES_IN_A_NOTE = 3
_WITHOUT_ASAN = "Code that is there for ASan, such as a pool's poisoning, may be missing"
_VIEWS = {
    View.OLD: "an older carve-cc compiled {files}, and stored the source as a build without ASan sees it. "
    f"{_WITHOUT_ASAN}. Rebuild the program, for example: make clean && make CC=carve-cc",
    View.PREPROCESSED: "carve-cc got {files} already preprocessed, and stored that as it came. "
    f"{_WITHOUT_ASAN}. Give carve-cc the C file itself",
    View.REFUSED: "{files} cannot be compiled with -fsanitize=address ({message}), so the source is stored as a build "
    f"without ASan sees it. {_WITHOUT_ASAN}. Mend that error and rebuild",
}
# __builtin___memcpy_chk (__dest, __src, __len,          or          __printf_chk (2 - 1, "%s", name)
_FORTIFIED_CALL = re.compile(rb"_chk ?\(")
_FORTIFIED_NAME = re.compile(rb"__[a-z]+$")
_FROM_SANITIZER = ("__asan_", "__lsan_", "__sanitizer_")


def differences_from_asan_build(modules: list[ModuleRecord], known: set[str]) -> list[str]:
    """`known` are the names that the real link resolved, or that an object without source defines."""
    notes = []
    for kind, text in _VIEWS.items():
        if found := [module for module in modules if module.view.kind == kind]:
            notes.append(text.format(files=_files(found), message=found[0].view.message))
    if fortified := [m for m in modules if m.view.kind != View.OLD and _is_fortified(m.source)]:
        notes.append(
            f"fortified calls, such as __memcpy_chk, remain in {_files(fortified)}. ASan may miss an overflow in one, "
            "or report it as ABRT. Call the plain functions, and build without _FORTIFY_SOURCE"
        )
    if reading := [module for module in modules if reads_files(module.source)]:
        notes.append(
            f"the file of an .incbin in {_files(reading)} is not stored, so a variant may keep an old one. "
            "Rebuild with this carve-cc and the file's name in quotes, or run `carve-bridge clean` when it has changed"
        )
    if missing := _missing_names(modules, known):
        notes.append(
            f"under ASan, {_files(m for m in modules if missing.intersection(m.view.needs))} may use "
            f"{_some(sorted(missing))}, which the ordinary build does not have. Unless one of its libraries does, "
            "such a use crashes. Build with CC='carve-cc -fsanitize=address'"
        )
    return notes


def _is_fortified(source: bytes) -> bool:
    """A search for the end of the name is fast, as one for its start would not be."""
    ends = (call.start() for call in _FORTIFIED_CALL.finditer(source))
    return any(_FORTIFIED_NAME.search(source, max(end - 16, 0), end) for end in ends)


def _missing_names(modules: list[ModuleRecord], known: set[str]) -> set[str]:
    needs = {name for module in modules for name in module.view.needs if not name.startswith(_FROM_SANITIZER)}
    needs = needs.difference(known, *(module.stored_defines for module in modules))
    # Of a file that was compiled and linked in one command, the definitions are not known.
    unknown = [module.source for module in modules if not module.stored_defines]
    # A look-up in libm goes on in libc.
    needs = {name for name in needs if not hasattr(ctypes.CDLL("libm.so.6"), name)}
    return {name for name in needs if not any(os.fsencode(name) in source for source in unknown)}


def _files(modules: Iterable[ModuleRecord]) -> str:
    return _some(list(dict.fromkeys(os.path.basename(module.file) for module in modules)))


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_IN_A_NOTE
    return ", ".join(names[:_NAMES_IN_A_NOTE]) + f" and {more} more" * (more > 0)
