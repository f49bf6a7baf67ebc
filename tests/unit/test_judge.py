"""Verdicts on the runs of simulated programs."""

from itertools import chain, repeat

import pytest
from simulation import SEED, Behaviour, SimulatedExecutor, function, graph_of, taken

from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Limit
from bridge.system.server import Refusal
from bridge.triage.judge import CONFIRMATIONS, Judge
from bridge.triage.verdicts import Category, Verdict

PASSES, CRASHES, HANGS = Behaviour(), Behaviour(crash="SEGV", at="parse main"), Behaviour(seconds=1e9)
FORK, LOCAL_SOCKET = Refusal("fork", is_routine=False), Refusal("socket", is_routine=True)


class Case:
    """A judge of one program, with the seed as its control."""

    def __init__(self, program, graph=None, **limits):
        self.executor = SimulatedExecutor(program, graph)
        self.judge = Judge(self.executor, Coverage(), (), **limits)

    def of(self, text, seconds=1):
        """`jobs` then has the runs that the judge has asked for."""
        run = self.executor.run(SystemInput(stdin=text), seconds)
        self.executor.jobs.clear()
        return self.judge.judge(run, SEED)

    def jobs(self, text):
        return [job for job in self.executor.jobs if job.text == text]


def on_mark(behaviour, otherwise=PASSES):
    return lambda job: behaviour if b"!" in job.text else otherwise


def in_turn(*behaviours):
    """What it does on "!" from run to run. The last goes on."""
    turns = chain(behaviours, repeat(behaviours[-1]))
    return lambda job: next(turns) if job.text == b"!" else PASSES


def outcome(judgement):
    return judgement.verdict, judgement.incident and judgement.incident.category


def test_coverage_counts_once():
    case = Case(lambda job: Behaviour(tuple(job.text)))
    verdicts = [case.of(edges).verdict for edges in (b"\1\2", b"\2", b"\2\3")]
    assert verdicts == [Verdict.COVERAGE, Verdict.UNCONFIRMED, Verdict.COVERAGE]
    assert case.judge.known == taken([1, 2, 3])


def test_only_new_code_that_may_meet_the_sandbox_costs_an_audit():
    graph = graph_of(function("main", uses=["strlen"]), function("connects", uses=["socket"]))
    case = Case(lambda job: Behaviour(tuple(job.text)), graph=graph)
    for edges, audits in ((b"\1", 0), (b"\1\x0b", 1), (b"\2\x0b", 0)):
        case.of(edges)
        assert len(case.executor.jobs) == audits


def test_a_crash_is_repeated_in_fresh_processes_with_nothing_pinned_and_a_known_one_is_not():
    case = Case(on_mark(CRASHES))
    first = case.of(b"!")
    assert outcome(first) == (Verdict.CRASH, Category.CRASH) and first.incident.failure.function == "parse"
    assert [job.want for job in case.jobs(b"!") if job.is_fresh] == [Want.NOTHING] * CONFIRMATIONS
    again = case.of(b"again!")
    assert (again.verdict, again.incident.signature) == (Verdict.CRASH, first.incident.signature)
    assert case.executor.jobs == []


@pytest.mark.parametrize("repeats", range(CONFIRMATIONS))
def test_a_crash_that_stays_away_once_is_flaky(repeats):
    case = Case(in_turn(CRASHES, *[CRASHES] * repeats, PASSES, CRASHES))
    assert outcome(case.of(b"!")) == (Verdict.FLAKY, Category.FLAKY)


@pytest.mark.parametrize(("failures", "verdict"), [(1, Verdict.FLAKY), (4, Verdict.CRASH)])
def test_a_crash_that_was_flaky_before_must_come_four_times_in_five(failures, verdict):
    audited = CRASHES
    case = Case(in_turn(CRASHES, PASSES, CRASHES, audited, *([CRASHES] * failures + [PASSES]) * 30))
    assert [case.of(b"!").verdict for _ in range(2)] == [Verdict.FLAKY, verdict]


@pytest.mark.parametrize(
    ("mutant", "seed"), [(CRASHES, Behaviour(crash="ABRT")), (HANGS, HANGS)], ids=["crash", "hang"]
)
def test_no_failure_counts_while_the_seed_fails_too_and_that_is_told(mutant, seed):
    case = Case(on_mark(mutant, seed))
    assert outcome(case.of(b"!")) == (Verdict.UNCONFIRMED, None)
    (caveat,) = case.judge.caveats.elements()
    assert "failed too" in caveat


def test_a_seed_that_fails_in_a_confirmed_way_hides_no_other_crash():
    case = Case(on_mark(CRASHES, Behaviour(crash="ABRT")))
    assert case.judge.judge(case.executor.run(SEED), None).verdict is Verdict.CRASH
    assert case.of(b"!").verdict is Verdict.CRASH


def test_minimizing_keeps_to_the_same_bug_and_the_lifted_input_is_kept_too():
    def program(job):
        return Behaviour(crash="SEGV", at="copy main" if b"?" in job.text else "main") if b"!" in job.text else PASSES

    judgement = Case(program).of(b"one\nwhat? no!\nthree\n")
    assert (judgement.incident.input.stdin, judgement.incident.failure.function) == (b"?!", "copy")
    assert judgement.input.stdin == b"one\nwhat? no!\nthree\n"


def test_a_smaller_input_that_fresh_processes_do_not_fail_on_is_not_taken():
    case = Case(lambda job: CRASHES if b"!" in job.text and (len(job.text) > 3 or not job.is_fresh) else PASSES)
    assert case.of(b"long!").incident.input.stdin == b"long!"


