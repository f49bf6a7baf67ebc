"""The example program on which `demo` and `doctor` try the commands."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from bridge.engines.entries import read_entry
from bridge.errors import BridgeError
from bridge.processes import die_with_parent, run_tool
from bridge.resources import CORPORA
from bridge.workspace.settings import NO_SANDBOX_VARIABLE

_MODULES = {"carve-cc": "bridge.toolchain.cc.main", "carve-bridge": "bridge.cli.main"}
# Well past its seed and its calibration.
_EXECUTIONS = 200
_STARTING_SECONDS, _STOPPING_SECONDS = 60, 2


def copy_example(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for file in ("ledger.c", "seeds/seed.txt"):
        shutil.copyfile(CORPORA / "ledger" / file, folder / Path(file).name)


def own_command(line: str) -> list[str]:
    """With this installation, whether or not it is on PATH."""
    name, *words = shlex.split(line)
    return [sys.executable, "-c", f"from {_MODULES[name]} import main; raise SystemExit(main())", *words]


class Sample:
    def __init__(self, folder: Path, has_sandbox: bool) -> None:
        """The example does no harm without a sandbox."""
        self._folder, self._variables = folder, {NO_SANDBOX_VARIABLE: str(int(not has_sandbox))}
        copy_example(folder)

    def fuzz_with(self, engine: str) -> str:
        """Raises BridgeError unless the engine links and runs."""
        if not (self._folder / ".carve").exists():
            self._run("carve-cc ledger.c -o ledger", "build the example")
            self._run("carve-bridge record --function tag_account --stdin seed.txt -- ./ledger", "record the example")
        emitted = self._run(f"carve-bridge emit --engine {engine} --function tag_account --json", "build a harness")
        harness, counts, log = json.loads(emitted)["harnesses"][0], self._folder / engine, self._folder / "log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                harness["command"],
                cwd=harness["directory"],
                env=os.environ | harness["env"] | {"CARVE_COUNTS": str(counts), "AFL_NO_UI": "1"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=die_with_parent,
            )
        late = time.monotonic() + _STARTING_SECONDS
        while process.poll() is None and _executions(counts) < _EXECUTIONS and time.monotonic() < late:
            time.sleep(0.02)
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOPPING_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if _executions(counts) < _EXECUTIONS:
            raise BridgeError(
                "it does not run a harness", "\n".join(log.read_text(errors="replace").splitlines()[-10:])
            )
        return "links and runs a harness"

    def _run(self, line: str, purpose: str) -> bytes:
        return run_tool(own_command(line), purpose, cwd=self._folder, env=self._variables)


def _executions(counts: Path) -> int:
    return int.from_bytes((read_entry(counts) or b"")[:8], "little")
