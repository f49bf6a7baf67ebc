"""The harnesses of `export --portable`, built as the peer's target is."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from benchmarks.builds import Builds
from benchmarks.subjects import Subject
from bridge.processes import run_make
from bridge.toolchain.bundle import Module, Program, digest_of_parts, read_program
from bridge.toolchain.cache import Cache
from bridge.toolchain.fuzz_target import ENTRY, INITIALIZER, MAIN_FILE, main_for_drivers


@dataclass(frozen=True)
class Portable:
    binaries: dict[str, Path]  # the best first
    together: Builds  # one program of all, which takes a file with a harness's name


@cache
def portable_of(subject: Subject, store: Cache) -> Portable:
    """The folder holds what the export has printed, as export.json."""
    assert subject.portable
    harnesses = json.loads((subject.portable / "export.json").read_bytes())["harnesses"]
    words = ["targets", "BUILD=build/carved", "CC=carve-cc", "CXX=carve-c++", "ENGINE=-fsanitize=fuzzer"]
    run_make([*words, "CFLAGS=-O1", "CXXFLAGS=-O1"], subject.portable, "build the portable harnesses")
    names = [Path(harness["source"]).stem for harness in harnesses]
    programs = {name: read_program(subject.portable / "build/carved" / name, store.folder) for name in names}
    binaries = {name: Builds(subject, store, program).libfuzzer() for name, program in programs.items()}
    together = Builds(subject, store, _joined(programs))
    together.coverage(), together.for_crashes()
    return Portable(binaries, together)


def _joined(programs: dict[str, Program]) -> Program:
    first, entries = next(iter(programs.values())), {}
    modules = [module for module in first.modules if ENTRY.encode() not in module.source]
    for name, program in programs.items():
        own = next(module for module in program.modules if Path(module.file).stem == name)
        entries[name] = f"{name}_{ENTRY}", f"{name}_{INITIALIZER}" * (INITIALIZER.encode() in own.source)
        source = own.source.replace(b"LLVMFuzzer", b"%s_LLVMFuzzer" % name.encode())
        # Under a driver's name, its own branches do not count.
        modules.append(replace(own, file=f"/library/drivers/{name}_000000{Path(own.file).suffix}", source=source))
    modules.append(Module(MAIN_FILE, "/", main_for_drivers(entries), ()))
    return replace(
        first, modules=tuple(modules), digest=digest_of_parts(tuple(modules), first.natives, first.link_flags)
    )
