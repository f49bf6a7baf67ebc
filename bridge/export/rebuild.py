"""Run by an exported build.sh: compiles the snapshot and the runtime with $CC, and the snapshot with $CFLAGS.

    python3 -m bridge.export.rebuild SNAPSHOT WORK

It leaves WORK/carved.rsp, a response file with the objects and flags that every harness links with.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

from bridge.errors import BridgeError
from bridge.export.intrinsics import with_intrinsics
from bridge.export.libraries import library_flags
from bridge.export.runtime import build_runtime
from bridge.export.snapshot import read_snapshot
from bridge.processes import run_tool
from bridge.toolchain.bundle import Module
from bridge.toolchain.cache import in_parallel
from bridge.toolchain.clang import OLDEST_MAJOR, Clang
from bridge.toolchain.join import is_joined_in, join_program
from bridge.toolchain.modules import FRONT_END_FLAGS, labels_of
from passes.analysis import Analysis, UnreadableModule
from passes.emitter import Variant
from passes.instrument import instrument

CODECS, UNRESOLVED = "codec-*.c", "unresolved.txt"
# A coverage build's own data, which its passes replace and so must not find in the table of symbols.
_PROFILE_DATA = re.compile(r'"?__(prof|cov|llvm)')


def rebuild(snapshot: Path, work: Path, clang: Clang, cflags: list[str]) -> list[str]:
    program = read_snapshot(snapshot)
    codecs = [f'#include "carve.h"\n{path.read_text()}\n' for path in sorted(snapshot.glob(CODECS))]
    runtime = build_runtime(clang, cflags, codecs, work)
    labels = labels_of(program.modules)
    objects = in_parallel(
        lambda n: _compile(program.modules[n], labels[n], clang, cflags, work / f"module-{n + 1}"), range(len(labels))
    )
    joined, unresolved = work / "program.o", (snapshot / UNRESOLVED).read_text().split()
    join_program(program, [*objects, runtime.entry], runtime.core, clang.path, unresolved, joined)
    libraries = library_flags([flag for flag in program.link_flags if not is_joined_in(flag)], clang, work / "lib")
    return [str(joined), *runtime.link_words, "-Wl,-z,now", *libraries, "-ldl", "-lpthread"]


def _compile(module: Module, label: str, clang: Clang, cflags: list[str], stem: Path) -> Path:
    def preprocess(code: bytes) -> bytes:
        return run_tool([clang.path, *module.flags, "-E", "-x", "c", "-"], "read clang's intrinsics", code)

    source, target = stem.with_suffix(".i"), stem.with_suffix(".carved.o")
    source.write_bytes(with_intrinsics(module.source, preprocess))
    # The objects are joined and edited, which bitcode cannot be.
    flags = ["-O1", *cflags, "-fno-lto"]
    front_end = [*flags, *module.flags, *FRONT_END_FLAGS, f"-fdebug-compilation-dir={module.directory}"]
    ir = run_tool([clang.path, *front_end, str(source), "-o", "-"], f"compile {module.file}")
    try:
        analysis = Analysis(ir.decode(errors="replace"), label)
    except UnreadableModule as error:
        advice = f"{error}\nInstall a newer llvmlite, or pin the Dockerfile to an older image."
        raise BridgeError(f"llvmlite cannot read what {clang.version} makes of {module.file}", advice) from error
    analysis.rows = [row for row in analysis.rows if row.symbol.function or not _PROFILE_DATA.match(row.token)]
    flags += ["-fPIC", "-Wno-everything", *["-fno-sanitize-address-globals-dead-stripping"] * (clang.major >= 15)]
    command = [clang.path, *flags, "-c", "-x", "ir", "-", "-o", str(target)]
    run_tool(command, f"compile {module.file}", instrument(analysis, Variant.EXPORT).encode())
    return target


def _compiler(work: Path) -> Clang:
    words = shlex.split(os.environ.get("CC", ""))
    path = shutil.which(words[0]) if words else None
    if not path:
        raise BridgeError(f"CC is {shlex.join(words) or 'not set'}, which cannot be run", "Set CC to a clang.")
    if len(words) > 1:
        path = str(work / "cc")
        Path(path).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        os.chmod(path, 0o755)
    clang = Clang(path)
    if clang.major < OLDEST_MAJOR:
        raise BridgeError(f"CC is clang {clang.major}", f"Set it to clang {OLDEST_MAJOR} or later.")
    return clang


def main() -> None:
    snapshot, work = (Path(word).resolve() for word in sys.argv[1:])
    try:
        words = rebuild(snapshot, work, _compiler(work), shlex.split(os.environ.get("CFLAGS", "")))
    except BridgeError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    escaped = (re.sub(r"""([\s\\'"])""", r"\\\1", word) for word in words)
    (work / "carved.rsp").write_bytes(os.fsencode("\n".join(escaped) + "\n"))


if __name__ == "__main__":
    main()
