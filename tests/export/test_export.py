"""`export --oss-fuzz`: the project builds with someone else's compiler and flags, and its harnesses run anywhere."""

import os
import platform
import shutil
from pathlib import Path

import pytest
from exporting import ADDRESS, COVERAGE, UNDEFINED, build, run_from_seeds, their_clang
from support import Bench

# Runs a command on a system that knows no seccomp.
WITHOUT_SECCOMP = r"""
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>
int main(int argc, char **argv) {
    struct sock_filter code[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_seccomp, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | ENOSYS), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
    struct sock_fprog program = {4, code};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program)) return 99;
    return execv(argv[1], argv + 1);
}
"""
NEEDS_INPUT = r"""
#include <stdio.h>
#include <string.h>
static int is_long(const char *word) { return strlen(word) > 3; }
int main(void) {
    char line[16];
    return *fgets(line, sizeof line, stdin) && is_long(line) > 1;
}
"""
UNUSED_READ = r"""
#include <string.h>
int other(void);
int *nowhere;
static int check(const char *word) {
    if (!strcmp(word, "read")) { int unused = *nowhere; }
    return other();
}
int main(int argc, char **argv) { return check(argv[1]) > 1; }
"""
# Its assembler's name is one that the passes define.
CLASHES = 'int clash __asm__("carve.symbols") = 1;\nint other(void) { return clash; }\n'
SERVES_A_PLUGIN = r"""
#include <dlfcn.h>
#include <netinet/in.h>
#include <unistd.h>
int main(void) {
    int (*take)(const char *, size_t) = dlsym(dlopen("./plugin.so", RTLD_NOW), "take");
    struct sockaddr_in address = {AF_INET};
    int door = socket(AF_INET, SOCK_DGRAM, 0);
    char data[64];
    if (bind(door, (void *)&address, sizeof address)) return 1;
    for (;;) take(data, read(door, data, sizeof data));
}
"""
PLUGIN = r"""
#include <string.h>
int take(const char *data, size_t size) {
    char copy[12];
    return *(char *)memcpy(copy, data, size);
}
"""
WITH_INTRINSICS = r"""
#include <emmintrin.h>
#include <stdio.h>
#include <tmmintrin.h>
#include <string.h>
int outside(int);
void nowhere(void);
static inline void unused(void) { nowhere(); }
static int spaces(const char *text) {
    char block[16] = {0};
    strncpy(block, text, sizeof block);
    int mask = _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)block), _mm_set1_epi8(' ')));
    return outside(mask);
}
int main(void) {
    char line[64];
    return fgets(line, sizeof line, stdin) && printf("%d\n", spaces(line)) < 0;
}
"""


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("ledger") / "work")
    bench.bridge("record", *bench.example("ledger"))
    bench.lift("split_balance", ways=0)
    bench.warnings = bench.bridge("export", "--oss-fuzz", "project").stderr
    bench.project_folder = bench.folder / "project"
    return bench


@pytest.fixture(scope="module")
def harnesses(ledger):
    return build(ledger, ledger.project_folder, ADDRESS)


def test_the_project_holds_no_bitcode_and_no_object(ledger):
    files = [path for path in ledger.project_folder.rglob("*") if path.is_file()]
    assert {"build.sh", "Dockerfile", "project.yaml", "unit.bin"} <= {path.name for path in files}
    compiled = (b"\x7fELF", b"BC\xc0\xde", b"!<arch>", b"; ModuleID")
    assert [path for path in files if path.read_bytes().startswith(compiled)] == []


def test_a_function_with_false_alarms_is_left_out_with_a_warning(ledger, harnesses):
    assert "split_balance is left out: it gives false alarms (FPE" in ledger.warnings
    assert "nothing lifts there" in ledger.warnings
    assert "tag_account" in harnesses and "split_balance" not in harnesses
    assert "no unit is fit" in ledger.bridge("export", "--oss-fuzz", "no", "--function", "split*", status=2).stderr
    unit = ledger.units("split_balance")[0]["id"]
    assert "is exported, although" in ledger.bridge("export", "--oss-fuzz", "yes", "--unit", unit).stderr


def test_every_harness_passes_its_seeds_from_another_folder_even_where_leaks_are_asked_for(ledger, harnesses):
    options = {"ASAN_OPTIONS": "detect_leaks=1:detect_stack_use_after_return=1:check_malloc_usable_size=0"}
    for harness in harnesses.values():
        assert "Done " in run_from_seeds(ledger, harness, "-runs=4", status=0, env=options)[1]


def test_a_crash_and_a_corpus_that_are_brought_back_can_be_lifted(ledger, harnesses):
    row = next(line for line in (ledger.project_folder / "carved/README.md").open() if "`tag_account_" in line)
    unit = row.split("carve-bridge lift ")[1].split()[0]
    entry = ledger.entry(unit, text=b"urgent:" + b"x" * 20)
    folder, log = run_from_seeds(ledger, harnesses["tag_account"], "-runs=0", status=1, entries=[entry])
    assert "AddressSanitizer: stack-buffer-overflow" in log and " in tag_account " in log
    ledger.bridge("watch", "--once", "--folder", unit, folder, status=1)
    assert [finding["function"] for finding in ledger.ask("report")["findings"]] == ["tag_account"]


