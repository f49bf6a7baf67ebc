"""carve-c++ under each build system, and the parts of C++ that are shared among files or replace the library's."""

import pytest

from bridge.toolchain.bundle import read_program

SOURCES = {
    "shared.h": """
inline int &calls() { static int count; return count; }
template <typename T> T clamp(T value) { ++calls(); return value > 99 ? 99 : value; }
struct Base { virtual ~Base() {} virtual int apply(int value) const { return value ? clamp(value) : 0; } };
extern "C" int first_digit(const char *text);
int scaled(int value);
""",
    "part.cpp": '#include "shared.h"\nint scaled(int value) { return Base().apply(value) + clamp(2 * value); }\n',
    "digit.c": "int first_digit(const char *text) { return text[0] - '0'; }\n",
    "main.cpp": """#include "shared.h"
int main(int, char **argv) { Base *base = new Base; int n = scaled(base->apply(first_digit(argv[1]))); delete base;
    return clamp(n) != 21 || calls() != 4; }
""",
}
SYSTEMS = {
    "cmake": (
        {
            "CMakeLists.txt": "cmake_minimum_required(VERSION 3.16)\nproject(p C CXX)\n"
            "add_library(part STATIC part.cpp digit.c)\nadd_executable(prog main.cpp)\n"
            "target_precompile_headers(prog PRIVATE <cstddef>)\ntarget_link_libraries(prog part)\n"
        },
        "cmake -B . -G Ninja && ninja",
    ),
    "meson": (
        {"meson.build": "project('p', 'c', 'cpp')\nexecutable('prog', 'main.cpp', 'part.cpp', 'digit.c')\n"},
        "meson setup build && ninja -C build && cp build/prog .",
    ),
    "libtool": (
        {
            "configure.ac": "AC_INIT([p], [1])\nAM_INIT_AUTOMAKE([foreign no-dependencies])\nAC_PROG_CXX\n"
            "LT_INIT([disable-static])\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n",
            "Makefile.am": "lib_LTLIBRARIES = libpart.la\nlibpart_la_SOURCES = part.cpp digit.c\nbin_PROGRAMS = prog\n"
            "prog_SOURCES = main.cpp\nprog_LDADD = libpart.la\n",
        },
        "autoreconf -i && ./configure && make",
    ),
}
UNUSUAL = r"""
#include <coroutine>
#include <cstdlib>
#include <new>
static char pool[1 << 16], *next = pool;
void *operator new(size_t size) { return (next += (size + 15) & ~15) - ((size + 15) & ~15); }
void operator delete(void *) noexcept {}
struct Task {
    struct promise_type {
        Task get_return_object() { return {std::coroutine_handle<promise_type>::from_promise(*this)}; }
        std::suspend_always initial_suspend() { return {}; }
        std::suspend_never final_suspend() noexcept { return {}; }
        void return_void() {}
        void unhandled_exception() {}
    };
    std::coroutine_handle<> handle;
};
int release(const char *text) {
    int *volatile block = new int[2];
    if (text[0] == 'm') delete block; else delete[] block;
    try { delete[] new volatile char[text[0] == 'h' ? size_t(1) << 50 : 1]; } catch (std::bad_alloc &) { return 1; }
    return 0;
}
Task later(const char *text) { if (text[0]) release(text); co_return; }
int main(int, char **argv) { later(argv[1]).handle.resume(); }
"""


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.slow
def test_an_inline_function_of_many_files_has_one_set_of_edges(bench, system):
    files, command = SYSTEMS[system]
    for name, text in (SOURCES | files).items():
        bench.write(name, text)
    bench.run("sh", "-c", command, env={"CC": "carve-cc", "CXX": "carve-c++"})
    bench.run("./prog", "7")
    program = read_program(bench.folder / "prog")
    assert sorted(module.is_cxx for module in program.modules) == [False, True, True] and not program.natives
    told = bench.record("7", options=("--matching", "substring"))
    assert "7 of 7 called functions" in told.stdout and "warning" not in told.stderr
    edges = {row["function"]: row["edges"] for row in bench.ask("list")["functions"]}
    assert (edges["clamp"], edges["Base::apply"], edges["calls"], edges["Base::~Base"]) == (3, 3, 1, 1)
    assert bench.ask("report")["coverage"]["total"] == sum(edges.values())


def test_coroutines_replaced_operators_and_the_checks_of_new_and_delete(bench):
    bench.write("prog.cc", UNUSUAL)
    bench.run("carve-cc", "--driver-mode=g++", "-std=c++20", "-w", "prog.cc", "-o", "prog")
    told = bench.record("plain", options=("--matching", "substring")).stderr
    assert "the operators new and delete of prog.cc are not used" in told and "not instrumented" not in told
    (later,) = (row for row in bench.ask("list")["functions"] if row["function"] == "later")
    assert "it is a coroutine" in later["hindrance"] and later["covered"]
    (unit,) = bench.units("release")
    assert unit["faithful"]
    assert "coverage" in bench.lift(unit["id"], text=b"huge")
    bench.lift(unit["id"], text=b"mismatch")
    assert [(f["kind"], f["function"]) for f in bench.ask("report")["findings"]] == [
        ("alloc-dealloc-mismatch", "release")
    ]


def test_a_file_with_modules_is_linked_as_it_is_and_named(bench):
    bench.write("part.cppm", "export module part;\nexport int part() { return 0; }\n")
    bench.write("user.cc", 'import part;\nextern "C" int use() { return part(); }\n')
    bench.run("carve-c++", "-std=c++20", "--precompile", "part.cppm", "-o", "part.pcm")
    bench.run("carve-c++", "-std=c++20", "-c", "part.pcm", "-o", "part.o")
    told = bench.run("carve-c++", "-std=c++20", "-fprebuilt-module-path=.", "-c", "user.cc").stderr
    assert "cannot carve a file that uses C++ modules" in told
    bench.build("int use(void);\nint main(void) { return use(); }\n", "user.o", "part.o")
    assert sorted(native.name for native in read_program(bench.folder / "prog").natives) == ["part.o", "user.o"]
