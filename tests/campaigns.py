"""A campaign in the background, which a test stops as soon as what it waits for has come."""

import os
import signal
import sqlite3
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from support import TIMEOUT_SECONDS


def wait_for(condition, explain=lambda: ""):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"it never came\n{explain()}"
        time.sleep(0.05)
    return value


def processes():
    """Each living process with its parent. A process is its id and its time of birth, since ids are used again."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_bytes().rpartition(b")")[2].split()
            if fields and fields[0] != b"Z":
                found[int(path.parent.name), fields[19]] = int(fields[1])
    return found


def descendants(pid):
    """With their command lines."""
    parents, found, ring = processes(), {}, {pid}
    while ring:
        children = [process for process, parent in parents.items() if parent in ring]
        for child in children:
            with suppress(OSError):
                found[child] = Path(f"/proc/{child[0]}/cmdline").read_bytes().decode(errors="replace")
        ring = {child[0] for child in children}
    return found


def at_work_below(pid):
    """The descendants, at a moment when an engine is among them."""
    found = descendants(pid)
    return found if any("/engine-" in command for command in found.values()) else {}


def wait_until_gone(family):
    wait_for(lambda: not family.keys() & processes().keys(), lambda: [family[p] for p in family if p in processes()])


class Campaign:
    def __init__(self, bench, process):
        self.bench, self.process = bench, process

    @property
    def output(self):
        return self.process.log.read_text(errors="replace")

    def until(self, condition):
        def holds():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, f"the campaign ended with {self.process.returncode}\n{self.output}"
            return value

        return wait_for(holds, lambda: self.output)

    def until_said(self, text):
        self.until(lambda: text in self.output)

    def ask_index(self, query):
        """Far cheaper than a `report` for each look."""
        with suppress(sqlite3.OperationalError):
            path = self.bench.folder / ".carve/index.sqlite"
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as index:
                return [row[0] for row in index.execute(query)]
        return []

    def count(self, name):
        return sum(self.ask_index(f"SELECT value FROM counts WHERE name = '{name}'"))

    def until_fuzzed(self, *functions):
        """Each has had a turn."""
        query = "SELECT function FROM units WHERE id IN (SELECT arm FROM efforts)"
        self.until(lambda: {*functions} <= {symbol.partition("@")[0] for symbol in self.ask_index(query)})

    def interrupt(self):
        """Presses Ctrl-C, and returns the report."""
        os.killpg(self.process.pid, signal.SIGINT)
        assert self.process.wait(TIMEOUT_SECONDS) == 130, self.output
        assert "Traceback" not in self.output and "error" not in self.output, self.output
        return self.bench.ask("report")


@contextmanager
def campaign(bench, *words, jobs=("--jobs", 1), env=None):
    with bench.started("carve-bridge", "fuzz", "--seed", 1, *jobs, *words, env=env) as process:
        yield Campaign(bench, process)
