"""Writes drivers from the runs of a tool on top of a library, whose calls are traced as a test's are."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import islice

from bridge.errors import BridgeError
from bridge.library.choice import written
from bridge.library.from_tests import nothing_to_fuzz
from bridge.library.gaps import gaps_of
from bridge.library.model import LibraryOptions
from bridge.library.observation import Caller, Observation, Tools, observed
from bridge.library.sources import Recipe
from bridge.library.store import Written
from bridge.library.tracing.boundary import Boundary
from bridge.library.trial import TriedDriver
from bridge.printable import some
from bridge.system.inputs import SystemInput
from bridge.toolchain.bundle import Program

_MOST_REPEATED, _NAMED_GAPS = 4, 8


class Tool:
    def __init__(self, program: Program, wishes: LibraryOptions, tools: Tools) -> None:
        self._program, self._tools, self.boundary = program, tools, Boundary([program], wishes, is_tool=True)

    def drivers(self, inputs: Sequence[SystemInput]) -> tuple[Recipe, list[Written]]:
        """The inputs must pass."""
        with self._observed(inputs) as seen:
            tried, chosen = seen.drivers(self._tools.tell)
            gaps = [gap for gap in gaps_of(seen.contracts, tried, chosen, seen.planner.obstacles) if gap.is_tested]
        facts = [*seen.caveats, *(f"{g.function}:{g.parameter} is no input: {g.why}" for g in gaps[:_NAMED_GAPS])]
        if not chosen:
            called = f"It calls {some([one.name for one in seen.contracts.examples]) or 'no public function'}."
            fact = f"{self._program.path.name} gives no public function data that a plain harness could give"
            raise nothing_to_fuzz(fact, self.boundary, [called, *facts])
        for fact in facts:
            self._tools.tell(f"note: {fact}")
        return seen.recipe, [Written.of(one, seen.contracts) for one in chosen]

    def drivers_repeating(self, failing: SystemInput, passing: Sequence[SystemInput]) -> tuple[Recipe, list[Written]]:
        """Each has one seed, with which it makes the calls of the failing run. The others show what follows."""
        with self._observed([*passing, failing]) as seen:
            steps = {step for caller, own in seen.steps.items() if caller.input is failing for step in own}
            plans = islice(seen.planner.plans_repeating(steps), _MOST_REPEATED)
            tried = [TriedDriver(plan, set(plan.root.walk())) for plan in plans]
            chosen = [written(one, one.kept, seen.contracts, seen.recipe) for one in tried]
        return seen.recipe, [Written.of(one, seen.contracts) for one in chosen]

    def _observed(self, inputs: Sequence[SystemInput]) -> AbstractContextManager[Observation]:
        path = str(self._program.path)
        if not self.boundary.headers:
            raise nothing_to_fuzz(f"{os.path.basename(path)} includes no header of a library", self.boundary, ())
        if any(one.messages is not None for one in inputs):
            raise BridgeError("the calls of a server are not traced", "Start from its library's tests, with --suite.")
        files = {os.path.basename(file.name) for one in inputs for file in one.files}
        return observed({path: self._program}, [Caller(path, one) for one in inputs], self.boundary, files, self._tools)
