"""A system input as a folder: its files, `input.json` and a `run.sh` that needs nothing of carve-bridge."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.resources import TEMPLATES
from bridge.system.inputs import SystemInput
from bridge.system.sanitizer import FOR_ANY_BUILD
from bridge.workspace import serial
from bridge.workspace.files import atomic_folder

_PRINTABLE = re.compile(rb"[ -~]*")
_PEER = "peer.py"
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
_IN_TERMINAL = """if [ -z "${CARVE_SCRIPT-}" ]; then
    # The keys are typed into a terminal from util-linux's `script`, a line whenever the program waits.
    CARVE_PID=$(mktemp) || exit 2
    trap 'rm -f "$CARVE_PID"' EXIT
    export CARVE_PID CARVE_SCRIPT="$here/run.sh" CARVE_PROGRAM="$program" SHELL=/bin/sh
    await() {
        for try in $(seq 100); do
            sleep 0.1
            read -r pid <"$CARVE_PID" && ! grep -qs '^State:.[RD]' "/proc/$pid/status" && return
        done
    }
    lines=$(($(wc -l <"$here/stdin") + 1))
    { for line in $(seq "$lines"); do await; LC_ALL=C sed -n "${line}p" "$here/stdin"; done; await; } |
        script -qec 'sh "$CARVE_SCRIPT" "$CARVE_PROGRAM" 2>&3' /dev/null 3>&2
    exit
fi
"""
_NOTE_PID = 'read -r pid rest </proc/self/stat; echo "$pid" >"$CARVE_PID"; '
_IN_COPY = """work=$(mktemp -d) || exit 2
trap 'rm -rf "$work"' EXIT
if [ -d "$here/files" ]; then cp -R "$here/files/." "$work" && chmod -R u+w "$work" || exit 2; fi
cd "$work" || exit 2
"""


def write_input(system_input: SystemInput, folder: Path, options: str = "", driver: Path | None = None) -> None:
    """Does nothing if the folder is there. `options` are further ones for ASan, and `driver` is the source of the fuzz
    target that takes the input."""
    if folder.exists():
        return
    with atomic_folder(folder) as partial:
        for file in system_input.files:
            path = partial / "files" / file.name
            (path if file.name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
            if not file.name.endswith("/"):
                path.write_bytes(file.data)
        (partial / "stdin").write_bytes(system_input.stdin)
        outline = replace(system_input, stdin=b"", files=tuple(replace(file, data=b"") for file in system_input.files))
        if system_input.messages is not None:
            outline = replace(outline, messages=b"")
            (partial / "messages").write_bytes(system_input.messages)
            shutil.copyfile(TEMPLATES / _PEER, partial / _PEER)
        if driver:
            shutil.copyfile(driver, partial / f"driver{driver.suffix}")
        (partial / "input.json").write_text(serial.dumps(outline) + "\n")
        (partial / "run.sh").write_text(run_script(system_input, options))


def read_input(folder: Path) -> SystemInput:
    try:
        outline = serial.loads(SystemInput, (folder / "input.json").read_bytes())
        _check_names(outline)
        files = tuple(
            file if file.name.endswith("/") else replace(file, data=(folder / "files" / file.name).read_bytes())
            for file in outline.files
        )
        messages = None if outline.messages is None else (folder / "messages").read_bytes()
        return replace(outline, stdin=(folder / "stdin").read_bytes(), files=files, messages=messages)
    except (OSError, ValueError) as error:
        raise BridgeError(
            f"the system input in {folder} is damaged: {error}", "Restore it, or record it again."
        ) from error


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
    exports = [f"export {name}={word(value)}; " for name, value in variables.items()]
    exports += [_NOTE_PID] * system_input.terminal
    peer = [] if system_input.messages is None else [f'python3 -I "$here/{_PEER}" "$here/messages"']
    peer += [word(os.fsencode(system_input.endpoint))] * len(peer)
    command = " ".join(["exec", *peer, '"$program"', *map(word, system_input.arguments)])
    redirect = "" if system_input.terminal else ' <"$here/stdin"'
    start = _START + (_IN_TERMINAL if system_input.terminal else "") + _IN_COPY
    return start + "".join(f"{line}\n" for line in [*lines, f"({''.join(exports)}{command}{redirect})"])
