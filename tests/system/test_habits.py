"""Programs that lean on their system: habits.c, OpenMP, wide characters, terminals and prebuilt libraries."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from campaigns import Campaign, campaign
from support import Bench, allowed

from bridge.system.inputs import SystemInput
from bridge.system.keys import key_names
from bridge.system.server import Stop

LONG = b"x" * 20 + b"\n"
AGAIN = [f"again-{way}" for way in ("self", "name", "bare", "closed", "spawn", "child")]


@pytest.fixture(scope="module")
def habits(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("habits"))
    bench.build("habits.c", "-pthread")
    bench.record("again-self", stdin="short\n", options=["--fixed-args"])
    return bench


def serves(project, habit):
    """The habit fails in no variant by itself, and hides the overflow in none."""
    executor, harmless = project.executor, SystemInput((habit.encode(),), b"short\n")
    run, failed = executor.run(harmless), executor.run(SystemInput((habit.encode(),), LONG))
    assert run.passed and run.status == 0, (habit, executor.frames.readable(run.report))
    assert executor.run_without_probes(harmless).passed and executor.audit(harmless).passed, habit
    assert executor.failure(failed.kind, failed.report).function == "keep_line", habit
    assert not project.reviewer.refutes(failed, harmless) and not project.reviewer.why_given_up, habit
    return {project.graph.symbols[project.graph.locate_edge(edge)[0]].name for edge in run.coverage.edges()}


def test_a_program_that_starts_itself_again_is_followed_and_carved(habits):
    with habits.project() as project:
        assert all("keep_line" in serves(project, habit) for habit in AGAIN)
        assert not project.executor.take_caveats()
    units = {unit["function"]: unit for unit in habits.units()}
    assert all(units[name]["faithful"] and units[name]["slots"] for name in ("main", "keep_line"))


def test_each_run_has_shared_memory_of_its_own(habits):
    with habits.project() as project:
        serves(project, "shares")
    assert not [name for name in os.listdir("/dev/shm") if "carve-habit" in name]


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
def test_signals_and_files_work_within_a_run_under_each_landlock(habits, monkeypatch, version):
    monkeypatch.setenv("CARVE_LANDLOCK", str(version))
    with habits.project() as project:
        serves(project, "signals")
        serves(project, "moves")
        assert any("made a copy" in caveat for caveat in project.executor.take_caveats()) is (version == 1)
        run = project.executor.run(SystemInput((b"asserts",)))
        assert (run.kind, project.executor.failure(run.kind, run.report).function) == ("ABRT", "main")


def test_a_runs_files_count_as_its_memory(habits):
    with habits.project() as project:
        project.executor.settings = replace(project.settings, memory_mb=200)
        assert project.executor.run(SystemInput((b"floods",))).stop is Stop.OUT_OF_MEMORY
        assert os.listdir(project.executor.server.folder) == []


FILLING = """
import os, sys
from pathlib import Path
from bridge.project.project import Project
from bridge.system.inputs import SystemInput
from bridge.workspace.workspace import Workspace
executor = Project(Workspace(Path(".carve")), print).executor
print(executor.server.folder)
os.posix_fallocate(os.open("/dev/shm/filler", os.O_CREAT | os.O_WRONLY), 0, int(sys.argv[1]) << 20)
run = executor.run(SystemInput((b"fills",), b"x" * 20))
print(run.kind, *executor.take_caveats())
"""


@pytest.mark.parametrize("filler_mb", [250, 300])
def test_a_crash_is_found_when_dev_shm_has_filled_up(habits, filler_mb):
    script = f'mount -t tmpfs -o size=300m none /dev/shm && python -c "$0" {filler_mb}'
    said = habits.run(*allowed("unshare", "--map-root-user", "--mount"), "sh", "-c", script, FILLING).stdout
    assert said.startswith("/dev/shm/") and "stack-buffer-overflow /dev/shm had no space left" in said


def test_a_small_dev_shm_is_named_and_passed_over(habits):
    habits.write("long", LONG)
    record = "carve-bridge -w small record --function=start_again --stdin=long --fixed-args ./prog fills"
    script = f"mount -t tmpfs -o size=64m none /dev/shm && {record}"
    done = habits.run(*allowed("unshare", "--map-root-user", "--mount"), "sh", "-c", script)
    assert "/dev/shm has only 64 MB of space" in done.stderr and "overflow in keep_line" in done.stdout


def test_an_openmp_program_runs(bench):
    source = """
        #include <stdio.h>
        #include <string.h>
        int main(void) {
            char line[64] = "";
            fgets(line, sizeof line, stdin);
            #pragma omp parallel for num_threads(2)
            for (int i = 0; i < 4; i++) { char copy[8]; puts(strcpy(copy, line)); }
        }"""
    bench.write("probe.c", source)
    if bench.run("clang", "-fopenmp", "probe.c", "-o", "probe", status=None).returncode:
        pytest.skip("this clang has no OpenMP library")
    bench.build(source, "-fopenmp")
    bench.write("seeds/a", "short\n")
    bench.write("seeds/b", LONG)
    bench.record(options=["--seeds", "seeds", "--function", "main"])
    report = bench.ask("report")
    assert [found["kind"] for found in report["findings"]] == ["stack-buffer-overflow"] and not report["sandbox"]


WIDE = r"""
#include <locale.h>
#include <stdio.h>
#include <wchar.h>
int rest(void) {
    wchar_t line[256], value[16];
    if (!fgetws(line, 256, stdin)) return 0;
    return wcsncmp(line, L"größe=", 6) ? (int)wcslen(line) : wprintf(L"%ls", wcscpy(value, line));
}
int main(void) {
    wchar_t title[256];
    setlocale(LC_ALL, "");
    return fgetws(title, 256, stdin) && rest() < 0;
}
"""


@pytest.mark.slow
def test_a_wide_keyword_is_found_from_the_middle_of_a_wide_stream(bench):
    bench.build(WIDE)
    seed = bench.write("seed", "Überschrift\nname=ein längerer Wert\n")
    with campaign(bench, "--function=rest", "--env=LC_ALL=C.UTF-8", "--stdin", seed, "--", "./prog") as running:
        running.until_said("stack-buffer-overflow in rest")
        running.interrupt()
    (unit,) = bench.units("rest")[:1]
    assert unit["faithful"] and [slot["start"] for slot in unit["slots"]] == [len("Überschrift\n".encode())]
    assert "gr\\xc3\\xb6" in Path(bench.emit("rest")[0]["directory"], "dictionary").read_text()


EDITOR = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>
static void ask(char *answer) {
    struct termios raw;
    tcgetattr(0, &raw);
    cfmakeraw(&raw);
    tcsetattr(0, TCSAFLUSH, &raw);
    for (int size = 0; size < 60 && read(0, answer + size, 1) == 1 && answer[size] != '\r'; size++) puts("redrawn");
}
int main(void) {
    char first[64] = "", second[64] = "";
    struct winsize window;
    if (ioctl(2, TIOCGWINSZ, &window) || window.ws_col != 80 || getenv("COLUMNS")) return 3;
    if (strcmp(getenv("TERM"), "xterm")) return 4;
    ask(first);
    ask(second);
    return strstr(first, "\033[6~") && strstr(second, "\033OD") ? ((volatile char *)malloc(80))[window.ws_col] : 7;
}
"""


