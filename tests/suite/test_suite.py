"""`--suite`: the seeds come from real test runners."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import pytest
from support import PROGRAMS

QUICK = ("--function", "print_file", "--matching", "substring", "--calls", "1")
SCRIPT = r"""
set -e
prog=$PWD/prog work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
mkdir "$work/a" "$work/b" "$work/listed"
echo 'outer <../b/inner' > "$work/a/top file"; echo included > "$work/b/inner"; echo entry > "$work/listed/one"
test "$($prog file "$work/a/top file" | xargs)" = "outer included"
test "$(printf abcdef | { $prog three; cat; } | xargs)" = "abc def"
printf 'skipped\nsecond\n' > "$work/lines"
{ read -r _; env -i $prog stdio; } < "$work/lines"
TOOL_FIRST=TOOL_SECOND TOOL_SECOND=found TOOL_SECRET=never $prog variable
echo before > "$work/b/edited"; (cd "$work/a"; $prog rewrite ../b/edited); grep -q changed "$work/b/edited"
bash -c '$0 piped <(echo substituted)' $prog
cp $prog "$work/copy"; "$work/copy" list "$work/listed"
echo threaded > "$work/b/t"; (cd "$work/b"; $prog child "$PWD/t")
for n in $(seq 200); do $prog unknown $n || test $? = 2; done
yes | head -1
$prog copy 0123456789 || true
echo the tests have passed
exit 1
"""
CHECK = 'echo "$2" > "in.$2"; "$1" file "in.$2" && echo "$2" | "$1" stdio; s=$?; rm "in.$2"; exit $s\n'
RUNNERS = {
    "libtool": (
        {
            "configure.ac": "AC_INIT([p], [1])\nAM_INIT_AUTOMAKE([foreign no-dependencies])\n"
            "LT_INIT([disable-static])\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n",
            "Makefile.am": "lib_LTLIBRARIES = libpart.la\nlibpart_la_SOURCES = part.c\nbin_PROGRAMS = prog\n"
            "prog_SOURCES = tool.c\nprog_LDADD = libpart.la\nLOG_COMPILER = sh\nTESTS = fails.t one.t two.t\n",
            "part.c": "int part;\n",
            "fails.t": "false\n",
            **{f"{name}.t": f"sh check.sh ./prog {name}\n" for name in ("one", "two")},
        },
        "autoreconf -i && ./configure && make",
        ("make -j2 check", "./prog"),
    ),
    "ctest": (
        {
            "CMakeLists.txt": "cmake_minimum_required(VERSION 3.16)\nproject(p C)\nenable_testing()\n"
            "add_executable(prog tool.c)\nadd_test(NAME fails COMMAND false)\nforeach(name one two)\n"
            "add_test(NAME ${name} COMMAND sh ${CMAKE_SOURCE_DIR}/check.sh $<TARGET_FILE:prog> ${name})\nendforeach()\n"
        },
        "cmake -B build -G Ninja && ninja -C build",
        ("ctest --test-dir build -j2", "build/prog"),
    ),
    "meson": (
        {
            "meson.build": "project('p', 'c')\nprog = executable('prog', 'tool.c')\n"
            "test('fails', find_program('false'))\nforeach name : ['one', 'two']\n"
            "test(name, find_program('sh'), args: [files('check.sh'), prog.full_path(), name], depends: prog)\n"
            "endforeach\n"
        },
        "meson setup build && ninja -C build",
        ("meson test -C build", "build/prog"),
    ),
}


def seeds_of(bench):
    """By their first arguments."""
    folders = map(Path, bench.ask("report")["corpus"])
    return {json.loads((folder / "input.json").read_text())["arguments"][0]: folder for folder in folders}


def tree_of(bench):
    paths = (path for path in bench.folder.rglob("*") if path.is_file() and not path.name.startswith("process-"))
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths if ".carve" not in path.parts}


@pytest.mark.slow
def test_each_kind_of_input_becomes_a_seed_that_repeats_without_the_tests(bench):
    bench.build("tool.c", "-U_FORTIFY_SOURCE")
    bench.write("run.sh", SCRIPT)
    before = tree_of(bench)
    told = bench.bridge("record", *QUICK, "--suite", "sh run.sh", "--", "./prog").stderr
    assert "the tests have passed" in told and "Broken pipe" not in told and tree_of(bench) == before
    assert "`sh run.sh` exited with status 1" in told and "the tests made 209 runs" in told
    seeds = seeds_of(bench)
    printed = {mode: bench.run("sh", seeds[mode] / "run.sh", "prog", status=None).stdout.split() for mode in seeds}
    assert {mode: words for mode, words in printed.items() if mode != "copy"} == {
        "file": ["outer", "included"],
        "three": ["abc"],
        "stdio": ["second"],
        "variable": ["found"],
        "unknown": [],
        "rewrite": ["before"],
        "piped": ["substituted"],
        "list": ["entry"],
        "child": ["threaded"],
    }
    variables = json.loads((seeds["variable"] / "input.json").read_text())["variables"]
    assert variables == [["TOOL_FIRST", "TOOL_SECOND"], ["TOOL_SECOND", "found"]]
    assert [(f["kind"], f["function"]) for f in bench.ask("report")["findings"]] == [("stack-buffer-overflow", "main")]
    assert bench.units("print_file")


@pytest.mark.parametrize("runner", [pytest.param("libtool", marks=pytest.mark.slow), *list(RUNNERS)[1:]])
@pytest.mark.slow
def test_a_runner_with_parallel_and_failing_tests(bench, runner):
    files, build, (command, program) = RUNNERS[runner]
    for name, text in (files | {"check.sh": CHECK}).items():
        bench.write(name, text)
    shutil.copy(PROGRAMS / "tool.c", bench.folder)
    bench.run("sh", "-c", build, env={"CC": "carve-cc"})
    told = bench.bridge("record", *QUICK, "--suite", command, "--", program).stderr
    assert "the tests made 4 runs: 2 seeds kept" in told and "another status" not in told
    seeds = seeds_of(bench)
    assert (seeds["file"] / "files/in.one").read_text() == (seeds["stdio"] / "stdin").read_text() == "one\n"


def test_tests_that_never_run_the_program_name_those_that_they_did(bench):
    bench.build("tool.c")
    bench.write("other.c", "#include <stdlib.h>\nint main(void) { free(malloc(1)); }")
    bench.run("carve-cc", "-fsanitize=address", "other.c", "-o", "other")
    told = bench.bridge("fuzz", "--suite", "./other && echo leaks were checked", "--", "./prog", status=2).stderr
    assert "\nleaks were checked" in told and "never ran prog" in told and "from carve-cc that did run: other" in told
    told = bench.bridge("record", "--suite", "no-such-command", "--", "./prog", status=2).stderr
    assert "exited with status 127" in told and "No other program" in told
    assert "not built with carve-cc" in bench.bridge("record", "--suite", "true", "--", "true", status=2).stderr
    assert not (bench.folder / ".carve").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_command_ends_the_tests_and_leaves_the_tree(bench, tmp_path, number):
    bench.build("tool.c")
    before, note = tree_of(bench), tmp_path / "pid"
    command = f"sh -c 'echo $$ > {note}; exec sleep 200' | ./prog three"
    with bench.started("carve-bridge", "record", "--suite", command, "--", "./prog") as process:
        while process.poll() is None and not (note.exists() and note.read_text()):
            time.sleep(0.02)
        os.kill(process.pid, number)
        assert process.wait(60) == (130 if number == signal.SIGINT else -number)
        for _ in range(3000):
            if not os.path.exists(f"/proc/{int(note.read_text())}/cwd"):
                break
            time.sleep(0.02)
        else:
            pytest.fail("a test has outlived the command")
    assert tree_of(bench) == before and "Traceback" not in process.log.read_text()
