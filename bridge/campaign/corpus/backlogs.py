"""What the detectors have yet to do on this build, the most promising first."""

from __future__ import annotations

import heapq
from collections.abc import Iterable

from bridge.system.journal import FallibleCall
from bridge.triage.verdicts import Detector
from bridge.workspace import serial
from bridge.workspace.index import Index

_INPUTS_PER_TASK, _CALLS_PER_TASK = 32, 128
# For what earlier commands have stored. Its counts of new edges and its times are not kept.
_SEED_EDGES, _EDGES_PER_FUNCTION, _USUAL_RUN_SECONDS = 30, 3, 0.05


class InputBacklog:
    """The inputs that some detectors have yet to see. Those that brought the most new edges come first."""

    def __init__(self, index: Index, detectors: Iterable[Detector], suffix: str = "") -> None:
        self.detectors, self._index = tuple(detectors), index
        self._names = [detector.value + suffix for detector in self.detectors]
        seen = list(map(index.inspections.inputs_of, self._names))
        self._ranks: dict[str, tuple[int, int]] = {}
        self._waiting: list[tuple[tuple[int, int], str]] = []
        for row in index.inputs.all():
            if not all(row.id in inputs for inputs in seen):
                self.add(row.id, _SEED_EDGES if row.is_seed else _EDGES_PER_FUNCTION * len(row.leads))

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, input_id: str, new_edges: int) -> None:
        if self.detectors and input_id not in self._ranks:
            self._ranks[input_id] = -new_edges, -len(self._ranks)
            heapq.heappush(self._waiting, (self._ranks[input_id], input_id))

    def take(self) -> list[str]:
        return [heapq.heappop(self._waiting)[1] for _ in range(min(_INPUTS_PER_TASK, len(self._waiting)))]

    def settle(self, inputs: list[str], done: int) -> None:
        """A task that was lost is put down to its first input."""
        self._index.inspections.add((name, input_id) for name in self._names for input_id in inputs[:done])
        for input_id in inputs[max(done, 1) :]:
            heapq.heappush(self._waiting, (self._ranks[input_id], input_id))


class CallBacklog:
    """The calls that are still to be failed. One from a new place comes before a known place with a new caller."""

    def __init__(self, index: Index) -> None:
        self._table, self.known, self._chains = index.fallible_calls, set[int](), set[tuple[int, ...]]()
        self._waiting: list[tuple[tuple[int, int], FallibleCall, str, float]] = []
        self._taken: dict[int, tuple[tuple[int, int], FallibleCall, str, float]] = {}
        for data, input_id, was_tried in self._table.all():
            self._note(serial.loads(FallibleCall, data), input_id, _USUAL_RUN_SECONDS, not was_tried)

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, call: FallibleCall, input_id: str, seconds: float) -> None:
        if call.id not in self.known:
            self._table.add(call.id, input_id, serial.dumps(call))
            self._note(call, input_id, seconds, True)

    def _note(self, call: FallibleCall, input_id: str, seconds: float, waits: bool) -> None:
        chains = [(call.nth, *call.stack[: depth + 1]) for depth in range(len(call.stack))]
        depth = sum(chain in self._chains for chain in chains) + call.nth
        self._chains.update(chains)
        self.known.add(call.id)
        if waits:
            heapq.heappush(self._waiting, ((depth, len(self.known)), call, input_id, seconds))

    def take(self) -> list[tuple[FallibleCall, str, float]]:
        taken = [heapq.heappop(self._waiting) for _ in range(min(_CALLS_PER_TASK, len(self._waiting)))]
        self._taken.update((row[1].id, row) for row in taken)
        return [row[1:] for row in taken]

    def settle(self, call_ids: list[int], done: int) -> None:
        self._table.mark_tried(call_ids[:done])
        for row in list(map(self._taken.pop, call_ids))[max(done, 1) :]:
            heapq.heappush(self._waiting, row)
