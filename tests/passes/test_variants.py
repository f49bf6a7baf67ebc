"""The code of a variant does what the user's own build does: it faults where that faults, and its loops burn fuel."""

import os
from pathlib import Path

import pytest
from recording_support import CLANGS
from support import PROGRAMS

from bridge.resources import RUNTIME
from bridge.toolchain.bundle import Module
from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import Clang
from bridge.toolchain.modules import ModuleCompiler
from bridge.toolchain.runtime import Runtime
from passes.emitter import TABLE_CELLS, Variant

pytestmark = pytest.mark.parametrize("clang", CLANGS)

VARIANTS = (Variant.SYSTEM, Variant.FUZZ)
OUT_OF_FUEL = 42
# A harness's runtime goes on after a fault, and when the fuel is spent. This one lets the process end.
SMALL_RUNTIME = f"""
#include <unistd.h>
#include "engines/alone.c"
#include "engines/idle_probes.c"
char carve_table_cells[{TABLE_CELLS}];
void carve_armed(void *buffer) {{}}
__attribute__((constructor)) static void limit_time(void) {{ alarm(20); }}
long carve_fuel = 1000;
char carve_traced_classes = 15;
void carve_out_of_fuel(void) {{ _exit({OUT_OF_FUEL}); }}
void carve_tick(void) {{ if (--carve_fuel < 0) carve_out_of_fuel(); }}
"""
QUIET = {"ASAN_OPTIONS": "symbolize=0:detect_leaks=0:detect_stack_use_after_return=0"}


def link(bench, clang, name, *inputs):
    inputs += (*Runtime(Clang(clang), Cache(Path(os.environ["CARVE_CACHE"]))).for_any_sanitized_program(),)
    bench.run(clang, "-w", "-fsanitize=address", *inputs, "-o", name)
    return bench.folder / name


def variants_of(bench, clang, source, *flags):
    module = Module(source, str(PROGRAMS), bench.run(clang, "-E", PROGRAMS / source).stdout.encode(), flags)
    compiler = ModuleCompiler(module, source, Clang(clang), Cache(Path(os.environ["CARVE_CACHE"])), ubsan=False)
    assert compiler.facts().left_out == ()
    bench.run(clang, "-D_GNU_SOURCE", "-I", RUNTIME, "-c", bench.write("small.c", SMALL_RUNTIME))
    return [link(bench, clang, variant.value, compiler.object(variant), "small.o") for variant in VARIANTS]


def cases_of(bench, program):
    return range(int(bench.run(program, env=QUIET).stdout))


def faults_of(bench, program):
    reports = {n: bench.run(program, n, 16, status=None, env=QUIET).stderr for n in cases_of(bench, program)}
    return {n for n, report in reports.items() if "ERROR: AddressSanitizer" in report}


def test_the_variants_of_an_unoptimized_module_have_all_its_faults(bench, clang):
    own = link(bench, clang, "own", "-O0", PROGRAMS / "dead_faults.c")
    expected = faults_of(bench, own)
    assert len(expected) > 25
    for program in variants_of(bench, clang, "dead_faults.c", "-O0"):
        assert expected - faults_of(bench, program) == set(), program.name


def test_the_variants_of_an_optimized_module_have_the_faults_that_its_build_keeps(bench, clang):
    builds = (("-O1",), ("-O1", "-fno-inline"), ("-O2",))
    own = (link(bench, clang, "own", *flags, PROGRAMS / "dead_faults.c") for flags in builds)
    expected = set().union(*(faults_of(bench, program) for program in own))
    assert len(expected) > 5
    for program in variants_of(bench, clang, "dead_faults.c"):
        assert expected - faults_of(bench, program) == set(), program.name


@pytest.mark.parametrize("flags", [(), ("-fexceptions", "-ffinite-loops")])
def test_every_kind_of_cycle_burns_fuel(bench, clang, flags):
    for program in variants_of(bench, clang, "cycles.c", *flags):
        for number in cases_of(bench, program):
            bench.run(program, number, status=OUT_OF_FUEL, env=QUIET)


@pytest.mark.parametrize("flags", [(), ("-O0", "-fexceptions")])
def test_unusual_c_is_instrumented_whole_and_computes_the_same(bench, clang, flags):
    bench.run(clang, "-w", PROGRAMS / "unusual.c", "-o", "own")
    expected = bench.run("./own", 3).stdout
    for program in variants_of(bench, clang, "unusual.c", *flags):
        assert bench.run(program, 3, env=QUIET).stdout == expected
