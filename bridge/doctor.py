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

from bridge.errors import BridgeError
from bridge.processes import run_tool
from bridge.sample import Sample
from bridge.toolchain.clang import INSTALL_ADVICE, OLDEST_MAJOR, Clang, find_clang
from bridge.toolchain.private_symbols import missing_symbols

_LANDLOCK_CREATE_RULESET, _ASK_VERSION = 444, 1
_ENGINES = {"libfuzzer": "libFuzzer", "afl": "AFL++, for --engine afl", "atheris": "atheris, for --engine atheris"}
_FUZZ_TARGET = b"int LLVMFuzzerTestOneInput(const char *data, unsigned long size) { return 0; }"


@dataclass(frozen=True)
class Check:
    name: str
    needed: bool
    holds: bool
    detail: str
    advice: str = ""


def examine_machine() -> Iterator[Check]:
    needed = [_check("system", _system), compiler := _check("clang", lambda: _clang().version)]
    if compiler.holds:
        needed.append(_check("compiler-rt", lambda: _runtime_libraries(_clang())))
        needed.append(_check("llvm-symbolizer", lambda: _symbolizer(_clang())))
    for tool, package in (("ld", "binutils"), ("objcopy", "binutils"), ("make", "make")):
        needed.append(_check(tool, partial(_tool, tool, package)))
    yield from needed
    yield (sandbox := _check("sandbox", _sandbox))
    if all(check.holds for check in needed):
        yield _check("private symbols of compiler-rt", _private_symbols, needed=False)
        yield from _engines(sandbox.holds)
    yield _check("Radamsa, for system-level mutation", partial(_module, "pyradamsa", "pyradamsa"), needed=False)
    yield _check("Dask, for --cluster", partial(_module, "distributed", "'dask[distributed]'"), needed=False)


def _engines(has_sandbox: bool) -> Iterator[Check]:
    """Each is linked with a harness, and started."""
    with tempfile.TemporaryDirectory(prefix="carve-doctor-") as folder:
        sample = Sample(Path(folder), has_sandbox)
        for name, title in _ENGINES.items():
            yield _check(title, partial(sample.fuzz_with, name), needed=name == "libfuzzer")


def _private_symbols() -> str:
    if missing := list(missing_symbols(_clang())):
        raise BridgeError(f"{len(missing)} missing", "\n".join(missing))
    return "all there"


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
    return described + " (compiled for, but never tried)" * (platform.machine() == "aarch64")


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
