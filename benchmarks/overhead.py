"""Times an emitted harness against a manual one, on the same inputs: `python -m benchmarks.overhead [SUBJECT]...`."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from statistics import median

from benchmarks.builds import HERE, Builds
from benchmarks.contenders import seed_words
from benchmarks.sandbox import confined
from benchmarks.subjects import load_subject
from benchmarks.tables import markdown, spread
from bridge.project.project import Project
from bridge.toolchain.cache import Cache
from bridge.workspace.workspace import Workspace

FUNCTIONS = {"jsmn": ("jsmn_parse", "js", 1_000_000), "stb_image": ("stbi_load_from_memory", "buffer", 100_000)}
CYCLE = HERE / "manual/cycle.c"
REPEATS = 5
# The inputs are what the manual harness finds in so many runs.
COLLECTING_RUNS = 20_000


def _write(folder: Path, entries: Sequence[bytes]) -> Path:
    folder.mkdir()
    for number, entry in enumerate(entries):
        (folder / str(number)).write_bytes(entry)
    return folder


def _run(command: Sequence[str | Path], folder: Path, **variables: str) -> bytes:
    return subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, timeout=900, check=True
    ).stdout


def _speed(binary: Path, inputs: Path, runs: int) -> float:
    """Less the time that it takes to start."""
    seconds = []
    for count in (10, runs):
        started = time.monotonic()
        flags = [f"-runs={count}", "-detect_leaks=0", "-print_funcs=0", "-entropic=0", "-max_len=4096"]
        _run(confined([binary, *flags], inputs.parent), inputs.parent, CYCLE=str(inputs), TMPDIR=str(inputs.parent))
        seconds.append(time.monotonic() - started)
    return runs / (seconds[1] - seconds[0])


def measure(name: str, work: Path) -> list[str]:
    function, slot_name, runs = FUNCTIONS[name]
    subject, folder = load_subject(name, work), work / name
    builds = Builds(subject, Cache(work / "cache"))
    plain, cycling = builds.manual(), builds.manual(CYCLE)
    assert plain and cycling
    corpus = _write(folder / "corpus", subject.peer_seeds())
    _run(confined([plain, corpus, f"-runs={COLLECTING_RUNS}", "-seed=1", "-detect_leaks=0"], folder), folder)
    inputs = [path.read_bytes() for path in sorted(corpus.iterdir())]

    _run(["carve-bridge", "record", "--function", function, *seed_words(subject)], folder)
    with closing(Project(Workspace(folder / ".carve"), print)) as project:
        # The first call, which starts at the start of its input, with the most room for its results.
        units = project.units.of_functions([function])
        unit = max(
            (u for u in units if any(s.name == slot_name and not s.spans[0].start for s in u.slots)),
            key=lambda u: u.edges,
        )
        runnable = project.runnable(unit)
    entries = [
        runnable.entry([data if slot.name == slot_name else slot.recorded for slot in unit.slots]) for data in inputs
    ]
    harness = json.loads(_run(["carve-bridge", "emit", "--unit", unit.id, "--json"], folder))["harnesses"][0]
    with open(harness["source"], "ab") as source, CYCLE.open("rb") as mutator:
        shutil.copyfileobj(mutator, source)
    _run(["make"], Path(harness["directory"]))

    pairs = (
        (Path(harness["command"][0]), _write(folder / "ours", entries)),
        (cycling, _write(folder / "theirs", inputs)),
    )
    ours, theirs = zip(*([_speed(*pair, runs) for pair in pairs] for _ in range(REPEATS)), strict=True)
    return [f"`{function}`", str(len(inputs)), spread(ours), spread(theirs), f"{median(ours) / median(theirs):.2f}"]


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="carve-overhead-") as work:
        rows = [measure(name, Path(work)) for name in sys.argv[1:] or FUNCTIONS]
    print(*markdown(["Function", "Inputs", "Emitted, runs a second", "Manual", "Ratio"], rows), sep="\n")


if __name__ == "__main__":
    main()
