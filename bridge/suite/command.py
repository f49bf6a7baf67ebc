"""Runs the user's test command once, under the tracer, and collects the program's runs. It writes no file."""

from __future__ import annotations

import multiprocessing
import os
import shlex
import signal
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path

from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.processes import die_with_parent
from bridge.suite.capture import CapturedRun
from bridge.suite.tracer import MOST_SYSTEM_CALLS, Ending, Tracer
from bridge.system.discover import MAX_FILES
from bridge.system.inputs import MAX_INPUT_BYTES
from bridge.toolchain.cc.locate import REBUILD_ADVICE, open_program
from bridge.toolchain.cc.records import has_notes

_MOST_KEPT_BYTES = 2 << 30
_NAMED_PROGRAMS = 12
_CLEANING_SECONDS = 1
TESTS_ADVICE = (
    "The tests need carve-cc too, also if the command itself builds them. From a clean tree, configure and build after"
    " `export CC=carve-cc CXX=carve-c++`. If the Makefile sets its own compiler: --suite 'make check CC=carve-cc'"
)


@dataclass(frozen=True)
class Tests:
    """What a test command has done with the program."""

    command: str
    runs: list[CapturedRun]  # the different ones
    count: int
    variables: Mapping[str, str]  # that the command started with
    caveats: list[str]


def run_tests(command: str, program: Path | None, added: Mapping[str, str]) -> Tests:
    """With no program, every one that carve-cc has built counts. Raises BridgeError if none runs."""
    elf = open_program(str(program)) if program else None
    if elf and not has_notes(elf):
        raise BridgeError(f"{program} was not built with carve-cc", REBUILD_ADVICE)
    # Python's own copy may have a locale that the user has not set.
    settings = (os.fsdecode(text).partition("=") for text in Path("/proc/self/environ").read_bytes().split(b"\0"))
    variables = {name: value for name, _, value in settings if name} | dict(added)
    collection = _Collection()
    for message in _messages(command, elf.name if elf else None, variables):
        if isinstance(message, BridgeError):
            raise message
        if isinstance(message, Ending):
            caveats = list(_caveats(command, message, collection.dropped))
            if not collection.runs:
                raise _never_ran(command, program, message, caveats)
            return Tests(command, list(collection.runs), collection.count, variables, caveats)
        collection.add(message)
    raise BridgeError(f"the tracer of `{command}` has ended before it", "Run it again, or give inputs with --seeds.")


class _Collection:
    """Equal runs, environments and files are held once."""

    def __init__(self) -> None:
        self.runs: dict[CapturedRun, None] = {}
        self.count = self.dropped = self._size = 0
        self._contents: dict[bytes, bytes] = {}
        self._variables: dict[tuple[str, str], tuple[str, str]] = {}

    def add(self, run: CapturedRun) -> None:
        self.count += 1
        if self._size > _MOST_KEPT_BYTES:
            self.dropped += 1
            return
        touched = tuple(replace(item, data=item.data and self._once(item.data)) for item in run.touched)
        variables = tuple(self._variables.setdefault(pair, pair) for pair in run.variables)
        self.runs.setdefault(replace(run, stdin=self._once(run.stdin), touched=touched, variables=variables))

    def _once(self, data: bytes) -> bytes:
        self._size += len(data) * (data not in self._contents)
        return self._contents.setdefault(data, data)


def _messages(
    command: str, program: str | None, variables: Mapping[str, str]
) -> Iterator[CapturedRun | Ending | BridgeError]:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    tracer = context.Process(target=_trace, args=(command, program, variables, sender, receiver))
    tracer.start()
    sender.close()
    try:
        with suppress(EOFError):
            while True:
                yield receiver.recv()
    except KeyboardInterrupt:  # a terminal has sent that to the tests too, which may be cleaning up
        receiver.close()
        tracer.join(_CLEANING_SECONDS)
        raise
    finally:
        receiver.close()
        tracer.terminate()
        tracer.join()


def _trace(
    command: str, program: str | None, variables: Mapping[str, str], sender: Connection, receiver: Connection
) -> None:
    def send(message: CapturedRun | Ending | BridgeError) -> None:
        with suppress(BrokenPipeError):
            sender.send(message)

    receiver.close()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    die_with_parent(signal.SIGTERM)
    try:
        send(Tracer(program, send).run(command, {os.fsencode(n): os.fsencode(v) for n, v in variables.items()}))
    except BridgeError as error:
        send(error)


def _caveats(command: str, ending: Ending, dropped: int) -> Iterator[str]:
    if ending.status:
        how = f"exited with status {ending.status}" if ending.status > 0 else f"was ended by signal {-ending.status}"
        yield f"`{command}` {how}, so it may not have run all of its tests"
    if ending.too_large:
        limits = f"{MAX_INPUT_BYTES >> 20} MB or {MAX_FILES} files"
        yield f"{counted(ending.too_large, 'run')} of the tests left out: an input holds at most {limits}"
    if dropped:
        yield f"the tests' last {counted(dropped, 'run')} left out: the inputs passed {_MOST_KEPT_BYTES >> 30} GB"
    if ending.too_long:
        yield f"{counted(ending.too_long, 'run')} of the tests followed for only {MOST_SYSTEM_CALLS:,} system calls"
    if ending.debuggers:
        yield f"what the tests run under {' or '.join(sorted(ending.debuggers))} was not followed"


def _never_ran(command: str, program: Path | None, ending: Ending, caveats: list[str]) -> BridgeError:
    if not program:
        return BridgeError(f"`{command}` ran no program that carve-cc has built", "\n".join([*caveats, TESTS_ADVICE]))
    others = sorted(shlex.quote(os.path.relpath(path)) for path in ending.others)
    more = f", and {len(others) - _NAMED_PROGRAMS} more" * (len(others) > _NAMED_PROGRAMS)
    advice = (
        f"Name one of the programs from carve-cc that did run: {', '.join(others[:_NAMED_PROGRAMS])}{more}"
        if others
        else "No other program from carve-cc ran. Check that the tests use this build, and not an installed one."
    )
    fact = "made no run that can be kept of" if ending.too_large else "never ran"
    return BridgeError(f"`{command}` {fact} {os.path.relpath(program)}", "\n".join([*caveats, advice]))
