"""Awkward machines, paths, seeds and programs. None may end in a traceback, which `Bench` checks, or lose a finding."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import zlib
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from campaigns import campaign, wait_for
from support import Bench, allowed

from bridge.system.inputs import MAX_INPUT_BYTES, SystemInput
from bridge.toolchain.cache import Cache
from bridge.triage.judge import incident_of
from bridge.triage.verdicts import Category, Judgement, Verdict
from bridge.workspace import workspace as workspaces
from bridge.workspace.files import locked_folder
from bridge.workspace.tables.facts import JudgedBuild
from bridge.workspace.tables.inputs import Origin

OVERFLOW = b"urgent:" + b"x" * 20
UNRULY = r"""
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>
void *volatile kept;
static void obey(const char *order) {
    char copy[12];
    if (!strcmp(order, "shout"))
        for (int i = 0; i < 400000; i++) fprintf(i % 2 ? stdout : stderr, "%255d\n", i);
    while (!strcmp(order, "flood")) fprintf(stdout, "%255d\n", 0), fprintf(stderr, "%255d\n", 0);
    while (!strcmp(order, "eat")) memset(kept = malloc(1 << 20), 1, 1 << 20);
    if (!strcmp(order, "stay")) { signal(SIGTERM, SIG_IGN); signal(SIGALRM, SIG_IGN); for (;;) kept = copy; }
    if (!strcmp(order, "fork") && !fork()) {
        setsid();
        prctl(PR_SET_NAME, "unruly-child");
        signal(SIGTERM, SIG_IGN);
        sleep(120);
        _exit(0);
    }
    puts(strcpy(copy, order));
}
int main(int argc, char **argv) { for (int i = 1; i < argc; i++) obey(argv[i]); }
"""
TWO_BUGS = """
#include <stdio.h>
#include <string.h>
int main(void) {
    char line[64] = "", copy[8];
    fgets(line, sizeof line, stdin);
    return 100 / (line[0] - '0') + puts(strcpy(copy, line)) > 999;
}
"""


def with_finding(bench):
    bench.bridge("record", *bench.example("ledger"))
    bench.lift("tag_account", text=OVERFLOW)
    return bench


def finding_ids(bench, *prefix):
    report = json.loads(bench.run(*prefix, "carve-bridge", "report", "--json").stdout)
    return [finding["id"] for finding in report["findings"] if not finding["gone"]]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return with_finding(Bench(tmp_path_factory.mktemp("original")))


@pytest.fixture
def ledger(original, bench):
    """A copy of a folder with a program, its workspace and one finding."""
    original.copy_to(bench.folder)
    bench.found = [path.name for path in (bench.folder / ".carve/findings").iterdir()]
    assert len(bench.found) == 1
    return bench


@pytest.fixture(scope="module")
def unruly(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("unruly"))
    bench.build(UNRULY)
    return bench


@pytest.mark.slow
def test_paths_may_hold_spaces_quotes_and_any_letters_and_may_move(tmp_path):
    bench = with_finding(Bench(tmp_path / 'it\'s a "naïve" 目录 $x #1 50%'))
    before = bench.emit("tag_account")[0]
    bench.write(before["source"], Path(before["source"]).read_text() + "/* mine */\n")
    bench.run("make", cwd=before["directory"])
    moved = Bench(bench.folder.rename(tmp_path / "moved (é's)"))
    (finding,) = moved.ask("report")["findings"]
    assert finding["input"].startswith(str(moved.folder))
    assert "stack-buffer-overflow" in moved.bridge("replay", finding["id"], status=1).stdout
    assert "stack-buffer-overflow" in moved.bridge("replay", "--unit", finding["id"], status=1).stdout
    pasted = next(
        line for line in moved.bridge("emit", "--function", "tag_account").stdout.split("\n") if "cd " in line
    )
    moved.run("sh", "-c", pasted.removesuffix(")") + " -runs=200 -seed=1)")
    assert [found["id"] for found in moved.watch()["findings"]] == [finding["id"]]
    assert "strcpy(label, text + 7)" in moved.bridge("report", "--html", "-").stdout


def test_a_workspace_that_moves_alone_still_finds_its_program(ledger, tmp_path):
    ledger.bridge("replay", "--all", status=1)
    place = (ledger.folder / ".carve").rename(tmp_path / "elsewhere")
    assert "1 still failing" in ledger.bridge("-w", place, "replay", "--all", status=1).stdout


def test_empty_binary_crlf_and_utf16_seeds_are_kept_byte_for_byte(ledger):
    text = "open rent\nopen food\ntag food café\n"
    seeds = [b"", bytes(range(256)), text.replace("\n", "\r\n").encode(), text.encode("utf-16")]
    for number, seed in enumerate(seeds):
        ledger.write(f"odd seeds/{number} é's", seed)
    ledger.bridge("record", "--seeds", "odd seeds", "--", "./prog")
    report = ledger.ask("report")
    assert set(seeds) <= {Path(folder, "stdin").read_bytes() for folder in report["corpus"]}
    assert [finding["id"] for finding in report["findings"]] == ledger.found


@pytest.mark.parametrize("words", [["--stdin", "huge"], ["--seeds", "huge"], ["--stdin", "/dev/zero"]])
def test_an_input_past_the_limit_is_refused(ledger, words):
    os.truncate(ledger.write("huge", ""), MAX_INPUT_BYTES + 1)
    assert "limit of 64 MB" in ledger.bridge("record", *words, "--", "./prog", status=2).stderr


def as_plain_user():
    """Root becomes an ordinary user with no capabilities, who owns what root owns."""
    return allowed("unshare", "--map-user=1000", "--map-group=1000") if os.geteuid() == 0 else ()


@pytest.mark.slow
def test_a_user_who_is_not_root_finds_the_bug(ledger):
    user = as_plain_user()
    assert ledger.run(*user, "id", "-u").stdout != "0\n"
    shutil.rmtree(ledger.folder / ".carve")
    ledger.run(*user, "carve-bridge", "record", "--seeds", "seeds", "--", "./prog")
    emitted = ledger.run(*user, "carve-bridge", "emit", "--function", "tag_account", "--json")
    harness = json.loads(emitted.stdout)["harnesses"][0]
    ledger.write(f"{harness['corpus']}/long", ledger.entry(harness["unit"], text=OVERFLOW))
    ledger.fuzz(harness | {"command": [*user, *harness["command"]]}, "-runs=100")
    ledger.run(*user, "carve-bridge", "watch", "--once", status=1)
    assert finding_ids(ledger, *user) == ledger.found


def test_a_workspace_that_may_not_be_written_can_still_be_read(ledger):
    user = as_plain_user()
    ledger.run("chmod", "-R", "a-w", ".carve")
    assert finding_ids(ledger, *user) == ledger.found
    refused = ledger.run(*user, "carve-bridge", "record", "--seeds", "seeds", "--", "./prog", status=2)
    assert "Permission denied" in refused.stderr
    ledger.run("chmod", "-R", "u+w", ".carve")


@pytest.mark.parametrize("free_kb", [0, 100])
def test_a_full_disk_is_named_and_costs_no_finding(ledger, free_kb):
    script = f"""
        mkdir small && mount -t tmpfs -o size=8m tmpfs small && cp -a .carve small/ws || exit 9
        head -c {free_kb}k /dev/zero >small/spare; cat /dev/zero >small/filler 2>/dev/null; rm small/spare
        carve-bridge -w small/ws record --seeds more -- ./prog >/dev/null; echo "record $?"
        carve-bridge -w small/ws report | grep CRASH
        carve-bridge -w small/ws clean >/dev/null; echo "clean $?"
        rm small/filler
        carve-bridge -w small/ws record --seeds more -- ./prog >/dev/null; echo "again $?"
        carve-bridge -w small/ws replay --all"""
    for number in range(8):
        ledger.write(f"more/{number}", f"open a{number}\nopen b\nsplit b 7{number}\n" * (number + 1))
    done = ledger.run(*allowed("unshare", "--map-root-user", "--mount"), "sh", "-c", script, status=1)
    assert "Free some space" in done.stderr or "its disk has room" in done.stderr
    for line in ("record 2", f"\nCRASH {ledger.found[0]}", "clean 0", "again 0", "1 still failing"):
        assert line in done.stdout, done.stdout + done.stderr


def test_a_workspace_from_a_newer_version_is_refused_and_untouched(ledger):
    ledger.write(".carve/format", f"{workspaces.FORMAT_VERSION + 1}\n")
    before = contents(ledger.folder / ".carve")
    commands = ["list", "report", "clean", "emit", "watch --once", "replay --all", "record ./prog", "fuzz --time 60"]
    for line in commands:
        assert "newer carve-bridge" in ledger.bridge(*line.split(), status=2).stderr
    assert contents(ledger.folder / ".carve") == before


def test_an_older_workspace_is_migrated_a_step_at_a_time_and_goes_on_after_a_failure(ledger, monkeypatch):
    now, workspace = workspaces.FORMAT_VERSION, workspaces.Workspace(ledger.folder / ".carve")
    monkeypatch.setattr(workspaces, "FORMAT_VERSION", now + 2)
    monkeypatch.setitem(workspaces.MIGRATIONS, now, lambda _: (workspace.root / "first").mkdir())
    monkeypatch.setitem(workspaces.MIGRATIONS, now + 1, lambda _: (workspace.root / "absent/second").mkdir())
    with pytest.raises(FileNotFoundError):
        workspace.check_format()
    assert (workspace.root / "format").read_text() == f"{now + 1}\n"
    (workspace.root / "absent").mkdir()
    workspace.check_format()
    assert (workspace.root / "format").read_text() == f"{now + 2}\n"


@pytest.mark.parametrize("damage", [lambda data: data[:40], lambda data: zlib.compress(zlib.decompress(data)[:99])])
def test_a_damaged_unit_is_named_and_can_be_carved_again(ledger, damage):
    for path in (ledger.folder / ".carve/units").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert "record --again" in ledger.bridge("emit", "--function", "tag_account", status=2).stderr
    ledger.bridge("record", "--again")
    assert "weekly shop" in ledger.bridge("show", "tag_account").stdout
    assert finding_ids(ledger) == ledger.found


def test_a_damaged_index_is_named(ledger):
    with closing(sqlite3.connect(ledger.folder / ".carve/index.sqlite")) as index, index:
        index.execute("UPDATE findings SET data = '{\"id\": 3'")
    assert "the workspace is damaged" in ledger.bridge("report", status=2).stderr
    ledger.write(".carve/index.sqlite", "not a database" * 100)
    assert "still runs by its run.sh" in ledger.bridge("list", status=2).stderr


def test_clean_frees_the_caches_and_keeps_findings_and_edits(ledger):
    harness = ledger.emit("tag_account")[0]
    edited = Path(harness["source"]).read_text() + "/* mine */\n"
    ledger.write(harness["source"], edited)
    ledger.write(".carve/cache/product", b"x" * (1 << 20))
    assert float(ledger.bridge("clean").stdout.split()[0]) > 1
    assert not (ledger.folder / ".carve/cache").exists() and not Path(harness["directory"], "build").exists()
    assert Path(harness["source"]).read_text() == edited
    ledger.fuzz(ledger.emit("tag_account")[0], "-runs=10")
    ledger.bridge("replay", *ledger.found, status=1)


@pytest.mark.parametrize(
    ("order", "limit", "message"),
    [("flood", "--timeout=0.5", "hangs"), ("stay", "--timeout=0.5", "hangs"), ("eat", "--memory-mb=128", "memory")],
)
def test_a_program_that_never_ends_is_stopped_and_named(unruly, order, limit, message):
    done = unruly.bridge("-w", order, "record", limit, "--", "./prog", order, status=2)
    assert message in done.stderr and len(done.stdout + done.stderr) < 2000
    assert workspaces.Workspace(unruly.folder / order).size() < 4 << 20


@pytest.mark.parametrize("order", ["shout", "fork"])
def test_a_crash_after_a_flood_or_a_fork_is_a_finding_and_leaves_no_process(unruly, order):
    unruly.bridge("-w", order, "record", "--timeout=60", "--function=main", "--", "./prog", order, "x" * 12)
    (finding,) = unruly.ask("-w", order, "report")["findings"]
    assert (finding["kind"], finding["function"]) == ("stack-buffer-overflow", "obey")
    assert workspaces.Workspace(unruly.folder / order).size() < 4 << 20
    statuses = unruly.run("sh", "-c", "cat /proc/[0-9]*/stat", status=None).stdout
    assert "(unruly-child) S" not in statuses


@pytest.mark.parametrize("name", ["stdin", "input.json"])
def test_a_damaged_input_is_named_and_costs_its_finding_alone(bench, name):
    bench.build(TWO_BUGS)
    for text in ("0", "x" * 20):
        bench.record(stdin=text, options=["--function=main"])
    whole, damaged = bench.ask("report")["findings"]
    os.truncate(Path(damaged["input"], name), 3)
    said = bench.bridge("replay", "--all", status=1).stdout
    assert f"open   CRASH {damaged['id']}" in said and "is damaged" in said and f"fails  CRASH {whole['id']}" in said
    assert any(f"the input of {damaged['id']} is damaged" in caveat for caveat in bench.ask("report")["caveats"])
    bench.record(stdin="y" * 20, options=["--function=main"])
    assert f"fails  CRASH {damaged['id']}" in bench.bridge("replay", damaged["id"], status=1).stdout


def test_a_crash_that_was_dismissed_for_a_passing_cause_is_judged_again(bench):
    bench.build(TWO_BUGS)
    bench.record(stdin="5", options=["--function=main"])
    with bench.project() as project:
        for category, text in ((Category.FLAKY, b"0"), (Category.SANDBOX, b"x" * 20)):
            incident = incident_of(project.executor, run := project.executor.run(SystemInput(stdin=text)), category)
            project.results.accept(Judgement(Verdict.FLAKY, run.input, incident=incident), Origin.SEED, None)
        project.workspace.index.facts.set_judged_build(JudgedBuild(project.build_id, "of an earlier release", 0))
    assert bench.bridge("replay", "--all", status=1).stderr.count("and is now the finding") == 2
    assert not any(bench.ask("report")[key] for key in ("flaky", "sandbox"))


def test_a_damaged_seed_is_set_aside_and_can_be_recorded_again(ledger):
    seed = Path(ledger.ask("report")["corpus"][0])
    os.truncate(seed / "stdin", 3)
    assert "is damaged" in ledger.bridge("emit", "--function", "tag_account", status=2).stderr
    ledger.run("carve-cc", "-DREBUILT", "-O2", "ledger.c", "-o", "prog")
    assert "It is left out" in ledger.bridge("replay", "--all", status=1).stderr
    ledger.bridge("record", "--seeds", "seeds", "--", "./prog")
    assert str(seed) in ledger.ask("report")["corpus"] and ledger.emit("tag_account")


def test_a_refused_command_changes_no_setting_and_ends_no_campaign(ledger):
    def settings():
        return workspaces.Workspace(ledger.folder / ".carve").index.facts.settings()

    before = settings()
    ledger.bridge("fuzz", "--memory-mb=256", "--function=absent", status=2)
    with campaign(ledger) as running:
        running.until_fuzzed("main")
        assert "another campaign" in ledger.bridge("fuzz", "--leaks", "--time=60", status=2).stderr
        running.interrupt()
    assert settings() == before


def test_clean_is_refused_beside_an_idle_watcher(ledger):
    harness = ledger.emit("tag_account")[0]
    ledger.add_entries(harness["corpus"], ledger.entry(harness["unit"], text=b"urgent:"))
    with ledger.started("carve-bridge", "watch") as watcher:
        wait_for(lambda: "watching" in watcher.log.read_text(), watcher.log.read_text)
        assert "another command is at work" in ledger.bridge("clean", status=2).stderr


def test_suppress_waits_for_another_that_writes_the_same_file(ledger):
    with ExitStack() as first:
        first.enter_context(locked_folder(ledger.folder))
        with ledger.started("carve-bridge", "suppress", *ledger.found, "--reason", "second") as second:
            wait_for(lambda: f"-> FLOCK  ADVISORY  WRITE {second.pid} " in Path("/proc/locks").read_text())
            ledger.write("carve-suppressions.toml", '[[suppress]]\nfunction = "other"\nreason = "first"\n')
            first.close()
            assert second.wait(60) == 0, second.log.read_text()
    assert (ledger.folder / "carve-suppressions.toml").read_text().count("reason = ") == 2


def test_a_workspace_without_its_run_bits_goes_on(ledger):
    harness = ledger.emit("tag_account")[0]
    with ledger.project() as project:
        programs = [Path(harness["command"][0]), project.build.system_binary, project.path]
        cache, name = Cache(ledger.folder / "cache"), programs[1].name
    made = cache.get(["a program"], name, lambda target: shutil.copy(programs[1], target))
    for path in (made, programs[0], programs[2]):
        path.chmod(0o644)
    assert os.access(cache.get(["a program"], name, pytest.fail), os.X_OK)
    ledger.fuzz(ledger.emit("tag_account")[0], "-runs=10")


def test_limits_of_the_shell_are_named(ledger):
    def under(limit, command, status):
        return ledger.run("sh", "-c", f"ulimit {limit}; carve-bridge {command}", status=status).stderr

    assert "`ulimit -n` allows 128" in under("-n 128", "replay --all", 2)
    under("-S -n 64", "replay --all", 1)
    write = "from bridge.workspace.files import *; write_atomically(Path('large'), bytes(9000))"
    failed = subprocess.run(["sh", "-c", f'ulimit -f 1; python -c "{write}"'], cwd=ledger.folder, capture_output=True)
    assert b"File too large: 'large'" in failed.stderr


def test_a_closed_output_is_no_finding_and_an_early_interrupt_no_traceback(ledger):
    reader, writer = os.pipe()
    os.close(reader)
    for words in (["report"], ["--help"]):
        done = subprocess.run(
            ["carve-bridge", *words], cwd=ledger.folder, stdout=writer, stderr=subprocess.PIPE, timeout=60
        )
        assert (done.returncode, done.stderr) == (141, b"")
    os.close(writer)
    ledger.write("early/click.py", f"import os; os.kill(os.getpid(), {signal.SIGINT.value})")
    with ledger.started("carve-bridge", "report", env={"PYTHONPATH": "early"}) as process:
        assert (process.wait(60), process.log.read_text()) == (130, "")


def test_paths_in_the_settings_may_start_at_home_and_hold_any_letters(ledger):
    shutil.copytree(ledger.folder / ".carve", ledger.folder / "home/größe")
    ledger.write("carve.toml", 'workspace = "~/größe"\n[report]\nsarif = "~/é.sarif"\n')
    plain = {"HOME": str(ledger.folder / "home"), "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ledger.run("env", "carve-bridge", "report", env=plain)
    assert ledger.found[0] in (ledger.folder / "home/é.sarif").read_text() and not (ledger.folder / "~").exists()


def test_small_files_count_with_their_blocks(bench):
    for number in range(100):
        bench.write(f"corpora/{number}", "x")
    assert workspaces.Workspace(bench.folder).size() >= 100 * 512
