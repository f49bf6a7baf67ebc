"""The demo: the commands that a new user would type, run one after another on an example program."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from bridge.errors import BridgeError
from bridge.report.summary import Summary
from bridge.sample import copy_example, own_command
from bridge.workspace.workspace import Workspace

# One is enough, but for a slow or busy machine.
_MOST_ROUNDS = 6
_FOUND = 1  # the exit status when there is a finding


def run_demo(seconds: int, keep: Path | None, say: Callable[[str], None]) -> None:
    if keep and keep.exists() and any(keep.iterdir()):
        raise BridgeError(f"{keep} is not empty", "Name a new folder with --keep.")
    with tempfile.TemporaryDirectory(prefix="carve-demo-") as scratch:
        folder = keep or Path(scratch, "ledger")
        copy_example(folder)
        say("ledger.c has two weak spots. tag_account overflows a buffer. split_balance divides by zero,")
        say("but main never passes it a zero. Only the first may become a finding.")
        _run(say, folder, "carve-cc -g ledger.c -o ledger")
        _run(say, folder, "carve-bridge record --stdin seed.txt -- ./ledger", _FOUND)
        for _ in range(_MOST_ROUNDS):
            _run(say, folder, f"carve-bridge fuzz --time {seconds}", _FOUND)
            summary = Summary(Workspace(folder / ".carve"))
            if summary.findings and summary.results.unconfirmed_crashes():
                break
        else:
            raise BridgeError("the two weak spots were not reached in time", "Try again with a longer --time.")
        _run(say, folder, "carve-bridge report --unconfirmed")
    say(f"\nGo on in {keep}." if keep else "\nTo try the commands above yourself: carve-bridge demo --keep DIR")


def _run(say: Callable[[str], None], folder: Path, line: str, also_good: int = 0) -> None:
    say(f"\n$ {line}")
    if subprocess.run(own_command(line), cwd=folder, check=False).returncode not in (0, also_good):
        raise BridgeError(f"the demo stopped at: {line}", "See what this machine lacks with: carve-bridge doctor")
