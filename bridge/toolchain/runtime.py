"""Compiles the C runtime."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from bridge.processes import run_tool
from bridge.resources import RUNTIME
from bridge.toolchain.cache import Cache, digest_of_files, in_parallel
from bridge.toolchain.clang import Clang
from bridge.toolchain.private_symbols import symbols_used_in

RUNTIME_FLAGS = (
    *("-std=gnu11", "-D_GNU_SOURCE", "-U_FORTIFY_SOURCE", "-O2", "-gline-tables-only", "-gdwarf-4", "-fPIC"),
    *("-fvisibility=hidden", "-fno-omit-frame-pointer", "-fno-builtin", "-fno-strict-aliasing", "-fno-stack-protector"),
    "-fdebug-compilation-dir=/",
)
OWN_HEADERS_ONLY = dict.fromkeys(("CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH"))
# runtime/layers.txt says what each folder is for.
# These are linked beside the sanitizer, which for atheris is not where the rest goes.
_REEXEC = "sanitizer/reexec.c"
_SANITIZER_REPAIRS = ("sanitizer/large_blocks.c", "sanitizer/report_room.c", _REEXEC)
BESIDE_SANITIZER = ("sanitizer/hooks.c", *_SANITIZER_REPAIRS)
# Beside libFuzzer, with its flag for the linker.
CORPUS_FILES, CORPUS_FILES_FLAG = "sanitizer/corpus_files.c", "-Wl,--wrap=fopen"
# What the adapters for the engines share.
ENGINE_SOURCES = (
    "engines/engine.c",
    "engines/counters.c",
    "engines/entry.c",
    "engines/stretch.c",
    "engines/long_entries.c",
)
# For the system variant outside the fork server, and for the fuzz variant behind it.
IDLE_PROBES, JUDGE = "engines/idle_probes.c", "engines/judge.c"
# The harness of a campaign, which loads any unit.
ANY_UNIT = "engines/any_unit.c"
# The folders that an exported harness has no use for.
NOT_EXPORTED = ("recorder", "server", "mutator", "tracer", "detectors")
_CORE_FOLDERS = ("base", "sandbox", "process", "network", "call", "memory", "files", "interceptors", "executor")
# A harness must not have these: they take the place of libc's functions for the whole process.
_WHOLE_RUN_SOURCES = (
    *("process/faults.c", "process/limits.c", "process/reports.c", "process/older_kernels.c"),
    *("process/shared_memory_for_all.c", "network/whole_run.c"),
)
_SYSTEM_SANDBOX = ("sandbox/audit.c", "sandbox/system.c")
_PLAIN_ALONE = ("process/plain.c", "process/plain_calls.c", "network/plain.c")
_PLAIN_WRAPPERS = (*_PLAIN_ALONE[:2], "process/checked.c", "process/execs.c", "process/wide.c")
_PLAIN_SOURCES = (
    *(*_PLAIN_ALONE, *_WHOLE_RUN_SOURCES, "process/handlers.c", "process/redirect.c", "process/plugins.c"),
    *("process/again.c", "process/ranges.c", "process/shared_memory.c"),
    *("network/sockets.c", "network/addresses.c", "network/interfaces.c"),
    *("network/identity.c", "base/base.c", "base/observe.c"),
)
# TAKES_PATH(char *, realpath, (const char *path, char *resolved), (path, resolved))
_WRAPPED = re.compile(r"^[A-Z_]+\([^,]+, (\w+)[,)]", re.MULTILINE)
_INTERCEPTOR = "carve_libc_"


def _sources_in(*folders: str) -> list[str]:
    return [f"{folder}/{path.name}" for folder in folders for path in sorted((RUNTIME / folder).glob("*.c"))]


def core_sources(with_cxx: bool = False) -> list[str]:
    """What the system variant and every harness link."""
    others = {*_WHOLE_RUN_SOURCES, *_SYSTEM_SANDBOX, *_PLAIN_ALONE}
    return [source for source in _sources_in(*_CORE_FOLDERS, *["cxx"] * with_cxx) if source not in others]


def system_sources() -> list[str]:
    """What the system variant links besides the core."""
    return [*_SYSTEM_SANDBOX, *_WHOLE_RUN_SOURCES, *_sources_in("recorder", "server")]


def mutator_sources() -> list[str]:
    return _sources_in("mutator")


@cache
def runtime_digest() -> str:
    return digest_of_files(path for path in RUNTIME.rglob("*") if path.is_file())


@cache
def wrap_flags(sources: tuple[str, ...] = BESIDE_SANITIZER) -> list[str]:
    """The linker flags that put the runtime in front of ASan's own functions."""
    code = "".join((RUNTIME / source).read_text() for source in sources)
    return [f"-Wl,--wrap={name}" for name in symbols_used_in(code)]


