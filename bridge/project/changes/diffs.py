"""The text of a change, as reports show it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from difflib import SequenceMatcher
from pathlib import Path

from bridge.project.changes.comparison import DiffRow
from bridge.project.changes.revision import Blob

_AROUND_LINES, _LONGEST_LINE_BYTES = 2, 400


def lines_in(file: str) -> list[bytes]:
    return Path(file).read_bytes().splitlines() if Path(file).is_file() else []


def added_lines(before: Blob | None, file: str) -> set[int]:
    """And the line after each that was removed."""
    rows = _rows(before.read().splitlines() if before else [], lines_in(file))
    return {row.line for row in rows if row.mark != " "}


def diff_rows(before: Sequence[bytes], file: str, shown: Collection[int]) -> list[DiffRow]:
    """The lines that differ and those that are `shown`, with a few around each."""
    rows = list(_rows(before, lines_in(file)))
    wanted = (at for at, row in enumerate(rows) if row.mark != " " or row.line in shown)
    near = {other for at in wanted for other in range(at - _AROUND_LINES, at + _AROUND_LINES + 1)}
    return [row for at, row in enumerate(rows) if at in near]


def _rows(old: Sequence[bytes], new: Sequence[bytes]) -> Iterator[DiffRow]:
    for step, old_first, old_end, first, end in SequenceMatcher(None, old, new).get_opcodes():
        if step != "equal":
            yield from (DiffRow("-", first + 1, line[:_LONGEST_LINE_BYTES]) for line in old[old_first:old_end])
        yield from (DiffRow(" +"[step != "equal"], n + 1, new[n][:_LONGEST_LINE_BYTES]) for n in range(first, end))
