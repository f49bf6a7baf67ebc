"""Gives an engine its turn, lifts the new coverage that it has found, and hands in all that has failed."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from bridge.campaign.scheduler.entry_point import takes_every_input
from bridge.campaign.stages.context import CLOSING_SECONDS, StageContext
from bridge.campaign.tasks import FixTask, FuzzTask, Result, WholeRuns
from bridge.carving.context import Context
from bridge.carving.replay import BrokenUnit
from bridge.checks.building import engine_for
from bridge.checks.running import harness_of, scripts_of
from bridge.engines.catalog import ENGINES, WHOLE_RUN_ENGINE
from bridge.engines.entry_format import EntryFormat
from bridge.engines.guide.guide import Guide
from bridge.engines.running import Launch, RunningEngine, Turn
from bridge.slots.codecs.registry import registry
from bridge.slots.plan import RunnableUnit
from bridge.slots.stability import steadied
from bridge.system.coverage import Coverage
from bridge.triage.lifter import Lifter, out_of_reach
from bridge.triage.verdicts import Lift, State

# For each worker. Those that have run longest stay, and each takes memory while it waits.
MOST_WAITING_ENGINES = 4
_LEAST_LIFTING_SECONDS = 1.0
# Of the entries that only have new hit counts, so many are looked at.
_MOST_HIT_COUNT_ENTRIES = 4
# So many new entries of a turn are run again for their stability, which must take a small part of its time.
_MOST_CHECKED_ENTRIES, _EXECUTIONS_FOR_A_CHECK = 2, 500


def fuzz(stage: StageContext, task: FuzzTask) -> Result:
    if isinstance(task.fuzzed, WholeRuns):
        return _fuzz_whole_runs(stage, task, task.fuzzed)
    executor, unit = stage.executor, task.fuzzed
    runnable = RunnableUnit(unit, Context(task.context), task.input, executor.graph, registry(executor.settings.codecs))
    turn = _turn(stage, task, partial(_launch_unit, stage, task, runnable))
    result, lifter = _result_of(turn), Lifter(executor, runnable, task.misses)
    new_edges, others = {}, [*turn.entries, *task.unjudged]
    if turn.feedback:
        # A whole input has run to its end already. An inner unit's values may still fail the program after the call.
        new_edges, others = (
            turn.feedback.new_edges,
            [] if takes_every_input(unit) else others[-_MOST_HIT_COUNT_ENTRIES:],
        )
    seconds = CLOSING_SECONDS if stage.stop.is_set() else max(_LEAST_LIFTING_SECONDS, turn.seconds)
    deadline = min(time.monotonic() + seconds, stage.deadline + CLOSING_SECONDS)
    try:
        lifts = lifter.lift_all(list(dict.fromkeys((*new_edges, *others))), stage.judge, False, deadline, new_edges)
        result.lifts += (lift for lift in lifts if lift.judgement or lift.queue_as)
        checked = [*task.unjudged[-1:], *(new_edges or turn.entries)][-_MOST_CHECKED_ENTRIES:]
        if unit.stability == 1 and turn.executions > _EXECUTIONS_FOR_A_CHECK and time.monotonic() < deadline:
            result.steadied = now if (now := steadied(executor, runnable, checked)) != unit else None
    except BrokenUnit as error:
        result.problem = error.fact
    result.misses = lifter.misses
    return result


def _fuzz_whole_runs(stage: StageContext, task: FuzzTask, runs: WholeRuns) -> Result:
    turn = _turn(stage, task, partial(_launch_whole_runs, stage, task, runs))
    result, executor, timeout = _result_of(turn), stage.executor, stage.executor.run_without_probes(task.input).timeout
    inputs = (
        task.input.with_sources({runs.whole_source: entry})
        for entry in (turn.feedback.new_edges if turn.feedback else ())
    )
    again = ((executor.run_without_probes(changed, timeout), task.input) for changed in inputs)
    result.judgements = stage.judged(again, stage.deadline + CLOSING_SECONDS)
    return result


def _turn(stage: StageContext, task: FuzzTask, launch: Callable[[Guide, ExitStack], Launch]) -> Turn:
    known: Coverage = task.known | out_of_reach(task.misses)
    waiting = {} if isinstance(task, FixTask) else stage.engines
    engine = waiting.pop(task.fuzzed.id, None)
    harnesses = {
        stage.artifacts.whole_run_harness,
        *dict(stage.artifacts.harness).values(),
        *stage.artifacts.target.builds.values(),
    }
    with ExitStack() as closing:
        if engine and engine.has_room and harnesses.issuperset(engine.launch.harness.values()):
            closing.callback(engine.close)
            engine.resume(known, task.corpus, task.keeps_domains)
        else:
            if engine:  # a quicker build is ready, or its folder is full
                engine.close()
            guide = Guide(known, task.favored, task.fields, task.mutator_state, task.keeps_domains)
            parents = stage.executor.server.report_folder, stage.artifacts.scratch
            engine = RunningEngine(launch(guide, closing), task.corpus, parents)
            engine.cleanups.push(closing.pop_all())
            closing.callback(engine.close)
        turn = engine.turn(
            task.seconds, stage.stop, stage.deadline - min(_LEAST_LIFTING_SECONDS / 2, task.seconds_left / 4)
        )
        if engine.goes_on and waiting is stage.engines:
            closing.pop_all()
            waiting[task.fuzzed.id] = engine
    if len(waiting) > MOST_WAITING_ENGINES:
        waiting.pop(min(waiting, key=lambda name: waiting[name].seconds)).close()
    return turn


def _launch_unit(stage: StageContext, task: FuzzTask, runnable: RunnableUnit, guide: Guide, _: ExitStack) -> Launch:
    artifacts = stage.artifacts
    engine = engine_for(task.checks) if task.checks else ENGINES[artifacts.engine]
    # Rewarding near misses in comparisons finds magic numbers, but slows the engine and swells its corpus.
    value_profile = any(slot.is_number for slot in runnable.unit.slots) and bool(task.corpus) and task.seed % 2 == 1
    return Launch(
        engine,
        harness_of(artifacts.target, task.checks) if task.checks else dict(artifacts.harness),
        EntryFormat.of(runnable),
        runnable.file(task.focus),
        guide,
        task.seed,
        artifacts.target.sandbox,
        scripts_of(runnable, task.checks) if engine.has_driver else {},
        value_profile,
        tokens=stage.executor.settings.dictionary,
    )


def _launch_whole_runs(stage: StageContext, task: FuzzTask, runs: WholeRuns, guide: Guide, owner: ExitStack) -> Launch:
    executor, harness = stage.executor, stage.artifacts.whole_run_harness
    assert harness
    timeout = executor.run_without_probes(task.input).timeout
    server = owner.enter_context(executor.share_server(task.input, runs.whole_source, timeout))
    return Launch(
        WHOLE_RUN_ENGINE,
        {WHOLE_RUN_ENGINE.target: harness},
        EntryFormat.of_stream(executor.graph, task.input, runs.whole_source, executor.settings.max_len),
        server.plan,
        guide,
        task.seed,
        executor.target.sandbox,
        descriptors=server.descriptors,
        tokens=executor.settings.dictionary,
    )


def _result_of(turn: Turn) -> Result:
    failed = {State.SLOW: turn.slow, State.WAITING: turn.failing}
    new_edges = turn.feedback.new_edges if turn.feedback else {}
    return Result(
        lifts=[Lift(entry, queue_as=state) for state, entries in failed.items() for entry in entries],
        entries=dict.fromkeys(turn.entries, False) | dict.fromkeys(new_edges, True),
        mutator_state=turn.feedback.state if turn.feedback else b"",
        problem=turn.problem,
        engine_seconds=turn.seconds,
        starting_seconds=turn.starting_seconds,
        executions=turn.executions,
        focus_calls=turn.focus_calls,
    )
