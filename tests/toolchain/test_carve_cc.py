"""carve-cc under real tools. The main check: what it stored builds, in another folder, a program that does the same."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from cc_support import CLANGS, MAIN, SEARCH_PATH, VALUE, Project, files_of, needs

from bridge.errors import BridgeError
from bridge.toolchain.bundle import read_program
from bridge.toolchain.clang import find_clang

VALUE_FROM_PART = "int part(void);\nint value(void) { return part() + 2; }\n"
PART = "int part(void) { return 40; }\n"
DATA_ASSEMBLY = '.data\n.globl number\nnumber: .long 42\n.section .note.GNU-stack,"",%progbits\n'
CXX_PART = 'extern "C" int part() { try { throw 40; } catch (int thrown) { return thrown; } }\n'


def natives_of(program):
    return [(native.name, native.archived) for native in program.natives]


def test_modules_come_in_link_order_when_sources_and_objects_are_mixed(project):
    project.write({"value.c": VALUE_FROM_PART, "part.c": PART})
    project.run("carve-cc -c value.c; carve-cc main.c value.o part.c -o prog")
    program = project.check()
    assert files_of(program) == ["main.c", "value.c", "part.c"]
    assert (program.modules[0].file, program.modules[0].directory) == (str(project.root / "main.c"), str(project.root))
    assert program.natives == program.link_flags == program.notes == ()


def test_the_code_is_what_clang_alone_makes(project):
    project.run(f"""carve-cc -O2 main.c value.c -o prog; {project.clang} -O2 main.c value.c -o plain
        objcopy -O binary prog one; objcopy -O binary plain two; cmp one two""")


@pytest.mark.parametrize("archive", ["ar rc", "ar rcT"])
def test_archives_give_the_members_that_the_linker_took(once, archive):
    once.write({"a/util.c": VALUE_FROM_PART, "b/util.c": "extern int number; int part(void) { return number - 2; }"})
    once.write({"unused.c": "int unused;", "data.S": DATA_ASSEMBLY})
    once.run(f"""(cd a; carve-cc -c util.c); (cd b; carve-cc -c util.c); carve-cc -c unused.c; {once.clang} -c data.S
        mkdir lib; {archive} lib/libx.a a/util.o b/util.o unused.o data.o; carve-cc main.c -lx -Llib -o prog
        rm -r lib a b *.o""")
    program = once.check()
    assert files_of(program) == ["main.c", "util.c", "util.c"]
    assert natives_of(program) == [("data.o", True)]
    assert "-lx" not in program.link_flags


@pytest.mark.parametrize("linker", ["carve-cc", "$CARVE_CLANG"])
def test_members_that_only_inlining_made_unnecessary_are_kept(project, linker):
    header = "int deep(void); inline int value(void) { return 42; } inline int unused(void) { return deep(); }"
    project.write({"value.h": header, "deep.c": "int absent(void); int deep(void) { return absent(); }"})
    project.write({"value.c": '#include "value.h"\nextern int value(void); int part(void), (*hook)(void) = part;'})
    project.write({"main.c": '#include "value.h"\n' + MAIN.replace("int value(void);", "extern int anchor;")})
    project.write({"part.c": PART, "anchor.c": "int anchor;"})
    project.run(f"""carve-cc -O2 -c *.c; ar rc lib.a anchor.o deep.o part.o value.o
        {linker} main.o -u anchor lib.a -o prog; nm prog > symbols""")
    assert " value\n" not in (project.root / "symbols").read_text()
    program = project.check()
    assert files_of(program) == ["main.c", "anchor.c", "value.c", "part.c"]
    cache = project.root / "cache"
    assert read_program(program.path, cache) == read_program(program.path, cache) == program


def test_one_source_compiled_twice_gives_two_modules_unless_they_are_the_same(project):
    project.write({"twice.c": "int NAME(void) { return 21; }", "empty.c": "typedef int nothing;"})
    project.write({"value.c": "int a(void), b(void); int value(void) { return a() + b(); }"})
    project.run("""carve-cc -DNAME=a -c twice.c -o a.o; carve-cc -DNAME=b -c twice.c -ob.o
        carve-cc main.c value.c a.o b.o empty.c empty.c -o prog""")
    assert files_of(project.check()) == ["main.c", "value.c", "twice.c", "twice.c", "empty.c"]


@pytest.mark.parametrize("linker", ["bfd", pytest.param("gold", marks=needs("ld.gold"))])
def test_records_outlive_lto_flags_garbage_collection_and_strip(project, linker):
    project.write({"dead.c": "int dead(void) { return 0; }"})
    project.run(f"""carve-cc -Werror -flto=thin -g -O2 -ffunction-sections -c main.c value.c dead.c; strip -g value.o
        carve-cc -fuse-ld={linker} -Wl,--gc-sections main.o value.o dead.o -o prog; strip prog""")
    program = project.check()
    assert files_of(program) == ["main.c", "value.c", "dead.c"]
    assert program.natives == program.link_flags == ()


@pytest.mark.parametrize("merge", ["ld -r", "carve-cc -r -nostdlib"])
def test_a_partial_link_keeps_both_carved_and_foreign_code(project, merge):
    project.write({"value.c": VALUE_FROM_PART, "part.c": PART})
    project.run(f"""carve-cc -c main.c value.c; {project.clang} -c part.c
        {merge} main.o value.o part.o -o all.o; carve-cc all.o -o prog""")
    program = project.check()
    assert files_of(program) == ["main.c", "value.c"] and len(program.natives) == 1


def test_a_partial_link_of_carved_objects_has_no_native_part(once):
    once.run("carve-cc -c main.c value.c; ld -r main.o value.o -o all.o; carve-cc all.o -o prog")
    assert once.check().natives == ()


def test_response_files_and_awkward_paths(project):
    name = 'it\'s a "dir" é/vä lue.c'
    quoted = "".join(f"\\{character}" if character in "'\" " else character for character in name)
    project.write({name: VALUE, "outer": "@inner\n-o 'the value.o'", "inner": f"-c {quoted}", "ld": '"the value.o"'})
    project.run("carve-cc @outer; carve-cc main.c -Wl,@ld -o 'a prog'")
    assert project.check("a prog").modules[1].file == str(project.root / name)


def test_source_from_standard_input_or_already_preprocessed(project):
    project.run("cat value.c | carve-cc -x c -c -; carve-cc -E main.c -o main.i; carve-cc main.i ./-.o -o prog")
    assert files_of(project.check()) == ["main.i", "<stdin>"]


def test_calls_that_make_no_object_are_clangs_own(project):
    for call in ("-E main.c", "-S main.c -o -", "-MM main.c", "--version", "-fsyntax-only main.c", "-c absent.i", ""):
        ours, theirs = project.attempt(f"carve-cc {call}"), project.attempt(f"{project.clang} {call}")
        assert (ours.returncode, ours.stdout, ours.stderr) == (theirs.returncode, theirs.stdout, theirs.stderr)
    project.run("carve-cc -c main.c -o /dev/null; carve-cc main.c value.c -o /dev/null; carve-cc -Wl,--version")
    assert sorted(os.listdir(project.root)) == ["main.c", "value.c"]


@pytest.mark.parametrize(
    "flags", ["-c -MMD -MP -MF deps -MT target -o x.o", "value.c -MD -o x", "-c -Wp,-MMD,deps,-DX -MJ entry --coverage"]
)
def test_side_files_are_the_same_as_clangs(project, flags):
    def side_files(compiler):
        project.run(f"{compiler} -Werror main.c {flags}")
        made = [path for path in project.root.iterdir() if path.suffix != ".c"]
        texts = {path.name: path.read_text() if path.suffix == ".d" or path.name == "deps" else "" for path in made}
        for path in made:
            path.unlink()
        return texts

    assert side_files("carve-cc") == side_files(project.clang)


def test_messages_and_status_are_clangs_and_good_files_are_still_stored(project):
    project.write({"bad.c": "#warning once\nint broken("})
    theirs = project.attempt(f"{project.clang} -c bad.c value.c; rm value.o")
    ours = project.attempt("carve-cc -c bad.c value.c")
    assert (ours.returncode, ours.stderr) == (1, theirs.stderr)
    project.run("carve-cc main.c value.o -o prog")
    assert files_of(project.read()) == ["main.c", "value.c"]


def test_a_module_keeps_only_the_flags_that_give_it_meaning(project):
    project.write(
        {
            "value.c": """#if defined _FORTIFY_SOURCE
                int hardened;
                #endif
                int value(void) { return (char)-1 > 0 ? ANSWER : 0; }"""
        }
    )
    project.run("""carve-cc -c -O2 -g -Wall -Werror -I. -DANSWER=42 -Wp,-D_FORTIFY_SOURCE=2 -std=gnu11 -fPIC -pthread \\
        -funsigned-char -fsanitize=address -fvisibility=hidden -fstack-protector -fno-builtin-abs value.c
        carve-cc -fsanitize=address main.c value.o -o prog""")
    program = project.read()
    assert program.modules[1].flags == ("-std=gnu11", "-pthread", "-funsigned-char", "-fno-builtin-abs")
    assert b"hardened" not in program.modules[1].source
    assert program.link_flags == () and project.rebuilt_output(program) == b"42"


def test_a_module_has_the_flag_o0_exactly_when_clang_does_not_optimize(once):
    levels = ["", "-O0", "-O", "-Os", "-O2 -O0", "-O0 -Og", "--optimize", "--optimize=0", "-Wl,-O1 -Xlinker -O2"]
    for flags in (*levels, "-Xclang -O2 -O0"):
        macros = once.run(f"carve-cc {flags} main.c value.c -o prog; carve-cc {flags} -E -dM value.c").stdout
        assert once.read().modules[1].flags == (() if "__OPTIMIZE__" in macros else ("-O0",)), flags


def test_a_source_that_insists_on_fortification_still_compiles(once):
    once.write({"value.c": "#ifndef _FORTIFY_SOURCE\n#error\n#endif\n" + VALUE})
    once.run("carve-cc -O1 -D_FORTIFY_SOURCE=2 main.c value.c -o prog")
    once.check()


def test_a_precompiled_header_is_stored_as_text(project):
    project.write({"all.h": "enum { ANSWER = 42 };", "value.c": "int value(void) { return ANSWER; }"})
    project.run("carve-cc all.h -o all.h.pch; carve-cc -include all.h -c value.c; carve-cc main.c value.o -o prog")
    project.check()


@needs("g++")
def test_assembly_passes_through_and_cxx_keeps_its_standard(project):
    project.write({"data.S": DATA_ASSEMBLY, "part.cpp": CXX_PART})
    project.write({"value.c": "extern int number; int part(void); int value(void) { return part() + number - 40; }"})
    project.run("carve-cc -c part.cpp; carve-cc main.c value.c data.S part.o -lstdc++ -o prog")
    program = project.check()
    assert files_of(program) == ["main.c", "value.c", "part.cpp"]
    assert natives_of(program) == [("data.o", False)]
    assert any(flag.startswith("-std=gnu++") for flag in program.modules[2].flags)


def test_link_flags_work_from_another_folder(once):
    once.write({"value.c": VALUE_FROM_PART, "part.c": PART, "extra.c": "int extra;", "map": "{ local: *; };"})
    once.write({"wrap.c": "int __real_value(void); int __wrap_value(void) { return __real_value(); }"})
    once.run(f"""mkdir lib; {once.clang} -shared -fPIC part.c -o lib/libpart.so; {once.clang} -c extra.c
        ar rc extra.a extra.o; carve-cc main.c value.c wrap.c extra.a -L lib -lpart -lm -pthread -Wl,-E -s -pie \\
        -Wl,-rpath,'$ORIGIN/lib' -Xlinker --wrap -Xlinker value -Wl,--version-script,map,-z,now -o prog""")
    lib = once.root / "lib"
    assert once.check().link_flags == (
        *(f"-Wl,-rpath,{lib}", f"-L{lib}", str(once.root / "extra.a"), "-lpart", "-lm"),
        *("-pthread", "-rdynamic", "-Wl,--wrap=value"),
    )


def test_own_shared_libraries_are_folded_in_as_they_are_now(project):
    project.write({"value.c": VALUE_FROM_PART, "part.c": PART})
    build_part = "carve-cc -shared -fPIC part.c -Wl,-soname,libpart.so.1,--no-undefined -lm -o lib/libpart.so.1"
    project.run(f"""mkdir lib; {build_part}; ln -s libpart.so.1 lib/libpart.so
        carve-cc -shared -fPIC value.c -Llib -lpart -Wl,-rpath,'$ORIGIN',-soname,libvalue.so -o lib/libvalue.so
        carve-cc main.c lib/libvalue.so -Wl,-rpath,'$ORIGIN/lib' -o prog""")
    before = project.check()
    assert files_of(before) == ["main.c", "value.c", "part.c"]
    assert [flag for flag in before.link_flags if not flag.startswith(("-L", "-Wl,-rpath"))] == ["-lm"]

    project.write({"part.c": PART.replace("40", "50")})
    project.run(build_part)
    assert project.read().digest != before.digest and b"50" in project.read().modules[2].source

    project.run("rm lib/libpart.so.1")
    with pytest.raises(BridgeError, match=r"libpart.*is missing"):
        project.read()


def test_a_file_in_both_the_program_and_its_library_is_taken_once(once):
    once.write({"value.c": VALUE_FROM_PART, "part.c": PART})
    once.run("""mkdir lib; (cd lib; carve-cc -fPIC -c ../value.c ../part.c; carve-cc -shared *.o -o libx.so)
        carve-cc -c part.c; carve-cc main.c part.o -Llib -lx -Wl,-rpath,$PWD/lib -o prog""")
    assert files_of(once.check()) == ["main.c", "part.c", "value.c"]


def test_the_digest_follows_the_records_and_not_the_machine_code(once):
    once.run("carve-cc main.c value.c -o a; carve-cc -g -s main.c value.c -o b; carve-cc main.c value.c -lm -o c")
    assert once.read("a").digest == once.read("b").digest != once.read("c").digest


@needs("g++")
def test_a_link_by_another_driver_is_pieced_together_or_refused(once):
    once.write({"value.c": "extern int number; int part(void); int value(void) { return part() + number - 40; }"})
    once.write({"data.s": DATA_ASSEMBLY, "part.cpp": CXX_PART, "decoy.cpp": 'extern "C" int part() { return 0; }'})
    once.write({"main.c": MAIN + "__attribute__((used)) static int count = 1;", "namesake.c": "int count = 1;"})
    once.run("""carve-cc -c main.c value.c data.s; g++ -c part.cpp decoy.cpp namesake.c
        g++ main.o value.o data.o part.o -o prog""")
    program = once.check()
    assert natives_of(program) == [("data.o", False), ("part.o", False)]
    assert "-lstdc++" in program.link_flags and "part.o" in program.notes[0]

    once.run("rm part.o; strip prog -o stripped")
    with pytest.raises(BridgeError, match="no object near it defines part"):
        once.read()
    assert "is stripped" in once.read("stripped").notes[0]


@needs("make")
def test_parallel_make(project):
    project.write({"Makefile": "CFLAGS = -MMD -Werror\nprog: main.o value.o\n\t$(CC) $^ -o $@\n"})
    project.run("make -j2 CC=carve-cc")
    assert files_of(project.check()) == ["main.c", "value.c"]


@needs("cmake", "make", "g++")
@pytest.mark.parametrize(("clang", "cxx"), [(CLANGS[0], "g++"), (CLANGS[-1], "carve-cc --driver-mode=g++")])
def test_cmake_with_a_shared_library_and_cxx(tmp_path, clang, cxx):
    project = Project(tmp_path, clang)
    lists = """cmake_minimum_required(VERSION 3.13)
        project(p C CXX)
        add_library(data SHARED data.c)
        add_library(value STATIC value.c part.cpp)
        add_executable(prog main.c)
        target_link_libraries(prog value data)"""
    value = "int part(void), two(void); int value(void) { return part() + two(); }"
    project.write({"CMakeLists.txt": lists, "value.c": value, "part.cpp": CXX_PART})
    project.write({"data.c": "int two(void) { return 2; }"})
    project.run(f"CXX='{cxx}' cmake -B build; cmake --build build -j2")
    program = project.check("build/prog")
    is_foreign = cxx == "g++"
    assert files_of(program) == ["main.c", "value.c", *["part.cpp"] * (not is_foreign), "data.c"]
    assert [native.name for native in program.natives] == ["part.cpp.o"] * is_foreign


@needs("meson", "ninja")
def test_meson(project):
    build = """project('p', 'c', default_options: ['werror=true'])
        part = shared_library('part', 'part.c', version: '1.2.3')
        executable('prog', 'main.c', link_with: static_library('value', 'value.c', link_with: part))"""
    project.write({"meson.build": build, "value.c": VALUE_FROM_PART, "part.c": PART})
    project.run("meson setup build; ninja -C build -j2")
    assert files_of(project.check("build/prog")) == ["main.c", "value.c", "part.c"]


@needs("autoreconf", "automake", "libtoolize", "make")
@pytest.mark.slow
def test_autotools_with_libtool(once):
    configure = "AC_INIT(p, 1)\nAM_INIT_AUTOMAKE(foreign)\nLT_INIT\nAC_CONFIG_FILES(Makefile)\nAC_OUTPUT\n"
    makefile = """lib_LTLIBRARIES = libvalue.la\nlibvalue_la_SOURCES = value.c
