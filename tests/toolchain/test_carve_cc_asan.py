"""Sources are stored as the user's own build with AddressSanitizer sees them, and without fortification."""

import subprocess
import zlib

import pytest
from cc_support import MAIN, VALUE, files_of

from bridge.toolchain.cc import records
from bridge.toolchain.elf import open_elf

IF_ASAN = "#if __has_feature(address_sanitizer)\n"
FORTIFIED = r"""
#include <stdio.h>
#include <string.h>
#include <unistd.h>
int value(void) {
    char text[8], copy[8];
    snprintf(text, sizeof text, "%d", 42 + (int)read(-1, copy, 0) + 1);
    return strcpy(copy, text)[0] == '4' ? 42 : 0;
}
"""
BUILTINS = r"""
#include <stdarg.h>
#include <stdio.h>
#define ROOM __builtin_object_size(text, 0)
static char text[16];
static void format(const char *pattern, ...) {
    va_list rest;
    va_start(rest, pattern);
    __builtin___vsnprintf_chk(text, 2, 1, ROOM, pattern, rest);
    va_end(rest);
}
int value(void) {
    __builtin___memset_chk(text, 'x', 9, ROOM);
    __builtin___memcpy_chk(text, "ab", 3, ROOM);
    format("%d", 4);
    __builtin___strcat_chk(text, "1", ROOM);
    __builtin___sprintf_chk(text + 1, 1, ROOM - 1, "%d", 2);
    return (text[0] - '0') * 10 + text[1] - '0';
}
"""


def output_of(project):
    return subprocess.check_output([project.root / "prog"], timeout=20)


@pytest.mark.parametrize("flags", ["", "-fsanitize=thread", "-fsanitize=memory -fno-sanitize=address"])
def test_the_stored_source_has_asan_and_no_other_sanitizer_but_the_program_is_the_ordinary_one(project, flags):
    other = "#if __has_feature(thread_sanitizer) || __has_feature(memory_sanitizer)\nint other;\n#endif\n"
    project.write({"value.c": f"{other}{IF_ASAN}{VALUE}#else\n{VALUE.replace('42', '7')}#endif\n"})
    project.run(f"carve-cc {flags} -c value.c; nm value.o > symbols; carve-cc {flags} main.c value.o -o prog")
    program = project.read()
    assert project.rebuilt_output(program) == b"42" and program.notes == ()
    assert b"other" not in program.modules[1].source
    assert " other\n" in (project.root / "symbols").read_text() if flags else output_of(project) == b"7"


@pytest.mark.parametrize(
    ("refusal", "message"), [("#error not with ASan", "not with ASan"), ("int broken = undeclared;", "undeclared")]
)
def test_a_source_that_does_not_compile_with_asan_is_stored_without_and_named(once, refusal, message):
    once.write({"config.h": f"{IF_ASAN}{refusal}\n#endif\n", "value.c": '#include "config.h"\n' + VALUE})
    assert once.run("carve-cc -fcolor-diagnostics main.c value.c -o prog").stderr == ""
    (note,) = once.check().notes
    assert note.startswith("value.c cannot be compiled with -fsanitize=address (") and message in note
    assert "\x1b" not in note


@pytest.mark.parametrize("linker", ["carve-cc", "$CARVE_CLANG"])
def test_archive_members_that_only_asan_needs_are_taken(once, linker):
    once.write(
        {
            "value.c": f"int part(void), two(void);\nint value(void) {{\n{IF_ASAN}return part() + two();\n#endif\n"
            "return part(); }",
            "fast.c": "int anchor;\n#if !__has_feature(address_sanitizer)\nint part(void) { return 7; }\n#endif\n",
            "checked.c": f"{IF_ASAN}int part(void) {{ return 40; }}\n#endif\n",
            "two.c": "int two(void) { return 2; }",
            "unused.c": f"{IF_ASAN}int unused;\n#endif\n",
        }
    )
    once.run(f"carve-cc -c *.c; ar rc lib.a fast.o checked.o two.o unused.o; {linker} main.o value.o lib.a -o prog")
    program = once.read()
    assert sorted(files_of(program)) == ["checked.c", "fast.c", "main.c", "two.c", "value.c"]
    assert (output_of(once), once.rebuilt_output(program), program.notes) == (b"7", b"42", ())


def test_a_function_that_only_asan_needs_and_nothing_defines_is_named(once):
    calls = IF_ASAN + "int absent(), helper(), getpid();\nint f(void) { return absent() + helper() + getpid(); }"
    once.write({"value.c": f"{calls}\n#endif\n{VALUE}", "main.c": MAIN + "int helper(void) { return 0; }"})
    once.run("carve-cc -s main.c value.c -o prog")
    (note,) = once.read().notes
    assert "value.c may use absent, which" in note


@pytest.mark.parametrize(
    ("top", "flags"),
    [
        ("#define _FORTIFY_SOURCE 1", ""),
        ("#undef _FORTIFY_SOURCE\n#define _FORTIFY_SOURCE 3", "-Wp,-D_FORTIFY_SOURCE=2"),
        ("", "-include config.h -I/usr/include"),
        ("#ifndef _FORTIFY_SOURCE\n#error\n#endif", "-D_FORTIFY_SOURCE=2"),
    ],
)
def test_no_way_to_ask_for_fortification_reaches_the_stored_source(project, top, flags):
    optimized = "#ifndef __OPTIMIZE__\n#error\n#endif\n"
    project.write({"config.h": "#define _FORTIFY_SOURCE (1 + 1)\n", "value.c": f"{top}\n{optimized}{FORTIFIED}"})
    assert "_chk" in project.run(f"carve-cc -O2 {flags} -E value.c").stdout
    project.run(f"carve-cc -O2 {flags} main.c value.c -o prog")
    program = project.check()
    assert b"_chk" not in program.modules[1].source and program.notes == ()


def test_fortified_builtins_become_the_plain_calls(project):
    project.write({"value.c": BUILTINS})
    project.run("carve-cc -O2 main.c value.c -o prog")
    assert b"_chk" not in project.check().modules[1].source


def test_a_source_that_comes_preprocessed_is_named_and_so_is_its_fortification(once):
    once.write({"value.c": FORTIFIED})
    once.run("carve-cc -O2 -D_FORTIFY_SOURCE=2 -E value.c -o value.i; carve-cc -O2 main.c value.i -o prog")
    first, second = once.read().notes
    assert "value.i already preprocessed" in first and "remain in value.i" in second


def test_a_program_of_the_first_release_is_read_with_one_note(once):
    """Its records are written here as that release wrote them."""
    once.run(f"{once.clang} main.c value.c -o prog")
    notes = []
    for name, text in (("main", MAIN), ("value", VALUE)):
        fields = [field.encode() for field in (f"/old/{name}.c\0/old\0", "-std=gnu11\0", f"{name}\0", "", text)]
        payload = b"".join(len(field).to_bytes(8, "little") + field for field in fields)
        notes.append(records.Note(records.MODULE, b"\x01" + zlib.compress(payload)))
    path = str(once.root / "prog")
    records.write_notes(open_elf(path), path, records.OBJECT_SECTION, notes)
    (note,) = once.check().notes
    assert note.startswith("an older carve-cc compiled main.c, value.c") and "Rebuild" in note
