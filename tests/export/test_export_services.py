"""An export against what OSS-Fuzz checks, and against how ClusterFuzz runs a harness and reads its reports."""

import re
import shutil

import pytest
from exporting import ADDRESS, COVERAGE, UNDEFINED, build, run_from_seeds
from support import Bench

# As ClusterFuzz sets them.
SIGNALS = "handle_abort=1:handle_segv=1:handle_sigbus=1:handle_sigfpe=1:handle_sigill=1:use_sigaltstack=1"
OPTIONS = {
    "ASAN_OPTIONS": f"{SIGNALS}:allow_user_segv_handler=0:fast_unwind_on_fatal=1:print_scariness=1:redzone=32",
    "UBSAN_OPTIONS": f"{SIGNALS}:halt_on_error=1:print_stacktrace=1:silence_unsigned_overflow=1",
}
# Of the frames that ClusterFuzz skips, the kinds that occur here.
SKIPPED_FRAME = re.compile(
    r"abort|raise|free|realloc|strlen|__(asan|interceptor|libc|pthread|GI)_|.*/libc/|.*libc\.so|.*/sanitizer_common/"
)
LICENCE = "http://www.apache.org/licenses/LICENSE-2.0"

MANY_FAULTS = r"""
#include <sanitizer/allocator_interface.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
char table[1 << 20];
char *volatile kept;
static void ask_the_sanitizer(char *block) {
#if __has_feature(address_sanitizer)
    ASAN_POISON_MEMORY_REGION(block, 8);
    ASAN_UNPOISON_MEMORY_REGION(block, 8);
    __lsan_disable(), __lsan_ignore_object(block), __lsan_enable();
    __sanitizer_unaligned_store32(block + 1, 77);
    if (__asan_address_is_poisoned(block) || __asan_region_is_poisoned(block, 8) || __asan_report_present() ||
        __sanitizer_unaligned_load32(block + 1) != 77 ||
        !__sanitizer_verify_contiguous_container(block, block + 8, block + 8))
        abort();
#endif
}
static int act(const char *word) {
    unsigned hash = 2166136261u;
    for (const char *at = word; *at; at++) hash = (hash ^ (unsigned char)*at) * 16777619u;
    table[sizeof table / 2] = (char)hash;
    kept = malloc(8);
    ask_the_sanitizer(kept);
    if (!strcmp(word, "exit")) exit(3);
    if (!strcmp(word, "write")) fclose(fopen("note", "w"));
    if (!strcmp(word, "twice")) free(kept), free(kept);
    if (!strcmp(word, "resize")) free(kept), kept = realloc(kept, 99);
    if (!strcmp(word, "inside")) free(kept + 1);
    if (!strcmp(word, "stale")) free(kept), *kept = 1;
    if (!strcmp(word, "copy")) memset(kept, 'x', 8), kept = strdup(kept);
    if (!strcmp(word, "abort")) abort();
    if (!strcmp(word, "shift")) return 1 << (int)(strlen(word) * 8);
    if (!strcmp(word, "large")) memset(kept = malloc(8 << 20), 1, 8 << 20);
    if (!strcmp(word, "libc") && asprintf((char **)&kept, "%8000000d", 1) < 0) abort();
    return hash & 1;
}
int main(int argc, char **argv) { return act(argv[1]) > 1; }
"""
USES_OUTER = r"""
#include <string.h>
int outer(int);
static int measure(const char *word) { return outer((int)strlen(word)); }
int main(int argc, char **argv) { return measure(argv[1]) < 0; }
"""


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("faults") / "work")
    bench.build(MANY_FAULTS, "-D_GNU_SOURCE")
    bench.record("nothing", options=["--function", "act"])
    bench.warnings = bench.bridge("export", "--oss-fuzz", "projects/faults").stderr
    bench.project_folder, bench.unit = bench.folder / "projects/faults", bench.units("act")[0]["id"]
    return bench


@pytest.fixture(scope="module")
def address(faults):
    return build(faults, faults.project_folder, ADDRESS)["act"]


@pytest.fixture(scope="module")
def undefined(faults):
    return build(faults, faults.project_folder, UNDEFINED)["act"]


def run(faults, harness, word, *flags, status=0, env=OPTIONS):
    entry = faults.write(f"entries/{word}", faults.entry(faults.unit, word=word.encode()))
    return faults.run(harness, *flags, entry, status=status, env=env).stderr


def first_counted_frame(log):
    frames = re.findall(r"^ +#\d+ 0x\w+ (?:in | )(.*)", log, re.MULTILINE)
    return next(frame for frame in frames if not SKIPPED_FRAME.match(frame)).split()[0]


def calls_of(bench, harness):
    """How often the code calls each sanitizer, counted as OSS-Fuzz's check of a build does."""
    called = re.findall(r"\s(?:callq?|bl)\s+[0-9a-f]+\s+<__(asan|ubsan)", bench.run("objdump", "-dC", harness).stdout)
    return called.count("asan"), called.count("ubsan")


def test_each_build_calls_its_own_sanitizer_and_not_the_other(faults, address, undefined):
    asan, ubsan = calls_of(faults, address)
    assert asan >= 1000 and ubsan <= 200
    asan, ubsan = calls_of(faults, undefined)
    assert asan == 0 and ubsan >= 168


def test_a_program_that_calls_asan_has_a_coverage_build_that_runs_as_their_report_runs_it(faults):
    harness = build(faults, faults.project_folder, COVERAGE)["act"]
    folder, _ = run_from_seeds(faults, harness, "-runs=0", status=0)
    (folder / "merged").mkdir()
    variables = {"LLVM_PROFILE_FILE": str(folder / "dump.%1m.profraw")}
    log = faults.run(harness, "-merge=1", "merged", "corpus", cwd=folder, env=variables).stderr
    assert "ERROR" not in log and [dump for dump in folder.glob("dump.*") if dump.stat().st_size]


