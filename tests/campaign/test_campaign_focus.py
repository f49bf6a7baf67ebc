"""`fuzz --function`, `--file` and `--changed`: the time goes to the functions that are named."""

import pytest
from campaigns import campaign

MAIN = r"""
#include <stdio.h>
#include <string.h>
void parse_name(const char *text), parse_mode(const char *text);
static void greet(const char *text) { if (text[0] == 'x') puts(text); }
void never_called(const char *text) { puts(text); }
int main(void) {
    char line[64] = "";
    if (!fgets(line, sizeof line, stdin)) return 1;
    greet(line), parse_name(line), parse_mode(line);
    return 0;
}
"""
PARSE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static void switch_on(_Bool loud)
{
    if (loud) abort();
}
void parse_name(const char *text)
{
    if (text[0] == 'n') puts("name");
}
void parse_mode(const char *text)
{
    switch_on(strncmp(text, "louder", 6) == 0);
}
"""
RUN = ("--stdin", "seed", "--", "./prog")


@pytest.fixture
def program(bench):
    """Two files in a git repository."""
    bench.write("parse.c", PARSE)
    bench.write("seed", "hello world\n")
    bench.build(MAIN, "parse.c")
    bench.run("git", "init", "-q")
    bench.run("git", "add", "prog.c", "parse.c")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    bench.run("git", *identity, "commit", "-qm", "Start")
    return bench


def fuzzed(report):
    """Besides `main`, which may lead to the focus in other ways."""
    return {unit["function"] for unit in report["units"] if unit["executions"]} - {"main"}


def test_only_the_functions_of_a_file_are_fuzzed(program):
    with campaign(program, "--file", "parse.c", *RUN) as running:
        running.until_fuzzed("parse_name", "parse_mode")
        assert fuzzed(running.interrupt()) == {"parse_name", "parse_mode"}


@pytest.mark.slow
def test_only_the_function_that_differs_from_the_revision_is_fuzzed(program):
    assert "nothing to fuzz" in program.bridge("fuzz", "--changed", "HEAD", *RUN).stdout
    program.write("parse.c", PARSE.replace('puts("name")', "abort()"))
    program.build(MAIN, "parse.c")
    with campaign(program, "--changed", "HEAD", *RUN) as running:
        running.until_said(" in parse_name ")
        running.until_fuzzed("parse_name")
        assert fuzzed(running.interrupt()) == {"parse_name"}


@pytest.mark.slow
def test_a_function_without_a_slot_is_reached_through_its_caller_and_one_that_no_seed_reaches_is_named(program):
    with campaign(program, "--function", "switch_on", "--function", "never_called", *RUN) as running:
        running.until_said(" in switch_on ")
        running.until_fuzzed("parse_mode")
        report = running.interrupt()
    assert fuzzed(report) == {"parse_mode"}
    assert "no seed reaches never_called" in running.output
    assert "switch_on has no slot; its caller parse_mode was fuzzed" in running.output


@pytest.mark.slow
def test_a_function_that_no_seed_reaches_is_reached_through_whole_inputs(program):
    program.build(
        MAIN.replace("puts(text); }\nint", "*(volatile int *)0 = 1; }\nint").replace(
            "greet(line),", "line[0] == '!' ? never_called(line) : greet(line),"
        ),
        "parse.c",
    )
    with campaign(program, "--function", "never_called", *RUN) as running:
        running.until_said(" in never_called ")


def test_a_focus_that_names_nothing_gets_a_message(program):
    for option, word in (("--function", "parse_nam"), ("--file", "other.c"), ("--changed", "no-such-branch")):
        assert word in program.bridge("fuzz", option, word, *RUN, status=2).stderr
