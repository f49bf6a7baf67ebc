"""Drivers are written from a library's tests, and keep the contracts that those show."""

import re
import shutil
from pathlib import Path

import pytest
from support import PROGRAMS, Bench

from bridge.library.model import read_library
from bridge.library.store import Written
from bridge.workspace.workspace import Workspace

QUICK = ("--function", "main", "--calls", "1", "--matching", "substring")


def build_habits(bench):
    for name in ("habits.c", "habits.h", "test_habits.c"):
        shutil.copy(PROGRAMS / "habits" / name, bench.folder)
    bench.run("carve-cc", "-g", "-O1", "habits.c", "test_habits.c", "-o", "prog")


@pytest.fixture(scope="module")
def habits(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("habits"))
    build_habits(bench)
    bench.said = bench.bridge("record", *QUICK, "--suite", "./prog", "--", "./prog").stderr
    bench.library = bench.ask("list")["library"]
    return bench


def inputs_of(library):
    return {f"{one['function']}:{one['parameter']}" for driver in library["drivers"] for one in driver["inputs"]}


def sources_for(library, function):
    drivers = (driver for driver in library["drivers"] if driver["inputs"][0]["function"] == function)
    return "".join(Path(driver["source"]).read_text() for driver in drivers)


def test_data_is_input_and_the_rest_is_named_with_its_reason(habits):
    assert "no run of ./prog takes input, so it is traced" in habits.said
    assert inputs_of(habits.library) == {
        *("list_borrow:text", "list_adopt:text", "lexer_feed:piece", "scanner_start:read"),
        *("double_text:text", "label:name", "first_of:code"),
    }
    why = {f"{gap['function']}:{gap['parameter']}": gap["why"] for gap in habits.library["left_out"]}
    assert "format" in why["label:format"] and "path" in why["count_lines_in_file:path"]
    assert "fixed size" in why["mix:key"] and "not told the room in `out`" in why["copy_text:text"]
    assert "private_digits" not in str(habits.library)
    assert "--input label:format" in habits.bridge("list").stdout


def test_a_driver_makes_the_calls_as_the_test_did(habits):
    assert re.search(r"lexer_feed\(\w+, .* \+ at, 1, at \+ 1 == size\)", sources_for(habits.library, "lexer_feed"))
    assert "malloc(2 * strlen(text) + 1)" in sources_for(habits.library, "double_text")
    assert "== TOKEN_END" in sources_for(habits.library, "scanner_start")
    assert "habits_init();" in sources_for(habits.library, "list_borrow")


def test_plain_libfuzzer_finds_no_crash_and_no_leak_in_any_driver(habits):
    habits.run("clang", "-g", "-fsanitize=address,fuzzer-no-link", "-c", "habits.c")
    for driver in habits.library["drivers"]:
        if driver["inputs"][0]["function"] != "first_of":
            flags = ("-Wall", "-Werror", "-I.", "-fsanitize=address,fuzzer")
            habits.run("clang", *flags, driver["source"], "habits.o", "-o", "plain")
            habits.run("./plain", "-runs=5000", "-seed=1", "-len_control=0", "-max_len=200")


def test_each_optional_call_of_a_driver_can_stand_alone(habits):
    workspace, names = Workspace(habits.folder / ".carve"), []
    for driver in read_library(workspace).drivers:
        source = Written.read(driver, workspace).source
        for number, parts in enumerate({path for path, _ in source.lines}):
            names.append(habits.write(f"{driver.name}-{number}.c", source.only(parts)))
    assert len(names) > len(habits.library["drivers"])
    habits.run("clang", "-Wall", "-Werror", "-I.", "-fsyntax-only", *names)


@pytest.mark.slow
def test_an_assertion_on_the_arguments_is_listed_apart_and_an_asked_input_says_so(bench):
    build_habits(bench)
    bench.bridge("record", "--function=LLVMFuzzer*", "--suite", "./prog", "--input", "pick:level")
    drivers = {driver["inputs"][0]["function"]: driver["name"] for driver in bench.ask("list")["library"]["drivers"]}
    for function, entry in (("first_of", b""), ("pick", b"\4\0\0\0")):
        bench.bridge(
            "lift",
            bench.units(f"LLVMFuzzerTestOneInput_{drivers[function]}")[0]["id"],
            bench.write("entry", entry),
            status=(0, 1),
        )
    report = bench.ask("report")
    assert [one["function"] for one in report["preconditions"]] == ["first_of"]
    assert [one["calls"] for one in report["findings"]] == [
        [{"function": "pick", "parameter": "level", "hex": "04000000", "asked": True}]
    ]
    assert "you asked for that with --input pick:level" in bench.bridge("report").stdout


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--input", "label"], "is not FUNCTION:PARAMETER"),
        (["--input", "lable:name"], "Did you mean label"),
        (["--input", "label:text"], "It has: format, name, out, room"),
        (["--public", "nowhere/*"], "names no file that the tests were built from"),
    ],
)
def test_a_wrong_correction_is_refused_and_changes_nothing(habits, words, complaint):
    assert complaint in habits.bridge("record", "--suite", "./prog", *words, status=2).stderr
    assert habits.ask("list")["library"] == habits.library


