"""The check of the runtime's layers, on small trees of C. `make lint-c` runs it on the runtime itself."""

import subprocess
import sys
from pathlib import Path

import pytest

from bridge.toolchain.clang import find_clang

SCRIPT = Path(__file__).parents[2] / "scripts/check-runtime-layers.py"
TREE = {
    "layers.txt": "# lowest first\nlow   its job\nhigh  its job\n",
    "low/a.h": "int a(void);",
    "low/a.c": '#include "low/a.h"\nint a(void) { return 1; }',
    "high/b.h": "int b(void);",
    "high/b.c": '#include "low/a.h"\nint level;\nint b(void) { return a(); }',
}


def check(folder, more):
    for name, text in (TREE | more).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text + "\n")
    command = [sys.executable, SCRIPT, folder, find_clang().path, "-w", "-I", folder]
    return subprocess.run(command, capture_output=True, text=True)


def test_uses_of_lower_layers_pass_and_so_does_a_function_in_front_of_libc(tmp_path):
    more = {"low/c.c": "void free(void *); void c(void *p) { free(p); }", "high/d.c": "void free(void *p) {}"}
    done = check(tmp_path, more)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"low/c.c": "int b(void); int c(void) { return b(); }"}, "low/c.c uses b of high/b.c, but high/ comes after"),
        ({"low/c.c": "__attribute__((weak)) int b(void); void *c = b;"}, "low/c.c uses b of high/b.c"),
        ({"low/c.c": "extern int level; int c(void) { return level; }"}, "low/c.c uses level of high/b.c"),
        ({"low/c.h": '#include "high/b.h"'}, "low/c.h includes high/b.h"),
        ({"low/c.h": '#include "../high/b.h"'}, "low/c.h includes high/b.h"),
        ({"other/c.c": "int c;"}, "other/ is no layer"),
        ({"low/c.c": "not C"}, "cannot check the layers"),
    ],
)
def test_a_fault_is_named(tmp_path, more, message):
    done = check(tmp_path, more)
    assert done.returncode == 1 and f"error: {message}" in done.stderr


def test_a_circle_within_a_folder_is_shown_step_by_step(tmp_path):
    more = {
        "low/a.c": "int c(void); int a(void) { return c(); }",
        "low/c.c": "int d(void); int c(void) { return d(); }",
        "low/d.c": '#include "a.h"\nint d(void) { return 0; }',
    }
    done = check(tmp_path, more)
    steps = ("low/a.c uses c of low/c.c", "low/c.c uses d of low/d.c", "low/d.c includes low/a.h")
    assert done.returncode == 1 and "in a circle" in done.stderr and all(step in done.stderr for step in steps)