bin_PROGRAMS = prog\nprog_SOURCES = main.c\nprog_LDADD = libvalue.la\n"""
    once.write({"configure.ac": configure, "Makefile.am": makefile})
    once.run('autoreconf -i; ./configure --prefix="$PWD/usr"; make -j2 install')
    program = once.check()
    assert program.path == once.root / ".libs/prog" and files_of(program) == ["main.c", "value.c"]
    assert files_of(once.read("usr/bin/prog")) == ["main.c", "value.c"]


def test_what_is_not_a_carved_program_gets_a_clear_error(once):
    once.write({"script": "#!/bin/sh\n", "empty": ""})
    once.run(f"{once.clang} main.c value.c -o plain; carve-cc -c main.c; head -c 2000 plain > cut")
    expected = {
        "absent": "does not exist",
        ".": "is not a file",
        "script": "is a script",
        "empty": "is not a linked ELF program",
        "main.o": "is not a linked ELF program",
        "plain": "was not built with carve-cc\n  Rebuild it",
        "cut": "is damaged",
    }
    for name, message in expected.items():
        with pytest.raises(BridgeError, match=message):
            once.read(name)


def test_carve_cc_never_takes_itself_for_clang(once):
    once.write({"loop": '#!/bin/sh\nexec carve-cc "$@"\n'})
    once.run('chmod +x loop; mkdir bin; ln -s "$(command -v carve-cc)" bin/clang')
    for setting in ("CARVE_CLANG=carve-cc", "CARVE_CLANG=./loop", "CARVE_CLANG=absent", "CARVE_CLANG= PATH=$PWD/bin"):
        done = once.attempt(f"{setting} bin/clang -c main.c")
        assert done.returncode == 2 and done.stderr.startswith("error: ") and "Traceback" not in done.stderr


def test_a_stopped_compile_leaves_no_object_and_no_clang(once):
    header = once.root / "slow.h"
    os.mkfifo(header)
    command = [shutil.which("carve-cc", path=SEARCH_PATH), "-c", "value.c", "-include", "slow.h"]
    with subprocess.Popen(command, cwd=once.root, env=once.env, stdout=subprocess.PIPE) as compiler:
        with header.open("w"):  # Opens once clang is reading, and keeps it waiting.
            time.sleep(0.2)
            compiler.send_signal(signal.SIGTERM)
            compiler.communicate(timeout=20)  # Ends when the last holder of the pipe has gone.
        assert compiler.returncode == 128 + signal.SIGTERM
    assert not (once.root / "value.o").exists()


def test_compiling_imports_nothing_heavy(once):
    imports = once.run("PYTHONPROFILEIMPORTTIME=1 carve-cc -c main.c").stderr.partition("| site\n")[2]
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "bridge.toolchain.cc.build" in loaded
    assert not loaded & {"click", "dataclasses", "hashlib", "pathlib", "subprocess", "tempfile", "typing"}


@pytest.mark.parametrize("name", CLANGS)
def test_clang_knows_its_own_tools(name, monkeypatch):
    monkeypatch.setenv("CARVE_CLANG", name)
    clang = find_clang()
    assert f"version {clang.major}." in clang.version
    assert Path(clang.symbolizer).name.startswith("llvm-symbolizer")
    assert f"version {clang.major}." in subprocess.check_output([clang.symbolizer, "--version"], text=True)
    assert Path(clang.runtime_library("asan")).name.startswith("libclang_rt.asan")
    assert clang.runtime_library("absent") is None and clang.tool("llvm-absent") is None


def test_the_newest_numbered_clang_is_the_fallback(tmp_path, monkeypatch):
    for name in ("clang-9", "clang-15", "clang-100", "clang-tidy-200"):
        (tmp_path / name).symlink_to(shutil.which(CLANGS[0]))
    monkeypatch.delenv("CARVE_CLANG", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert find_clang().path == str(tmp_path / "clang-100")
    (tmp_path / "clang-100").unlink()
    (tmp_path / "clang-15").unlink()
    with pytest.raises(BridgeError, match="apt install clang"):
        find_clang()
