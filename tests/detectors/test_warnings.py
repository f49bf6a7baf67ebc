"""A warning's life, from a campaign with no flag to its fix."""

import json
import re

import pytest
from campaigns import campaign
from support import PROGRAMS, Bench

SEED = b"shift 40\nscale 999999\nweigh ?\n" + b"label !\n" * 3 + b"add a\nshow\n"
PLANTED = {"shift", "scale", "weigh", "label", "show"}


def only(*functions):
    """The program, with no other commands."""
    source = (PROGRAMS / "quiet.c").read_text()
    kept = ", ".join(f'{{"{name}", {name}}}' for name in functions)
    return re.sub(r"commands\[\] = .*?;", f"commands[] = {{{kept}}};", source, flags=re.DOTALL)


@pytest.fixture(scope="module")
def warned(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("warned"))
    bench.build(only(*sorted(PLANTED), "add"))
    with campaign(bench, "--stdin", bench.write("seed", SEED), "--", "./prog") as running:
        running.until(lambda: all(re.search(rf"WARNING .* (in|by) {name} ", running.output) for name in PLANTED))
        running.interrupt()
    return bench


@pytest.fixture
def copy(warned, bench):
    warned.copy_to(bench.folder)
    return bench


def warning_in(bench, function):
    return next(one for one in bench.ask("report")["warnings"] if function in [f["function"] for f in one["stack"][:2]])


def test_every_report_has_them_after_the_findings_and_by_consequence(warned):
    report = warned.ask("report")
    assert not report["findings"] and report["edges_after_failed_calls"] > 0
    assert report["statistics"]["warning_seconds"] > 0
    kinds = [warning["kind"] for warning in report["warnings"]]
    assert kinds.index("signed-integer-overflow") < kinds.index("invalid-shift-exponent")
    call = warning_in(warned, "show")["failed_call"]
    assert (call["function"], call["stack"][0]["function"]) == ("strdup", "add")
    warned.bridge("report", "--html", "r.html", "--sarif", "r.sarif", "--markdown", "r.md", "--no-sources")
    text = warned.bridge("report").stdout
    for page in (text, *((warned.folder / name).read_text() for name in ("r.html", "r.sarif", "r.md"))):
        assert all(warning["id"] in page for warning in report["warnings"])
    results = json.loads((warned.folder / "r.sarif").read_text())["runs"][0]["results"]
    assert {(one["level"], one["ruleId"].partition("/")[0]) for one in results} == {("warning", "warning")}


def test_they_set_the_exit_status_only_on_request_and_unless_suppressed(copy):
    copy.bridge("replay", "--all")
    copy.bridge("fuzz", "--time", 2, "--jobs", 1, "--fail-on-warning", "leaks", status=1)
    assert "suppressed WARNING" in copy.bridge("suppress", warning_in(copy, "label")["id"], "--reason", "known").stdout
    assert "1 suppressed" in copy.bridge("fuzz", "--time", 3, "--jobs", 1, "--fail-on-warning", "leaks").stdout
    refusal = copy.bridge("fuzz", "--no-warn", "all", "--fail-on-warning", "leaks", status=2).stderr
    assert "--no-warn turns off leaks" in refusal


def test_each_is_replayed_on_a_build_whose_lines_have_moved_and_is_gone_with_its_fix(copy):
    source = "\n\n" + (copy.folder / "prog.c").read_text().replace("1 << atoi(text)", "1 << (atoi(text) & 7)")
    copy.build(source.replace("putchar(pairs[i]->key[0])", "putchar(pairs[i]->key ? pairs[i]->key[0] : 0)"))
    copy.bridge("replay", "--warnings", status=1)
    states = {function: warning_in(copy, function)["state"] for function in PLANTED}
    assert states == {"shift": "gone", "show": "gone", "scale": "open", "weigh": "open", "label": "open"}
    copy.bridge("replay", warning_in(copy, "shift")["id"])
    assert "signed integer overflow" in copy.bridge("replay", warning_in(copy, "scale")["id"], status=1).stdout


def test_one_is_minimized_and_its_bug_report_shows_it_or_names_the_call(copy):
    overflow, failed = warning_in(copy, "scale"), warning_in(copy, "show")
    for warning in (overflow, failed):
        copy.bridge("minimize", warning["id"], "--time", 1)
        copy.bridge("export", "--finding", warning["id"], warning["kind"])
        assert len((copy.folder / warning["kind"] / "stdin").read_bytes()) < len(SEED) / 2
    assert "call of `strdup` with this stack must fail" in (copy.folder / "failed-strdup/README.md").read_text()
    copy.run("sh", f"{overflow['kind']}/build.sh")
    shown = copy.run("sh", f"{overflow['kind']}/run.sh", f"{overflow['kind']}/program")
    assert "runtime error: signed integer overflow" in shown.stderr


@pytest.mark.slow
def test_detectors_that_are_off_give_no_warning(bench):
    bench.build(only("weigh", "label", "add", "show"))
    words = "--no-warn", "uninitialized", "--no-warn", "leaks", "--stdin", bench.write("seed", SEED), "--", "./prog"
    with campaign(bench, *words) as running:
        running.until(
            lambda: (
                "failed-strdup" in running.output
                and running.ask_index("SELECT 1 FROM inspections WHERE detector = 'undefined'")
            )
        )
        assert {warning["detector"] for warning in running.interrupt()["warnings"]} == {"failed-calls"}
