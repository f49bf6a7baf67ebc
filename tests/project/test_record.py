"""What `record` takes for the input of a run, and what it says to a wrong call."""

import shutil

import pytest
from recording_support import QUICK, assert_all_faithful, recorded_files
from support import Bench

READER = r"""
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
int load(const char *path) {
    char line[200];
    int lines = 0;
    FILE *in = fopen(path, "r");
    if (!in) { perror(path); exit(1); }
    for (; fgets(line, sizeof line, in); lines++) {
        line[strcspn(line, "\n")] = 0;
        if (!strncmp(line, "include ", 8)) lines += load(line + 8);
        if (!strcmp(line, "crash")) abort();
        while (!strcmp(line, "hang")) {}
    }
    return lines;
}
int main(int argc, char **argv) {
    int lines = getenv("RC") ? load(getenv("RC")) : 0;
    struct stat status;
    for (int i = 1; i < argc; i++)
        if (!strncmp(argv[i], "--config=", 9)) lines += load(argv[i] + 9);
        else if (!strncmp(argv[i], "-f", 2)) lines += load(argv[i] + 2);
        else if (!strcmp(argv[i], "-d")) lines += load("defaults");
        else if (!strcmp(argv[i], "-o")) { stat(argv[++i], &status); fputs("output", fopen(argv[i], "w")); }
        else lines += load(argv[i]);
    printf("%d lines\n", lines);
}
"""
MAIN_ONLY = ("--function", "main", *QUICK)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("reader"))
    bench.build(READER)
    return bench.folder / "prog"


@pytest.fixture
def reader(bench, built):
    shutil.copy(built, bench.folder)
    return bench


def test_the_files_that_a_run_opens_come_along_and_old_output_does_not(reader, tmp_path):
    for name in ("script", "defaults", "sub/inner", "rc", "unused", "../elsewhere/far"):
        reader.write(name, "line\n")
    reader.write("config", "include sub/inner\n")
    old = reader.write("out/old.txt", "old output")
    words = ["--config=config", "-fscript", "-d", tmp_path / "elsewhere/far", "-o", "out/old.txt"]
    reader.record(*words, options=["--env", "RC=rc", *MAIN_ONLY])
    fuzzed = {name for name, is_fuzzed in recorded_files(reader).items() if is_fuzzed}
    assert fuzzed == {"config", "script", "defaults", "sub/inner", "rc", "outside1/far"}
    assert "out/old.txt" not in recorded_files(reader) and old.read_text() == "old output"
    moved = shutil.copytree(reader.ask("report")["corpus"][0], tmp_path / "moved")
    assert reader.run("sh", moved / "run.sh", reader.folder / "prog", cwd="/").stdout == "6 lines\n"


@pytest.mark.parametrize("flags", [("--fuzz-file", "*.txt"), ("--fixed-file", "b.cfg")])
def test_flags_say_which_files_are_fuzzed(reader, flags):
    reader.write("a.txt", "a\n"), reader.write("b.cfg", "b\n")
    reader.record("a.txt", "b.cfg", options=[*flags, *MAIN_ONLY])
    assert recorded_files(reader) == {"a.txt": True, "b.cfg": False}


def test_a_pattern_that_names_no_file_is_pointed_out(reader):
    reader.write("a.txt", "a\n")
    assert "*.cfg" in reader.record("a.txt", options=["--fuzz-file", "*.cfg", *MAIN_ONLY]).stderr


def test_each_seed_takes_the_place_of_the_placeholder_and_like_units_are_dropped(reader):
    for name, text in {
        "a": "one\n",
        "b": "two\n",
        "same/a": "one\n",
        "c": "include other\n",
        ".hidden": "crash",
    }.items():
        reader.write(f"seeds/{name}", text)
    reader.write("other", "")
    reader.record("--config=@@", options=["--seeds", "seeds", "--function", "main"])
    report = reader.ask("report")
    assert (len(report["corpus"]), report["findings"]) == (3, [])
    assert len(reader.units("main")) == 2


