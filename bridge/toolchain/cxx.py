"""The shared C++ library that a program's variants are linked with, and the names that it gives."""

import ctypes
from functools import cache
from pathlib import Path

from bridge.errors import BridgeError
from bridge.toolchain.bundle import Program
from bridge.toolchain.clang import Clang
from passes.standard import CxxLibrary

_FILES = {CxxLibrary.GNU: ("libstdc++.so.6",), CxxLibrary.LLVM: ("libc++.so.1", "libc++abi.so.1")}
_PACKAGES = {CxxLibrary.GNU: "g++", CxxLibrary.LLVM: "libc++-dev libc++abi-dev"}


def cxx_library_files(program: Program, clang: Clang) -> list[Path]:
    """By the names under which they are loaded."""
    if not (library := program.cxx_library):
        return []
    folders = [flag[2:] for flag in program.link_flags if flag.startswith("-L")]
    files = []
    for name in _FILES[library]:
        places = (*(Path(folder, name) for folder in folders), Path(clang.file_named(name)))
        if not (found := next((path for path in places if path.is_absolute() and path.is_file()), None)):
            raise BridgeError(
                f"{clang.path} does not find {name}, which the variants of a C++ program need",
                f"Install it, for example: sudo apt install {_PACKAGES[library]}",
            )
        files.append(found)
    return files


@cache
def demangled(symbol: str) -> str:
    """With the types of its parameters and its template arguments. Empty if it is no C++ name, or too long a one."""
    name = symbol.partition("@")[0]
    if not name.startswith("_Z"):
        return ""
    # clang itself needs this library.
    demangle, free = ctypes.CDLL(_FILES[CxxLibrary.GNU][0])["__cxa_demangle"], ctypes.CDLL(None).free
    demangle.restype = ctypes.POINTER(ctypes.c_char)
    if not (text := demangle(name.encode(), None, None, None)):
        return ""
    result = ctypes.string_at(text).decode(errors="replace")
    free(text)
    for spelled in ("std::__cxx11::", "std::__1::"):
        result = result.replace(spelled, "std::")
    return result.replace("std::basic_string<char, std::char_traits<char>, std::allocator<char> >", "std::string")
