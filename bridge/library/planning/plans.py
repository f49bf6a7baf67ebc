"""A driver before it is written: a tree of calls, each with what must hold before it and what it needs."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from bridge.library.learning.conditions import Check
from bridge.library.learning.steps import Constant, Data, Object, Step, Value


@dataclass(frozen=True)
class Feeding:
    """The data goes in piece by piece."""

    size: int
    last: dict[int, Constant]  # the arguments that differ for the last piece


@dataclass(frozen=True)
class Loop:
    """The call is repeated until it fails, or until the struct that it fills passes the check."""

    end: tuple[Object, Check] | None


@dataclass(eq=False)
class Part:
    """One call, and all that hangs on it. Any but a driver's root can be left out."""

    step: Step
    on: Object | None = None  # the object of the outer part that it is about
    bound: dict[Object, Object] = field(default_factory=dict)  # the step's objects, and those that stand in for them
    checks: list[tuple[Object, Check]] = field(default_factory=list)
    needs_success: bool | None = None  # of the outer call. False if it needs that to have failed
    helpers: list[Step] = field(default_factory=list)  # make its other objects
    inputs: dict[Data, int] = field(default_factory=dict)  # which half of the input each stands for
    overrides: dict[int, Value] = field(default_factory=dict)
    helper_overrides: dict[Step, dict[int, Value]] = field(default_factory=dict)
    field_overrides: dict[str, Value] = field(default_factory=dict)
    rooms: dict[int, tuple[int, int]] = field(default_factory=dict)  # of outputs: bytes for each of the input, and more
    takes_over: bool = False  # its object, which is then not to be released
    feeding: Feeding | None = None
    loop: Loop | None = None
    before: list[Part] = field(default_factory=list)  # between the helpers and the call
    after: list[Part] = field(default_factory=list)

    def walk(self, kept: Container[Part] | None = None) -> Iterator[Part]:
        yield self
        for part in (*self.before, *self.after):
            yield from part.walk(kept) if kept is None or part in kept else ()

    @property
    def only_reads(self) -> bool:
        return not any(self.step.changes(given) for given in self.bound)


@dataclass(eq=False)
class Plan:
    root: Part
    seeds: list[bytes]  # the first is what the root's own test gave
    own_seeds: int  # the others were given to other functions
    start: list[Step]  # what the test had done once, for the whole library
    place: str  # of the root's call in the tests
    is_asked: bool = False
    is_pair: bool = False  # it is for the calls after the root, which gets no NUL in it
