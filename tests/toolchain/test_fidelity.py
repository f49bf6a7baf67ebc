"""The variants are the program that the user has built, or the user is told how they differ."""

import os
import shutil

import pytest
from cc_support import needs
from support import PROGRAMS

from bridge.toolchain.cache import Cache
from bridge.toolchain.clang import find_clang
from bridge.toolchain.runtime import Runtime
from bridge.triage.judge import REFUTED
from bridge.triage.review import Reviewer
from bridge.workspace.tables.inputs import Origin

SEED, BAD = "name=bob\n", "name=a name of more than sixteen bytes\n"
CC = "carve-cc -O1 -g"
STUB = "echo 'int store(const char *n) { return n[0]; }' > stub.c"
DEAD = "echo 'void backend(void); void unused(void) { backend(); }' >> parse.c"
TWIN = "int twin(const char *n)"


@pytest.fixture
def store(bench):
    shutil.copytree(PROGRAMS / "store", bench.folder, dirs_exist_ok=True)
    bench.env["CCACHE_DIR"] = str(bench.folder / "ccache")
    bench.sh = lambda *lines, **more: bench.run("sh", "-ec", "\n".join(lines), **more)
    return bench


def recorded(bench, stdin, status=0):
    done = bench.record(
        stdin=stdin, options=("--function", "main", "--calls", "1", "--matching", "substring"), status=status
    )
    return done.stderr if status else bench.ask("report", "--no-regression-tests")


def two_libraries(flags, suffix=".c", after="true"):
    """Each has a `twin`, and only the second one's overflows."""
    cc, wrap = (CC, "") if suffix == ".c" else (CC.replace("cc", "c++"), 'extern "C"')
    public = '__attribute__((visibility("default")))'
    return [
        f"echo '{TWIN} {{ return n[0]; }}' > a1{suffix}",
        f"echo '{TWIN}; {wrap} {public} int first(const char *n) {{ return twin(n); }}' > a2{suffix}",
        f"sed 's/int store/int twin/; s/= malloc/= (char *)malloc/' store.c > b1{suffix}",
        f"echo '{TWIN}; {wrap} {public} int store(const char *n) {{ return twin(n); }}' > b2{suffix}",
        "echo '{ global: first; store; local: *; };' > map",
        *(f"{cc} -fPIC -shared {flags} {name}?{suffix} -o lib{name}.so" for name in "ab"),
        after,
        f"{CC} main.c parse.c -Wl,--no-as-needed -L. -la -lb -Wl,-rpath,$PWD -o prog",
    ]


@pytest.mark.parametrize(
    "lines",
    [
        two_libraries("-Wl,--version-script=map", after="strip liba.so libb.so"),
        two_libraries("-fvisibility=hidden", ".cc"),
        two_libraries("-Wl,-Bsymbolic"),
        [
            STUB,
            f"{CC} -c *.c",
            "objcopy --weaken-symbol=store stub.o",
            "carve-cc main.o parse.o stub.o store.o -o prog",
        ],
        [
            *(STUB, f"{CC} -c *.c", "ld -r parse.o store.o -o lib.o", "objcopy --keep-global-symbol=parse lib.o"),
            "carve-cc stub.o main.o lib.o -o prog",
        ],
        [DEAD, f"{CC} -ffunction-sections -Wl,--gc-sections *.c -o prog"],
        ["sed -i 's/^int main.*{/void __gcov_dump(void);\\n& __gcov_dump();/' main.c", f"{CC} --coverage *.c -o prog"],
    ],
    ids=["version script", "hidden in C++", "symbolic", "weakened", "made local", "dead code", "gcov"],
)
@pytest.mark.slow
def test_each_call_binds_and_links_as_in_the_users_build(store, lines):
    store.sh(*lines)
    report = recorded(store, BAD)
    assert [(one["kind"], one["notes"]) for one in report["findings"]] == [("heap-buffer-overflow", [])]
    assert not report["flaky"] and not [caveat for caveat in recorded(store, SEED)["caveats"] if "build" in caveat]


