"""Checks what carve-bridge needs of a machine."""

from __future__ import annotations

import ctypes
import importlib.util
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bridge.engines.afl import find_afl
from bridge.engines.atheris import find_libfuzzer_of_atheris
from bridge.errors import BridgeError
from bridge.processes import run_tool
from bridge.toolchain.clang import INSTALL_ADVICE, OLDEST_MAJOR, Clang, find_clang

_LANDLOCK_CREATE_RULESET, _ASK_VERSION = 444, 1
_FUZZ_TARGET = b"int LLVMFuzzerTestOneInput(const char *data, unsigned long size) { return 0; }"


@dataclass(frozen=True)
class Check:
    name: str
    needed: bool
    holds: bool
    detail: str
    advice: str = ""


def examine_machine() -> Iterator[Check]:
    yield _check("system", _system)
    yield (compiler := _check("clang", lambda: _clang().version))
    if compiler.holds:
        yield _check("compiler-rt", lambda: _runtime_libraries(_clang()))
        yield _check("llvm-symbolizer", lambda: _symbolizer(_clang()))
    for tool, package in (("ld", "binutils"), ("objcopy", "binutils"), ("make", "make")):
        yield _check(tool, partial(_tool, tool, package))
    yield _check("sandbox", _sandbox)
    yield _check("AFL++, for --engine afl", lambda: find_afl()[0], needed=False)
    yield _check("atheris, for --engine atheris", lambda: str(find_libfuzzer_of_atheris().parent), needed=False)
    yield _check("Radamsa, for system-level mutation", partial(_module, "pyradamsa", "pyradamsa"), needed=False)
    yield _check("Dask, for --cluster", partial(_module, "distributed", "'dask[distributed]'"), needed=False)


def _check(name: str, probe: Callable[[], str], needed: bool = True) -> Check:
    try:
        return Check(name, needed, True, probe())
    except BridgeError as error:
        return Check(name, needed, False, error.fact, error.advice)


def _system() -> str:
    described = f"{platform.system()} {platform.machine()}, {' '.join(platform.libc_ver())}"
    if platform.machine() not in ("x86_64", "aarch64") or platform.libc_ver()[0] != "glibc":
        raise BridgeError(
            f"this is {described}", "Use Linux with glibc on x86-64 or AArch64, in a container if need be."
        )
    return described


def _clang() -> Clang:
    clang = find_clang()
    if clang.major < OLDEST_MAJOR:
        raise BridgeError(f"{clang.path} is older than clang {OLDEST_MAJOR}", INSTALL_ADVICE)
    return clang


def _runtime_libraries(clang: Clang) -> str:
    if not (clang.runtime_library("asan") and clang.runtime_library("fuzzer")):
        raise BridgeError(
            "ASan or libFuzzer was not found",
            f"Install it, for example: sudo apt install libclang-rt-{clang.major}-dev",
        )
    with tempfile.TemporaryDirectory() as folder:
        command = [clang.path, "-fsanitize=address,fuzzer", "-x", "c", "-", "-o", str(Path(folder, "target"))]
        run_tool(command, "link a fuzz target (it needs the C++ library: sudo apt install g++)", _FUZZ_TARGET)
    return "ASan and libFuzzer link"


def _symbolizer(clang: Clang) -> str:
    if not clang.symbolizer:
        raise BridgeError("none matches this clang", f"Install it, for example: sudo apt install llvm-{clang.major}")
    return clang.symbolizer


def _tool(name: str, package: str) -> str:
    if not (path := shutil.which(name)):
        raise BridgeError("not on PATH", f"Install it, for example: sudo apt install {package}")
    return path


def _sandbox() -> str:
    version = ctypes.CDLL(None).syscall(_LANDLOCK_CREATE_RULESET, None, 0, _ASK_VERSION)
    if version < 1:
        advice = "Use Linux 5.13 or later, with landlock in `lsm=`.\nOr pass --no-sandbox, in a throwaway machine."
        raise BridgeError("this kernel has no Landlock", advice)
    return f"Landlock, version {version}"


def _module(name: str, package: str) -> str:
    if not importlib.util.find_spec(name):
        raise BridgeError("not installed", f"Install it: {sys.executable} -m pip install {package}")
    return "installed"