def test_when_nothing_can_be_fuzzed_it_says_what_it_saw(bench):
    bench.write("sum.h", "int add(int a, int b);\n")
    bench.write("sum.c", '#include "sum.h"\nint add(int a, int b) { return a + b; }\n')
    bench.write("test.c", '#include "sum.h"\nint main(void) { return add(1, -1); }\n')
    bench.run("carve-cc", "sum.c", "test.c", "-o", "prog")
    said = bench.bridge("fuzz", "--suite", "./prog", status=2).stderr
    assert all(words in said for words in ("no test gives", "library: sum.c", "headers: sum.h", "The tests call add"))
    assert "ran no program that carve-cc has built" in bench.bridge("fuzz", "--suite", "true", status=2).stderr


def test_a_header_only_library_and_an_included_source_are_told_from_their_tests(bench):
    bench.write("include/tiny.h", "static inline int tiny_parse(const char *text) { return text[0] == 'x'; }\n")
    bench.write("include/big.h", "int big_parse(const char *text);\n")
    big = '#include "big.h"\nstatic int six(const char *s) { return s[5]; }\n'
    bench.write("src/big.c", big + "int big_parse(const char *text) { return *text == 'y'; }\n")
    bench.write("tests/one.c", '#include "tiny.h"\nint main(void) { return tiny_parse("ab"); }\n')
    bench.write("tests/two.c", '#include "../src/big.c"\nint main(void) { return big_parse("cd") + !six("abcdef"); }\n')
    for name in ("one", "two"):
        bench.run("carve-cc", "-Iinclude", f"tests/{name}.c", "-o", name)
    bench.bridge("record", *QUICK, "--suite", "./one && ./two")
    assert inputs_of(library := bench.ask("list")["library"]) == {"tiny_parse:text", "big_parse:text"}
    assert "volatile int result = tiny_parse(text);" in sources_for(library, "tiny_parse")


def test_a_function_that_needs_the_terminator_of_the_tests_data_gets_one_and_a_caveat(bench):
    bench.write("sum.h", "int sum(const char *text, unsigned size);\n")
    loop = "int all = 0; for (unsigned at = 0; at <= size; at++) all += text[at]; return all;"
    bench.write("sum.c", f'#include "sum.h"\nint sum(const char *text, unsigned size) {{ {loop} }}\n')
    bench.write("test.c", '#include "sum.h"\nint main(void) { return !sum("abc", 3); }\n')
    bench.run("carve-cc", "sum.c", "test.c", "-o", "prog")
    bench.bridge("record", *QUICK, "--suite", "./prog")
    report = bench.ask("report")
    assert not report["findings"] and any("sum reads past the length" in caveat for caveat in report["caveats"])


def test_what_the_library_leaves_to_its_users_is_supplied(bench):
    bench.write("log.h", "int log_line(const char *line, FILE *out);\nint log_hook(void);\n")
    definition = "int log_line(const char *line, FILE *out) { return log_hook() + *line; }\n"
    bench.write("log.c", '#include <stdio.h>\n#include "log.h"\n' + definition)
    bench.write("tests/hook.c", "int log_hook(void) { return 1; }\n")
    bench.write(
        "tests/all.c", '#include <stdio.h>\n#include "../log.h"\nint main(void) { return !log_line("ab", stdout); }\n'
    )
    bench.run("carve-cc", "log.c", "tests/hook.c", "tests/all.c", "-o", "prog")
    bench.bridge("record", *QUICK, "--suite", "./prog")
    report = bench.ask("report")
    assert not report["findings"] and any("uses log_hook of tests/hook.c" in caveat for caveat in report["caveats"])


