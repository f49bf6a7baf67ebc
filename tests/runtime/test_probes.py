"""A finding's unit test links the system variant without the recorder, and so needs something for each probe."""

from pathlib import Path

from triaged import lift_lines

PROGRAM = r"""
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static void say(const char *format, ...)
{
    va_list rest;
    va_start(rest, format);
    vprintf(format, rest);
    va_end(rest);
}

void react(const char *line)
{
    say("%s\n", line);
    if (line[0] == '!')
        abort();
}

int main(void)
{
    char line[64];
    if (fgets(line, sizeof line, stdin))
        react(line);
}
"""


def test_the_unit_test_of_a_program_with_a_variadic_function_builds(bench):
    bench.run("carve-cc", "-g", bench.write("say.c", PROGRAM), "-o", "prog")
    bench.record(stdin="hello there\n", options=("--function", "react"))
    (finding,) = lift_lines(bench, b"!ello there")["findings"]
    folder = Path(finding["unit_test"])
    bench.run("make", cwd=folder)
    assert " in react " in bench.run(folder / "unit_test", status=1).stderr
