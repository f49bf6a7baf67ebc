"""Runs `carve-bridge` in a fork of a process that has its modules loaded. Loading takes most of a short command."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bridge.cli.main import COMMANDS, main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([f"bridge.cli.{name}" for name in COMMANDS])


def run_forked(words, cwd, env, timeout):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = _FORKS.Process(target=_become_command, args=(words, cwd, env, outputs))
        process.start()
        process.join(timeout)
        status = process.exitcode
        process.kill()
        texts = [path.read_text(errors="replace") for path in outputs]
        assert status is not None, f"{words} ran for over {timeout} s\n{texts}"
        return subprocess.CompletedProcess(words, status, *texts)


def _become_command(words, cwd, env, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv, tempfile.tempdir = words, None
    for number, path in enumerate(outputs, 1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), number)
    main()
