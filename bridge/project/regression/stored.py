"""What a finding's folder holds of its regression test. Reading it needs neither the program nor clang."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bridge.errors import Malformed
from bridge.workspace import serial
from bridge.workspace.files import write_atomically

NAME, _STATE = "regression_test", "regression_test.json"
IN_THE_PROGRAM = "the crash is in the program's own files, and not in those of a library"


@dataclass(frozen=True)
class RegressionTest:
    input: str = ""  # the id of the one that it was made from
    suffix: str = ""  # of its file. Empty if it has none
    note: str = ""  # why there is none, or what it lacks
    build: str = ""  # on which that was so

    def suits(self, input_id: str, is_fixed: bool, build: str) -> bool:
        """One that falls short is tried again on another build."""
        return self.input == input_id and (not self.note or is_fixed or self.build == build)

    def file_in(self, folder: Path) -> Path | None:
        return folder / (NAME + self.suffix) if self.suffix else None

    def write(self, folder: Path, text: str = "") -> None:
        if file := self.file_in(folder):
            write_atomically(file, text)
        write_atomically(folder / _STATE, serial.dumps(self))


def read_test(folder: Path) -> RegressionTest | None:
    with suppress(OSError, Malformed):
        test = serial.loads(RegressionTest, (folder / _STATE).read_bytes())
        return test if (file := test.file_in(folder)) is None or file.exists() else None
    return None
