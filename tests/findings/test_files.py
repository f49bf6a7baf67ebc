"""Each file that another fuzzer has left is accounted for."""

import json
import os
import shutil
from pathlib import Path

from campaigns import campaign
from triaged import SEED_LINE, entries_for, moods

PROGRAM = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
static void name(const char *text) { char *copy = malloc(8); strcpy(copy, text); puts(copy); }
int main(int argc, char **argv)
{
    char line[200] = "";
    struct timespec now;
    FILE *file = argc > 1 ? fopen(argv[1], "r") : stdin;
    if (!fopen("settings", "r") || (argc > 2 && !strstr(argv[1], argv[2])) || !file || !fgets(line, sizeof line, file))
        return 1;
    clock_gettime(CLOCK_REALTIME, &now);
    if (line[0] == 'N')
        name(line + 1);
    if (line[0] == 'A' || (line[0] == 'E' && fopen("extra", "r")))
        abort();
    if (line[0] == 'F' && now.tv_sec < 1750000000)
        return *(volatile int *)8;
    while (*(volatile char *)line == 'H') {}
}
"""
LONG = "N" + "a" * 20
AFL = {
    "queue/id:000000,orig:seed.img": "Nada",
    "crashes/id:000000,sig:11": LONG + "longer",
    "crashes/id:000001,sig:11": LONG,
    "crashes/id:000002,sig:11": "harmless",
    "crashes/id:000003,sig:06": "A",
    "crashes/id:000004,sig:11": LONG,
    "crashes/id:000005,sig:11": "F",
    "hangs/id:000000": "H",
}


def prepared(bench):
    bench.build(PROGRAM)
    bench.write("settings", "")
    for name, text in (AFL | {"fuzzer_stats": "", "crashes/README.txt": "A", "queue/.state/x": "A"}).items():
        bench.write(f"out/default/{name}", text)
    return bench


def triage(bench, *words, status=1):
    return json.loads(bench.bridge("triage", "--json", *words, status=status).stdout)


def verdicts(document):
    return {os.path.basename(file["path"]): file["verdict"] for file in document["files"]}


def test_every_file_of_afl_gets_its_verdict_and_nothing_is_carved(bench):
    document = triage(prepared(bench), "--timeout=0.5", "--jobs=2", "out", "--", "./prog", "@@", ".img")
    files = {
        Path(file["path"]).relative_to(bench.folder / "out/default").as_posix(): file for file in document["files"]
    }
    assert [files[name]["verdict"] for name in AFL] == [
        "passes",
        "crash",
        "crash",
        "passes",
        "crash",
        "crash",
        "flaky",
        "hang",
    ]
    assert len(files) == len(AFL) and len(document["not_inputs"]) == 3
    overflow, abort = document["findings"]
    assert (overflow["files"], overflow["smallest_file"]) == (3, files["crashes/id:000001,sig:11"]["path"])
    assert {file["finding"] for file in files.values()} == {None, overflow["id"], abort["id"]}
    assert bench.units() == [] and bench.ask("report")["files"] == document["files"]
    said = bench.bridge("triage", "out/default/crashes", status=1).stdout.splitlines()
    assert said[-2].split()[-2:] == ["3", "out/default/crashes/id:000001,sig:11"]
    assert {item["id"]: item["hits"] for item in bench.ask("report")["findings"]}[overflow["id"]] == overflow["hits"]


def test_a_file_that_only_some_inputs_make_the_program_read_comes_along(bench):
    prepared(bench).write("extra", "")
    for name in ("a", "Extra"):
        bench.write(f"some/{name}", name)
    assert verdicts(triage(bench, "some", "--", "./prog", "@@")) == {"a": "passes", "Extra": "crash"}


def test_after_a_fix_the_same_files_pass(bench):
    triage(prepared(bench), "out/default/crashes/id:000000,sig:11", "--", "./prog")
    bench.build(PROGRAM.replace("malloc(8)", "malloc(200)"))
    assert verdicts(triage(bench, "out/default/crashes/id:000000,sig:11", status=0)) == {"id:000000,sig:11": "passes"}


def test_what_cannot_be_run_is_named_with_the_reason(bench):
    prepared(bench).write("odd/README.txt", "A")
    for name, text in {"empty": "", ".hidden": "A", os.fsdecode(b"\xff\n\x1b[2J"): "x", "large": ""}.items():
        bench.write(f"odd/{name}", text)
    os.truncate(bench.folder / "odd/large", 65 << 20)
    os.mkfifo(bench.folder / "odd/pipe")
    (bench.folder / "odd/dangling").symlink_to("nowhere")
    (bench.folder / "odd/circle").symlink_to(".")
    document = triage(bench, "odd", "--", "./prog", "@@")
    skipped = {
        os.path.basename(file["path"]) for file in document["files"] if file["verdict"] == "skipped" and file["reason"]
    }
    assert skipped == {".hidden", "large", "pipe", "dangling"} and len(document["files"]) == 7
    assert verdicts(document)["README.txt"] == "crash"
    assert "\x1b" not in bench.bridge("triage", "odd", status=1).stdout


def test_wrong_calls_get_one_message(bench):
    (prepared(bench).folder / "nothing").mkdir()
    for words, cause in [
        (["out"], "no program"),
        (["missing", "--", "./prog"], "missing does not exist"),
        (["nothing", "--", "./prog"], "no input in nothing"),
        (["out/default/queue", "--", "./prog", "other", "@@"], "did not open"),
    ]:
        done = bench.bridge("triage", *words, status=2)
        assert cause in done.stderr and not done.stdout, words


def test_entries_of_a_harness_are_lifted_wherever_its_folder_is_and_watch_keeps_the_same_account(bench):
    (harness,) = moods(bench).emit("react")
    overflow, guarded, harmless = entries_for(bench, b"copy " + b"x" * 60, b"secret", SEED_LINE.encode())
    for name, entry in {"crashes/crash-1": overflow, "crashes/crash-2": guarded, "corpus/3": harmless}.items():
        bench.write(Path(harness["directory"], name), entry)
    copy = shutil.copytree(harness["directory"], bench.folder / "elsewhere" / Path(harness["directory"]).name)
    assert verdicts(bench.watch()) == {"crash-1": "crash", "crash-2": "passes"}
    document = triage(bench, "elsewhere")
    assert verdicts(document).items() >= {"crash-1": "crash", "crash-2": "passes", "3": "passes"}.items()
    assert any("did not arrive" in (file["reason"] or "") for file in document["files"])
    loose = shutil.copy(copy / "crashes/crash-1", bench.folder)
    assert verdicts(triage(bench, "--unit", "react", loose)) == {"crash-1": "crash"}


def test_a_campaign_accounts_for_what_it_imports(bench):
    shutil.rmtree(prepared(bench).folder / "out/default/hangs")
    bench.write("seed", "Nada")
    with campaign(bench, "--import", "out", "--", "./prog", "seed") as running:
        query = "SELECT path FROM account WHERE state != 'waiting' OR finding != ''"
        running.until(lambda: len(running.ask_index(query)) == len(AFL) - 1)
        found = verdicts(running.interrupt())
    assert [found[os.path.basename(name)] for name in list(AFL)[:6]] == [
        "passes",
        "crash",
        "crash",
        "passes",
        "crash",
        "crash",
    ]
