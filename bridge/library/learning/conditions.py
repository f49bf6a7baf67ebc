"""What a test checks of a status or of an object."""

from __future__ import annotations

from dataclasses import dataclass

from bridge.library.learning.steps import Constant
from passes.tracing.declarations import Field, Function


@dataclass(frozen=True)
class Condition:
    """On a number: it is one of the `values`, or with `is_least` at least the first."""

    values: tuple[Constant, ...]
    is_least: bool = False

    def holds(self, number: Constant | None) -> bool:
        if not number:
            return False
        return number.number >= self.values[0].number if self.is_least else number in self.values


@dataclass(frozen=True)
class Check:
    """Of an object's kind, state or count."""

    observer: Function | Field
    condition: Condition
