"""atheris: the harness as a shared library, under a Python driver."""

import importlib.util
import shutil
import sys
import tempfile
from pathlib import Path

from bridge.engines.engine import Command, Engine, Recipe, Session, common_variables, program_objects
from bridge.engines.libfuzzer import libfuzzer_words
from bridge.errors import BridgeError
from bridge.processes import run_tool
from bridge.system.sanitizer import FOR_ENGINES
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import (
    BESIDE_SANITIZER,
    CORPUS_FILES,
    CORPUS_FILES_FLAG,
    ENGINE_SOURCES,
    wrap_flags,
)
from passes.emitter import Variant

PRELOADED = "build/sanitizer.so"


def find_libfuzzer_of_atheris() -> Path:
    """Without importing atheris, which would start to instrument this process."""
    spec = importlib.util.find_spec("atheris")
    library = Path(spec.origin).parent.parent / "libclang_rt.fuzzer_no_main.a" if spec and spec.origin else None
    if not library or not library.exists():
        raise BridgeError("atheris is not installed", f"Install it: {sys.executable} -m pip install atheris")
    return library


class Atheris(Engine):
    name, target = "atheris", "harness.so"
    has_driver = True

    def check(self, build: Build) -> None:
        find_libfuzzer_of_atheris()

    def recipe(self, build: Build, variant: Variant = Variant.FUZZ) -> Recipe:
        preloaded = _sanitizer_library(build)
        objects = program_objects(build, self.name, *ENGINE_SOURCES, "engines/libfuzzer.c", variant=variant)
        flags = ["-shared", f"-fsanitize={build.sanitizers}", "-Wl,-Bsymbolic", *build.link_flags]
        return Recipe(self.target, objects, flags, {PRELOADED: preloaded})

    def command(self, session: Session) -> Command:
        # The loader splits LD_PRELOAD at spaces, so the path is relative, to the folder that the command runs in.
        variables = common_variables(session) | {"LD_PRELOAD": f"./{PRELOADED}"}
        variables["ASAN_OPTIONS"] = FOR_ENGINES  # a library that is loaded later cannot give ASan its defaults
        if {'"', "\n"} & set(str(session.folder.resolve())):
            variables["ASAN_OPTIONS"] += ":symbolize=0"  # runtime/engines/asan_options.h says why
        return Command([sys.executable, str(session.folder / "driver.py"), *libfuzzer_words(session)], variables)


def _sanitizer_library(build: Build) -> Path:
    """As atheris's own asan_with_fuzzer.so, but with the ASan of the clang that built the program, and with the hooks
    that let a harness go on after a failure."""
    fuzzer, asan = find_libfuzzer_of_atheris(), build.clang.runtime_library("asan")
    hooks = build.runtime.object("hooks.o", [*BESIDE_SANITIZER, CORPUS_FILES])
    assert asan

    def make(target: Path) -> None:
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            archive = shutil.copy(asan, folder)
            # Only an executable may have a preinit array.
            early = [name for name in run_tool(["ar", "t", archive], "read ASan").decode().split() if "preinit" in name]
            run_tool(["ar", "d", archive, *early], "prepare ASan for a shared library")
            whole = ["-Wl,--whole-archive", archive, str(fuzzer), "-Wl,--no-whole-archive"]
            libraries = ["-lstdc++", "-lm", "-ldl", "-lpthread", "-lrt", "-lresolv"]
            run_tool(
                [
                    build.clang.path,
                    "-shared",
                    hooks,
                    *whole,
                    *wrap_flags(),
                    CORPUS_FILES_FLAG,
                    *libraries,
                    "-o",
                    target,
                ],
                "link ASan for atheris",
            )

    return build.cache.get([str(hooks), asan, fuzzer.read_bytes()], "sanitizer.so", make)
