"""Where little or nothing could be done, the user is told why, and an error of ours costs as little as it can."""

import os
import re

import pytest
from campaigns import campaign

PICKY = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
int main(int argc, char **argv) {
    char line[64] = "";
    for (int i = 0; i < 20000; i++) fputs("starting up, with many words\n", stderr);
    if (argv[1][0] == 'v' && !getenv("SHELF_HOME")) return fputs("no home\n", stderr), 78;
    if (argv[1][0] == 'f' && !fopen("/no/such/shelf.conf", "r")) return perror("shelf.conf"), 3;
    if (argv[1][0] == 's' && socket(AF_INET, SOCK_STREAM, 0) < 0) return perror("socket"), 4;
    if (argv[1][0] == 'i') return 0;
    FILE *in = argc > 2 ? fopen(argv[2], "r") : stdin;
    if (!fgets(line, sizeof line, in) | !!strncmp(line, "SHELF", 5)) return fputs("not a shelf\n", stderr), 5;
    return puts(line) < 0;
}
"""
LISTER = r"""
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <fts.h>
#include <ftw.h>
#include <glob.h>
#include <stdio.h>
static void show(const char *path) {
    char line[64];
    FILE *in = fopen(path, "r");
    if (in && fgets(line, sizeof line, in)) puts(line);
}
static void show_entry(const char *name) { char path[300]; sprintf(path, "conf/inner/%s", name); show(path); }
static int visit(const char *path, const struct stat *status, int kind, struct FTW *at) { show(path); return 0; }
int main(int argc, char **argv) {
    struct dirent **names, *entry;
    glob_t found;
    FTSENT *file;
    DIR *folder = argv[1][0] == 'd' ? fdopendir(open("conf/inner", O_RDONLY)) : NULL;
    FTS *tree = argv[1][0] == 't' ? fts_open((char *[]){"conf", NULL}, FTS_LOGICAL, NULL) : NULL;
    while (folder && (entry = readdir(folder))) show_entry(entry->d_name);
    while (tree && (file = fts_read(tree))) show(file->fts_path);
    for (int i = argv[1][0] == 's' ? scandir("conf/inner", &names, NULL, NULL) : 0; i-- > 0;)
        show_entry(names[i]->d_name);
    if (argv[1][0] == 'g' && !glob("conf/*/*.{ini,cfg}", GLOB_BRACE, NULL, &found)) show(found.gl_pathv[0]);
    return argv[1][0] == 'w' && nftw("conf", visit, 4, 0);
}
"""
LONG_FIELD = r"""
#include <stdio.h>
static int take(const unsigned char *text, size_t size) { return (int)fwrite(text, 1, size, stdout); }
int main(void) {
    static unsigned char data[8192];
    size_t size = fread(data, 1, sizeof data, stdin);
    for (size_t at = 4, n; at + 2 <= size && at + 2 + (n = data[at] << 8 | data[at + 1]) <= size; at += 2 + n)
        take(data + at + 2, n);
}
"""
# Python runs this at its start, in the workers too. It plants a bug in one of our functions.
SABOTAGE = """
import sys
if not sys.argv[0].endswith("carve-cc"):
    from bridge.{module} import {owner}
    whole = {owner}.{method}
    def broken(self, *arguments, **more):
        if {condition}:
            raise ZeroDivisionError("planted")
        return whole(self, *arguments, **more)
    {owner}.{method} = broken
