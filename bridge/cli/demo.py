from pathlib import Path

import click

from bridge.cli.output import say
from bridge.demo import run_demo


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
    run_demo(seconds, keep, say)
