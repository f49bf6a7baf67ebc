"""`fuzz --changed` as the gate of a pull request, from a workspace that was made on its base in another folder."""

import json
import os
import re
import shlex
import shutil

import pytest
from manual import blocks
from pull_requests import FILES, Repository

from bridge.resources import CORPORA

QUICK = ("--function", "main", "--calls", "1", "--matching", "substring")


@pytest.fixture(scope="module")
def main_branch(tmp_path_factory):
    """With one open finding, and the snapshot of its commit."""
    made = Repository(tmp_path_factory.mktemp("main") / "checkout").start(FILES | {"seeds/old": "!\n"}).make()
    made.bridge("record", *QUICK, status=(0, 1))
    made.bridge("fuzz", "--changed", "HEAD", status=1)
    return made


@pytest.fixture
def pull(main_branch, tmp_path):
    main_branch.copy_to(tmp_path / "checkout")
    return Repository(tmp_path / "checkout")


def ages(report):
    return {finding["function"]: finding["baseline"] for finding in report["findings"]}


def sarif_states(pull, *flags):
    results = json.loads(pull.bridge("report", "--sarif", "-", *flags).stdout)["runs"][0]["results"]
    # Whether a short campaign gets to a warning is chance, and a warning has no state.
    return sorted(result["baselineState"] for result in results if "baselineState" in result)


def test_a_change_of_no_code_compiles_nothing_and_names_the_old_finding(pull):
    pull.edit("store.c", "void store(", "/* A comment. */\nvoid store(").commit().make()
    done = pull.gate("--fail-on", "new", status=0)
    assert "nothing to fuzz" in done.stdout and re.search(r"old: CRASH \w+  ABRT in old_bug", done.stdout)
    assert "compiling" not in done.stderr and "analysing" not in done.stderr
    assert "old: CRASH" in pull.gate(status=1).stdout


def test_a_harmless_change_passes_with_the_manuals_workflow_and_shows_its_lines(pull):
    unreachable = '    if (length > 15)\n        puts("<b>never</b>");\n    puts(entry'
    pull.edit("store.c", "    puts(entry", unreachable).commit().make()
    workflow = blocks("pull-requests.md", "yaml")[0]
    flags = shlex.split(re.search(r"--changed HEAD\^ (.*)", workflow)[1])
    said = pull.gate(*flags, status=0).stdout
    assert "changed since HEAD^: store; 1 of 2 lines reached\n  missed: store.c:18\n" in said
    assert "0 new, 1 old, 0 fixed, by running their inputs on a build of HEAD^" in said
    report = pull.ask("report")
    assert [pull.text_at(line) for line in report["changes"]["reached"]] == ["store.c: if (length > 15)"]
    assert report["changes"]["missed"] == [{"file": str(pull.folder / "store.c"), "line": 18}]
    assert report["findings"][0]["stack"][0]["file"] == str(pull.folder / "store.c")

    for command in re.findall(r"carve-bridge (?:report|clean) .*", workflow):
        pull.run("sh", "-c", command, env={"GITHUB_STEP_SUMMARY": "report.md"})
    markdown = (pull.folder / "report.md").read_text()
    assert "| store.c | 17 | 18 |" in markdown and "| old | low | ABRT |" in markdown
    page = pull.bridge("report", "--no-sources", "--html", "-").stdout
    assert re.search(r'<span class="miss"> +18 ! \+ +puts\(&#34;&lt;b&gt;never', page)
    pull.gate("--fail-on", "none", "--fail-on-missed", status=1)


def test_a_macro_that_brings_an_overflow_fails_and_a_fix_is_named(pull):
    pull.edit("limits.h", "BYTES 16", "BYTES 8").edit("store.c", "abort();", "return;").commit().make()
    pull.gate("--fail-on", "new", status=1)
    report = pull.ask("report")
    assert ages(report) == {"store": "new", "old_bug": "fixed"} and report["baseline"]["by"] == "base"
    assert sarif_states(pull) == ["absent", "new"] and sarif_states(pull, "--no-sarif-suppressed") == ["new"]


