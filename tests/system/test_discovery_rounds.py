"""How many runs it takes to learn a seed's files."""

import pytest

from bridge.system.discover import Invocation

COPY = """
#include <stdio.h>
int main(int argc, char **argv) {
    FILE *in = argc > 1 ? fopen(argv[1], "r") : NULL, *out = in && argc > 2 ? fopen(argv[2], "wx") : stdout;
    return in && out ? putc(getc(in), out) < 0 : argc > 1;
}
"""


@pytest.mark.parametrize("arguments", [("in",), ("./in", "new"), ("in", "old")])
def test_a_named_file_that_is_read_takes_one_run_and_old_output_stays_behind(bench, arguments):
    bench.build(COPY)
    bench.write("in", "text")
    bench.write("old", "output")
    bench.record("in")
    with bench.project() as project:
        run = Invocation(arguments, folder=bench.folder).discover(project.executor).run
        assert (project.executor.runs == 1) == ("old" not in arguments)
    assert run.status == 0 and [(file.name, file.fuzzed) for file in run.input.files] == [("in", True)]