@pytest.mark.slow
def test_a_seed_that_crashes_is_a_finding_and_one_that_hangs_is_named(reader):
    for name in ("crash", "hang", "fine"):
        reader.write(f"seeds/{name}", f"{name}\n")
    done = reader.record("@@", options=["--seeds", "seeds", "--timeout", "0.5", *MAIN_ONLY])
    assert "seeds/hang hangs" in done.stderr
    assert [(found["kind"], found["function"]) for found in reader.ask("report")["findings"]] == [("ABRT", "load")]
    assert "hangs" in reader.record("seeds/hang", options=MAIN_ONLY, status=2).stderr


def test_a_wrong_call_gets_one_message_and_leaves_the_workspace_whole(reader):
    reader.write("a.txt", "a\n")
    reader.write("script.sh", "#!/bin/sh\n").chmod(0o755)
    (reader.folder / "empty").mkdir()
    reader.write("prog.c", READER)
    reader.run("clang", "prog.c", "-o", "plain")
    assert "not built with carve-cc" in reader.bridge("record", "--", "./plain", status=2).stderr
    assert not (reader.folder / ".carve").exists()
    reader.record("a.txt", options=QUICK)
    before = reader.units()
    calls = {
        "no program": [],
        "./absent": ["--", "./absent"],
        "nowhere.txt": ["--stdin", "nowhere.txt", "--", "./prog"],
        "lost.txt": ["--", "./prog", "lost.txt"],
        "Did you mean load": ["--function", "laod", "--", "./prog", "a.txt"],
        "--seeds": ["--", "./prog", "@@"],
        "holds no files": ["--seeds", "empty", "--", "./prog", "@@"],
        "NAME=VALUE": ["--env", "RC", "--", "./prog"],
        "script.sh": ["--", "./script.sh"],
    }
    for cause, words in calls.items():
        told = reader.bridge("record", *words, status=2).stderr
        assert cause in told and told.count("error:") == 1, told
    told = reader.run("carve-bridge", "record", "--", "./prog", env={"CARVE_CLANG": "no-such-clang"}, status=2).stderr
    assert "no-such-clang" in told
    assert reader.units() == before


def test_record_says_whether_a_function_was_never_called_or_has_no_slot(bench):
    bench.build("int idle(void) { return 1; }\nint constant(void) { return 0; }\nint main(void) { return constant(); }")
    told = bench.record(options=["--function", "idle", "--function", "constant"]).stderr
    assert "idle cannot be fuzzed: it was never called" in told and "constant cannot be fuzzed: it has no slot" in told


INTERACTIVE = r"""
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>
int greet(const char *name) { char copy[12]; return puts(strcpy(copy, name)); }
int confirm(void) {
    struct termios raw;
    struct winsize size;
    char keys[8];
    tcgetattr(0, &raw);
    raw.c_lflag &= ~(ICANON | ECHO);
    tcsetattr(0, TCSAFLUSH, &raw);
    return !ioctl(1, TIOCGWINSZ, &size) && size.ws_col != 1 && read(0, keys, 8) >= 1 && *keys == 'y';
}
int main(void) {
    char line[100];
    if (!isatty(0) || !isatty(1)) return 9;
    printf("name? ");
    if (!fgets(line, sizeof line, stdin)) return 8;
    if (confirm()) greet(line);
}
"""


@pytest.mark.slow
def test_keystrokes_are_an_input_source_and_run_sh_types_them(bench):
    bench.build(INTERACTIVE)
    bench.record(stdin="Ada\nyes", options=["--tty"])
    assert_all_faithful(bench, "greet", "confirm", "main")
    assert {slot["source"] for slot in bench.units("greet")[0]["slots"]} == {"tty"}
    bench.feed(bench.emit("greet")[0], bench.entry("greet", name=b"Ada King of Lovelace\n"))
    (finding,) = bench.watch()["findings"]
    bench.run("clang", "-g", "-fsanitize=address", "prog.c", "-o", "plain")
    done = bench.run("sh", f"{finding['input']}/run.sh", bench.folder / "plain", status=1)
    assert "stack-buffer-overflow" in done.stderr and "name?" in done.stdout


def test_a_program_on_a_terminal_that_never_stops_reading_is_ended(bench):
    bench.build("#include <stdio.h>\nint main(void) { for (;;) { clearerr(stdin); getchar(); } }")
    # Under nohup too: the program must not inherit what its caller ignores.
    options = ["--tty", "--stdin", bench.write("keys", "keys\n"), *QUICK]
    assert "hangs" not in bench.run("nohup", "carve-bridge", "record", *options, "--", "./prog").stderr