def test_a_crash_can_be_confirmed_now_and_minimized_later():
    case = Case(on_mark(CRASHES), minimizing_seconds=0)
    judgement = case.of(b"long!")
    assert (judgement.verdict, judgement.incident.input.stdin) == (Verdict.CRASH, b"long!")
    later = Judge(case.executor, Coverage(), ()).minimized(judgement.input, judgement.incident.failure, SEED, 5, None)
    assert (later.input.stdin, later.is_minimal) == (b"!", True)


def test_a_judge_that_may_not_confirm_leaves_a_new_crash_pending():
    case = Case(on_mark(CRASHES), confirms=False)
    judgement = case.of(b"!")
    assert judgement.pending.function == "parse" and not judgement.incident and case.executor.jobs == []


def test_a_crash_that_the_programs_handler_hides_says_how_to_see_it():
    (note,) = Case(on_mark(Behaviour(crash="BUS", limits=(Limit.CAUGHT_FAULT,)))).of(b"!").incident.notes
    assert "handle_sigbus=2" in note


@pytest.mark.parametrize(
    ("kind", "refusal", "if_granted", "in_seed", "cause"),
    [
        pytest.param("ABRT", FORK, None, (), "fork", id="goes with the refusal"),
        pytest.param("heap-buffer-overflow", LOCAL_SOCKET, None, (), "socket", id="goes with a routine refusal"),
        pytest.param("ABRT", FORK, "SEGV", (FORK,), "fork", id="becomes another crash"),
        pytest.param("ABRT", FORK, "ABRT", (), "fork", id="gives up after a refusal that the seed does not meet"),
        pytest.param("ABRT", FORK, "ABRT", (FORK,), None, id="the seed does without it"),
        pytest.param("ABRT", LOCAL_SOCKET, "ABRT", (), None, id="stays after a routine refusal"),
        pytest.param("heap-buffer-overflow", FORK, "heap-buffer-overflow", (), None, id="an overrun that stays"),
    ],
)
def test_a_crash_is_the_sandboxs_only_if_it_follows_from_a_refusal(kind, refusal, if_granted, in_seed, cause):
    def program(job):
        if b"!" not in job.text:
            return Behaviour(refusals=in_seed)
        return Behaviour(crash=if_granted if Want.PRETEND in job.want else kind, refusals=(refusal,))

    judgement = Case(program).of(b"!")
    if cause:
        assert outcome(judgement) == (Verdict.UNCONFIRMED, Category.SANDBOX)
        assert f"refusal of the system call {cause}" in judgement.incident.notes[0]
    else:
        assert outcome(judgement) == (Verdict.CRASH, Category.CRASH)


def test_giving_up_at_the_limit_on_files_is_the_sandboxs_doing():
    (note,) = Case(on_mark(Behaviour(crash="ABRT", limits=(Limit.FILE_SIZE,)))).of(b"!").incident.notes
    assert "a file of over 64 MB" in note


def test_a_crash_of_the_sandbox_does_not_hide_a_real_one_at_the_same_place():
    def program(job):
        if job.text == b"fork":
            return Behaviour(crash=None if Want.PRETEND in job.want else "ABRT", refusals=(FORK,))
        return Behaviour(crash="ABRT" if b"!" in job.text else None)

    case = Case(program)
    categories = [case.of(text).incident.category for text in (b"fork", b"fork", b"!")]
    assert categories == [Category.SANDBOX, Category.SANDBOX, Category.CRASH]


def test_a_new_hang_is_proved_by_two_full_runs():
    case = Case(on_mark(HANGS))
    assert outcome(case.of(b"!")) == (Verdict.HANG, Category.HANG)
    assert len(case.jobs(b"!")) == 2 and not case.judge.caveats


def test_a_run_that_came_in_with_the_full_limit_is_one_proof_and_a_known_hang_needs_no_second():
    case = Case(on_mark(HANGS))
    for seconds, runs in ((None, 1), (1, 1), (None, 0)):
        assert case.of(b"!", seconds).verdict is Verdict.HANG and len(case.jobs(b"!")) == runs


@pytest.mark.parametrize(("patience", "runs"), [(0, 0), (2, 1)])
def test_without_patience_for_a_full_run_a_slow_one_is_left_pending(patience, runs):
    case = Case(on_mark(HANGS), patience=patience)
    judgement = case.of(b"!")
    assert outcome(judgement) == (Verdict.UNCONFIRMED, None) and judgement.is_slow and len(case.executor.jobs) == runs


@pytest.mark.parametrize(
    ("program", "verdict"),
    [
        pytest.param(on_mark(Behaviour(crash="SEGV", seconds=3)), Verdict.CRASH, id="crashes late"),
        pytest.param(on_mark(Behaviour((1,), seconds=0.5)), Verdict.COVERAGE, id="ends soon after"),
        pytest.param(on_mark(Behaviour((1,), seconds=3)), Verdict.UNCONFIRMED, id="too slow to be of use"),
        pytest.param(in_turn(HANGS, HANGS, PASSES), Verdict.UNCONFIRMED, id="hangs only once more"),
    ],
)
def test_a_stopped_run_that_is_no_hang(program, verdict):
    assert Case(program).of(b"!", seconds=0.1).verdict is verdict


def test_running_out_of_memory_is_repeated_once_and_listed_apart():
    case = Case(on_mark(Behaviour(out_of_memory=True)))
    assert outcome(case.of(b"!")) == (Verdict.HANG, Category.MEMORY) and len(case.jobs(b"!")) == 1
