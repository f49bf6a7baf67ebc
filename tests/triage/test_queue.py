"""No failing entry vanishes, whatever is done to the queue and wherever the process is killed."""

import os
import signal
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import SEED, STDIN, Behaviour, SimulatedExecutor, SimulatedProject, function, graph_of, unit_of

from bridge.project.targets import batch_of
from bridge.report.caveats import caveats_of
from bridge.report.summary import Summary
from bridge.system.reports import Failure, Frame
from bridge.triage import queue
from bridge.triage.examine import examine
from bridge.triage.judge import Judge
from bridge.triage.queue import PATIENCE_SECONDS, Row, Step
from bridge.triage.verdicts import Category, Lift, State, unit_signature_of

GRAPH = graph_of(*map(function, ("main", "a", "b", "c")))


def program(job):
    """The first letter names the function that crashes. `h` hangs, and `l` crashes late."""
    letter = job.text[:1].decode()
    special = {"h": Behaviour(seconds=1e9), "l": Behaviour(crash="FPE", seconds=5)}
    is_crash = letter in ("a", "b", "c")
    return (
        Behaviour(crash="SEGV", at=f"{letter} main")
        if is_crash
        else special.get(letter * (job.input != SEED), Behaviour())
    )


def opened(folder):
    project = SimulatedProject(folder, GRAPH)
    project.executor = SimulatedExecutor(program, GRAPH)
    return project


def add(project, entries):
    project.results.queue.add(Row(State.WAITING, SEED.id, Lift(entry), source=STDIN) for entry in entries)


def step(project, choice=0, deadline=float("inf")):
    """Returns whether there was one to take."""
    batches, results = list(project.results.queue.batches().items()), project.results
    if batches:
        which, ids = batches[choice % len(batches)]
        limits = {"patience": PATIENCE_SECONDS[which], "minimizing_seconds": 0}
        judge = Judge(project.executor, results.reached, results.signatures, **limits)
        results.settle(examine(project.executor, judge, batch_of(project, which, ids), deadline))
    return bool(batches)


def in_killed_child(folder, calls, work):
    """SIGKILL comes at that call of a function of ours."""

    def count(frame, event, _):
        nonlocal calls
        calls -= "/bridge/" in frame.f_code.co_filename
        if calls < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    if not (child := os.fork()):
        with suppress(BaseException):
            project = opened(folder)
            sys.settrace(count)
            work(project)
        os._exit(0)
    os.waitpid(child, 0)


ENTRIES = st.lists(
    st.builds(bytes.__add__, st.sampled_from([b"a", b"b", b"c", b"h", b"l", b"p"]), st.binary(max_size=2))
)
ACTIONS = st.one_of(ENTRIES, st.tuples(st.integers(0, 4), st.integers(0, 1500)), st.just("rebuild"))


@settings(max_examples=25)
@given(st.lists(ACTIONS, max_size=10))
def test_every_row_is_accounted_for_across_kills_and_rebuilds(tmp_path_factory, actions):
    folder, handed = tmp_path_factory.mktemp("queue"), set()
    for action in actions:
        project = opened(folder)
        if isinstance(action, list):
            add(project, action)
            handed.update(action)
        elif action == "rebuild":
            project.results.set_coverage(project.results.seed_coverage, project.results.reached)
        assert sum(Summary(project.workspace).queue.values()) == len(handed)
        project.workspace.index.close()
        if isinstance(action, tuple):
            in_killed_child(folder, action[1], lambda project, choice=action[0]: step(project, choice, deadline=0))
    project = opened(folder)
    while step(project):
        pass
    crashing = [entry[:1].decode() for entry in handed if entry[:1] in b"abcl"]
    findings, account = project.results.findings(Category.CRASH), Summary(project.workspace).queue
    assert {finding.failure.function for finding in findings} == {letter.replace("l", "main") for letter in crashing}
    assert (account["finding"], account["finding"] + account["duplicate"]) == (len(findings), len(crashing))
    assert (account["waiting"], account["unconfirmed"]) == (0, len(handed) - len(crashing))
    assert all(project.executor.run(project.results.finding_input(finding)).failed for finding in findings)


def test_a_full_queue_leaves_out_rows_of_its_commonest_failure_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(queue, "MOST_ROWS", 20)
    project = opened(tmp_path)
    rows = [Row(State.WAITING, SEED.id, Lift(b"a%d" % n), source=STDIN, signature="common") for n in range(50)]
    project.results.queue.add([*rows, Row(State.WAITING, SEED.id, Lift(b"b"), source=STDIN, signature="rare")])
    summary = Summary(project.workspace)
    assert summary.queue["waiting"] <= 20 and summary.queue["waiting"] + summary.queue["left_out"] == 51
    assert b"b" in {row.lift.entry for row in project.results.queue.rows_in(State.WAITING)}
    assert any("the queue is full" in caveat for caveat in caveats_of(summary))


def test_a_way_of_failing_that_was_not_tried_comes_first(tmp_path):
    project = opened(tmp_path)
    rows = {b"p0": "tried", b"p1": "tried", b"p2": "new"}
    for entry, signature in rows.items():
        project.results.queue.add([Row(State.WAITING, SEED.id, Lift(entry), source=STDIN, signature=signature)])
        assert entry != b"p0" or step(project)
    batches = project.results.queue.batches().items()
    entries = [(which, [project.results.queue.get(row).lift.entry for row in ids]) for which, ids in batches]
    assert entries == [(Step.NEW, [b"p2"]), (Step.AGAIN, [b"p1"])]


@pytest.mark.parametrize("failure", [Failure("SEGV", ()), Failure("stack-overflow", (Frame("a"), Frame("b")))])
def test_a_stack_that_says_too_little_gives_no_signature(failure):
    assert unit_signature_of(failure, unit_of(GRAPH, "a")) == ""
