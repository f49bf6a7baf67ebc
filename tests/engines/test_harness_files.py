"""A harness is the user's to read and edit, and no byte of the program or of a path becomes code in it."""

import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from triaged import entries_for, moods, stdin_of

from bridge.engines.templates import c_comment, c_literal, make_word

HOSTILE = [
    "*/",
    "/*",
    "/",
    "*",
    "??/",
    "?",
    "\\",
    "\n",
    "\r",
    '"',
    "'",
    "$(shell false)",
    "$$",
    "#",
    "`",
    "\x1b",
    "7",
    "é",
]
hostile_text = st.lists(st.sampled_from([*HOSTILE, " ", ";", "%", "\t", "\udcff"]), max_size=8).map("".join)
PREFIXING = """
    static uint8_t text[64] = "copy ";
    size_t kept = size < 40 ? size : 40;
    __builtin_memcpy(text + 5, data, kept);
    carve_set(SLOT_LINE, (struct carve_value){text, 5 + kept});
    CARVE_CALL("""


def edit(harness, old, new):
    source = Path(harness["source"])
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return source


@pytest.mark.slow
def test_an_edit_is_built_by_make_kept_by_emit_and_followed_by_the_lifter(bench):
    (harness,) = moods(bench).emit("react")
    source = edit(harness, "\n    CARVE_CALL(", PREFIXING)
    edited = source.read_text()
    bench.run("make", cwd=source.parent)
    entry = bench.write(source.parent / "corpus/long", "longer than eight")
    assert " in copy " in bench.run(harness["command"][0], entry, status=1).stderr
    assert "was edited and is kept" in bench.bridge("emit", "--function", "react").stderr
    assert source.read_text() == edited
    (finding,) = bench.watch()["findings"]
    assert stdin_of(finding).startswith(b"copy ")

    bench.bridge("emit", "--function", "react", "--force")
    assert source.read_text() != edited == source.with_name("harness.c.edited").read_text()
    bench.run(harness["command"][0], entry, status=0)


@pytest.mark.slow
def test_an_edit_that_calls_a_changed_function_gets_a_warning_and_make_builds_every_engine(bench):
    source = """#include <stdio.h>
    __attribute__((noinline)) int count(const char *line MORE) { return line[0] == 'x'; }
    int main(void) { char line[20]; return fgets(line, sizeof line, stdin) && count(line GIVEN); }"""
    bench.build(source, "-DMORE=", "-DGIVEN=")
    bench.record(stdin="some text", options=("--function", "count"))
    (harness,) = bench.emit("count")
    folder = edit(harness, "(char *line)", "(const char *renamed)").parent
    assert "warning" not in "".join(bench.bridge("emit", "--engine", name).stderr for name in ("afl", "atheris"))
    edit(harness, "return carve_end();", "return carve_end(); /* again */")
    assert not bench.run("make", cwd=folder).stderr

    bench.build(source, "-DMORE=, long most", "-DGIVEN=, 7")
    assert "this is still its old build" in bench.run("make", cwd=folder).stderr
    for command in (["emit"], ["export", "--oss-fuzz", "project"]):
        assert "which is now int count(char *line, long most)" in bench.bridge(*command).stderr
    assert "is a snapshot" in (bench.folder / "project/carved/README.md").read_text()


@pytest.mark.slow
def test_entries_wait_while_an_edit_does_not_compile(bench):
    (harness,) = moods(bench).emit("react")
    bench.write(Path(harness["corpus"], "angry"), entries_for(bench, b"angry")[0])
    edit(harness, "return carve_end();", "return carve_end()")
    assert "expected ';'" in bench.bridge("emit", "--function", "react", status=2).stderr
    assert "have to wait" in bench.bridge("watch", "--once").stderr
    edit(harness, "return carve_end()", "return carve_end(); /* mended */")
    assert len(bench.watch()["findings"]) == 1


def test_the_dictionary_has_what_the_unit_compares_and_the_source_survives_its_values(bench):
    bench.build(
        r"""
        #include <stdio.h>
        #include <string.h>
        static int helper(const char *text) { return !strcmp(text, "say \"hi\"\\\n") + (strlen(text) == 0x1234); }
        int size(const char *text) { return helper(text); }
        int main(int argc, char **argv) { return size(argv[1]) + !strcmp(argv[1], "unreachable"); }
        """
    )
    bench.record("*/ oops /* ??/\n\x1b\\", options=("--function", "size"))
    (harness,) = bench.emit("size")
    tokens = Path(harness["directory"], "dictionary").read_text().split()
    assert {r'"say\x20\x22hi\x22\x5c\x0a"', r'"4\x12"', '"4660"'} <= set(tokens)
    assert '"unreachable"' not in tokens
    assert f"Dictionary: {len(tokens)} entries" in bench.fuzz(harness, "-runs=10").stderr


@settings(max_examples=3)
@given(st.lists(hostile_text, min_size=100, max_size=100))
def test_comments_and_literals_hold_any_bytes(tmp_path_factory, texts):
    values = [text.encode(errors="surrogateescape") + bytes([number]) for number, text in enumerate(texts)]
    lines = (f"/* {c_comment(text)} */ PUT({c_literal(value)});" for text, value in zip(texts, values, strict=True))
    start = "#include <unistd.h>\n#define PUT(s) write(1, s, sizeof s - 1)\nint main(void) {"
    source = "\n".join([start, *lines, "}"])
    program = tmp_path_factory.mktemp("literals") / "program"
    flags = ["-trigraphs", "-Wall", "-Werror", "-x", "c"]
    subprocess.run(["clang", *flags, "-", "-o", program], input=source.encode("ascii"), check=True, timeout=60)
    assert subprocess.check_output([program], timeout=60) == b"".join(values)


@given(hostile_text.filter(lambda text: "\n" not in text))
def test_a_word_in_a_makefile_reaches_the_command_unchanged(word):
    makefile = f"HASH := \\#\nWORD = {make_word(word)}\nall:\n\t@printf '<%s>' $(WORD) {make_word(word)}\n"
    text = makefile.encode(errors="surrogateescape")
    printed = subprocess.check_output(["make", "-s", "-f", "-"], input=text, timeout=60)
    assert printed.decode(errors="surrogateescape") == f"<{word}>" * 2


@pytest.mark.slow
def test_a_harness_with_the_mutator_finds_a_name_that_only_a_hash_is_compared_with(bench):
    names = ", ".join(f'"{word}_{number}_key"' for number, word in enumerate(["lorem", "ipsum", "dolor"] * 200))
    bench.build(
        f"""
        #include <stdio.h>
        #include <stdlib.h>
        static const char *const names[] = {{{names}}};
        static unsigned hash(const char *s) {{ return *s ? *s + 33 * hash(s + 1) : 0; }}
        void call(const char *name) {{ if (hash(name) == hash(names[555 + !name])) abort(); }}
        int main(void) {{ char word[64]; scanf("%63s", word); call(word); }}
        """,
        "-w",
    )
    bench.record(stdin="lorem_0_key", options=["--function", "call"])
    (harness,) = bench.ask("emit", "--mutator", "--function", "call")["harnesses"]
    bench.fuzz(harness, "-runs=600000")
    assert [stdin_of(finding) for finding in bench.watch()["findings"]] == [b"lorem_555_key"]
    assert "--mutator is for libFuzzer" in bench.bridge("emit", "--mutator", "--engine", "afl", status=2).stderr