def _wrapping(sources: Sequence[str]) -> list[str]:
    code = "".join((RUNTIME / source).read_text() for source in sources)
    return [f"-Wl,--wrap={name}" for name in _WRAPPED.findall(code)]


def interceptors(symbols: Sequence[str]) -> dict[str, str]:
    """Of the runtime's symbols, those that take the place of one of libc's, by that one's name."""
    return {name.removeprefix(_INTERCEPTOR): name for name in symbols if name.startswith(_INTERCEPTOR)}


class Runtime:
    def __init__(self, clang: Clang, store: Cache, folder: Path = RUNTIME, shared: Cache | None = None) -> None:
        """`folder` may be a copy of the runtime, whose path the debug information is to give. `shared` keeps the
        object of each of its files, which no program has a part in."""
        self._clang, self._cache, self._flags = clang, store, (*RUNTIME_FLAGS, "-I", str(folder))
        self._shared = shared or store

    def object(self, name: str, sources: Sequence[str], extra_code: Sequence[str] = ()) -> Path:
        """One object from files of the runtime, and from the C sides of the user's codecs."""

        def make(target: Path) -> None:
            codes = [f'#include "{source}"\n' for source in sources] + list(extra_code)
            objects = in_parallel(lambda code: self._compile(code, is_shared=code not in extra_code), codes)
            run_tool(["ld", "-r", *objects, "-o", target], "join the runtime's objects")

        return self._cache.get([runtime_digest(), self._clang.version, *sources, *extra_code], name, make)

    def beside_sanitizer(self) -> tuple[Path, list[str]]:
        """The object that goes with ASan's own into an executable, and the flags that it needs."""
        return self.object("hooks.o", BESIDE_SANITIZER), wrap_flags()

    def for_any_sanitized_program(self) -> list[str]:
        """The words that link what lets it start."""
        return [str(self.object("reexec.o", [_REEXEC])), *wrap_flags((_REEXEC,))]

    def for_plain_variant(self) -> list[str]:
        """The words that link what lets it run in the sandbox as it would outside, and keeps its crashes in sight."""
        joined = self.object("plain.o", [*_PLAIN_SOURCES, *_SANITIZER_REPAIRS])
        return [str(joined), "-ldl", *wrap_flags(_SANITIZER_REPAIRS), *_wrapping(_PLAIN_WRAPPERS)]

    def for_checked_variant(self) -> list[str]:
        own = _sources_in("detectors")
        joined = self.object("checked.o", [*_PLAIN_SOURCES, "interceptors/pinned.c", "call/state.c", *own])
        return [str(joined), "-ldl", *_wrapping([*_PLAIN_WRAPPERS, *own])]

    def _compile(self, code: str, is_shared: bool) -> Path:
        def make(target: Path) -> None:
            command = [self._clang.path, *self._flags, "-c", "-x", "c", "-", "-o", str(target)]
            purpose = "compile the runtime" if code.count("\n") == 1 else "compile the C side of a codec"
            # Quotes would lead to a file of that name in the current folder first.
            run_tool(command, purpose, code.encode(), cwd=target.parent, env=OWN_HEADERS_ONLY)

        what = "the harness's part of the runtime" if re.search('"(engines|mutator)/', code) else "the runtime"
        key = [runtime_digest(), self._clang.version, *self._flags, code]
        return (self._shared if is_shared else self._cache).get(key, "part.o", make, f"compiling {what}")
