"""These tests need no compiler. They stay so, and quick, because none of them may start a process."""

import os
import subprocess

import pytest


@pytest.fixture(scope="module", autouse=True)
def no_processes():
    def refuse(*arguments, **_):
        pytest.fail(f"a unit test may not start a process: {arguments}")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "_execute_child", refuse)
        for name in ("fork", "forkpty", "posix_spawn", "posix_spawnp", "system"):
            patch.setattr(os, name, refuse)
        yield
