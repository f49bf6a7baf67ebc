"""Coverage by source line, and the tracefiles of lcov that hold it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field


@dataclass
class FileCoverage:
    lines: Counter[int] = field(default_factory=Counter)
    functions: Counter[tuple[int, str]] = field(default_factory=Counter)  # by line and name
    branches: defaultdict[int, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))  # by line and number

    @property
    def reached(self) -> int:
        return sum(map(bool, self.lines.values()))


def tracefile(files: Mapping[str, FileCoverage]) -> str:
    return "".join(f"{line}\n" for path in sorted(files) for line in _record(path, files[path]))


def _record(path: str, file: FileCoverage) -> Iterator[str]:
    functions = sorted(file.functions.items())
    yield f"SF:{path}"
    yield from (f"FN:{line},{name}" for (line, name), _ in functions)
    yield from (f"FNDA:{count},{name}" for (_, name), count in functions)
    yield from (f"FNF:{len(functions)}", f"FNH:{sum(map(bool, file.functions.values()))}")
    yield from (f"DA:{line},{count}" for line, count in sorted(file.lines.items()))
    counts = []
    for line, ways in sorted(file.branches.items()):
        # A `case` that was never taken has been tested, and lcov refuses a branch on a line that has not run.
        has_run = bool(file.lines[line])
        for number, count in sorted(ways.items()):  # a condition has two, and a dash says that it was never tested
            yield f"BRDA:{line},{number // 2},{number},{count if has_run and (count or ways[number ^ 1]) else '-'}"
            counts.append(count * has_run)
    yield from (f"BRF:{len(counts)}", f"BRH:{sum(map(bool, counts))}")
    yield from (f"LF:{len(file.lines)}", f"LH:{file.reached}", "end_of_record")
