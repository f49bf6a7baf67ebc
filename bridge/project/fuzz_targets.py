"""Reads a fuzz target's arguments as libFuzzer does: flags, and files and folders of seeds."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bridge.engines.dictionary import read_dictionary
from bridge.errors import BridgeError
from bridge.project.seeds import files_below
from bridge.resources import TEMPLATES
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.system.inputs import MAX_INPUT_BYTES
from bridge.toolchain.bundle import read_program
from bridge.toolchain.cc.locate import open_program
from bridge.toolchain.fuzz_target import ENTRY, TargetMain

# One newline, which libFuzzer starts from too.
_FIRST_SEED = TEMPLATES / "first-seed"
# -max_len=4096, and in a .options file: max_len = 4096
_FLAG, _OPTION = re.compile(r"-(\w+)=(.*)"), re.compile(r"^(dict|max_len)\s*=\s*(.*\S)", re.MULTILINE)


@dataclass(frozen=True)
class TargetRuns:
    invocation: Invocation
    seeds: list[Path]
    changes: dict[str, Any]  # to the workspace's settings


def kind_of_target(program: Path) -> TargetMain | None:
    """Quick for a program that is none. What is wrong with its file is told when it is opened."""
    try:
        is_likely = open_program(str(program)).data.find(ENTRY.encode()) >= 0
    except BridgeError:
        return None
    return read_program(program).fuzz_target if is_likely else None


def runs_of_target(
    program: Path, given: Invocation, seeds: Sequence[Path], tell: Callable[[str], None]
) -> TargetRuns | None:
    """None if the program is no fuzz target, or has a `main` of its own that the user has told how to run."""
    if not (kind := kind_of_target(program)):
        return None
    flags = {found[1]: found[2] for word in given.arguments if (found := _FLAG.fullmatch(word))}
    paths = [Path(word) for word in given.arguments if not _FLAG.fullmatch(word) and word != PLACEHOLDER]
    has_only_seeds = not (given.stdin or seeds or flags) and (any(map(Path.is_dir, paths)) or not paths)
    if kind is not TargetMain.GIVEN and not (has_only_seeds and all(map(Path.exists, paths))):
        return None
    if missing := next((path for path in paths if not path.exists()), None):
        raise BridgeError(f"{missing} does not exist", "A fuzz target takes files and folders of seeds, or none.")
    files = [file for path in (*paths, *seeds, *filter(None, [given.stdin])) for file in files_below(path)]
    arguments = () if kind is TargetMain.READS_STDIN else (PLACEHOLDER,)
    invocation = replace(given, arguments=arguments, stdin=None, fixed_arguments=True, name="input")
    return TargetRuns(invocation, files or [_FIRST_SEED], _changes(program, flags, tell))


def _changes(program: Path, flags: dict[str, str], tell: Callable[[str], None]) -> dict[str, Any]:
    """OSS-Fuzz keeps a target's dictionary and its flags beside it."""
    options, dictionary = (program.with_name(f"{program.name}.{end}") for end in ("options", "dict"))
    beside = {"dict": dictionary.name} if dictionary.is_file() else {}
    beside |= dict(_OPTION.findall(os.fsdecode(options.read_bytes()))) if options.is_file() else {}
    flags = {name: str(program.parent / value) if name == "dict" else value for name, value in beside.items()} | flags
    changes: dict[str, Any] = {}
    if path := flags.pop("dict", None):
        changes["dictionary"] = read_dictionary(Path(path))
        tell(f"note: the dictionary is {os.path.relpath(path)}")
    if (limit := flags.pop("max_len", "0")).isdecimal() and int(limit):
        changes["max_len"] = min(int(limit), MAX_INPUT_BYTES)
    if flags:
        tell(f"warning: libFuzzer's -{', -'.join(flags)} count for nothing here; see `carve-bridge fuzz --help`")
    return changes
