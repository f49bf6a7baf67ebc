"""The calls that a campaign still wants to carve: of functions without a unit, and in contexts not seen before."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bridge.campaign.scheduler.entry_point import EntryPoint
from bridge.carving.gateways import is_worth_carving
from bridge.system.coverage import Coverage
from passes.callgraph import CallGraph

# The perturbed runs of one input serve this many functions at a time.
FUNCTIONS_PER_TASK = 12
# Of the merit of a task's first function. One with less would take time that the first may need.
_LEAST_MERIT_IN_TASK = 0.2
# Each further unit of a function takes time from the others.
MOST_ROUNDS_PER_FUNCTION = 6


@dataclass(frozen=True)
class _Lead:
    input: str
    is_seed: bool


class Frontier:
    """`rounds` counts how often each function has been carved."""

    def __init__(self, graph: CallGraph, rounds: Counter[int]) -> None:
        self._graph, self._rounds, self._entry_point = graph, rounds, EntryPoint(graph)
        self.done = Counter(rounds)  # without the rounds that are still running
        self._leads: dict[int, list[_Lead]] = {}

    def add_seed(self, input_id: str, functions: Collection[int]) -> None:
        for function in functions:
            if _Lead(input_id, True) not in self._leads.setdefault(function, []):
                self._leads[function].append(_Lead(input_id, True))

    def add(self, input_id: str, functions: Collection[int]) -> None:
        """`functions` took new edges in the input, so they were called in new contexts. Only the newest is kept.
        The context of `main` or of a fuzz target is the input, which its slots cover already."""
        for function in functions:
            if self._rounds[function] < MOST_ROUNDS_PER_FUNCTION and not self._entry_point.is_one(function):
                seeds = [lead for lead in self._leads.get(function, ()) if lead.is_seed]
                self._leads[function] = [*seeds, _Lead(input_id, False)]

    def put_first(self, function: int, inputs: Sequence[str]) -> None:
        """They get the time of seeds."""
        if is_worth_carving(self._graph, function) and not (
            self._rounds[function] or self._entry_point.is_one(function)
        ):
            others = [lead for lead in self._leads.get(function, ()) if lead.input not in inputs]
            self._leads[function] = [*(_Lead(input_id, True) for input_id in inputs), *others]

    def functions_in(self, coverage: Coverage) -> set[int]:
        functions = {self._graph.locate_edge(edge)[0] for edge in coverage.edges()}
        return {function for function in functions if is_worth_carving(self._graph, function)}

    @property
    def functions(self) -> set[int]:
        """Those with a lead."""
        return set(self._leads)

    def is_pending(self, function: int) -> bool:
        """Whether its first carving is still to come, or to end."""
        return not self.done[function] and (function in self._leads or bool(self._rounds[function]))

    def take(self, merits: Mapping[int, float]) -> tuple[str, list[int], bool]:
        """An input, those of the functions that are to be carved from it, and whether it is a seed."""
        merits = {function: merit / (1 + 3 * self._rounds[function]) for function, merit in merits.items()}
        ranked = sorted(merits, key=lambda function: (-merits[function], function))
        lead = self._leads[ranked[0]][0]
        least = _LEAST_MERIT_IN_TASK * merits[ranked[0]]
        functions = [f for f in ranked if lead in self._leads[f] and merits[f] >= least][:FUNCTIONS_PER_TASK]
        for function in functions:
            self._rounds[function] += 1
            self._leads[function].remove(lead)
            if not self._leads[function]:
                del self._leads[function]
        return lead.input, functions, lead.is_seed