"""


def sabotage(bench, module, method, condition):
    owner, method = method.split(".")
    code = SABOTAGE.format(module=module, owner=owner, method=method, condition=condition)
    folder = bench.write("sabotage/sitecustomize.py", code).parent
    bench.env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["v", "seed"], ["status 78 without reading seed", "| no home", "--env SHELF_HOME=VALUE"]),
        (["f", "seed"], ["status 3", "did not find /no/such/shelf.conf"]),
        (["s", "seed"], ["status 4", "refused it a socket", "--send FILE"]),
    ],
)
def test_a_program_that_gives_up_before_its_input_is_not_fuzzed_and_the_remedy_is_named(bench, words, said):
    bench.build(PICKY)
    bench.write("seed", "SHELF\n")
    errors = bench.bridge("fuzz", "--time", 200, "--", "./prog", *words, status=2).stderr
    assert all(part in errors for part in said) and len(errors) < 2000, errors


@pytest.mark.parametrize(
    ("word", "stdin", "said"),
    [
        ("v", "SHELF\n", "status 78 without reading its standard input"),
        ("i", "SHELF\n", "status 0 without reading its standard input"),
        ("n", "DRAWER\n", "status 5, just as with an empty input"),
        ("n", None, "give one with --stdin"),
        ("n", "SHELF\n", None),
    ],
)
def test_a_seed_that_does_not_get_far_is_pointed_out(bench, word, stdin, said):
    bench.build(PICKY)
    errors = bench.record(word, stdin=stdin).stderr
    assert said in errors if said else "warning" not in errors, errors
    assert bool(bench.ask("report")["caveats"]) == bool(said)


@pytest.mark.slow
def test_a_campaign_that_could_fuzz_nothing_does_not_end_like_a_clean_one(bench):
    bench.build("int main(void) { return 0; }")
    bench.record()
    bench.bridge("watch", "--once")
    with campaign(bench) as running:  # so that all is compiled
        running.until(lambda: running.count("work seconds"))
        running.interrupt()
    done = bench.bridge("fuzz", "--time", 3, status=2)
    assert "no function could be fuzzed" in done.stderr and "caveat: no function was fuzzed" in done.stdout


@pytest.mark.parametrize("way", ["scandir", "glob", "descriptor", "walk", "tree"])
def test_the_files_of_a_listed_folder_are_input(bench, way):
    bench.build(LISTER)
    bench.write("conf/inner/first.ini", "marker-4711\n")
    bench.record(way, options=["--fixed-args", "--function", "main"])
    (unit,) = bench.units("main")
    assert unit["faithful"] and "conf/inner/first.ini" in [slot["where"] for slot in unit["slots"]]


def test_a_field_longer_than_one_byte_can_count_gets_a_slot_that_can_grow(bench):
    bench.build(LONG_FIELD)
    field = bytes(97 + number * number % 23 for number in range(608))
    bench.record(stdin=b"NOTE\x02\x60" + field + b"\x00\x03end", options=["--function", "take"])
    longest = max(bench.units("take"), key=lambda unit: unit["slots"][0]["end"] - unit["slots"][0]["start"])
    assert "the values arrived" in bench.lift(longest["id"], text=b"x" * 700)


def test_a_finding_says_when_the_plain_build_could_not_check_it(bench):
    bench.build("#include <stdlib.h>\nint main(void) { abort(); }")
    clang = bench.write("clang", '#!/bin/sh\ncase "$*" in *-fno-inline*-fPIE*) exit 1;; esac\nexec clang "$@"\n')
    clang.chmod(0o755)
    bench.env["CARVE_CLANG"] = str(clang)
    assert "not checked on a plain build" in bench.record().stdout
    assert "could not compile the plain variant" in bench.ask("report")["findings"][0]["notes"][0]


@pytest.mark.parametrize(
    ("module", "method", "condition"),
    [
        ("slots.carve", "Carver._unit", "self._executor.graph.symbols[arguments[0].call.id.function].c_name == 'main'"),
        ("triage.lifter", "Lifter.lift_all", "self.runnable.unit.function == 'main'"),
        (
            "campaign.corpus.corpora",
            "Corpora.add",
            "arguments[0].function == 'main' and not all(arguments[1].values())",
        ),
    ],
)
@pytest.mark.slow
def test_an_error_of_ours_is_logged_and_shown_once_and_costs_only_its_task(bench, module, method, condition):
    words = bench.example("ledger")
    sabotage(bench, module, method, condition)
    with campaign(bench, *words) as running:
        running.until_said("internal error")
        running.until_said("in tag_account")
    assert running.output.count("internal error") == 1 and "Traceback" not in running.output
    assert 'raise ZeroDivisionError("planted")' in (bench.folder / ".carve/errors.log").read_text()
    assert any("internal error, ZeroDivisionError" in caveat for caveat in bench.ask("report")["caveats"])


def test_an_error_of_ours_that_ends_a_command_has_a_status_of_its_own(bench):
    words = bench.example("ledger")
    sabotage(bench, "slots.carve", "Carver._unit", "True")
    errors = bench.bridge("record", *words, status=70).stderr
    log = re.search(r"report it, with (\S+)", errors)[1]
    assert "ZeroDivisionError" in errors and "Traceback" in (bench.folder / log).read_text()
