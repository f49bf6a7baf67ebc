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
from bridge.export.snapshot import CXX_LIBRARY, read_snapshot
from bridge.processes import ToolFailed, run_tool
from bridge.toolchain.binding import with_renamings
from bridge.toolchain.bundle import Module
from bridge.toolchain.cache import in_parallel
from bridge.toolchain.clang import OLDEST_MAJOR, Clang
from bridge.toolchain.join import is_joined_in, join_program
from bridge.toolchain.modules import FRONT_END_FLAGS, labels_of, refusal_in
from passes.analysis import UnreadableModule
from passes.emitter import Variant
from passes.fallback import instrument_module
from passes.standard import CxxLibrary

CODECS, UNRESOLVED = "codec-*.c", "unresolved.txt"
# The check of dynamic types remembers addresses, which a unit uses again for each input.
_FOR_CXX = ("-fno-sanitize=vptr",)
_ABI = re.compile(r"-fclang-abi-compat=(\d+)")


def rebuild(snapshot: Path, work: Path, clang: Clang, cflags: list[str]) -> list[str]:
    program = read_snapshot(snapshot)
    codecs = [f'#include "carve.h"\n{path.read_text()}\n' for path in sorted(snapshot.glob(CODECS))]
    runtime = build_runtime(clang, cflags, codecs, work, bool(program.cxx_library))
    labels = labels_of(program.modules)
    objects = in_parallel(
        lambda n: _compile(program.modules[n], labels[n], clang, cflags, work / f"module-{n + 1}"), range(len(labels))
    )
    joined, unresolved = work / "program.o", (snapshot / UNRESOLVED).read_text().split()
    join_program(program, [*objects, runtime.entry], runtime.core, clang.path, unresolved, joined)
    flags = [flag for flag in program.link_flags if not is_joined_in(flag)]
    if carried := sorted(map(str, (snapshot / CXX_LIBRARY).glob("*"))):
        flags = [*carried, *(flag for flag in flags if flag not in (f"-l{library.value}" for library in CxxLibrary))]
    libraries = library_flags(flags, clang, work / "lib", carried)
    return [str(joined), *runtime.link_words, "-Wl,-z,now", *libraries, "-ldl", "-lpthread"]


def _compile(module: Module, label: str, clang: Clang, cflags: list[str], stem: Path) -> Path:
    # A clang cannot be told to mangle as a later one does.
    meaning = [flag for flag in module.flags if not (abi := _ABI.fullmatch(flag)) or int(abi[1]) < clang.major]

    def preprocess(code: bytes) -> bytes:
        language = "c++" if module.is_cxx else "c"
        return run_tool([clang.path, *meaning, "-E", "-x", language, "-"], "read clang's intrinsics", code)

    source, target = stem.with_suffix(".ii" if module.is_cxx else ".i"), stem.with_suffix(".carved.o")
    source.write_bytes(with_intrinsics(module.source, preprocess))
    # The objects are joined and edited, which bitcode cannot be.
    flags = ["-O1", *cflags, "-fno-lto", *_FOR_CXX * module.is_cxx]
    front_end = [clang.path, *flags, *meaning, f"-fdebug-compilation-dir={module.directory}", str(source)]
    back_end = ["-fPIC", "-Wno-everything", *["-fno-sanitize-address-globals-dead-stripping"] * (clang.major >= 15)]
    purpose, last_compiled = f"compile {module.file}", ""

    def compile_ir(edited: str) -> None:
        nonlocal last_compiled
        last_compiled = ""
        run_tool([clang.path, *flags, *back_end, "-c", "-x", "ir", "-", "-o", target], purpose, edited.encode())
        last_compiled = edited

    def refusal(_: Variant, edited: str) -> str:
        try:
            compile_ir(edited)
        except ToolFailed as failure:
            return refusal_in(failure)
        return ""

    ir = with_renamings(
        run_tool([*front_end, *FRONT_END_FLAGS, "-o", "-"], purpose).decode(errors="replace"), module.source
    )
    try:
        made = instrument_module(ir, label, [Variant.EXPORT], refusal, "-O0" in module.flags)
    except UnreadableModule as error:
        _warn_of_left_out(f"{label} is not instrumented: {error}")
        # Under this name it is joined like an object with no source.
        target = stem.with_suffix(".o")
        run_tool([*front_end, *back_end, "-c", "-o", target], purpose)
        return target
    for sentence in made.facts.left_out:
        _warn_of_left_out(sentence)
    if made.variants[Variant.EXPORT] != last_compiled:
        compile_ir(made.variants[Variant.EXPORT])
    return target


def _warn_of_left_out(sentence: str) -> None:
    advice = "It has $CFLAGS alone. If a harness then fails to start, pin the Dockerfile to an older image."
    sys.stderr.write(f"warning: {sentence}\n  {advice}\n")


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
