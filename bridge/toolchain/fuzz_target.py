"""A fuzz target is a program: one that has no `main` of its own gets one, which gives it the bytes of a file."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Mapping, Sequence
from enum import Enum

ENTRY, INITIALIZER = "LLVMFuzzerTestOneInput", "LLVMFuzzerInitialize"
# A target's own are for the target. An engine looks for the harness's, which have the same names.
ENGINE_INTERFACE = (ENTRY, INITIALIZER, "LLVMFuzzerCustomMutator", "LLVMFuzzerCustomCrossOver")
MAIN_FILE = "/fuzz-target-main.c"
# Exit statuses: the target has returned -1, and the file's name is that of no driver.
REJECTED, NO_DRIVER = 1, 125
_DRIVER_FILE = re.compile(r"/library/drivers/\w+_[0-9a-f]{6}\.cc?$")
# libclang_rt.fuzzer-x86_64.a, -lFuzzingEngine
_ENGINE_LIBRARY = re.compile(r"(lib|-l)(clang_rt\.fuzzer.*|FuzzingEngine|Fuzzer|AFLDriver)(\.a)?")

# Most inputs are short, and take three system calls.
_RUN_FILE = """
int open(const char *, int, ...), close(int);
long read(int, void *, unsigned long), pread(int, void *, unsigned long, long), lseek(int, long, int);
void *malloc(unsigned long), *memcpy(void *, const void *, unsigned long), free(void *);
typedef int fuzz_target(const unsigned char *, unsigned long);

static int run_fuzz_target(fuzz_target *target, const char *path)
{
    unsigned char start[4096], *data;
    int file = open(path, 0);
    long size = read(file, start, sizeof start);
    if (size < 0)
        return 2;
    if (size < sizeof start) {
        memcpy(data = malloc(size), start, size);
    } else {
        size = lseek(file, 0, 2);
        pread(file, data = malloc(size), size, 0);
    }
    close(file);
    int result = target(data, size);
    free(data);
    return result == -1;
}
"""
_CHECKSUM = """
    unsigned low = 1, high = 0;
    for (const char *next = argv[argc - 1]; *next; next++)
        high += low += *next;
    switch (high % 65521 << 16 | low) {
"""


class TargetMain(Enum):
    """What a fuzz target has as its `main`."""

    GIVEN = "given"
    TAKES_FILES = "takes files"
    READS_STDIN = "reads standard input"


def main_of_target(sources: Sequence[bytes]) -> TargetMain | None:
    """None unless the preprocessed sources are those of a fuzz target."""
    if not any(parameters_of(ENTRY, source) is not None for source in sources):
        return None
    own = next((found for source in sources if (found := parameters_of("main", source)) is not None), None)
    return TargetMain.GIVEN if own is None else TargetMain.TAKES_FILES if b"," in own else TargetMain.READS_STDIN


def parameters_of(function: str, source: bytes) -> bytes | None:
    """None unless the source defines it."""
    name = function.encode()
    found = re.search(rb"%s(?<![\w.>:]%s)\s*\(([^;{}]*)\)[^;{}()]*\{" % (name, name), source)
    return found[1] if found else None


def is_glue(file: str) -> bool:
    """Whether it is a source that we have written: a driver, or the `main` for fuzz targets."""
    return file == MAIN_FILE or is_driver(file)


def is_driver(file: str) -> bool:
    return bool(_DRIVER_FILE.search(file))


def is_engine_library(flag: str) -> bool:
    return bool(_ENGINE_LIBRARY.fullmatch(os.path.basename(flag)))


def main_for_target(has_initializer: bool) -> bytes:
    return _source({ENTRY: INITIALIZER * has_initializer}, _run(ENTRY, INITIALIZER * has_initializer))


def main_for_drivers(drivers: Mapping[str, tuple[str, str]]) -> bytes:
    """The file's name chooses. Each comes with its entry point, and with its initializer if it has one. A checksum
    stands in for the name, which would else count as a word of the library's."""
    cases = (f"    case {zlib.adler32(name.encode())}u:\n{_run(*functions)}" for name, functions in drivers.items())
    return _source(dict(drivers.values()), f"{_CHECKSUM}{''.join(cases)}    }}\n    return {NO_DRIVER};\n")


def _run(entry: str, initializer: str) -> str:
    start = f"    {initializer}(&argc, &argv);\n" * bool(initializer)
    return f"{start}    return run_fuzz_target({entry}, path);\n"


def _source(initializers: Mapping[str, str], body: str) -> bytes:
    declared = [f"fuzz_target {entry};\n" for entry in initializers]
    declared += (f"int {name}(int *, char ***);\n" for name in initializers.values() if name)
    main = f"int main(int argc, char **argv)\n{{\n    const char *path = argv[argc - 1];\n{body}}}\n"
    return f'# 1 "{MAIN_FILE}"\n{_RUN_FILE}{"".join(declared)}{main}'.encode()
