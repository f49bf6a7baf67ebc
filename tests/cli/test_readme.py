"""The README's commands, on a project that has a library, its tests, a tool and a fuzz target."""

import re
import shlex
import shutil

import pytest
from campaigns import campaign
from manual import README, blocks

from bridge.resources import CORPORA

_, STARTS, FINDING, HARNESS, GATE, INSTALL, _, TRIAGE, OWN_FUZZER = (
    [shlex.split(line, comments=True) for line in block.splitlines()] for block in blocks(README, "sh")
)
BUILD = ("sh", "-ec", blocks(README, "sh")[0])
SHOWN = blocks(README, "text")[0]
USE = "sexp *parsed = sexp_parse(text); if (parsed) { free(sexp_print(parsed)); sexp_free(parsed); } return 0; }"
HEAD = '#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#include "sexp.h"\n'
FILES = {
    "prog.c": HEAD
    + 'int main(int n, char **words) { FILE *file = n > 1 ? fopen(words[1], "r") : 0; char text[99] = "";'
    "if (file) fread(text, 1, 98, file);" + USE,
    "target.c": HEAD + "int LLVMFuzzerTestOneInput(const char *data, size_t size) {"
    'char text[99] = ""; memcpy(text, data, size < 98 ? size : 98);' + USE,
    "Makefile": "CFLAGS = -g\nall: prog target test_sexp\nprog target test_sexp: sexp.o\n"
    "target: private LDFLAGS = -fsanitize=fuzzer\ncheck: test_sexp\n\t./test_sexp\n",
    "seed.txt": "(open :mode 1)",
    "corpus/seed": "(open :mode 1)",
    "afl-out/crashes/id:0": ":" + "a" * 40,
}


@pytest.fixture
def project(bench):
    sources = {name: (CORPORA / "sexp" / name).read_text() for name in ("sexp.c", "sexp.h", "test_sexp.c")}
    for name, text in (sources | FILES).items():
        bench.write(name, text)
    bench.run(*BUILD)
    return bench


def first_crash(project, command):
    with campaign(project, *command[2:]) as running:
        running.until(lambda: "CRASH" in running.output)
        running.interrupt()
    return re.search(r"CRASH (\w+)  (.*)", running.output).groups()


@pytest.mark.parametrize("start", [STARTS[0], STARTS[2]], ids=["program", "target"])
@pytest.mark.slow
def test_a_start_finds_the_bug(project, start):
    assert first_crash(project, start)[1] in SHOWN


@pytest.mark.slow
def test_a_library_gets_a_finding_a_harness_and_a_gate(project):
    git = ("git", "-c", "user.name=a", "-c", "user.email=a@example.invalid")
    for words in ("init -q", "add *.c *.h Makefile", "commit -qm one", "update-ref refs/remotes/origin/main HEAD"):
        project.run(*git, *words.split())
    finding, place = first_crash(project, STARTS[1])
    assert place in SHOWN
    for command in FINDING + HARNESS:
        project.run(
            *(finding if word == SHOWN.split()[1] else word for word in command), status=int("replay" in command)
        )
    assert all((project.folder / name).exists() for name in ("report.html", "bug/regression_test.c", "fuzz/Makefile"))
    assert blocks(README, "c")[0] in [path.read_text() for path in project.folder.glob("fuzz/fuzz_*.c")]
    source = (project.folder / "sexp.c").read_text()
    project.write("sexp.c", source.replace('":%s", name', '"%c%s", 58, name'))
    project.run(*BUILD)
    assert "0 new, 1 old" in project.run(*(word.replace("300", "20") for word in GATE[0])).stdout


@pytest.mark.slow
def test_it_works_beside_another_fuzzer(project):
    assert "print_keyword" in project.run(*TRIAGE[0], status=1).stdout
    record, emit, watch = OWN_FUZZER
    project.run(*record)
    assert "sexp_parse" in project.run(*emit).stdout
    project.run(*watch, "--once", status=1)


@pytest.mark.slow
def test_two_commands_install_it_from_a_clone(bench):
    clone = bench.folder / "clone"
    for name in bench.run("git", "ls-files", cwd=README.parent).stdout.splitlines():
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(README.parent / name, clone / name)
    script = "\n".join([*map(shlex.join, INSTALL), "command -v carve-cc"])
    said = bench.run("bash", "-ec", script, cwd=clone).stdout
    assert len(INSTALL) == 2 and "in tag_account" in said and f"{clone}/.venv/bin/carve-cc" in said
