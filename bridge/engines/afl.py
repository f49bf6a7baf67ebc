"""AFL++, in persistent mode with its inputs in shared memory."""

import os
import shutil
from pathlib import Path

from bridge.engines.engine import Command, Engine, Recipe, Session, common_variables, executable_recipe, program_objects
from bridge.errors import BridgeError
from bridge.processes import run_tool
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import ENGINE_SOURCES
from passes.emitter import Variant

INSTALL_ADVICE = "Install it, for example: sudo apt install afl++\nOr name its library folder in AFL_PATH."
OUTPUT_FOLDER = "afl"
_DRIVER, _RUNTIME = "libAFLDriver.a", "afl-compiler-rt.o"
# Longer entries are made by the harness alone: see runtime/engines/long_entries.h.
_LONGEST_ENTRY_BYTES = 1 << 20
# With these it starts on a machine that nobody has tuned, and a second start goes on where the first ended.
_SWITCHES = ("AFL_SKIP_CPUFREQ", "AFL_NO_AFFINITY", "AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES", "AFL_AUTORESUME")
# runtime/engines/afl.c says why.
_WRAPPED_COMPARISONS = tuple(f"-Wl,--wrap=__sanitizer_cov_trace_const_cmp{size}" for size in (2, 4, 8))


def find_afl() -> tuple[str, Path]:
    """afl-fuzz, and the folder with its driver and runtime."""
    fuzzer = shutil.which("afl-fuzz")
    if fuzzer:
        prefix = Path(fuzzer).resolve().parent
        for folder in (
            Path(os.environ.get("AFL_PATH", prefix)),
            prefix.parent / "lib/afl",
            prefix.parent / "lib64/afl",
        ):
            if (folder / _DRIVER).exists() and (folder / _RUNTIME).exists():
                return fuzzer, folder
    raise BridgeError(
        f"{_DRIVER} of AFL++ was not found" if fuzzer else "afl-fuzz was not found on PATH", INSTALL_ADVICE
    )


class Afl(Engine):
    name, target = "afl", "harness-afl"

    def check(self, build: Build) -> None:
        find_afl()

    def recipe(self, build: Build, variant: Variant = Variant.FUZZ) -> Recipe:
        _, folder = find_afl()
        objects = program_objects(build, self.name, *ENGINE_SOURCES, "engines/afl.c", variant=variant)
        objects |= {_RUNTIME: _without_string_hooks(build, folder / _RUNTIME), _DRIVER: folder / _DRIVER}
        return executable_recipe(build, self.target, objects, *_WRAPPED_COMPARISONS)

    def command(self, session: Session) -> Command:
        fuzzer, folder = find_afl()
        words = [fuzzer, "-i", str(session.more_corpus or session.corpus), "-o", str(session.folder / OUTPUT_FOLDER)]
        words += ["-x", str(session.folder / "dictionary"), "-m", "none", "-t", "1000"]
        words += ["-G", str(min(session.max_size, _LONGEST_ENTRY_BYTES))]
        # "0" has CmpLog use the same binary. It needs a runtime that takes clang's own callbacks for comparisons.
        if b"__sanitizer_cov_trace_const_cmp4" in (folder / _RUNTIME).read_bytes():
            words += ["-c", "0", "-l", "2"]
        if session.seconds:
            words += ["-V", str(session.seconds), "-s", str(session.seed)]
        variables = common_variables(session) | dict.fromkeys(_SWITCHES, "1")
        # Trimming would take away the room in which CmpLog writes its match.
        variables["AFL_DISABLE_TRIM"] = "1"
        variables["ASAN_OPTIONS"] = "abort_on_error=1:symbolize=0"
        return Command([*words, "--", str(session.folder / self.target)], variables)


def _without_string_hooks(build: Build, runtime: Path) -> Path:
    """From 4.31c on it has its own for `strcmp` and the like, in whose place runtime/engines/afl.c must come."""

    def make(target: Path) -> None:
        edits = ["--wildcard", "--localize-symbol=__sanitizer_weak_hook_*"]
        run_tool(["objcopy", *edits, runtime, target], "prepare the runtime of AFL++")

    return build.cache.get([runtime.read_bytes()], _RUNTIME, make)
