"""What a workspace keeps of a library: where it comes from, its drivers, and what is left out."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass

from bridge.errors import BridgeError, Malformed
from bridge.system.inputs import SystemInput
from bridge.workspace import serial
from bridge.workspace.files import write_atomically
from bridge.workspace.workspace import Workspace

IN_PIECES = ", in pieces"


@dataclass(frozen=True)
class LibraryOptions:
    """The user's corrections. The first two are patterns for paths."""

    library: tuple[str, ...] = ()
    public: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()  # FUNCTION:PARAMETER

    @property
    def words(self) -> list[str]:
        flags = {"--library": self.library, "--public": self.public, "--input": self.inputs}
        return [word for flag, values in flags.items() for value in values for word in (flag, value)]


@dataclass(frozen=True)
class Input:
    """A parameter that gets a driver's bytes."""

    function: str
    parameter: str
    why: str
    half: int = 0  # 1 for what follows the first NUL
    number_bytes: int = 0  # of a number. Those come first, in their order
    is_asked: bool = False
    is_file: bool = False  # the parameter is the path of a file with the bytes


@dataclass(frozen=True)
class StoredDriver:
    name: str  # of its source less the suffix, and of the file that it is given
    suffix: str
    inputs: tuple[Input, ...]
    test: str  # the place of the call that it repeats
    calls: tuple[str, ...]
    has_initializer: bool = False
    is_retired: bool = False  # the tests no longer lead to it, but a crash needs it
    is_untidy: bool = False  # one of its calls leaks or prints, on the tests' data

    @property
    def function(self) -> str:
        return self.inputs[0].function

    @property
    def is_split(self) -> bool:
        return any(one.half for one in self.inputs)

    @property
    def feeds_pieces(self) -> bool:
        return self.inputs[0].why.endswith(IN_PIECES)

    def bytes_for(self, data: bytes) -> Iterator[tuple[Input, bytes]]:
        for number in (one for one in self.inputs if one.number_bytes):
            yield number, data[: number.number_bytes]
            data = data[number.number_bytes :]
        halves = data.partition(b"\0")[::2] if self.is_split else (data,)
        yield from ((one, halves[one.half]) for one in self.inputs if not one.number_bytes)


@dataclass(frozen=True)
class Gap:
    """A public function, or one of its parameters, that takes no input."""

    function: str
    parameter: str
    why: str
    is_tested: bool  # a test gives it data
    can_be_asked: bool  # --input would fuzz it


@dataclass(frozen=True)
class Library:
    name: str
    command: str  # that runs the tests
    programs: tuple[str, ...]  # of the tests, from the workspace
    absolute_programs: tuple[str, ...]
    wishes: LibraryOptions
    sources: tuple[str, ...]
    headers: tuple[str, ...]
    support: tuple[str, ...] = ()  # files of the tests that define what the library needs
    drivers: tuple[StoredDriver, ...] = ()
    gaps: tuple[Gap, ...] = ()
    caveats: tuple[str, ...] = ()
    uncalled: tuple[str, ...] = ()  # public functions that no test calls

    def driver_for(self, given: SystemInput) -> StoredDriver | None:
        return next((driver for driver in self.drivers if given.arguments == (os.fsencode(driver.name),)), None)

    def command_asking_for(self, gap: Gap) -> str:
        wish = f"{gap.function}:{gap.parameter}"
        return shlex.join(["fuzz", "--suite", self.command, *self.wishes.words, "--input", wish])

    def write(self, workspace: Workspace) -> None:
        text = serial.dumps(self, indent=1).encode()
        if not workspace.library.exists() or workspace.library.read_bytes() != text:
            write_atomically(workspace.library, text)


def read_library(workspace: Workspace) -> Library | None:
    """None if the workspace is a program's."""
    try:
        return serial.loads(Library, workspace.library.read_bytes()) if workspace.library.exists() else None
    except Malformed as error:
        advice = "Delete it, and write the drivers anew: carve-bridge fuzz --suite COMMAND"
        raise BridgeError(f"{workspace.library} is damaged: {error}", advice) from error
