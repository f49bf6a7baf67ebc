"""Compiles the runtime of an exported harness, and fits it to what OSS-Fuzz and ClusterFuzz do with a harness."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.processes import run_tool
from bridge.resources import RUNTIME
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import Clang
from bridge.toolchain.join import optional_symbols
from bridge.toolchain.runtime import Runtime, core_sources

# ClusterFuzz tells bugs apart by their top three frames, and skips those whose source is in a folder of this name.
# The runtime's frames are nearly all those of its interceptors for libc, and none is the place of a bug.
_SKIPPED_FOLDER = "libc"
_ASKS_FOR_ASAN = b"#if __has_feature(address_sanitizer)\nwith_asan\n#endif\n"


@dataclass(frozen=True)
class ExportedRuntime:
    entry: Path  # is joined with the program's objects
    core: Path  # has the interceptors
    link_words: tuple[str, ...]  # the objects and flags for the final link


def build_runtime(
    clang: Clang, cflags: Sequence[str], codecs: Sequence[str], work: Path, with_cxx: bool
) -> ExportedRuntime:
    sources = shutil.copytree(RUNTIME, work / _SKIPPED_FOLDER, copy_function=shutil.copyfile, dirs_exist_ok=True)
    runtime = Runtime(clang, Cache(work / "runtime"), sources)
    asan = b"with_asan" in run_tool([clang.path, *cflags, "-E", "-x", "c", "-"], "use $CFLAGS", _ASKS_FOR_ASAN)
    disposable = "#define CARVE_DISPOSABLE\n" * (os.environ.get("CARVE_DISPOSABLE") == "1")
    adapter = f'{disposable}#include "engines/exported.c"\n'
    core = runtime.object("core.o", [*core_sources(with_cxx), *["engines/without_asan.c"] * (not asan)], codecs)
    hooks, hook_flags = runtime.beside_sanitizer()
    engine = runtime.object("exported.o", ["engines/malloc_hooks.c"] * (not asan), [adapter])
    core, hooks = (_redirected(part, asan, work / part.name) for part in (core, hooks))
    link_words = (*map(str, (core, engine, hooks)), *hook_flags, "-Wl,--wrap=__sanitizer_set_death_callback")
    return ExportedRuntime(runtime.object("entry.o", ["entry.c"]), core, link_words)


def _redirected(part: Path, asan: bool, target: Path) -> Path:
    # ClusterFuzz sets allow_user_segv_handler=0, and the sanitizer's sigaction then drops the runtime's handler. The
    # first write to a protected page of the context would be reported as a crash. This name leads straight to libc.
    names = {"sigaction": "__sigaction"}
    if not asan:
        # OSS-Fuzz rejects such a build if it has any call of an `__asan` name, even one that is never made.
        names |= {name: f"carve_absent{name}" for name in optional_symbols(part) if "__asan" in name}
        names["__sanitizer_install_malloc_and_free_hooks"] = "carve_install_malloc_hooks"
    edits = (f"--redefine-sym={old}={new}" for old, new in names.items())
    run_tool(["objcopy", *edits, part, target], "redirect the runtime's calls of the sanitizer")
    return target
