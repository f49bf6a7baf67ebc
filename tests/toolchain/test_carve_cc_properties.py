"""A program that carve-cc has built, with seeded damage."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.errors import BridgeError
from bridge.toolchain.bundle import read_program


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "prog"
    command = [Path(sys.executable).with_name("carve-cc"), "-x", "c", "-", "-lm", "-o", path]
    subprocess.run(command, input=b"int main(void) { return 0; }", check=True, timeout=60)
    return path


@settings(max_examples=150)
@given(changes=st.lists(st.tuples(st.integers(-2500, 63), st.integers(0, 255)), min_size=1, max_size=6))
def test_a_damaged_program_is_read_or_refused(program, changes):
    """The file header is at the start; the records and the section table are at the end."""
    data = bytearray(program.read_bytes())
    for offset, byte in changes:
        data[offset] = byte
    damaged = program.with_name("damaged")
    damaged.write_bytes(data)
    with contextlib.suppress(BridgeError):
        read_program(damaged)
    os.unlink(damaged)
