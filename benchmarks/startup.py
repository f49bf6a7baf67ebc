"""Fixed costs, each against a plain ASan build: `python -m benchmarks.startup SUBJECT...`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from statistics import median

from benchmarks.builds import Builds
from benchmarks.contenders import lay_out, seed_words
from benchmarks.subjects import Subject, load_subject
from benchmarks.tables import markdown
from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.system.executor import Executor
from bridge.system.target import WITHOUT_PROBES
from bridge.toolchain.cache import Cache
from bridge.workspace.workspace import Workspace

RUNS, LONGEST_START_SECONDS = 50, 900
_HEAD = ["Subject", "ASan build, CPU", "To the first execution, CPU", "Ratio", "By the clock", "ASan run", "System run"]


def _family(pid: int) -> Iterator[Path]:
    yield Path(f"/proc/{pid}")
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _family(int(child))


def _read(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""


def cold_start(subject: Subject, folder: Path) -> tuple[float, float]:
    """The seconds of CPU and on the clock until a campaign with an empty cache starts its engine."""
    command, started = ["carve-bridge", "fuzz", *seed_words(subject)], time.monotonic()
    variables = {name: value for name, value in os.environ.items() if name != "CARVE_CACHE"}
    variables["XDG_CACHE_HOME"] = str(folder / "empty")
    with subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.DEVNULL) as campaign:
        try:
            while campaign.poll() is None and time.monotonic() < started + LONGEST_START_SECONDS:
                family = list(_family(campaign.pid))
                if any(b"CARVE_UNIT=" in _read(process / "environ") for process in family):
                    # Their own times, and those of the children that they have waited for.
                    times = (_read(process / "stat").rpartition(b")")[2].split()[11:15] for process in family)
                    ticks = sum(int(value) for values in times for value in values)
                    return ticks / os.sysconf("SC_CLK_TCK"), time.monotonic() - started
                time.sleep(0.1)
        finally:
            campaign.send_signal(signal.SIGTERM)
    raise BridgeError(f"the campaign on {subject.name} has started no engine", "Its messages are above.")


def _median_seconds(work: Callable[[], object]) -> float:
    def timed() -> float:
        started = time.monotonic()
        work()
        return time.monotonic() - started

    return median(timed() for _ in range(RUNS))


def run_seconds(subject: Subject, sanitized: Path, folder: Path) -> tuple[float, float]:
    """Of the first seed: as a new process of the ASan build, and as a campaign runs it to judge a lift."""
    seed, data = subject.system_input(subject.peer_seeds()[0]), subject.peer_seeds()[0]
    (folder / subject.seed_name).write_bytes(data)
    variables = {**os.environ, **dict(subject.variables), "ASAN_OPTIONS": "detect_leaks=0"}

    def plain() -> None:
        command = [bytes(sanitized), *(() if subject.vary_arguments else seed.arguments)]
        subprocess.run(command, cwd=folder, env=variables, input=data, capture_output=True, timeout=60, check=False)

    with closing(Project(Workspace(folder / ".carve"), print)) as project:
        target = project.executor.target.with_build(WITHOUT_PROBES, project.build.binary_without_probes)
        with closing(Executor(target, project.graph)) as executor:
            return _median_seconds(plain), _median_seconds(lambda: executor.run_without_probes(seed))


def measure(word: str, work: Path) -> list[str]:
    subject, folder = load_subject(word, work), work / "campaign"
    builds, before = Builds(subject, Cache(work / "plain")), os.times()
    sanitized = builds.sanitized()
    building = sum(os.times()[:4]) - sum(before[:4])
    lay_out(subject, folder)
    cpu, clock = cold_start(subject, folder)
    plain, ours = run_seconds(subject, sanitized, folder)
    starts = [f"{building:.1f} s", f"{cpu:.1f} s", f"{cpu / building:.1f}", f"{clock:.1f} s"]
    return [subject.name, *starts, f"{1000 * plain:.1f} ms", f"{1000 * ours:.1f} ms", f"{ours / plain:.2f}"]


def main() -> None:
    rows = []
    for word in sys.argv[1:] or ["duktape"]:
        with tempfile.TemporaryDirectory(prefix="carve-startup-") as work:
            rows.append(measure(word, Path(work)))
        print(*rows[-1], sep=", ", flush=True)
    print(*markdown([*_HEAD, "Ratio"], rows), sep="\n")


if __name__ == "__main__":
    main()