def test_a_common_variable_is_checked_and_keeps_its_largest_size_and_its_value(store):
    body = "{ int n; for (n = 0; name[n]; n++) table[n] = name[n]; return table[0] + 100 / step; }"
    store.write("store.c", f"char table[16]; int step; store(name) char *name; {body}")
    store.write("more.c", "char table[2]; int step = 5;")
    store.sh(f"{CC} -w -std=gnu89 -fcommon *.c -o prog")
    assert not recorded(store, SEED)["findings"]
    (finding,) = recorded(store, BAD)["findings"]
    assert finding["kind"] == "global-buffer-overflow"


@needs("gcc", "llvm-strip")
def test_code_that_is_not_checked_is_named_by_its_file(store):
    store.write("idle.c", "int idle(void) { return 0; }")
    store.write("data.c", "const char table[] = {1};")
    store.sh(
        f"{CC} -fPIC -shared idle.c -o libidle.so && llvm-strip libidle.so && gcc -c store.c data.c",
        f"{CC} main.c parse.c data.o store.o -Wl,--no-as-needed -L. -lidle -lm -Wl,-rpath,$PWD -o prog",
    )
    first, second = (caveat for caveat in recorded(store, SEED)["caveats"] if "not checked" in caveat)
    assert first.startswith("called by the seeds' code") and "not counted: store.o, with store. Compile" in first
    assert second.startswith("not checked by ASan, and not counted: libidle.so. Build")
    store.sh("gcc -c idle.c && ar rc libs.a store.o idle.o", f"{CC} main.c parse.c libs.a -o prog")
    assert any("not counted: libs.a" in caveat for caveat in recorded(store, SEED)["caveats"])


@needs("ld.lld", "llvm-ar")
def test_bitcode_in_an_archive_is_linked(store):
    store.sh(
        f"{CC} -c main.c parse.c && clang -flto=thin -O1 -c store.c && llvm-ar rc libx.a parse.o store.o",
        "carve-cc -flto=thin -fuse-ld=lld main.o libx.a -o prog",
    )
    report = recorded(store, SEED)
    assert not report["flaky"] and any("not counted: store.o" in caveat for caveat in report["caveats"])


def test_a_variant_that_behaves_otherwise_is_told_of_once(store):
    other = "#if __has_feature(address_sanitizer)\nint store(const char *n) { return 7; }\n#else\n"
    store.write("store.c", other + "int store(const char *n) { return 8; }\n#endif\n")
    store.sh(f"{CC} *.c -o prog")
    for _ in range(2):
        (caveat,) = (caveat for caveat in recorded(store, SEED)["caveats"] if "as you have built it" in caveat)
        assert 'prints "8\\n" as you have built it, and "7\\n" in our build' in caveat and "times" not in caveat


def test_a_symbol_that_only_the_users_link_has_is_named(store):
    store.write("alias.ld", "SECTIONS { .note.none : { other = store; } } INSERT AFTER .text;")
    store.sh("sed -i 's/store/other/' parse.c", f"{CC} *.c -Wl,-T,alias.ld -o prog")
    assert "the run calls other, which your link has found" in recorded(store, SEED, status=2)


@pytest.mark.slow
def test_a_crash_that_a_faulty_plain_variant_has_dismissed_is_judged_again(store, monkeypatch):
    store.sh(f"{CC} *.c -o prog")
    recorded(store, SEED)
    with store.project() as project, monkeypatch.context() as patch:
        patch.setattr(Reviewer, "refutes", lambda *given, **more: True)
        seed = project.results.input(project.results.input_ids()[0])
        run = project.executor.run(
            seed.with_sources({next(one for one in seed.sources if str(one) == "stdin"): BAD.encode()})
        )
        project.results.accept(project.judge(0).judge(run, None), Origin.SEED, None)
    assert store.ask("report")["flaky"][0]["notes"] == [REFUTED]
    store.sh(DEAD, f"{CC} -ffunction-sections -Wl,--gc-sections *.c -o prog")
    assert "was dismissed as flaky, and is now the finding" in store.bridge("replay", "--all", status=1).stderr