def test_the_coverage_build_counts_the_calls_of_the_carved_function(ledger):
    harness = build(ledger, ledger.project_folder, COVERAGE)["tag_account"]
    folder, _ = run_from_seeds(ledger, harness, "-runs=0", status=0)
    shown = ledger.run(
        their_clang().tool("llvm-profdata"), "show", "--function=tag_account", folder / "default.profraw"
    )
    assert int(shown.stdout.split("Function count: ")[1].split()[0]) > 0


def test_without_seccomp_only_a_harness_from_the_image_goes_on(ledger, harnesses):
    ledger.run("clang", ledger.write("other/launch.c", WITHOUT_SECCOMP), "-o", "launch")
    assert "no sandbox" in ledger.run("./launch", harnesses["tag_account"], "-runs=4", status=(1, 2, 77)).stderr
    assert "ENV CARVE_DISPOSABLE=1" in (ledger.project_folder / "Dockerfile").read_text()
    harness = build(ledger, ledger.project_folder, UNDEFINED, CARVE_DISPOSABLE="1")["tag_account"]
    assert "refuses seccomp" in ledger.run("./launch", harness, "-runs=4", "-seed=1").stderr
    assert "refuses seccomp" not in ledger.run(harness, "-runs=4", "-seed=1").stderr


def test_another_export_keeps_the_users_edits_and_a_strangers_project_is_refused(ledger):
    ledger.bridge("export", "--oss-fuzz", ".clusterfuzzlite")
    assert "COPY .clusterfuzzlite/carved " in (ledger.folder / ".clusterfuzzlite/Dockerfile").read_text()
    edited = ledger.write(".clusterfuzzlite/project.yaml", "language: c\n")
    ledger.bridge("export", "--oss-fuzz", ".clusterfuzzlite", "--function", "open_account")
    assert edited.read_text() == "language: c\n"
    exported = (ledger.folder / ".clusterfuzzlite/carved/harnesses").iterdir()
    assert {path.name.rpartition("_")[0] for path in exported} == {"open_account"}
    ledger.write("theirs/build.sh", "make\n")
    assert "not from an earlier export" in ledger.bridge("export", "--oss-fuzz", "theirs", status=2).stderr
    assert os.listdir(ledger.folder / "theirs") == ["build.sh"]


def test_a_unit_that_would_fail_their_check_of_the_build_is_left_out(bench):
    bench.build(NEEDS_INPUT)
    bench.record(stdin="colour")
    exported = bench.bridge("export", "--oss-fuzz", "project")
    assert "main is left out: it fails or runs for ever on an empty entry" in exported.stderr
    assert "false alarms are not known: is_long" in exported.stderr
    assert exported.stdout.startswith("is_long_") and "main_" not in exported.stdout


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the program uses SSE")
def test_a_program_with_intrinsics_and_a_foreign_library_builds_with_another_clang(bench):
    library = bench.write("lib/outside.c", "int outside(int mask) { return mask + 1; }")
    bench.run("clang", "-shared", "-fPIC", library, "-o", "lib/liboutside.so")
    bench.build(WITH_INTRINSICS, f"-L{library.parent}", f"-Wl,-rpath,{library.parent}", "-loutside")
    bench.record(stdin="two words\n", options=["--function", "spaces"])
    assert "have the Dockerfile install" in bench.bridge("export", "--oss-fuzz", "project").stderr
    (source,) = Path(bench.folder / "project/carved/source").glob("*.i")
    assert b"__builtin_ia32_pmovmskb128" not in source.read_bytes()
    harness = build(bench, bench.folder / "project", ADDRESS)["spaces"]
    shutil.rmtree(library.parent)
    assert "Done 1000 runs" in run_from_seeds(bench, harness, "-runs=1000", status=0)[1]


def test_a_file_that_the_passes_cannot_edit_is_named_and_an_unoptimized_program_keeps_its_fault(bench):
    bench.build(UNUSED_READ, "-O0", bench.write("other.c", CLASHES))
    bench.record("word", options=["--function", "check"])
    unit = bench.units("check")[0]["id"]
    bench.bridge("export", "--oss-fuzz", "project", "--unit", unit)
    harness = build(bench, bench.folder / "project", ADDRESS)["check"]
    assert "warning: other.c is not instrumented" in bench.build_log
    assert "Executed " in bench.run(harness, bench.write("fine", bench.entry(unit))).stderr
    log = bench.run(harness, bench.write("fault", bench.entry(unit, word=b"read")), status=1).stderr
    assert "SEGV" in log and " in check " in log


@pytest.mark.slow
def test_a_server_with_a_plugin_is_exported_whole(bench):
    bench.build(SERVES_A_PLUGIN, "-ldl")
    bench.write("plugin.c", PLUGIN)
    bench.run("carve-cc", "-g", "-shared", "-fPIC", "plugin.c", "-o", "plugin.so")
    bench.write("hello", "hello\n")
    bench.bridge("record", "--send", "hello", "--", "./prog")
    bench.bridge("export", "--oss-fuzz", "project", "--function", "main")
    (bench.folder / "plugin.so").unlink()
    harness = build(bench, bench.folder / "project", ADDRESS)["main"]
    _, said = run_from_seeds(bench, harness, "-runs=0", status=1, entries=[b"a message that is much too long\n"])
    assert "stack-buffer-overflow" in said and "plugin.c" in said