def test_bytes_with_a_length_may_hold_a_nul_and_always_lie_in_a_block_of_their_size(bench):
    load, has = (
        "struct map *map_load(const char *data, unsigned size)",
        "int map_has(const struct map *map, const char *key)",
    )
    find = "int find(const char *data, unsigned size, const char *key)"
    bench.write("map.h", f"{load};\n{has};\n{find};\n")
    bodies = (
        "static struct map one; return &one;",
        "return *key == map->first;",
        "return size && *data == *key;",
    )
    definitions = (f"{head} {{ {body} }}\n" for head, body in zip((load, has, find), bodies, strict=True))
    bench.write("map.c", '#include "map.h"\nstruct map { char first; };\n' + "".join(definitions))
    bench.write(
        "test.c", '#include "map.h"\nint main(void) { map_has(map_load("xyz", 3), "ab"); find("xy", 2, "ab"); }\n'
    )
    bench.run("carve-cc", "map.c", "test.c", "-o", "prog")
    bench.bridge("record", *QUICK, "--suite", "./prog", "--input", "find:data", "--input", "find:key")
    library = bench.ask("list")["library"]
    assert "map_load((const char *)data, size)" in sources_for(library, "map_load")
    assert "memchr" in sources_for(library, "find") and "malloc(size)" in sources_for(library, "find")


@pytest.mark.slow
def test_a_googletest_suite_with_gtest_main(bench):
    bench.write(
        "table.h",
        "#include <string>\nnamespace table {\nclass Row {\n  public:\n    explicit Row(const std::string &line);\n"
        "    int width() const;\n  private:\n    std::string line_;\n};\n"
        "class Sheet {\n  public:\n    Sheet();\n    int draw(const Row &row);\n};\n}\n",
    )
    bench.write(
        "table.cc",
        '#include "table.h"\ntable::Row::Row(const std::string &line) : line_(line) { if (line.empty()) throw 1; }\n'
        "int table::Row::width() const {\nint widths[4] = {1, 2, 3, 4};\n"
        "return widths[line_[0] == '|' ? line_.size() : 0]; }\n"
        "table::Sheet::Sheet() {}\nint table::Sheet::draw(const Row &) { return 1; }\n",
    )
    test = 'TEST(Row, Width) { table::Row row("a|b"); EXPECT_EQ(row.width(), 1); EXPECT_ANY_THROW(table::Row("")); }\n'
    test += 'TEST(Sheet, Draw) { table::Row row("c"); table::Sheet sheet; EXPECT_EQ(sheet.draw(row), 1); }\n'
    bench.write("table_test.cc", '#include <gtest/gtest.h>\n#include "table.h"\n' + test)
    bench.run("carve-c++", "table.cc", "table_test.cc", "-lgtest", "-lgtest_main", "-o", "prog")
    assert "carve-bridge fuzz --suite ./prog" in bench.bridge("record", "--", "./prog", status=2).stderr
    said = bench.bridge("record", "--function=LLVMFuzzer*", "--suite", "./prog --gtest_color=no", "--", "./prog").stderr
    assert "_Z" not in said
    assert "sheet.draw(row);" in sources_for(bench.ask("list")["library"], "table::Row::Row")
    unit = next(unit["id"] for unit in bench.units() if unit["function"].startswith("LLVMFuzzer"))
    for entry in (b"", b"|abc"):
        bench.bridge("lift", unit, bench.write("entry", entry), status=(0, 1))
    assert [finding["function"] for finding in bench.ask("report")["findings"]] == ["table::Row::width"]


LOADER = {
    "conf.h": "int conf_load(const char *name);\nint conf_save(const char *name);\nint conf_read(const char *text);\n",
    "conf.c": r"""#include <stdio.h>
        #include <string.h>
        #include "conf.h"
        int conf_read(const char *text) { char key[8] = ""; if (*text == '!') strcpy(key, text); return *key; }
        int conf_save(const char *name) { return fclose(fopen(name, "w")); }
        int conf_load(const char *name) {
            char text[64] = "";
            FILE *file = strstr(name, ".conf") ? fopen(name, "r") : NULL;
            if (!file) return -1;
            fread(text, 1, 63, file), fclose(file);
            return conf_read(text);
        }""",
    "a.conf": "marker = 4711\n",
    "b.conf": "old\n",
}
LOADING = 'conf_load("a.conf") + conf_load("missing.conf") + conf_save("b.conf") + 1'


@pytest.fixture
def loader(bench):
    for name, text in LOADER.items():
        bench.write(name, text)
    bench.write("test.c", f'#include "conf.h"\nint main(void) {{ return {LOADING}; }}\n')
    return bench


