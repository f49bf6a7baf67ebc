"""The memory and the disk that a contender uses, over its time."""

from __future__ import annotations

import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SAMPLES = 120
_LEAST_SECONDS_BETWEEN = 2.0
_QUARTERS = 4
_PROPORTIONAL = re.compile(rb"^Pss: +(\d+) kB", re.MULTILINE)


def _memory_bytes(process: int) -> int:
    """With its descendants. A page that several of them share counts once."""
    total = 0
    with suppress(OSError):
        found = _PROPORTIONAL.search(Path(f"/proc/{process}/smaps_rollup").read_bytes())
        total += int(found[1]) << 10 if found else 0
        for listing in Path(f"/proc/{process}/task").glob("*/children"):
            total += sum(_memory_bytes(int(child)) for child in listing.read_text().split())
    return total


def _disk_bytes(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += os.lstat(os.path.join(parent, name)).st_blocks * 512
    return total


@contextmanager
def measuring(process: int, folder: Path, seconds: float, figures: dict[str, float]) -> Iterator[None]:
    """Gives `figures` the megabytes `memory_1` to `memory_4` and `disk_1` to `disk_4`: the most in each quarter."""
    started, ended = time.monotonic(), threading.Event()

    def sample() -> None:
        while not ended.wait(max(_LEAST_SECONDS_BETWEEN, seconds / _SAMPLES)):
            quarter = min(_QUARTERS, 1 + int(_QUARTERS * (time.monotonic() - started) / seconds))
            for name, size in (("memory", _memory_bytes(process)), ("disk", _disk_bytes(folder))):
                figures[f"{name}_{quarter}"] = max(figures.get(f"{name}_{quarter}", 0), size / (1 << 20))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield
    finally:
        ended.set()
        sampler.join()
