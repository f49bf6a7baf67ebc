"""Programs from builds of every shape can be recorded and fuzzed."""

import shutil

import pytest
from recording_support import CLANGS, QUICK, assert_all_faithful

PARSER = """
#include <string.h>
static char name[8];
int calls;
int parse(const char *word) { calls++; return strcpy(name, word)[0] == 'w'; }
"""
MAIN = "int parse(const char *);\nint main(int argc, char **argv) { return !parse(argv[1]); }\n"


def finds_the_overflow(bench):
    bench.fuzz(bench.emit("parse")[0], "-runs=5000")
    return [finding["kind"] for finding in bench.watch()["findings"]] == ["global-buffer-overflow"]


@pytest.mark.parametrize("clang", CLANGS)
@pytest.mark.slow
def test_archives_assembly_cxx_prebuilt_objects_and_dead_code_in_one_program(bench, clang):
    bench.env["CARVE_CLANG"] = clang
    bench.write("parser.c", PARSER)
    bench.write("unused.c", "int missing(void);\nint unused(void) { return missing(); }\n")
    bench.write("table.s", '.data\n.globl table\ntable: .long 7\n.section .note.GNU-stack,"",%progbits\n')
    bench.write("prebuilt.c", "int back(void);\nint prebuilt(void) { return back() + 1; }\n")
    bench.write(
        "greeting.cpp",
        '#include <string>\nstatic std::string text(40, 120);\nextern "C" int length(void) { return text.size(); }\n',
    )
    bench.write(
        "main.c",
        """
        extern int table;
        int parse(const char *), prebuilt(void), length(void), undefined(void);
        static int setting;
        int dead(void) { return undefined(); }
        int back(void) { return setting == 3 ? 1 : 0; }
        int through_prebuilt(void) { return prebuilt(); }
        int from_others(void) { return length() == 40 && table == 7; }
        int main(int argc, char **argv) { setting = 3; return through_prebuilt() + from_others() + parse(argv[1]); }
        """,
    )
    bench.run(clang, "-fPIC", "-c", "prebuilt.c")
    bench.run(clang, "-fPIC", "-c", "greeting.cpp")
    bench.run("carve-cc", "-O1", "-ffunction-sections", "-c", "parser.c", "unused.c", "main.c", "table.s")
    bench.run("ar", "rcs", "libparts.a", "parser.o", "unused.o", "prebuilt.o")
    bench.run(
        "carve-cc", "main.o", "table.o", "greeting.o", "-L.", "-lparts", "-lstdc++", "-Wl,--gc-sections", "-o", "prog"
    )
    bench.record("word")
    assert_all_faithful(bench, "parse", "through_prebuilt", "from_others", "back")
    assert finds_the_overflow(bench)


@pytest.mark.slow
def test_a_library_of_the_project_is_carved_and_a_foreign_one_is_called(bench):
    bench.write("parser.c", PARSER)
    bench.write("foreign.c", "int foreign(void) { return 0; }\n")
    bench.run("carve-cc", "-shared", "-fPIC", "parser.c", "-o", "libparser.so")
    bench.run("clang", "-shared", "-fPIC", "foreign.c", "-o", "libforeign.so")
    source = "int foreign(void);\n" + MAIN.replace("return", "return foreign() +")
    bench.build(source, "-L.", "-lparser", "-lforeign", "-Wl,-rpath,$ORIGIN")
    bench.record("word")
    assert_all_faithful(bench, "parse", "main")
    assert finds_the_overflow(bench)


@pytest.mark.skipif(not shutil.which("autoreconf") or not shutil.which("libtoolize"), reason="needs autotools")
@pytest.mark.slow
def test_the_wrapper_script_of_libtool_can_be_recorded(bench):
    bench.write("parser.c", PARSER)
    bench.write("main.c", MAIN)
    bench.write("configure.ac", "AC_INIT([prog],[1])\nAC_PROG_CC\nLT_INIT([disable-static])\nAC_OUTPUT\n")
    bench.run("autoreconf", "--install")
    bench.run("./configure", "CC=clang")
    libtool = ["./libtool", "--tag=CC"]
    bench.run(*libtool, "--mode=compile", "carve-cc", "-c", "parser.c")
    bench.run("sed", "-i", 's/^CC="clang"/CC="carve-cc"/', "libtool")
    bench.run(*libtool, "--mode=link", "carve-cc", "parser.lo", "-rpath", "/opt/lib", "-o", "libparser.la")
    bench.run(*libtool, "--mode=link", "carve-cc", "main.c", "libparser.la", "-o", "prog")
    assert (bench.folder / "prog").read_bytes().startswith(b"#!")
    bench.record("word", options=QUICK)
    assert_all_faithful(bench, "parse", "main")


def test_a_program_with_its_own_versions_of_libc_functions_keeps_them(bench):
    bench.build(
        """
        #include <stddef.h>
        static char arena[1 << 16];
        static size_t used;
        void *malloc(size_t size) { return arena + (used += size + 16 & ~15) - (size + 16 & ~15); }
        void free(void *block) {}
        int getline(char *to, int room) { return to[room - 1] == 'x'; }
        int error = 3;
        int main(void) { char *line = malloc(4); line[3] = 'x'; return getline(line, 4) + error != 4; }
        """,
        *("-w", "-fno-builtin"),
    )
    bench.record(options=QUICK)
    assert_all_faithful(bench, "getline", "malloc")


def test_after_a_rebuild_units_are_carved_again_and_corpora_and_findings_stay(bench):
    bench.build(PARSER + MAIN)
    bench.record("word")
    old = bench.emit("parse")[0]
    assert finds_the_overflow(bench)
    (finding,) = bench.ask("report")["findings"]
    kept = bench.write(f"{old['corpus']}/mine", "kept")

    bench.build("int added(void) { return 1; }\n" + PARSER.replace("calls++", "calls += added()") + MAIN)
    new = bench.emit("parse")[0]
    assert new["corpus"] == old["corpus"] and kept.exists()
    bench.bridge("list")  # which carves what `emit` has not needed
    assert_all_faithful(bench, "added", "parse")
    assert [found["id"] for found in bench.ask("report")["findings"]] == [finding["id"]]

    bench.build(MAIN.replace("!parse(argv[1])", "0"))
    assert "stale" in bench.bridge("show", old["unit"], status=2).stderr
    assert bench.run("sh", "-c", '"$@" -runs=1', "sh", *old["command"], cwd=bench.folder, status=None).returncode


@pytest.mark.parametrize("clang", CLANGS)
def test_undefined_behaviour_is_a_failure_only_on_request(bench, clang):
    bench.env["CARVE_CLANG"] = clang
    bench.build(
        """
        #include <stdlib.h>
        int scale(int n) { return n * 1000; }
        int main(int argc, char **argv) { return scale(atoi(argv[1])) == 1; }
        """
    )
    bench.record("1234", options=["--ubsan"])
    bench.fuzz(bench.emit("scale")[0], "-runs=2000")
    (finding,) = bench.watch()["findings"]
    assert (finding["kind"], finding["function"]) == ("undefined-behavior", "scale")
    assert "CRASH" not in bench.bridge("-w", "plain", "record", *QUICK, "--", "./prog", "2000000000").stdout