def test_an_old_bug_that_a_pull_request_finds_first_does_not_block_it(tmp_path):
    pull = Repository(tmp_path / "checkout").start(FILES | {"seeds/old": "!\n"})
    pull.edit("store.c", "'!')", "'!' && line[1] != 'x')").commit().make()
    pull.gate("--fail-on", "new", status=0)
    assert ages(pull.ask("report")) == {"old_bug": "old"} and sarif_states(pull) == ["unchanged"]


@pytest.mark.slow
def test_a_stored_input_that_now_fails_is_a_finding_and_history_judges_without_a_base(pull):
    pull.write("corpus/one", "zebra-stripes\n")
    pull.bridge("triage", "corpus", status=(0, 1))
    shutil.rmtree(pull.folder / ".carve/bases")
    shutil.rmtree(pull.folder / "corpus")
    pull.edit("Makefile", "-O1", "-O1 -DROOM=4").commit().make()
    said = pull.gate("--fail-on", "new", status=1).stdout
    assert "1 new, 1 old, 0 fixed, by the workspace's history, since Makefile may have changed" in said
    assert ages(pull.ask("report")) == {"pad": "new", "old_bug": "old"}


@pytest.mark.slow
def test_another_folder_compiles_only_the_changed_file_and_the_cache_is_bounded(tmp_path):
    first = Repository(tmp_path / "one/checkout").start().make()
    moved = Repository(tmp_path / "another")
    first.env = moved.env = {"CARVE_CACHE": "", "XDG_CACHE_HOME": os.environ["CARVE_CACHE"]}
    first.bridge("record", *QUICK)
    first.copy_to(moved.folder)
    shutil.rmtree(first.folder)

    def compiled():
        return len(list(moved.folder.glob(".carve/cache/*/system.carved.o")))

    assert compiled() == 3
    moved.edit("table.c", "4, 8}", "4, 9}").make().bridge("record", *QUICK, status=(0, 1))
    assert compiled() == 4
    assert moved.ask("report", "--no-regression-tests")["findings"][0]["stack"][0]["file"] == str(
        moved.folder / "store.c"
    )
    moved.bridge("clean", "--unused")
    assert compiled() == 3 and "compiling" not in moved.bridge("replay", "--all", status=1).stderr


def test_a_shallow_clone_gets_the_fix(pull, tmp_path):
    pull.edit("README.md", "program", "tool").commit()
    pull.git("clone", "-q", "--depth=1", pull.folder.as_uri(), tmp_path / "shallow")
    refusal = Repository(tmp_path / "shallow").bridge("fuzz", "--changed", "HEAD^", status=2).stderr
    assert "no revision HEAD^" in refusal and "fetch-depth: 2" in refusal


@pytest.mark.slow
def test_a_library_is_guarded_from_its_restored_drivers(tmp_path):
    shutil.copytree(CORPORA / "sexp", tmp_path / "checkout")
    makefile = "prog:\n\t$(CC) -g -O1 sexp.c test_sexp.c -o $@\n"
    pull = Repository(tmp_path / "checkout").start({"Makefile": makefile, "carve.toml": 'suite = "./prog"\n'}).make()
    pull.bridge("fuzz", "--time", "40", "--fail-on", "none")
    text = (pull.folder / "sexp.c").read_text()
    start = re.search(r"\bsexp_parse\([^;{]*\{\n", text).end()
    pull.write("sexp.c", f"{text[:start]}    if (text[0] == '%')\n        abort();\n{text[start:]}")
    told = pull.commit().make().gate("--fail-on", "new", status=1).stderr
    assert "running the tests" not in told and "fork server" not in told
    assert ages(pull.ask("report")) == {"sexp_parse": "new", "print_keyword": "old"}
