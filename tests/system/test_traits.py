"""No habit of a program hides its crash, and none makes one up. tests/programs/traits.c has the habits."""

import pytest
from support import Bench

HIDING = [
    *(f"handler-{way}" for way in ("exits", "leaves", "errs", "aborts", "calls", "kills", "raises", "returns")),
    *("ignores", "blocks", "probes", "guards", "closefrom", "close-loop", "no-files", "address-limit", "core-limit"),
    *("all-files", "untouched", "beside", "own-files", "logs"),
]
FORKING = ["child", "orphan", "daemon"]


@pytest.fixture(scope="module")
def traits(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("traits") / "work")
    bench.outside = tmp_path_factory.mktemp("outside")
    bench.write("beside.dat", "data")
    bench.build("traits.c", f'-DOUTSIDE="{bench.outside}"')
    return bench


def recorded(traits, habit, *lines, function="has", options=()):
    """Records a harmless line and then `lines`, in a workspace of its own. Returns what was said, and the report."""
    name = "-".join([habit, function, *lines]).replace(" ", "-")
    for number, line in enumerate(("hello there", *lines)):
        traits.write(f"{name}.seeds/{number}", f"{line}\n")
    words = ["--seeds", f"{name}.seeds", "--fixed-args", "--memory-mb=300", "--function", function, *options]
    done = traits.bridge("-w", name, "record", *words, "--", "./prog", habit)
    return done.stdout + done.stderr, traits.ask("-w", name, "report"), name


def kinds(items):
    return sorted((item["kind"], item["function"]) for item in items)


@pytest.mark.parametrize("habit", HIDING + FORKING)
@pytest.mark.slow
def test_a_habit_neither_hides_a_crash_nor_fails_by_itself(traits, habit):
    said, report, _ = recorded(traits, habit, "null", "copy 0123456789", function="need_beside")
    assert kinds(report["findings"]) == [("SEGV", "react"), ("heap-buffer-overflow", "react")], said
    assert not any(report[key] for key in ("flaky", "sandbox", "hangs", "out_of_memory"))
    assert "not checked on a plain build" not in said


@pytest.mark.parametrize(
    "habit",
    [
        "handler-exits",
        "handler-raises",
        "probes",
        "guards",
        "closefrom",
        "silences",
        "untouched",
        "beside",
        "own-files",
    ],
)
@pytest.mark.slow
def test_main_is_faithful_with_a_habit_and_fails_where_the_program_does(traits, habit):
    _, _, name = recorded(traits, habit, function="main")
    (unit,) = traits.ask("-w", name, "list")["units"]
    assert unit["faithful"], unit["divergence"]
    (harness,) = traits.ask("-w", name, "emit", "--function", "main")["harnesses"]
    traits.write(f"{harness['corpus']}/null", "null\n")
    assert "SEGV: saved as" in traits.fuzz(harness, "-runs=50").stderr
    assert "SEGV in react" in traits.bridge("-w", name, "watch", "--once", status=1).stdout


@pytest.mark.slow
def test_a_function_can_be_carved_beside_a_guard_page(traits):
    _, _, name = recorded(traits, "guards", function="react")
    assert [unit["faithful"] for unit in traits.ask("-w", name, "list")["units"]] == [True]


@pytest.mark.slow
def test_a_finding_says_when_the_programs_handler_hides_it(traits):
    _, report, _ = recorded(traits, "handler-exits", "null")
    (finding,) = report["findings"]
    options = finding["notes"][0].partition("ASAN_OPTIONS=")[2]
    traits.run("clang", "-fsanitize=address", '-DOUTSIDE=""', "-w", "prog.c", "-o", "plain")
    script = f"{finding['input']}/run.sh"
    assert "AddressSanitizer: SEGV" in traits.run("sh", script, "plain", env={"ASAN_OPTIONS": options}, status=1).stderr


@pytest.mark.slow
def test_a_childs_crash_counts_while_its_parent_waits_in_vain(traits):
    traits.write("crash", "null\n")
    traits.bridge("-w", "vain", "record", "--stdin=crash", "--timeout=0.3", "--", "./prog", "waits-for-ever")
    assert kinds(traits.ask("-w", "vain", "report")["findings"]) == [("SEGV", "react")]


@pytest.mark.parametrize(
    ("need", "cause"),
    [
        ("socket", "socket"),
        ("shm", "shmget"),
        ("write", "/file"),
        ("folder", "/folder"),
        ("mode", "chmod"),
        ("room", "64 MB"),
    ],
)
@pytest.mark.slow
def test_a_crash_that_follows_from_a_refusal_is_dismissed_and_named(traits, need, cause):
    _, report, name = recorded(traits, "none", f"need {need}")
    (dismissed,) = report["sandbox"]
    assert report["findings"] == [] and cause in dismissed["notes"][0]
    assert "1 crash dismissed, since a refusal of the sandbox" in traits.bridge("-w", name, "watch", "--once").stdout
    assert list(traits.outside.iterdir()) == []


@pytest.mark.parametrize(
    ("habit", "caveat"),
    [
        ("runs", "runs other programs"),
        ("loads", "libm.so.6 is loaded with dlopen, and is not instrumented"),
        ("probes", "caught a fatal signal and went on"),
        ("logs", "refused a local socket"),
        ("address-limit", "limit on its address space"),
    ],
)
@pytest.mark.slow
def test_what_is_not_followed_is_said_at_once_and_in_each_later_report(traits, habit, caveat):
    said, report, name = recorded(traits, habit)
    assert caveat in said and any(caveat in sentence for sentence in report["caveats"])
    assert caveat in traits.bridge("-w", name, "report").stdout
    assert caveat in traits.bridge("-w", name, "report", "--html", "-").stdout


@pytest.mark.slow
def test_a_crash_whose_report_a_time_limit_cuts_short_keeps_its_place(bench):
    bench.build('#include <stdio.h>\nint deep(int n) { return puts("") + deep(n + 1) * n; }\nint main() { deep(0); }')
    bench.record()
    with bench.project() as project:
        executor, (finding,) = project.executor, project.results.findings()
        failing = project.results.finding_input(finding)
        whole = executor.run(failing).seconds
        runs = [executor.run(failing, whole * tenths / 10) for tenths in range(1, 11)]
        assert {executor.failure(run.kind, run.report).function for run in runs if not run.stop} <= {"deep"}
        assert executor.failure(finding.failure.kind, executor.run(failing).report).function == "deep"
