"""Leaks, by the place that allocated.

What a tool does not free before it exits is no fault. So what the functions of `main`'s file have last held counts as
reachable. A loss that the input's seed has just as often is passed over, and so are a few blocks from a place whose
blocks the seed keeps to its end. Behind a fuzz target, every loss is a leak.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

from bridge.detectors.traces import Request, Trace
from bridge.detectors.trial import Trial
from bridge.printable import counted
from bridge.system import reports
from bridge.system.inputs import SystemInput
from bridge.system.reports import LEAK, Failure
from bridge.toolchain.fuzz_target import is_glue
from bridge.triage.severity import GROWS, IN_LIBRARY
from bridge.triage.verdicts import Incident

_BLOCK = re.compile(r"^(Direct|Indirect) leak of (\d+) byte\(s\) in (\d+) object\(s\).*\n(?: +#.*\n)+", re.MULTILINE)
# These lead through prebuilt code too, and make each allocation slow.
_EXACT_STACKS = ":fast_unwind_on_malloc=0"
_NO_ROOTS = ":use_globals=0:use_stacks=0:use_registers=0:use_tls=0"
_MANY_BLOCKS = 4


@dataclass(frozen=True)
class _Loss:
    failure: Failure
    blocks: int
    size: int
    report: str


def leaks(trial: Trial) -> Iterator[Incident]:
    graph = trial.executor.graph
    main = graph.functions.get(graph.index.get("main", -1))
    is_library = bool(main and is_glue(main.file))
    again = cache(lambda: _losses(trial, trial.input, trial.repeated))
    for place, loss in _losses(trial, trial.input, trial.zeroed).items():
        if not trial.is_wanted(loss.failure):
            continue
        usual = 0 if is_library else _blocks_of_seed(trial, are_lost=True).get(place, 0)
        is_habit = not is_library and loss.blocks < _MANY_BLOCKS and place in _blocks_of_seed(trial, are_lost=False)
        if loss.blocks != usual and not is_habit and (trial.is_quick or place in again()):
            why = [IN_LIBRARY] if is_library else [GROWS] * (max(loss.blocks, usual) > 1)
            lost = f"{counted(loss.blocks, 'block')} lost, with {counted(loss.size, 'byte')}"
            summary = f"SUMMARY: LeakSanitizer: {'; '.join([lost, *why])}\n"
            report = f"ERROR: LeakSanitizer: detected memory leaks\n\n{loss.report}{summary}"
            yield trial.warning(loss.failure, report, "; ".join([lost, *why]))


def _blocks_of_seed(trial: Trial, are_lost: bool) -> dict[str, int]:
    """By place: those that it loses, or else all that it has at its end."""
    seed, known = trial.seed, trial.tracer.seed_blocks
    if seed and (seed.id, are_lost) not in known:
        trace = trial.tracer.run(seed, Request(), leaks=True, more="" if are_lost else _NO_ROOTS)
        losses = _losses(trial, seed, trace) if are_lost else _by_place(trial, _BLOCK.finditer(trace.report))
        known[seed.id, are_lost] = {place: loss.blocks for place, loss in losses.items()}
    return known[seed.id, are_lost] if seed else {}


def _losses(trial: Trial, system_input: SystemInput, trace: Trace) -> dict[str, _Loss]:
    """A lost block's children are lost with it. Only a cycle has no block that is lost directly."""
    stacks = (reports.first_stack(found[0]) for found in _BLOCK.finditer(trace.report) if found[1] == "Direct")
    if any(frame.module != trial.tracer.binary for stack in stacks for frame in stack[:2]):
        trace = trial.tracer.run(system_input, Request(), leaks=True, more=_EXACT_STACKS)
    blocks = list(_BLOCK.finditer(trace.report))
    return _by_place(trial, [found for found in blocks if found[1] == "Direct"] or blocks[:1])


def _by_place(trial: Trial, blocks: Iterable[re.Match[str]]) -> dict[str, _Loss]:
    losses: dict[str, _Loss] = {}
    for found in blocks:
        if failure := trial.failure(LEAK, reports.first_stack(found[0])):
            old = losses.get(failure.marks[0], _Loss(failure, 0, 0, ""))
            count, size, report = old.blocks + int(found[3]), old.size + int(found[2]), f"{old.report}{found[0]}\n"
            losses[failure.marks[0]] = replace(old, blocks=count, size=size, report=report)
    return losses
