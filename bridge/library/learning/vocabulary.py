"""The names that the tests' source has for results and numbers, which a trace does not show."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import groupby, islice
from pathlib import Path

from bridge.library.learning.steps import Constant
from bridge.library.tracing.calls import Call
from bridge.system.reports import Frame
from passes.tracing.declarations import Function, Kind

# #define KIND_LIST (1 << 5)
_MACRO = re.compile(
    r"\s*#\s*define\s+([A-Za-z]\w*)\s+\(?(0x[0-9a-fA-F]+|0|[1-9]\d*)[uUlL]*(?:\s*<<\s*(\d\d?))?\)?\s*(/[/*].*)?"
)
_MOST_SITES, _LINES_OF_A_CALL, _LONGEST_NAME = 24, 3, 16


class Vocabulary:
    def __init__(
        self,
        headers: Iterable[str],
        calls: Mapping[Function, list[Call]],
        place_of: Callable[[Path, int], Frame | None],
    ) -> None:
        self._headers, self._place_of = headers, cache(place_of)
        self._calls, self._lines, self.result_of = calls, cache(_lines_of), cache(self._result_of)

    def lines_at(self, binary: Path, address: int, before: int = 0, after: int = 0) -> str:
        """The source around a return address. Empty if it cannot be read."""
        if not (place := self._place_of(binary, address - 1)):
            return ""
        return " ".join(self._lines(place.file)[max(0, place.line - 1 - before) : place.line + after])

    def _result_of(self, function: Function) -> str:
        """The variable that its callers mostly assign it to. One test's own name would tell of that test's data."""
        assigned = re.compile(rf"(\w+)\s*=\s*(\([^()]*\)\s*)?[\w:.>-]*\b{re.escape(function.short_name)}\s*\(")
        lines = (self.lines_at(*site) for site in _sites_of(self._calls[function]))
        names = Counter(found[1] for line in lines if (found := assigned.search(line)))
        return next(
            (name for name, n in names.most_common(1) if 2 * n > names.total() and len(name) <= _LONGEST_NAME), ""
        )

    def argument(self, constant: Constant, calls: Iterable[Call], is_flags: bool) -> Constant:
        """Spelled with the macros that these calls use."""
        if constant.type.kind is not Kind.INTEGER or constant.number <= 0:
            return constant
        texts = (self.lines_at(*site, after=_LINES_OF_A_CALL - 1).partition(";")[0] for site in _sites_of(calls))
        used = {word: self._macros[word] for word in re.findall(r"\w+", " ".join(texts)) if word in self._macros}
        number = int(constant.number)
        names = [name for name, value in used.items() if value == number][: 1 if is_flags else 2]
        if not names and is_flags:
            return self.flags(constant, used)
        return replace(constant, name=names[0]) if len(names) == 1 and (is_flags or number > 1) else constant

    def flags(self, constant: Constant, macros: Mapping[str, int] | None = None) -> Constant:
        """Spelled with one macro for each bit. Unless others are given, those count that have FLAG in their names."""
        macros = macros or {name: value for name, value in self._macros.items() if "FLAG" in name.split("_")}
        bits = {
            name: value for name, value in macros.items() if value.bit_count() == 1 and value & int(constant.number)
        }
        is_exact = sum(bits.values()) == constant.number and len(set(bits.values())) == len(bits)
        return replace(constant, name=" | ".join(bits)) if is_exact and constant.type.kind is Kind.INTEGER else constant

    def kind(self, constant: Constant, kinds: Collection[Constant]) -> Constant:
        """Spelled with a macro, if just one group of them has a name for most of the `kinds`."""
        numbers = {one.number for one in kinds}
        fitting = [g for g in self._groups if len(numbers & set(g.values())) > max(2, len(numbers) / 2)]
        if constant.type.kind is not Kind.INTEGER or len(fitting) != 1:
            return constant
        return replace(constant, name=next((n for n, value in fitting[0].items() if value == constant.number), ""))

    @cached_property
    def _groups(self) -> list[dict[str, int]]:
        """The macros for numbers that stand together in a public header. One that is defined twice is left out."""
        groups = [group for header in self._headers for group in _groups_in(self._lines(header))]
        counts = Counter(name for group in groups for name, _ in group)
        return [{name: value for name, value in group if counts[name] == 1} for group in groups]

    @cached_property
    def _macros(self) -> dict[str, int]:
        return {name: value for group in self._groups for name, value in group.items()}


def _sites_of(calls: Iterable[Call]) -> Iterator[tuple[Path, int]]:
    return islice(dict.fromkeys((call.binary, call.site) for call in calls), _MOST_SITES)


def _groups_in(lines: Iterable[str]) -> Iterator[list[tuple[str, int]]]:
    for _, run in groupby(map(_MACRO.fullmatch, lines), bool):
        yield [(found[1], int(found[2], 0) << int(found[3] or 0)) for found in run if found]


def _lines_of(file: str) -> list[str]:
    with suppress(OSError):
        return [line.decode("latin-1") for line in Path(file).read_bytes().splitlines()]
    return []
