"""The results of a comparison, as they are stored: one JSON object on each line, a line for each run."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median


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
    bugs: list[str] = field(default_factory=list)


def append_result(path: Path, result: Result) -> None:
    with path.open("a") as file:
        file.write(json.dumps(asdict(result)) + "\n")


def read_results(path: Path) -> list[Result]:
    return [Result(**json.loads(line)) for line in path.read_text().splitlines()] if path.exists() else []


def by_subject(results: Iterable[Result]) -> dict[str, dict[str, list[Result]]]:
    grouped: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        grouped[result.subject][result.contender].append(result)
    return {subject: dict(runs) for subject, runs in grouped.items()}


def median_curve(runs: Iterable[Result]) -> list[float]:
    return [median(column) for column in zip(*(run.curve for run in runs), strict=True)]
