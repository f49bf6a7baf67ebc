"""Builds an exported project as OSS-Fuzz's image would."""

import os
import shutil
import zipfile
from functools import cache

from bridge.toolchain.clang import OLDEST_MAJOR, Clang, find_clang

# As OSS-Fuzz's image sets them.
COMMON = "-O1 -fno-omit-frame-pointer -gline-tables-only -DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION"
ADDRESS = "-fsanitize=address -fsanitize-address-use-after-scope -fsanitize=fuzzer-no-link"
_FATAL = (
    "array-bounds,bool,builtin,enum,function,integer-divide-by-zero,null,object-size,return,returns-nonnull-attribute,"
    "shift,signed-integer-overflow,unreachable,vla-bound,vptr"
)
UNDEFINED = (
    f"-fsanitize={_FATAL},unsigned-integer-overflow -fno-sanitize-recover={_FATAL} -fsanitize=fuzzer-no-link "
    "-fno-sanitize=function"
)
COVERAGE = "-fprofile-instr-generate -fcoverage-mapping -pthread -Wl,--no-as-needed -Wno-unused-command-line-argument"


@cache
def their_clang():
    """A clang other than the one that records, if the machine has one."""
    ours = find_clang()
    others = (shutil.which(f"clang-{major}") for major in range(30, OLDEST_MAJOR - 1, -1) if major != ours.major)
    return next((clang for clang in map(Clang, filter(None, others)) if clang.runtime_library("fuzzer")), ours)


def build(bench, project, flags, **more):
    """Builds a copy of the project, with no Python path of ours, and moves the result. Returns its harnesses."""
    place = bench.folder.parent / f"their side's {os.urandom(2).hex()}"
    shutil.copytree(project, place / "src", symlinks=True)
    # One $WORK for all tests, so that their clang compiles the runtime once.
    clang, work = their_clang(), bench.folder.parents[1] / "their-work"
    variables = {
        "CC": clang.path,
        "CXX": f"{clang.path} --driver-mode=g++",
        "CFLAGS": f"{COMMON} {flags}",
        "CXXFLAGS": f"{COMMON} {flags}",
        "LIB_FUZZING_ENGINE": "-fsanitize=fuzzer",
        "OUT": str(place / "out"),
        "WORK": str(work),
        "PYTHONPATH": "",
    }
    bench.build_log = bench.run("bash", "-eux", place / "src/build.sh", env=variables | more, cwd="/").stderr
    shutil.rmtree(place / "src")
    moved = (place / "out").rename(place / "moved")
    return {path.stem.rpartition("_")[0]: path.with_suffix("") for path in moved.glob("*.options")}


def run_from_seeds(bench, harness, *flags, status, env=None, entries=()):
    folder = harness.parent.parent / f"run-{harness.name}"
    with zipfile.ZipFile(f"{harness}_seed_corpus.zip") as archive:
        archive.extractall(folder / "corpus")
    bench.add_entries(folder / "corpus", *entries)
    words = (harness, "corpus", f"-dict={harness}.dict", "-seed=1", *flags)
    return folder, bench.run(*words, cwd=folder, status=status, env=env).stderr
