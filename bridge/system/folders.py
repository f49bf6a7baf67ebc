"""A system input as a folder: its files, `input.json` and a `run.sh` that needs nothing of carve-bridge."""

import json
import os
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bridge.errors import BridgeError, Shortage
from bridge.resources import TEMPLATES
from bridge.system import typist
from bridge.system.inputs import SystemInput
from bridge.system.sanitizer import FOR_ANY_BUILD
from bridge.workspace import serial
from bridge.workspace.files import atomic_folder, write_atomically

_PRINTABLE = re.compile(rb"[ -~]*")
_PEER, _TYPIST = "peer.py", "typist.py"
_START = """#!/bin/sh
# Usage: sh run.sh PROGRAM
# Runs any build of the program on this input, in a temporary copy of its files. There is no sandbox.
program=${1:?"usage: sh run.sh PROGRAM"}
case $program in
    /*) ;;
    *) if [ -e "$program" ]; then program=$PWD/$program; fi ;;
esac
here=$(CDPATH= cd -- "$(dirname -- "$0")" && pwd) || exit 2
"""
# A run has only the variables that were recorded, and these would stand in for the window and its kind.
_OF_TERMINAL = "unset TERM LINES COLUMNS; "
_IN_COPY = """work=$(mktemp -d) || exit 2
trap 'rm -rf "$work"' EXIT
if [ -d "$here/files" ]; then cp -R "$here/files/." "$work" && chmod -R u+w "$work" || exit 2; fi
cd "$work" || exit 2
"""


class DamagedInput(BridgeError):
    def __init__(self, folder: Path, cause: object) -> None:
        super().__init__(f"the system input in {folder} is damaged: {cause}", "Restore it, or record it again.")


def write_input(system_input: SystemInput, folder: Path, options: str = "", driver: Path | None = None) -> None:
    """Does nothing if the folder is there and whole. `options` are further ones for ASan, and `driver` is the source of
    the fuzz target that takes the input."""
    if folder.exists():
        with suppress(DamagedInput):
            read_input(folder)
            return
        shutil.rmtree(folder)
    with atomic_folder(folder) as partial:
        for file in system_input.files:
            path = partial / "files" / file.name
            (path if file.name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
            if not file.name.endswith("/"):
                path.write_bytes(file.data)
        (partial / "stdin").write_bytes(system_input.stdin)
        if system_input.messages is not None:
            (partial / "messages").write_bytes(system_input.messages)
        if driver:
            shutil.copyfile(driver, partial / f"driver{driver.suffix}")
        write_scripts(system_input, partial, options)


def write_scripts(system_input: SystemInput, folder: Path, options: str) -> None:
    """All that lies beside its data, as this release has it."""
    outline = replace(system_input, stdin=b"", files=tuple(replace(file, data=b"") for file in system_input.files))
    if system_input.messages is not None:
        outline = replace(outline, messages=b"")
        write_atomically(folder / _PEER, (TEMPLATES / _PEER).read_bytes())
    if system_input.terminal:
        write_atomically(folder / _TYPIST, Path(typist.__file__).read_bytes())
    write_atomically(
        folder / "input.json", serial.dumps({**json.loads(serial.dumps(outline)), "id": system_input.id}) + "\n"
    )
    write_atomically(folder / "run.sh", run_script(system_input, options))


def read_input(folder: Path, digest: str = "") -> SystemInput:
    """It must have the id that was stored with it. An older release has stored none, and then `digest` counts."""
    try:
        outline = serial.loads(SystemInput, text := (folder / "input.json").read_bytes())
        _check_names(outline)
        files = tuple(
            file if file.name.endswith("/") else replace(file, data=(folder / "files" / file.name).read_bytes())
            for file in outline.files
        )
        messages = None if outline.messages is None else (folder / "messages").read_bytes()
        whole = replace(outline, stdin=(folder / "stdin").read_bytes(), files=files, messages=messages)
        if json.loads(text).get("id", digest) not in ("", whole.id):
            raise ValueError("its files are not those that were stored")
        return whole
    except (OSError, ValueError) as error:
        Shortage.raise_if_named(str(error))
        raise DamagedInput(folder, error) from error


def _check_names(outline: SystemInput) -> None:
    """These folders are passed around, and the names in them become paths and words of a shell script."""
    for file in outline.files:
        if not file.name or file.name.startswith("/") or ".." in file.name.split("/") or "\0" in file.name:
            raise ValueError(f"{file.name!r} is not the name of a file inside it")
    for name, _ in outline.variables:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(f"{name!r} is not the name of a variable")


def run_script(system_input: SystemInput, options: str = "") -> str:
    lines: list[str] = []

    def word(data: bytes) -> str:
        if _PRINTABLE.fullmatch(data):
            return "'" + data.decode().replace("'", "'\\''") + "'"
        # The dot keeps the shell from dropping newlines at the end.
        name, escaped = (
            f"word{len(lines)}",
            "".join(chr(b) if chr(b).isalnum() and b < 128 else f"\\{b:03o}" for b in data),
        )
        lines.append(f"{name}=$(printf '{escaped}.')")
        return f'"${{{name}%.}}"'

    # Of two values for one option, ASan takes the later, which is the caller's.
    variables = dict(system_input.variables)
    ours = b":".join(filter(None, (FOR_ANY_BUILD.encode(), options.encode(), variables.pop("ASAN_OPTIONS", b""))))
    lines.append(f'export ASAN_OPTIONS={word(ours)}"${{ASAN_OPTIONS:+:$ASAN_OPTIONS}}"')
    exports = [_OF_TERMINAL] * system_input.terminal
    exports += (f"export {name}={word(value)}; " for name, value in variables.items())
    helpers = [f'python3 -I "$here/{_TYPIST}" "$here/stdin"'] * system_input.terminal
    if system_input.messages is not None:
        helpers += f'python3 -I "$here/{_PEER}" "$here/messages"', word(os.fsencode(system_input.endpoint))
    command = " ".join(["exec", *helpers, '"$program"', *map(word, system_input.arguments)])
    redirect = "" if system_input.terminal else ' <"$here/stdin"'
    return _START + _IN_COPY + "".join(f"{line}\n" for line in [*lines, f"({''.join(exports)}{command}{redirect})"])
