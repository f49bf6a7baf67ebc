"""The results of a comparison, as they are stored: one JSON object on each line, a line for each run."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median


@dataclass(frozen=True)
class Crash:
    seconds: float  # when the contender had it
    name: str
    marks: list[str]  # crashes that share one have one cause
    is_target_only: bool = False  # the expert's fuzz target fails, and the subject's command does not


@dataclass(frozen=True)
class Result:
    subject: str
    contender: str
    repeat: int
    seconds: int
    branches: int
    curve: list[int]
    figures: dict[str, float]
    unit_speeds: list[float]
    crashes: list[Crash] = field(default_factory=list)


def append_result(path: Path, result: Result) -> None:
    with path.open("a") as file:
        file.write(json.dumps(asdict(result)) + "\n")


def read_results(path: Path) -> list[Result]:
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else ())
    return [Result(**row | {"crashes": [Crash(**crash) for crash in row["crashes"]]}) for row in rows]


def by_subject(results: Iterable[Result]) -> dict[str, dict[str, list[Result]]]:
    grouped: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        grouped[result.subject][result.contender].append(result)
    return {subject: dict(runs) for subject, runs in grouped.items()}


def median_curve(runs: Iterable[Result]) -> list[float]:
    return [median(column) for column in zip(*(run.curve for run in runs), strict=True)]
