"""Names for code addresses. One llvm-symbolizer serves all runs, so a failing run costs no more than another."""

import json
import os
import subprocess
from typing import Any

from bridge.errors import BridgeError
from bridge.system.reports import Frame, RawFrame
from bridge.toolchain.binding import SUFFIX
from bridge.toolchain.moved_tree import Move


class Symbolizer:
    def __init__(self, path: str, demangles: bool = True, move: Move | None = None) -> None:
        self._path, self._demangles, self._move = path, demangles, move or Move()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._known: dict[RawFrame, tuple[Frame, ...]] = {}

    def name(self, frame: RawFrame) -> tuple[Frame, ...]:
        """More than one frame where calls were inlined, innermost first."""
        if frame not in self._known:
            self._known[frame] = self._ask(frame) if os.path.isfile(frame.module) else ()
        return self._known[frame]

    def close(self) -> None:
        while self._processes:
            _, process = self._processes.popitem()
            process.kill()
            process.communicate()

    def _ask(self, frame: RawFrame) -> tuple[Frame, ...]:
        if frame.module not in self._processes:
            self._processes[frame.module] = subprocess.Popen(
                [
                    self._path,
                    "--output-style=JSON",
                    f"--obj={frame.module}",
                    *["--no-demangle"] * (not self._demangles),
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "DEBUGINFOD_URLS": ""},
                start_new_session=True,
                bufsize=0,
            )
        process = self._processes[frame.module]
        assert process.stdin and process.stdout
        try:
            process.stdin.write(b"0x%x\n" % frame.offset)
            line = b""
            while not line.endswith(b"\n") and (more := process.stdout.read(1 << 16)):
                line += more
            symbols = json.loads(line.decode(errors="replace")).get("Symbol", [])
        except (OSError, ValueError) as error:
            raise BridgeError(f"{self._path} stopped answering", "Run: carve-bridge doctor") from error
        return tuple(_frame_of(symbol, self._move) for symbol in symbols if symbol["FunctionName"])


def _frame_of(symbol: dict[str, Any], move: Move) -> Frame:
    """Code that the optimizer has merged has no line, and gets that of its function."""
    file, line = (symbol.get(key if symbol["Line"] else f"Start{key}") for key in ("FileName", "Line"))
    return Frame(
        SUFFIX.sub("", symbol["FunctionName"]), move.back(os.path.normpath(file)) if file and line else "", line or 0
    )
