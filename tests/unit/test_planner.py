"""Whole campaigns, with the real planner and workspace, and a worker whose yields are known."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from types import SimpleNamespace

import pytest
from simulation import EMPTY_CONTEXT, SEED, STDIN, SimulatedProject, function, graph_of, taken, text_slot, unit_of

from bridge.campaign.planner import Planner
from bridge.campaign.scheduler.focus import focus_functions
from bridge.campaign.scheduler.schedule import Schedule
from bridge.campaign.tasks import (
    CarveTask,
    DetectorTask,
    FuzzTask,
    ImportTask,
    MinimizeTask,
    MutateTask,
    Result,
    SearchTask,
    TriageTask,
    WholeRuns,
)
from bridge.campaign.work.fuzzing import FIRST_TURN_SECONDS, LONGEST_TURN_SECONDS, PAPER_TURN_SECONDS
from bridge.campaign.work.system import MUTANTS_PER_SEED
from bridge.campaign.work.work import Plan
from bridge.errors import BridgeError
from bridge.slots.model import CarvedUnit, SlotKind
from bridge.system.inputs import SystemInput
from bridge.system.reports import Failure, Frame
from bridge.triage.queue import Row, Step
from bridge.triage.verdicts import Category, Detector, Incident, Judgement, Lift, State, Verdict
from bridge.workspace import serial

FLAT = graph_of(function("main", uses="abc"), *(function(name, 2000) for name in "abc"))
TREE = graph_of(
    function("main", 10, ["run", "usage"]),
    function("usage", 30),
    function("run", 10, ["step"]),
    function("step", 10, ["parse"]),
    function("parse", 10, ["flag"], file="lib/parse.c"),
    function("flag", 10, ["large"], file="lib/parse.c"),
    function("large", 400),
    function("unused"),
)


class Campaign:
    """The seed enters each function but `unused`. `yields` has the edges that a turn of a function brings."""

    def __init__(self, folder, graph, yields=None, slotless=(), focus=(), **plan):
        entered = [edges.start for number, edges in graph.edges.items() if graph.symbols[number].name != "unused"]
        self.project, self.graph = SimulatedProject(folder, graph, entered), graph
        self.yields, self.slotless, self.speeds, self.carving_seconds = yields or {}, slotless, {}, 0.01
        self.uncovered = {graph.symbols[number].name: iter(edges[1:]) for number, edges in graph.edges.items()}
        self.plan = Plan(focus=tuple(graph.index[name] for name in focus), **{"engine": "random", **plan})
        self.planner = Planner(self.project, self.plan)

    def run(self, count):
        """Returns the tasks."""
        tasks = []
        for _ in range(count):
            tasks.append(self.planner.next_task())
            self.planner.absorb(tasks[-1], self.perform(tasks[-1]))
        return tasks

    def next_turn(self):
        """It is not performed."""
        while not isinstance(task := self.planner.next_task(), FuzzTask):
            self.planner.absorb(task, self.perform(task))
        return task

    def perform(self, task):
        if isinstance(task, CarveTask):
            names = [name for name in self.carved_by(task) if name not in self.slotless]
            units = [CarvedUnit(unit_of(self.graph, name, seed=task.input), EMPTY_CONTEXT) for name in names]
            return Result(units=units, seconds=self.carving_seconds)
        if isinstance(task, TriageTask):
            return Result(rows=[judged(row, task.batch.step) for row in task.batch.rows], seconds=0.05)
        if isinstance(task, MinimizeTask):
            smaller = Incident(Category.CRASH, task.failure, "", task.input, is_minimal=task.seconds > 2)
            return Result(smaller=smaller, seconds=task.seconds)
        if isinstance(task, ImportTask):
            return Result(files=[None] * min(len(task.files), 100), seconds=task.seconds)
        if not isinstance(task, FuzzTask):
            return Result(seconds=task.seconds)
        name = task.fuzzed.function
        edges = list(islice(self.uncovered[name], self.yields.get(name, 0)))
        lifts = [Lift(b"%d" % edges[0], covering(edges), arrived=True)] if edges else []
        executions = int(task.seconds * (self.speeds.get(name) or self.speeds.get(task.fuzzed.id, 100_000)))
        return Result(lifts, seconds=task.seconds, engine_seconds=task.seconds, executions=executions)

    def carved_by(self, task):
        return [self.graph.symbols[number].name for number in task.functions]

    def carved(self, tasks):
        return [self.carved_by(task) for task in tasks if isinstance(task, CarveTask)]


def covering(edges):
    return Judgement(Verdict.COVERAGE, SystemInput(stdin=b"reaches %d" % edges[0]), taken(edges))


def judged(row, step):
    """An entry names the function in which it crashes, or hangs."""
    failure = Failure("SEGV", (Frame(row.lift.entry.decode()),))
    judgement = Judgement(Verdict.CRASH, SEED, incident=Incident(Category.CRASH, failure, "report", SEED))
    if row.lift.entry == b"hangs":
        judgement = Judgement(Verdict.UNCONFIRMED, SEED, pending=None if step is Step.PROVE else Failure("timeout", ()))
    return replace(row, state=State.UNCONFIRMED, lift=replace(row.lift, judgement=judgement))


def fuzzed(tasks):
    return [task.fuzzed.function for task in tasks if isinstance(task, FuzzTask)]


def shares(tasks):
    spent = Counter()
    for task in tasks:
        if isinstance(task, FuzzTask | MutateTask):
            spent[task.fuzzed.function if isinstance(task, FuzzTask) else "mutation"] += task.seconds
    return Counter({name: seconds / spent.total() for name, seconds in spent.items()})


def test_the_time_follows_the_function_whose_lifts_bring_coverage(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"b": 20})
    assert shares(campaign.run(50))["b"] > 0.4
    campaign.yields = {"c": 20}
    campaign.run(60)
    spent = shares(campaign.run(30))
    assert spent["c"] > 0.4 and spent["main"] > 0.1


def test_when_nothing_yields_the_entry_point_has_most_of_the_time_and_mutation_a_little(tmp_path):
    spent = shares(Campaign(tmp_path, FLAT).run(200))
    assert 0.6 < spent["main"] < 0.8 and 0 < spent["mutation"] < 0.03
    assert [spent[name] for name in "abc"] == pytest.approx([(1 - spent["main"]) / 3] * 3, abs=0.03)


@pytest.mark.parametrize("handicap", ["speed", "arrival", "faithfulness"])
def test_a_unit_that_is_slow_or_unfaithful_or_whose_lifts_do_not_arrive_gets_less(tmp_path, handicap):
    campaign = Campaign(tmp_path, FLAT, slotless=("main", *"abc"), focus="a")
    poor = unit_of(FLAT, "a", "poor", divergence="it turns" * (handicap == "faithfulness"))
    campaign.project.store(poor, unit_of(FLAT, "a", "sound"))
    campaign.planner = Planner(campaign.project, campaign.plan)
    campaign.planner.statistics.by_name["poor"].lifts = 27 * (handicap == "arrival")
    campaign.speeds = {"poor": 500} if handicap == "speed" else {}
    turns = Counter(task.fuzzed.id for task in campaign.run(100) if isinstance(task, FuzzTask))
    assert 0 < turns["poor"] < turns["sound"] / 2


def test_turns_start_short_and_grow_to_a_limit(tmp_path):
    tasks = Campaign(tmp_path, FLAT, focus=["main"], engine="libfuzzer").run(20)
    lengths = [task.seconds for task in tasks if isinstance(task, FuzzTask) and not isinstance(task.fuzzed, WholeRuns)]
    assert (lengths[0], lengths[-1]) == (FIRST_TURN_SECONDS, LONGEST_TURN_SECONDS) and lengths == sorted(lengths)


def fail(campaign, task, *entries, state=State.WAITING):
    campaign.planner.absorb(task, Result([Lift(entry, queue_as=state) for entry in entries], seconds=task.seconds))


def test_a_new_failure_is_judged_at_once_then_minimized_and_earns_its_unit_more_time(tmp_path):
    campaign = Campaign(tmp_path, FLAT, focus="abc", slotless=["main"])
    campaign.run(20)
    fail(campaign, task := campaign.next_turn(), b"a")
    tasks = campaign.run(12)
    assert [t.batch.step for t in tasks if isinstance(t, TriageTask)] == [Step.NEW]
    assert any(isinstance(t, MinimizeTask) for t in tasks)
    assert isinstance(tasks[0], TriageTask) and shares(tasks).most_common(1)[0][0] == task.fuzzed.function
    assert campaign.project.results.queue.counts() == {State.FINDING: 1}


def test_minimizing_goes_on_in_longer_turns_until_it_is_done(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    fail(campaign, campaign.next_turn(), b"a")
    assert [task.seconds for task in campaign.run(200) if isinstance(task, MinimizeTask)] == [
        0.6,
        1.2,
        pytest.approx(2.4),
    ]
    assert campaign.project.results.findings()[0].is_minimal


def test_failures_wait_for_the_plain_build_and_for_the_next_campaign(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    fail(campaign, campaign.next_turn(), b"a")
    assert not isinstance(campaign.planner.next_task(can_confirm=False), TriageTask)
    lost = campaign.planner.next_task()
    assert isinstance(lost, TriageTask)
    campaign.planner.absorb(lost, Result())
    assert TriageTask not in map(type, campaign.run(5))
    campaign.planner = Planner(campaign.project, campaign.plan)
    campaign.run(2)
    assert len(campaign.project.results.findings()) == 1


def test_a_slow_input_gets_a_short_run_soon_and_a_full_one_once_that_is_earned(tmp_path):
    campaign, clock, steps = Campaign(tmp_path, FLAT), 0, {}
    fail(campaign, campaign.next_turn(), b"hangs", state=State.SLOW)
    for task in campaign.run(150):
        clock += task.seconds
        steps |= {task.batch.step: clock} if isinstance(task, TriageTask) else {}
    assert steps[Step.SLOW] < 15 and 150 < steps[Step.PROVE] < 400


def test_waiting_seeds_are_run_beside_the_fuzzing_and_each_once_over_two_campaigns(tmp_path):
    campaign, paths = Campaign(tmp_path / "workspace", FLAT), [tmp_path / str(number) for number in range(1000)]
    for path in paths[1:]:
        path.write_text(path.name)
    seeds = campaign.project.workspace.index.seeds
    seeds.add((str(path), "", SEED.id, serial.dumps(STDIN)) for path in paths)
    tasks = []
    for count in (8, 40):
        campaign.planner = Planner(campaign.project, campaign.plan)
        tasks += campaign.run(count)
        assert fuzzed(tasks) and bool(seeds.count_waiting()) == (count == 8)
    run = [data for task in tasks if isinstance(task, ImportTask) for _, data in task.files[:100]]
    assert run == [b"%d" % number for number in range(1, 1000)]
    assert ["a seed was skipped" in caveat for caveat in campaign.project.results.caveats.all()] == [True]


def test_the_next_campaign_goes_on_where_the_last_has_stopped(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"c": 20})
    campaign.run(30)
    campaign.planner = Planner(campaign.project, campaign.plan)
    tasks = campaign.run(20)
    assert shares(tasks)["c"] > 0.5 and not any(isinstance(task, CarveTask) and task.input == SEED for task in tasks)


def test_the_papers_schedule_mutates_the_seed_carves_all_and_takes_the_least_run_function(tmp_path):
    graph = graph_of(function("main", 2, "abc"), function("a", 4), function("b", 100), function("c", 10))
    campaign = Campaign(tmp_path, graph, schedule=Schedule.PAPER)
    campaign.speeds, campaign.carving_seconds = {"main": 100, "a": 100, "b": 100, "c": 40}, 50
    first, *tasks = campaign.run(15)
    assert (first.parents, first.each) == ((SEED,), MUTANTS_PER_SEED)
    assert campaign.carved(tasks[:3]) == [["main"], ["b"], ["c", "a"]]
    assert " ".join(fuzzed(tasks[3:])) == "b c a main c c b a main c c"
    assert {task.seconds for task in tasks[3:]} == {PAPER_TURN_SECONDS}


def test_main_is_carved_first_and_then_what_leads_to_the_most_code(tmp_path):
    campaign = Campaign(tmp_path, TREE)
    assert campaign.carved(campaign.run(12))[:2] == [["main"], ["large", "flag", "parse"]]


def test_carving_that_brings_nothing_gets_little_beside_a_unit_that_gains(tmp_path):
    graph = graph_of(function("main", 20_000), *(function(f"f{n}", 2 + n) for n in range(100)))
    campaign = Campaign(tmp_path, graph, {"main": 200})
    campaign.carving_seconds = 1
    tasks = campaign.run(60)
    inner = [task for task in tasks if isinstance(task, FuzzTask) and task.fuzzed.function != "main"]
    exploring = len(campaign.carved(tasks)) + sum(task.seconds for task in inner)
    assert len({task.fuzzed.function for task in inner}) > 12
    assert 0.02 < exploring / sum(task.seconds for task in tasks) < 0.1


def whole(graph, name, ticks, retains):
    slot = text_slot(0, len(SEED.stdin), name="stdin", kind=SlotKind.STREAM)
    return replace(unit_of(graph, name, slots=[slot]), ticks=ticks, retains=retains)


@pytest.mark.parametrize(("ticks", "retains", "leader"), [(5000, 0.9, "a"), (80_000, 0.9, "main"), (5000, 0.4, "main")])
def test_a_gateway_stands_in_for_main_if_it_does_most_of_the_work_much_sooner(tmp_path, ticks, retains, leader):
    campaign = Campaign(tmp_path, FLAT, slotless=("main", *"abc"))
    campaign.project.store(whole(FLAT, "main", 100_000, 1.0), whole(FLAT, "a", ticks, retains))
    campaign.planner = Planner(campaign.project, campaign.plan)
    spent = shares(campaign.run(60))
    assert spent[leader] > 0.55 and spent["main"] > 0.1
    assert bool(spent["a"]) == (ticks == 5000)


def test_a_focus_on_main_means_main_alone(tmp_path):
    campaign = Campaign(tmp_path, FLAT, focus=["main"])
    tasks = campaign.run(10)
    assert set(fuzzed(tasks)) == {"main"} and [t.with_gateways for t in tasks if isinstance(t, CarveTask)] == [False]


def test_an_unconfirmed_crash_is_searched_for_again_and_again_but_ever_more_rarely(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    lift = Lift(b"entry", Judgement(Verdict.UNCONFIRMED), False, unit_failure=Failure("FPE", (Frame("a"),)))
    campaign.planner.absorb(campaign.next_turn(), Result([lift], seconds=0.25))
    clock, searches = 0, []
    for task in campaign.run(200):
        clock += task.seconds
        searches += [clock] * isinstance(task, SearchTask)
    assert len(searches) > 8 and searches[0] < 6 and searches[-1] - searches[-2] > 100


def test_functions_in_focus_share_the_time_alike_with_a_little_for_main_and_nothing_else_is_carved(tmp_path):
    campaign = Campaign(tmp_path, TREE, focus=["usage", "large"])
    tasks = campaign.run(60)
    assert shares(tasks) == pytest.approx({"usage": 0.4, "large": 0.4, "main": 0.2}, abs=0.03)
    assert sorted(campaign.carved(tasks)) == [["large"], ["main"], ["usage"]]


@pytest.mark.parametrize("schedule", Schedule)
def test_the_units_of_an_earlier_campaign_get_no_time_outside_the_focus(tmp_path, schedule):
    campaign = Campaign(tmp_path, FLAT, {"a": 20}, focus="b", schedule=schedule)
    campaign.project.store(*(unit_of(FLAT, name) for name in ("main", *"abc")))
    campaign.planner = Planner(campaign.project, campaign.plan)
    assert set(fuzzed(campaign.run(10))) == ({"b"} if schedule is Schedule.PAPER else {"b", "main"})


def test_three_workers_get_three_functions_in_focus(tmp_path):
    campaign = Campaign(tmp_path, FLAT, focus="abc", slotless=["main"])
    assert sorted(fuzzed([campaign.next_turn() for _ in range(3)])) == ["a", "b", "c"]


def test_coverage_far_from_the_focus_earns_nothing(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"a": 50}, focus="ab", slotless=["main"])
    campaign.uncovered["a"] = campaign.uncovered["c"]
    assert shares(campaign.run(40))["a"] == pytest.approx(0.5, abs=0.05)


def test_the_nearest_caller_with_a_slot_is_fuzzed_in_place_of_a_function_with_none(tmp_path):
    campaign = Campaign(tmp_path, TREE, slotless=["main", "flag", "parse"], focus=["flag", "unused"])
    assert set(fuzzed(campaign.run(10))) == {"step"}
    assert campaign.planner.unreached_focus() == ["unused"]
    told = ["flag has no slot; its caller step was fuzzed", "unused was never reached"]
    assert campaign.planner.fuzzing.indirect_focus() == told


def test_an_imported_input_that_reaches_a_new_function_has_it_carved_and_fuzzed(tmp_path):
    campaign = Campaign(
        tmp_path / "workspace", TREE, slotless=["main"], focus=["unused"], imports=(tmp_path / "theirs",)
    )
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/entry").write_bytes(b"far away")
    while not isinstance(task := campaign.planner.next_task(), ImportTask):
        campaign.planner.absorb(task, campaign.perform(task))
    assert (task.model, task.source, [data for _, data in task.files]) == (SEED, STDIN, [b"far away"])
    judgement = Judgement(Verdict.COVERAGE, SystemInput(stdin=b"far away"), taken(TREE.edges[TREE.index["unused"]]))
    campaign.planner.absorb(task, Result(judgements=[(judgement, SEED.id)], files=[None]))
    tasks = campaign.run(4)
    carving, fuzzing = ([task for task in tasks if isinstance(task, kind)][-1] for kind in (CarveTask, FuzzTask))
    assert campaign.carved_by(carving) == fuzzed([fuzzing]) == ["unused"]
    assert carving.input == fuzzing.input == judgement.input


def test_what_one_unit_finds_reaches_the_corpus_of_a_unit_that_takes_the_whole_input(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"a": 1}, focus="a", slotless=["main"])
    (whole,) = campaign.project.store(unit_of(FLAT, "b", slots=[text_slot(0, len(SEED.stdin))]))
    campaign.planner = Planner(campaign.project, campaign.plan)
    campaign.run(4)
    assert campaign.planner.store.corpora.take(whole)[0][:2] == (SEED.stdin, b"reaches 11")


def test_a_unit_that_cannot_be_run_or_is_damaged_is_left_out_with_a_warning(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    campaign.run(4)
    refused = campaign.next_turn()
    campaign.planner.absorb(refused, Result(problem="the engine does not start"))
    damaged = next(unit for unit in campaign.project.units.all() if unit != refused.fuzzed)
    campaign.project.workspace.context_file(damaged.id).write_bytes(b"junk")
    assert set(fuzzed(campaign.run(30))) == {"main", *"abc"} - {refused.fuzzed.function, damaged.function}
    first, second = campaign.project.told
    assert "left out: the engine does not start" in first and f"left out: unit {damaged.id} is damaged" in second


def test_past_the_disk_limit_nothing_more_is_carved(tmp_path):
    campaign = Campaign(tmp_path, FLAT, disk_mb=0)
    assert {type(task) for task in campaign.run(5)} == {MutateTask}
    assert campaign.project.told == ["warning: the workspace has passed 0 MB: no more units or entries are stored"]


def test_the_focus_is_named_by_patterns_and_by_files(tmp_path):
    project = SimulatedProject(tmp_path, TREE)
    chosen = focus_functions(project, ["u*", "flag"], ["parse.c"])
    assert sorted(TREE.symbols[number].name for number in chosen) == ["flag", "parse", "unused", "usage"]
    with pytest.raises(BridgeError, match="no function of the program is in"):
        focus_functions(project, [], ["arse.c"])


def test_whole_runs_take_the_place_of_a_main_that_has_no_unit(tmp_path):
    campaign = Campaign(tmp_path, FLAT, slotless=["main"], engine="libfuzzer")
    tasks = campaign.run(60)
    assert {t.fuzzed for t in tasks if isinstance(t, FuzzTask) and t.fuzzed.function == "main"} == {
        WholeRuns(SEED.id, STDIN)
    }
    assert shares(tasks)["main"] > 0.55
    assert ["fork server" in told for told in campaign.project.told] == [True]


def test_a_row_whose_unit_is_not_carved_stays_out_of_the_batch_of_one_that_needs_none(tmp_path):
    queue = Campaign(tmp_path, FLAT).project.results.queue
    lifted = Row(State.WAITING, SEED.id, Lift(b"lifted", Judgement(Verdict.UNCONFIRMED, SEED)), "outdated")
    queue.add([Row(State.WAITING, SEED.id, Lift(b"bare"), "outdated"), lifted])
    assert queue.batches() == {Step.NEW: [lifted.name]}


def test_the_detectors_keep_to_their_share_however_much_they_have_to_do(tmp_path):
    campaign = Campaign(tmp_path, FLAT, yields={"a": 1, "main": 1}, detectors=tuple(Detector))
    campaign.planner.note_builds(SimpleNamespace(can_inspect=True, why_no_checked_build="", lacks_checks=False))
    tasks = [task for task in campaign.run(200) if not isinstance(task, CarveTask)]
    share = sum(task.seconds for task in tasks if isinstance(task, DetectorTask)) / sum(task.seconds for task in tasks)
    assert 0.03 < share < 0.1
