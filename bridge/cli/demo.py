import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from bridge.cli.options import FOUND
from bridge.cli.output import say
from bridge.errors import BridgeError
from bridge.report.summary import Summary
from bridge.resources import CORPORA
from bridge.workspace.workspace import Workspace

_MODULES = {"carve-cc": "bridge.toolchain.cc.main", "carve-bridge": "bridge.cli.main"}
# One is enough, but for a slow or busy machine.
_MOST_ROUNDS = 6


@click.command("demo")
@click.option(
    "--time",
    "seconds",
    type=click.IntRange(min=5),
    default=15,
    show_default=True,
    metavar="SECONDS",
    help="For each round of fuzzing.",
)
@click.option("--keep", type=Path, metavar="DIR", help="Work in this new folder, and leave it there.")
def command(seconds: int, keep: Path | None) -> None:
    """Build a small ledger program, find its planted bug, and show a false alarm being filtered."""
    if keep and keep.exists() and any(keep.iterdir()):
        raise BridgeError(f"{keep} is not empty", "Name a new folder with --keep.")
    with tempfile.TemporaryDirectory(prefix="carve-demo-") as scratch:
        folder = keep or Path(scratch, "ledger")
        folder.mkdir(parents=True, exist_ok=True)
        for file in ("ledger.c", "seeds/seed.txt"):
            shutil.copyfile(CORPORA / "ledger" / file, folder / Path(file).name)
        say("ledger.c has two weak spots. tag_account overflows a buffer. split_balance divides by zero,")
        say("but main never passes it a zero. Only the first may become a finding.")
        _run(folder, "carve-cc -g ledger.c -o ledger")
        _run(folder, "carve-bridge record --stdin seed.txt -- ./ledger", FOUND)
        for _ in range(_MOST_ROUNDS):
            _run(folder, f"carve-bridge fuzz --time {seconds}", FOUND)
            summary = Summary(Workspace(folder / ".carve"))
            if summary.findings and summary.results.unconfirmed_crashes():
                break
        else:
            raise BridgeError("the two weak spots were not reached in time", "Try again with a longer --time.")
        _run(folder, "carve-bridge report --unconfirmed")
    say(f"\nGo on in {keep}." if keep else "\nTo try the commands above yourself: carve-bridge demo --keep DIR")


def _run(folder: Path, line: str, also_good: int = 0) -> None:
    say(f"\n$ {line}")
    name, *words = shlex.split(line)
    start = [sys.executable, "-c", f"from {_MODULES[name]} import main; raise SystemExit(main())"]
    if subprocess.run([*start, *words], cwd=folder, check=False).returncode not in (0, also_good):
        raise BridgeError(f"the demo stopped at: {line}", "See what this machine lacks with: carve-bridge doctor")
