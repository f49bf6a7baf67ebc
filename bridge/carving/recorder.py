"""Carves calls out of a system input in two runs: one to see which calls differ, one to take their contexts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from bridge.carving.context import Context
from bridge.carving.faithful import Behaviour, ReplayCheck, examine
from bridge.carving.gateways import is_worth_carving
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import CallId, Want
from bridge.system.journal import Ending, Record, SurveyedCall
from bridge.system.run import Run

# Time for writing contexts, on top of the program's own.
_CARVING_SECONDS = 120


@dataclass(frozen=True)
class CarvedCall:
    id: CallId
    clock: int  # when it came, in edges
    context: Context
    recorded: Behaviour
    examination: ReplayCheck


def survey(executor: Executor, system_input: SystemInput) -> Run:
    return executor.run(system_input, want=Want.PINNED | Want.SURVEY | Want.COMPARISONS | Want.PATHS)


def choose_calls(executor: Executor, surveyed: Run, functions: Collection[int] | None, most: int) -> list[SurveyedCall]:
    """Up to `most` calls of each function: those that took new edges first, then ones spread over the run."""
    by_function: dict[int, list[SurveyedCall]] = defaultdict(list)
    for call in surveyed.journal.calls():
        number = call.id.function
        if (functions is None or number in functions) and is_worth_carving(executor.graph, number):
            by_function[number].append(call)
    chosen: list[SurveyedCall] = []
    for calls in by_function.values():
        calls.sort(key=lambda call: (call.ending is Ending.FAILED, -call.new_edges, -call.new_edges_below, call.clock))
        kept = [call for call in calls if call.new_edges or call.new_edges_below][: max(1, most - 1)]
        others = sorted((call for call in calls if call not in kept), key=lambda call: call.clock)
        while others and len(kept) < most:
            # A later call has more state behind it, and one from another place has other arguments.
            stacks = {call.id.stack for call in kept}
            best = max(
                others,
                key=lambda c: (bool(c.new_edges), c.id.stack not in stacks, c.clock if len(kept) % 2 else -c.clock),
            )
            others.remove(best)
            kept.append(best)
        chosen += kept
    return chosen


def carve_calls(executor: Executor, surveyed: Run, calls: Sequence[SurveyedCall]) -> Iterator[list[CarvedCall]]:
    """In batches, since one run holds only so many contexts. A call that does not come again is left out."""
    waiting = list(calls)
    while waiting:
        run = executor.run(surveyed.input, _CARVING_SECONDS + surveyed.timeout, carve=[call.id for call in waiting])
        contexts = {reader.word(): reader.rest() for reader in run.journal.readers(Record.CONTEXT)}
        batch = []
        for reader in run.journal.readers(Record.ENDED):
            number = reader.word()
            recorded = Behaviour.read(Ending(reader.word()), reader.word(), reader)
            call, context = waiting[number], Context(contexts[number])
            examination = examine(executor, context, surveyed.input, call, recorded)
            batch.append(CarvedCall(call.id, call.clock, context, recorded, examination))
        if not contexts:
            return
        waiting = [call for number, call in enumerate(waiting) if number not in contexts]
        yield sorted(batch, key=lambda carved: carved.clock)
