"""A user's folder, with the commands that they would type there."""

import gc
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from forks import run_forked

from bridge.project.project import Project
from bridge.resources import CORPORA
from bridge.workspace.workspace import Workspace

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PROGRAMS = Path(__file__).parent / "programs"
WORKSPACES = Path(__file__).parent / "workspaces"
TIMEOUT_SECONDS = 300


class Bench:
    def __init__(self, folder):
        self.folder = folder
        self.env = {}
        folder.mkdir(parents=True, exist_ok=True)

    def write(self, name, contents):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.fsencode(contents))
        return path

    def run(self, *command, status=0, env=None, cwd=None):
        """`status` is the exit status that must come, or several, or None for any."""
        words, given = [str(word) for word in command], self.env | (env or {})
        where = {"cwd": cwd or self.folder, "env": os.environ | given, "timeout": TIMEOUT_SECONDS}
        if words[0] == "carve-bridge" and "PYTHONPATH" not in given:
            done = run_forked(words, **where)
        else:
            done = subprocess.run(
                words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", **where
            )
        allowed = (status,) if isinstance(status, int) else status
        assert allowed is None or done.returncode in allowed, (
            f"{command}: {done.returncode}\n{done.stdout}{done.stderr}"
        )
        assert "Traceback (most recent call last)" not in done.stderr, done.stderr
        return done

    def bridge(self, *words, status=0):
        return self.run("carve-bridge", *words, status=status)

    def ask(self, *words):
        return json.loads(self.bridge(*words, "--json").stdout)

    def build(self, source, *flags):
        """Builds ./prog from C text, or from the name of a file in tests/programs."""
        self.write("prog.c", (PROGRAMS / source).read_bytes() if source.endswith(".c") else source)
        self.run("carve-cc", "-g", "-O1", "prog.c", *flags, "-lm", "-o", "prog")

    def example(self, name):
        """Builds ./prog from corpora/NAME, and returns the words that make `record` or `fuzz` run its seeds."""
        shutil.copytree(CORPORA / name, self.folder, dirs_exist_ok=True)
        case = tomllib.loads((self.folder / "case.toml").read_text())
        sources = sorted(path.name for path in self.folder.glob("*.c*") if path.suffix in (".c", ".cc"))
        compiler = "carve-c++" if sources[0].endswith(".cc") else "carve-cc"
        # The same in every test's folder, so that the cache serves them all.
        self.run(
            compiler, "-g", *case.get("cflags", ()), *sources, "-lm", "-o", self.folder / "prog", cwd=CORPORA / name
        )
        words = [f"--env={variable}={value}" for variable, value in case.get("env", {}).items()]
        return [
            *words,
            *(["--seeds", "seeds"] if (self.folder / "seeds").exists() else []),
            "--",
            "./prog",
            *case["args"],
        ]

    def record(self, *arguments, stdin=None, options=(), status=0):
        given = ["--stdin", self.write("stdin.txt", stdin)] if stdin is not None else []
        return self.bridge("record", *given, *options, "--", "./prog", *arguments, status=status)

    def units(self, function=None):
        return [unit for unit in self.ask("list")["units"] if function in (None, unit["function"])]

    def emit(self, function, engine="libfuzzer"):
        return self.ask("emit", "--engine", engine, "--function", function)["harnesses"]

    def fuzz(self, harness, *flags, status=0):
        """Runs the printed command of libFuzzer or atheris. Bound it, with `-runs=N` for one."""
        return self.run(
            *harness["command"], "-seed=1", *flags, env=harness["env"], cwd=harness["directory"], status=status
        )

    def feed(self, harness, *entries):
        """Has the engine run these entries, and search for no others."""
        self.add_entries(harness["corpus"], *entries)
        return self.fuzz(harness, "-runs=0")

    def add_entries(self, folder, *entries):
        for entry in entries:
            self.write(Path(folder, hashlib.sha1(entry).hexdigest()), entry)

    def watch(self):
        """Takes what is there, and returns the report."""
        self.bridge("watch", "--once", status=(0, 1))
        return self.ask("report")

    @contextmanager
    def started(self, *command, env=None, cwd=None):
        """A process in the background, with its output in `process.log`. It is killed at the end of the block."""
        log = self.folder / f"process-{os.urandom(4).hex()}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [str(word) for word in command],
                cwd=cwd or self.folder,
                env=os.environ | self.env | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                # A shell that runs the tests in the background has them ignore Ctrl-C, and children inherit that.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.log = log
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def project(self, sandbox=True):
        """The workspace, opened in this process. Use it in a `with`."""
        return closing(Project(Workspace(self.folder / ".carve"), print, sandbox=sandbox))

    def copy_to(self, folder):
        """An index that `project` opened closes when it is collected, and must not take its files away mid-copy."""
        gc.collect()
        return shutil.copytree(self.folder, folder, dirs_exist_ok=True)

    def entry(self, unit_id, **values):
        """The entry that gives slots these values. `a->name` is passed as `**{"a->name": ...}`."""
        with self.project() as project:
            runnable = project.runnable(project.units.named(unit_id))
        slots = runnable.unit.slots
        assert values.keys() <= {slot.name for slot in slots}, [slot.name for slot in slots]
        given = (values.get(slot.name, slot.recorded) for slot in slots)
        return runnable.entry([v if isinstance(v, bytes) else s.value_of(v) for s, v in zip(slots, given, strict=True)])

    def lift(self, unit_id, **values):
        """Lifts one entry of a unit, or of a function's best one, and returns what `lift` prints."""
        return self.bridge("lift", unit_id, self.write("entry", self.entry(unit_id, **values))).stdout


def allowed(*prefix):
    """Skips the test where the machine does not let a command start so."""
    if not shutil.which(prefix[0]) or subprocess.run([*prefix, "true"], capture_output=True, timeout=60).returncode:
        pytest.skip(f"this machine does not allow {' '.join(prefix)}")
    return prefix
