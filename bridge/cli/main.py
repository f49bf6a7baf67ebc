"""The `carve-bridge` command: finds the subcommand, and turns errors into messages and exit statuses."""

from __future__ import annotations

import errno
import importlib
import io
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bridge.errors import BridgeError, Malformed
from bridge.printable import printable

if TYPE_CHECKING:
    from bridge.workspace.workspace import Workspace

ERROR, INTERNAL_ERROR, INTERRUPTED, NO_READER = 2, 70, 130, 141
CONFIG = Path("carve.toml")
_PATH = click.Path(path_type=Path, readable=False)
# In the order of use. A command's module is loaded only when it runs, so that --help is quick.
COMMANDS = {
    "fuzz": "Record, fuzz and confirm, in a loop",
    "triage": "Give each file of another fuzzer its verdict",
    "record": "Run the program and carve its calls into units",
    "list": "List the units and their slots",
    "show": "Print a unit's call as a debugger would",
    "emit": "Write and build harnesses for your own fuzzer",
    "watch": "Lift what the fuzzers find, and confirm it",
    "lift": "Lift single entries, and show the input before and after",
    "report": "Show what the whole program has confirmed",
    "replay": "Run findings again",
    "minimize": "Make a finding's input smaller",
    "suppress": "Set findings aside, with a reason",
    "corpus": "Export the confirmed inputs as plain files",
    "export": "Write harnesses to commit, or a bug report",
    "clean": "Free the caches, and keep the findings",
    "completion": "Print the script for shell completion",
    "doctor": "Say what is missing on this machine",
    "demo": "Find a planted bug in an example program",
}
_opened: list[Workspace] = []


class _NoReader(Exception):
    """Standard output is closed. For that click would exit with 1, which means a finding."""


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        with _minding_reader():
            return super().invoke(ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _minding_reader():
            return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS and ctx.resilient_parsing:
            from bridge.cli.completion import offer_values

            offer_values(load_command(cmd_name))
        return load_command(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            import difflib

            if near := difflib.get_close_matches(args[0], COMMANDS, n=1):
                raise BridgeError(f"there is no command {args[0]}", f"Did you mean {near[0]}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@contextmanager
def _minding_reader() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError as error:
        raise _NoReader from error


def load_command(name: str) -> click.Command:
    command: click.Command = importlib.import_module(f"bridge.cli.{name}").command
    return command


def _configure(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
    if path or CONFIG.exists():
        from bridge.cli.config import read_defaults

        with suppress(BridgeError, OSError) if ctx.resilient_parsing else nullcontext():
            ctx.default_map = read_defaults(path or CONFIG, COMMANDS, load_command)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "-w", "--workspace", type=_PATH, default=".carve", show_default=True, metavar="DIR", help="Where all is kept."
)
@click.option(
    "--config",
    type=_PATH,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_configure,
    help=f"Defaults for the flags.  [default: {CONFIG}, if it is there]",
)
@click.option(
    "--suppressions",
    type=_PATH,
    metavar="FILE",
    help="The findings that are set aside.  [default: carve-suppressions.toml, if it is there]",
)
@click.option("--checks", type=_PATH, metavar="DIR", help="Your own checks.  [default: carve-checks, if it is there]")
@click.version_option(package_name="carve-bridge")
@click.pass_context
def cli(ctx: click.Context, workspace: Path, suppressions: Path | None, checks: Path | None) -> None:
    """Carve fuzz harnesses out of runs of a C or C++ program, and confirm what they find on the whole program.

    \b
      make CC=carve-cc
      carve-bridge fuzz --time 900 -- ./prog seed
    """
    from bridge.workspace.workspace import DEFAULT_CHECKS, Workspace

    if checks and not checks.is_dir():
        raise BridgeError(
            f"--checks {checks} is not a folder", "Name the folder of the files FUNCTION.c and FUNCTION.py."
        )
    ctx.obj = Workspace(workspace, checks or DEFAULT_CHECKS)
    _opened.append(ctx.obj)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = cli(standalone_mode=False, prog_name="carve-bridge")
    except click.ClickException as error:
        error.show(text := io.StringIO())
        if isinstance(error, click.NoSuchOption) and error.option_name in (
            "-w",
            "--workspace",
            "--config",
            "--suppressions",
        ):
            text.write(f"It goes before the command: carve-bridge {error.option_name} PATH COMMAND ...\n")
        click.echo(printable(text.getvalue()), err=True, nl=False)
        status = ERROR
    except (KeyboardInterrupt, click.Abort):
        status = INTERRUPTED
    except _NoReader:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        status = NO_READER
    except (BridgeError, Malformed, OSError, sqlite3.DatabaseError) as error:
        click.echo(printable(f"error: {_explained(error)}"), err=True)
        status = ERROR
    except Exception as error:
        click.echo(printable(f"error: {_logged(error)}"), err=True)
        status = INTERNAL_ERROR
    sys.exit(status if isinstance(status, int) else 0)


def _logged(error: Exception) -> BridgeError:
    """The traceback goes into the workspace, or without one that can be written into a temporary file."""
    import tempfile

    from bridge.workspace.error_log import InternalError

    internal_error, where = InternalError.of(error), ""
    for log in (*(workspace.error_log for workspace in _opened if workspace.exists), None):
        with suppress(OSError):
            log = log or Path(tempfile.mkstemp(prefix="carve-bridge-", suffix=".log")[1])
            internal_error.write_to(log, f"carve-bridge {' '.join(sys.argv[1:])}")
            where = f", with {log}"
            break
    advice = f"This is a bug in carve-bridge. What was confirmed is kept. Please report it{where}"
    return BridgeError(f"internal error: {internal_error.kind}: {internal_error.message}", advice)


def _explained(error: Exception) -> Exception:
    full = "Free some space in the workspace (`carve-bridge clean` helps) or in TMPDIR. What was confirmed is kept."
    restore = "Restore it, or record into a new one with -w. Each folder in its findings/ still runs by its run.sh."
    if isinstance(error, OSError):
        path = error.filename2 or error.filename  # of two, the second is the one being written
        fact = f"{path}: {error.strerror}" if path else str(error.strerror or error)
        advice = dict.fromkeys((errno.ENOSPC, errno.EDQUOT), full) | {
            errno.EFBIG: "Raise `ulimit -f`, or use a disk that takes larger files. What was confirmed is kept.",
            errno.EMFILE: "Raise `ulimit -n`, or lower --jobs. What was confirmed is kept.",
        }
        return BridgeError(fact, advice.get(error.errno or 0, "Check the path and who may use it."))
    if isinstance(error, sqlite3.DatabaseError):
        fact = f"the workspace's index cannot be used: {error}"
        if "full" in str(error) or "I/O" in str(error):
            return BridgeError(fact, full)
        if isinstance(error, sqlite3.OperationalError) and "no such" not in str(error):
            return BridgeError(fact, "Check who may write it, and that its disk has room.")
        return BridgeError(fact, restore)
    if isinstance(error, Malformed):
        return BridgeError(f"the workspace is damaged: {error}", restore)
    return error