def test_a_terminal_finding_names_its_keys_and_shows_on_a_stock_build(bench):
    bench.build(EDITOR)
    bench.record(stdin="\x1b[6~\r\x1bOD\r", options=["--tty", "--function=ask"])
    (finding,) = bench.ask("report")["findings"]
    assert finding["keys"].startswith("PageDown Return Left")
    replayed = bench.bridge("replay", finding["id"], status=1).stdout
    assert "keys: PageDown" in replayed and "heap-buffer-overflow" in replayed and "redrawn" not in replayed
    moved, other = shutil.copytree(finding["input"], bench.folder / "it's moved"), {"TERM": "dumb", "COLUMNS": "9"}
    bench.run("clang", "-fsanitize=address", "-g", "prog.c", "-o", "stock")
    shown = bench.run("sh", moved / "run.sh", "stock", env=other, status=1)
    assert "heap-buffer-overflow" in shown.stderr and "SUMMARY" in shown.stderr and "redrawn" in shown.stdout
    (moved / "stdin").write_bytes(b"a\rb\r")
    bench.run("sh", moved / "run.sh", "prog", env=other, status=7)


def test_keys_have_their_names():
    assert key_names(b"ab\x1b[D\x1bOD\x1b[1;5C\x1b[3~\x11\x1b\x1b[99~\x7f") == (
        '"ab" Left*2 Ctrl-Right Delete Ctrl-Q Escape Escape "[99~" Backspace'
    )


STATEFUL = r"""
#include <search.h>
#include <stdio.h>
#include <string.h>
int is_first_call(void);
int main(void) {
    char line[64] = "", copy[8];
    fgets(line, sizeof line, stdin);
    if (!(IS_FIRST)) return puts("again") < 0;
    return puts(line[0] == '!' ? strcpy(copy, line) : "first") < 0;
}
"""


@pytest.mark.parametrize(
    ("is_first", "said"),
    [("is_first_call()", "its variables are put back"), ("hcreate(8)", "its edges depend on the entries before")],
)
@pytest.mark.slow
def test_a_bug_that_shows_only_in_a_processs_first_entry_is_found(bench, is_first, said):
    bench.write("once.c", "int is_first_call(void) { static int calls; return !calls++; }")
    bench.run("clang", "-shared", "-fPIC", "once.c", "-o", "libonce.so")
    bench.build(STATEFUL, f"-DIS_FIRST={is_first}", "-L.", "-lonce", f"-Wl,-rpath,{bench.folder}")
    with campaign(bench, "--stdin", bench.write("seed", "some long text\n"), "--", "./prog") as running:
        running.until_said("stack-buffer-overflow in main")
        running.until_fuzzed("main") if "put back" in said else running.until_said(said)
        running.interrupt()
    (unit,) = bench.units("main")
    assert said in running.output and unit["faithful"] is unit["resets_libraries"] is (unit["stability"] == 1)


@pytest.mark.slow
def test_a_campaign_loses_no_unit_and_no_crash_when_dev_shm_fills_up(bench):
    bench.build(
        STATEFUL.replace("'!'", "'!' && !access(GATE, F_OK)"),
        "-DIS_FIRST=1",
        f'-DGATE="{bench.folder}/gate"',
        "-include",
        "unistd.h",
    )
    script = """
        mount -t tmpfs -o size=1g none /dev/shm
        (until [ -e fill ]; do sleep 0.1; done; cat /dev/zero >/dev/shm/filler 2>&-; touch gate) &
        exec carve-bridge fuzz --jobs 1 --stdin seed -- ./prog"""
    bench.write("seed", "some long text\n")
    with bench.started(*allowed("unshare", "--map-root-user", "--mount"), "sh", "-c", script) as process:
        running = Campaign(bench, process)
        running.until_fuzzed("main")
        bench.write("fill", "")
        running.until_said("stack-buffer-overflow in main")
        report = running.interrupt()
    assert not report["flaky"] and "left out" not in running.output and "space left" in running.output