def test_the_contents_of_a_file_that_the_library_opens_are_input(loader):
    loader.run("carve-cc", "-g", "conf.c", "test.c", "-o", "prog")
    loader.bridge("record", "--function=LLVMFuzzer*", "--suite", "./prog")
    library = loader.ask("list")["library"]
    assert inputs_of(library) == {"conf_load:name"} and "--input conf_read:text" in loader.bridge("list").stdout
    assert [seed.read_text() for seed in loader.folder.glob(".carve/library/seeds/*/[0-9]*")] == [LOADER["a.conf"]]
    loader.bridge("lift", loader.units()[0]["id"], loader.write("entry", "!" * 20), status=(0, 1))
    (finding,) = loader.ask("report")["findings"]
    assert finding["function"] == "conf_read" and not finding["regression_test_note"]
    assert "in the file `name`" in loader.bridge("report").stdout

    flags = ("-Wall", "-Werror", "-Wno-unused-result", "-I.", "-fsanitize=address,fuzzer")
    loader.run("clang", *flags, library["drivers"][0]["source"], "conf.c", "-o", "plain")
    (temporary := loader.folder / "temporary").mkdir()
    loader.run("./plain", "a.conf", env={"TMPDIR": str(temporary)})
    assert not list(temporary.iterdir())
    assert "No such file" in loader.run("./plain", "a.conf", env={"TMPDIR": "nowhere"}, status=None).stderr


def test_tests_that_another_compiler_has_built_are_named_as_the_cause(loader):
    loader.run("carve-cc", "-c", "conf.c")
    loader.run("clang", "-c", "test.c")
    loader.run("clang", "test.o", "conf.o", "-o", "prog")
    said = loader.bridge("fuzz", "--suite", "./prog", status=2).stderr
    assert "another compiler than carve-cc has built prog" in said and "make check CC=carve-cc" in said


def test_a_test_framework_that_was_taken_for_the_library_is_named(loader):
    loader.write("runner.h", "int run_case(int (*one)(void));\n")
    loader.write("runner.c", '#include "runner.h"\nint run_case(int (*one)(void)) { return one(); }\n')
    case = f'#include "conf.h"\n#include "runner.h"\nstatic int one(void) {{ return {LOADING}; }}\n'
    loader.write("test.c", case + "int main(void) { return run_case(one); }\n")
    loader.run("carve-cc", "conf.c", "runner.c", "test.c", "-o", "prog")
    said = loader.bridge("record", "--suite", "./prog", status=2).stderr
    assert "if runner.c is a test framework" in said and "start from a tool or an example" in said


def test_an_array_with_no_count_is_not_taken_for_one_variable(bench):
    signatures = {
        "words": "int words(const char *text, const char **starts)",
        "digits": "int digits(const char *text, int *values)",
        "rest": "int rest(const char *text, const char **end)",
    }
    bodies = {
        "words": "int n = 0; for (; *text; text++) if (*text == ' ') starts[n++] = text; return n;",
        "digits": "int n = 0; for (; *text; text++) if (*text < 'a') values[n++] = *text; return n;",
        "rest": "*end = text + !!*text; return 1;",
    }
    bench.write("split.h", "".join(f"{signature};\n" for signature in signatures.values()))
    bench.write("split.c", '#include "split.h"\n' + "".join(f"{signatures[n]} {{ {bodies[n]} }}\n" for n in bodies))
    variables = "const char *starts[9]; int values[9]; struct { const char *end, *other; } state = {0};"
    calls = 'words("a b", starts);\ndigits("a1", values);\nrest("ab", &state.end);'
    bench.write("test.c", f'#include "split.h"\nint main(void) {{ {variables}\n{calls}\n}}\n')
    bench.run("carve-cc", "-g", "split.c", "test.c", "-o", "prog")
    bench.bridge("record", *QUICK, "--suite", "./prog")
    library = bench.ask("list")["library"]
    assert inputs_of(library) == {"rest:text"}
    assert ["not told its size" in gap["why"] for gap in library["left_out"]] == [True, True]


@pytest.mark.slow
def test_a_tool_in_cxx_that_passes_a_path_as_a_string_gets_a_portable_harness(bench):
    bench.write("lib/words.h", "#include <string>\nint count_words(const std::string &path);\n")
    body = "std::ifstream in(path); int n = 0; for (std::string w; in >> w;) if (w[0] != '#') n++; return n;"
    bench.write(
        "lib/words.cc", f'#include <fstream>\n#include "words.h"\nint count_words(const std::string &path) {{ {body} }}'
    )
    bench.write(
        "tool.cc", '#include "lib/words.h"\nint main(int n, char **words) { return !count_words(words[n - 1]); }'
    )
    bench.run("carve-c++", "-g", "tool.cc", "lib/words.cc", "-o", "prog")
    bench.record(bench.write("seed.txt", "one two\n").name, options=QUICK)
    (harness,) = bench.ask("export", "--portable", "fuzz")["harnesses"]
    assert harness["function"] == "count_words" and 'save_input(path, ".txt"' in Path(harness["source"]).read_text()
    assert "pass" in bench.run("make", "-C", "fuzz", "check").stdout