@pytest.mark.parametrize("word", ["nothing", "exit", "write"])
def test_a_hash_a_write_to_a_large_global_and_an_exit_are_no_crash(faults, address, undefined, word):
    for harness in (address, undefined):
        assert "Executed " in run(faults, harness, word, "-runs=3")
    assert not (faults.folder / "note").exists()


def test_a_check_that_reports_and_returns_leaves_the_call_running(faults, undefined):
    log = run(faults, undefined, "exit", env={"UBSAN_OPTIONS": ""})
    assert "unsigned integer overflow" in log and "Executed " in log


def test_a_check_that_could_return_but_halts_has_its_input_saved(faults, undefined):
    folder, log = run_from_seeds(faults, undefined, "-runs=9", status=1, env={"UBSAN_OPTIONS": "halt_on_error=1"})
    assert "unsigned integer overflow" in log and list(folder.glob("crash-*"))


@pytest.mark.parametrize(
    ("word", "report"),
    [
        ("twice", "attempting double-free on 0x"),
        ("resize", "attempting double-free on 0x"),
        ("inside", "attempting free on address which was not malloc()-ed: 0x"),
        ("stale", "heap-use-after-free on address"),
        ("copy", "heap-buffer-overflow on address"),
    ],
)
def test_asan_names_the_fault_and_the_first_frame_that_counts_is_the_programs(faults, address, word, report):
    log = run(faults, address, word, status=1)
    assert log.count("ERROR: ") == 1 and f"ERROR: AddressSanitizer: {report}" in log and "CHECK failed" not in log
    assert first_counted_frame(log) == "act", log


@pytest.mark.parametrize(("word", "report"), [("shift", "shift exponent"), ("twice", "ABRT"), ("abort", "ABRT")])
def test_the_first_frame_that_counts_is_the_programs_without_asan_too(faults, undefined, word, report):
    log = run(faults, undefined, word, status=1)
    assert report in log and first_counted_frame(log) == "act", log


@pytest.mark.parametrize("word", ["large", "libc"])
def test_without_asan_what_a_call_leaves_allocated_does_not_pile_up(faults, undefined, word):
    # A process starts with the peak of the one that it was forked from, which must not be pytest.
    log = run(faults, "sh", word, "-c", '"$@"; exit', "sh", undefined, "-runs=40", "-print_final_stats=1")
    assert int(re.search(r"peak_rss_mb: +(\d+)", log)[1]) < 40 * 8 / 2


def test_every_source_has_their_licence_or_is_third_party(faults):
    files = [path.relative_to(faults.project_folder) for path in faults.project_folder.rglob("*")]
    checked = [path for path in files if path.suffix in (".c", ".h", ".py", ".sh") or path.name == "Dockerfile"]
    own = [path for path in checked if "third_party" not in path.parts]
    assert {path.name for path in own} == {"Dockerfile", "build.sh", "harness.c"} and "presubmit" not in faults.warnings
    assert all(LICENCE in (faults.project_folder / path).read_text() for path in own)
    assert "refuses the name Faults" in faults.bridge("export", "--oss-fuzz", "projects/Faults").stderr


def test_a_project_of_the_first_release_still_builds_and_is_told_what_it_lacks(faults):
    old = shutil.copytree(faults.project_folder, faults.folder / "old")
    (old / "carved/third_party").rename(old / "carved/tools")
    script = re.sub(r"# Licensed.*\n", "", (old / "build.sh").read_text()).replace("/third_party", "/tools")
    (old / "build.sh").write_text(script)
    for _ in range(2):
        warnings = faults.bridge("export", "--oss-fuzz", old).stderr
    assert "build.sh: add the line `# Licensed under" in warnings and "Dockerfile: add" not in warnings
    assert (old / "build.sh").read_text() == script
    assert "Executed " in run(faults, build(faults, old, ADDRESS)["act"], "exit")


def test_a_clone_has_all_of_an_export_for_clusterfuzzlite(faults):
    warnings = faults.bridge("export", "--oss-fuzz", "repository/.clusterfuzzlite").stderr
    assert "commit repository/.clusterfuzzlite" in warnings and "actions/checkout" in warnings
    repository = faults.write("repository/.gitignore", "*.i\n*.bin\n*.zip\nthird_party/\n").parent
    faults.run("git", "init", "-q", cwd=repository)
    assert faults.run("git", "ls-files", "--others", "--ignored", "--exclude-standard", cwd=repository).stdout == ""


def test_the_libraries_of_a_library_are_found_beside_the_harness(bench):
    def library(name, source, *flags):
        path = bench.write(f"libraries/{name}/code.c", source).with_name(f"lib{name}.so")
        bench.run("clang", "-shared", "-fPIC", path.with_name("code.c"), *flags, "-o", path)
        return path

    inner = library("inner", "int inner(int n) { return n + 1; }")
    # With a run path of its own, a library does not even inherit a DT_RPATH.
    finds_inner = (f"-L{inner.parent}", "-linner", f"-Wl,--enable-new-dtags,-rpath,{inner.parent}")
    outer = library("outer", "int inner(int); int outer(int n) { return inner(n); }", *finds_inner)
    bench.build(USES_OUTER, outer)
    bench.record("word", options=["--function", "measure"])
    bench.bridge("export", "--oss-fuzz", "project")
    harness = build(bench, bench.folder / "project", ADDRESS)["measure"]
    shutil.rmtree(bench.folder / "libraries")
    assert "Done 100 runs" in run_from_seeds(bench, harness, "-runs=100", status=0)[1]