def test_a_file_that_assembly_embeds_is_a_part_of_the_source(store):
    store.write(
        "store.c",
        "#include <stdlib.h>\n#include <string.h>\n"
        '#define EMBED(file) __asm__(".section .rodata\\n.globl banner\\n" \\\n'
        ' "banner: .incbin \\"" file "\\", 1\\n.byte 0\\n.previous");\n'
        'EMBED("banner.txt")\nextern const char banner[];\n'
        "int store(const char *n) { char *volatile p = malloc(16); strcpy(p, banner); return p[0] + p[1] + p[2]; }\n",
    )
    for banner, bugs in (('-"%\\', 0), ("a banner of more than sixteen bytes", 1)):
        store.write("data/banner.txt", banner)
        store.sh(f"{CC} -Idata *.c -o prog", "rm -r data")
        report = recorded(store, SEED)
        assert len(report["findings"]) == bugs and not [one for one in report["caveats"] if "build" in one]


@needs("ccache")
@pytest.mark.slow
def test_ccache_hands_out_no_source_that_is_old_or_of_another_checkout(store):
    build = [
        "touch -d '1 minute ago' *.[ch]",
        "for f in *.c; do ccache carve-cc -O1 -c $f; done",
        "carve-cc *.o -o prog",
    ]
    store.write("pool.h", "#define POISON(p, n)\n")
    store.write(
        "store.c",
        '#include <string.h>\n#if __has_feature(address_sanitizer)\n#include "pool.h"\n'
        "#else\n#define POISON(p, n)\n#endif\n"
        "static _Alignas(8) char pool[4096];\n"
        "int store(const char *n) { POISON(pool + 16, 4080); return *strcpy(pool, n); }\n",
    )
    store.sh(*build)
    poison = "void __asan_poison_memory_region(void *, unsigned long);\n#define POISON __asan_poison_memory_region\n"
    store.write("pool.h", poison)
    store.sh(*build, "mkdir ../second && cp *.[ch] ../second")
    store.folder = store.folder.parent / "second"
    store.sh(*build)
    (finding,) = recorded(store, BAD)["findings"]
    assert finding["kind"] == "use-after-poison" and finding["stack"][0]["file"] == str(store.folder / "store.c")


def test_nothing_of_the_users_gets_into_the_runtime_and_a_spoilt_object_is_made_again(tmp_path, monkeypatch):
    for name in ("entry.c", "stddef.h", "stdint.h"):
        (tmp_path / name).write_text("#error the user's\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CPATH", str(tmp_path))
    monkeypatch.setenv("CCC_OVERRIDE_OPTIONS", "+-Dint=@")
    runtime = Runtime(find_clang(), Cache(tmp_path / "cache"))
    whole = (path := runtime.object("entry.o", ["entry.c"])).read_bytes()
    for spoilt in (tmp_path / "cache").glob("*/*.o"):
        os.truncate(spoilt, 100)
    assert runtime.object("entry.o", ["entry.c"]) == path and len(path.read_bytes()) == len(whole)


@needs("cmake", "llvm-strip")
def test_cmake_builds_with_interprocedural_optimization_and_a_stripped_copy_is_refused_by_name(store):
    lines = ("project(p C)", "add_library(l STATIC parse.c store.c)", "add_executable(prog main.c)")
    store.write(
        "CMakeLists.txt", "\n".join(["cmake_minimum_required(VERSION 3.16)", *lines, "target_link_libraries(prog l)"])
    )
    store.sh(
        "CC=carve-cc cmake -B build -DCMAKE_INTERPROCEDURAL_OPTIMIZATION=ON && cmake --build build",
        "llvm-strip build/prog -o prog",
    )
    assert "llvm-strip" in recorded(store, SEED, status=2)


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="needs -m32")
def test_a_32_bit_program_is_refused_by_name(store):
    store.sh("echo 'void _start(void) {}' > m.c", "carve-cc -m32 -nostdlib -static m.c -o prog")
    assert "is a 32-bit program, which is not supported" in recorded(store, SEED, status=2)
