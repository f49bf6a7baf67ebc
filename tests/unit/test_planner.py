"""Whole campaigns, with the real planner, state and workspace, and a worker whose yields are known."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import pytest
from simulation import EMPTY_CONTEXT, SEED, SimulatedProject, function, graph_of, taken, text_slot, unit_of

from bridge.campaign.planner import MUTANTS_PER_SEED, PAPER_SLICE_SECONDS, Plan, Planner
from bridge.campaign.scheduler.arms import LEAST_ENTRY_SHARE
from bridge.campaign.scheduler.entry_point import SHARE
from bridge.campaign.scheduler.exploration import LEAST_SHARE
from bridge.campaign.scheduler.focus import focus_functions
from bridge.campaign.scheduler.schedule import Schedule
from bridge.campaign.statistics import LONG_RUN_SHARE
from bridge.campaign.tasks import CarveTask, FuzzTask, ImportTask, MutateTask, Result, SearchTask
from bridge.errors import BridgeError
from bridge.slots.model import CarvedUnit, SlotKind
from bridge.system.inputs import SystemInput
from bridge.system.reports import Failure, Frame
from bridge.triage.verdicts import Category, Incident, Judgement, Lift, Verdict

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
    """The seed enters each function but `unused`. `yields` has the edges that a slice of a function brings."""

    def __init__(self, folder, graph, yields=None, slotless=(), focus=(), **plan):
        entered = [edges.start for number, edges in graph.edges.items() if graph.symbols[number].name != "unused"]
        self.project, self.graph = SimulatedProject(folder, graph, entered), graph
        self.yields, self.slotless, self.speeds, self.carving_seconds = yields or {}, slotless, {}, 0.01
        self.uncovered = {graph.symbols[number].name: iter(edges[1:]) for number, edges in graph.edges.items()}
        self.plan = Plan(focus=tuple(graph.index[name] for name in focus), **{"has_floor": False, **plan})
        self.planner = Planner(self.project, self.plan)

    def run(self, count):
        """Returns the tasks."""
        tasks = []
        for _ in range(count):
            tasks.append(self.planner.next_task(1000))
            self.planner.state.absorb(tasks[-1], self.perform(tasks[-1]))
        return tasks

    def next_slice(self):
        """It is not performed."""
        while not isinstance(task := self.planner.next_task(1000), FuzzTask):
            self.planner.state.absorb(task, self.perform(task))
        return task

    def perform(self, task):
        if isinstance(task, CarveTask):
            names = [name for name in self.carved_by(task) if name not in self.slotless]
            units = [CarvedUnit(unit_of(self.graph, name, seed=task.input), EMPTY_CONTEXT) for name in names]
            return Result(units=units, seconds=self.carving_seconds)
        if not isinstance(task, FuzzTask):
            return Result(seconds=task.seconds)
        name = task.unit.function
        edges = list(islice(self.uncovered[name], self.yields.get(name, 0)))
        lifts = [Lift(b"%d" % edges[0], covering(edges), arrived=True)] if edges else []
        executions = int(task.seconds * self.speeds.get(name, 100_000))
        return Result(lifts, seconds=task.seconds, engine_seconds=task.seconds, executions=executions)

    def carved_by(self, task):
        return [self.graph.symbols[number].name for number in task.functions]

    def carved(self, tasks):
        return [self.carved_by(task) for task in tasks if isinstance(task, CarveTask)]


def covering(edges):
    return Judgement(Verdict.COVERAGE, SystemInput(stdin=b"reaches %d" % edges[0]), taken(edges))


def fuzzed(tasks):
    return [task.unit.function for task in tasks if isinstance(task, FuzzTask)]


def shares(tasks):
    spent = Counter()
    for task in tasks:
        if not isinstance(task, CarveTask):
            spent[task.unit.function if isinstance(task, FuzzTask) else "mutation"] += task.seconds
    return Counter({name: seconds / spent.total() for name, seconds in spent.items()})


def test_the_time_follows_the_function_whose_lifts_bring_coverage(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"b": 20})
    assert shares(campaign.run(50))["b"] > 0.45
    campaign.yields = {"c": 20}
    campaign.run(40)
    spent = shares(campaign.run(20))
    assert spent["c"] > 0.55 and spent["main"] == pytest.approx(LEAST_ENTRY_SHARE, abs=0.07)


def test_when_nothing_yields_the_entry_point_has_its_share_and_mutation_a_little(tmp_path):
    spent = shares(Campaign(tmp_path, FLAT).run(100))
    assert spent["main"] == pytest.approx(SHARE, abs=0.05)
    assert [spent[name] for name in "abc"] == pytest.approx([(1 - SHARE) / 3] * 3, abs=0.03)
    assert 0 < spent["mutation"] < 0.03


def test_a_new_finding_earns_its_function_the_next_slice(tmp_path):
    campaign = Campaign(tmp_path, FLAT, focus="abc")
    campaign.run(10)
    task, incident = campaign.next_slice(), Incident(Category.CRASH, Failure("SEGV", (Frame("a"),)), "report", SEED)
    lift = Lift(b"entry", Judgement(Verdict.CRASH, SEED, incident=incident), arrived=True)
    campaign.planner.state.absorb(task, Result([lift], seconds=task.seconds))
    assert campaign.next_slice().unit == task.unit


def test_the_next_campaign_goes_on_where_the_last_has_stopped(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"c": 20})
    campaign.run(30)
    before = campaign.planner.state.arms.all_stats
    campaign.planner = Planner(campaign.project, campaign.plan)
    assert campaign.planner.state.arms.all_stats == before
    tasks = campaign.run(5)
    assert not any(isinstance(task, MutateTask) and task.each for task in tasks)
    assert not any(isinstance(task, CarveTask) and task.input == SEED for task in tasks)


def test_the_papers_schedule_mutates_the_seed_carves_all_and_takes_the_least_run_function(tmp_path):
    graph = graph_of(function("main", 2, "abc"), function("a", 4), function("b", 100), function("c", 10))
    campaign = Campaign(tmp_path, graph, schedule=Schedule.PAPER)
    campaign.speeds, campaign.carving_seconds = {"main": 100, "a": 100, "b": 100, "c": 40}, 50
    first, *tasks = campaign.run(15)
    assert (first.parents, first.each) == ((SEED,), MUTANTS_PER_SEED)
    assert campaign.carved(tasks[:3]) == [["main"], ["b"], ["c", "a"]]
    assert " ".join(fuzzed(tasks[3:])) == "b c a main c c b a main c c"
    assert {task.seconds for task in tasks[3:]} == {PAPER_SLICE_SECONDS}


def test_main_is_carved_first_and_then_what_leads_to_the_most_code(tmp_path):
    campaign = Campaign(tmp_path, TREE)
    assert campaign.carved(campaign.run(6))[:2] == [["main"], ["large", "flag", "parse"]]


def test_carving_that_brings_nothing_keeps_to_its_least_share_beside_a_unit_that_gains(tmp_path):
    graph = graph_of(function("main", 20_000), *(function(f"f{n}", 2 + n) for n in range(100)))
    campaign = Campaign(tmp_path, graph, {"main": 200})
    campaign.carving_seconds = 1
    tasks = campaign.run(60)
    inner = [task for task in tasks if isinstance(task, FuzzTask) and task.unit.function != "main"]
    exploring = len(campaign.carved(tasks)) + sum(task.seconds for task in inner)
    assert len({task.unit.function for task in inner}) == len(inner) > 20
    assert exploring / sum(task.seconds for task in tasks) == pytest.approx(LEAST_SHARE, abs=0.025)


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


def test_a_unit_is_credited_with_what_others_find_in_a_function_that_it_has_opened(tmp_path):
    campaign = Campaign(tmp_path, TREE, focus=["usage", "flag", "unused"], slotless=["main", "unused"])
    campaign.run(6)
    first, *rest = TREE.edges[TREE.index["unused"]]
    opener = campaign.next_slice()
    campaign.planner.state.absorb(opener, Result([Lift(b"opens", covering([first]))], seconds=0.25))
    other = replace(opener, unit=next(u for u in campaign.project.units.all() if u != opener.unit))
    campaign.planner.state.absorb(other, Result([Lift(b"goes on", covering(rest[:8]))], seconds=0.25))
    assert campaign.planner.state.arms.stats(opener.unit.id).gain == 1 + 8 * 0.25


def test_an_unconfirmed_crash_is_searched_for_again_and_again_but_ever_more_rarely(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    lift = Lift(b"entry", Judgement(Verdict.UNCONFIRMED), False, unit_failure=Failure("FPE", (Frame("a"),)))
    campaign.planner.state.absorb(campaign.next_slice(), Result([lift], seconds=0.25))
    clock, searches = 0, []
    for task in campaign.run(200):
        clock += task.seconds
        searches += [clock] * isinstance(task, SearchTask)
    assert len(searches) > 8 and searches[0] < 2 and searches[-1] - searches[-2] > 200


def test_failures_that_a_slice_had_no_time_for_go_to_the_next(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    campaign.run(12)
    task = campaign.next_slice()
    campaign.planner.state.absorb(task, Result(postponed=(b"late",), seconds=10))
    again = campaign.next_slice()
    assert (again.unit, again.failures, campaign.planner.state.postponed) == (task.unit, (b"late",), {})


def test_crashes_are_minimized_more_briefly_while_they_take_much_of_the_time(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    task, times = campaign.next_slice(), []
    for result in (Result(seconds=10, confirming_seconds=9), Result(seconds=500)):
        campaign.planner.state.absorb(task, result)
        times.append((task := campaign.next_slice()).knowledge.confirming_seconds)
    assert times[0] < 0 < times[1]


def test_long_runs_are_allowed_once_a_whole_one_has_been_earned_and_are_paid_for(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    timeout, task = campaign.project.settings.timeout, campaign.next_slice()
    assert task.knowledge.long_run_seconds < 0
    campaign.planner.state.absorb(task, Result(seconds=timeout / LONG_RUN_SHARE + 1))
    task = campaign.next_slice()
    assert task.knowledge.long_run_seconds > 0
    campaign.planner.state.absorb(task, Result(seconds=timeout, long_run_seconds=timeout))
    assert campaign.next_slice().knowledge.long_run_seconds < 0


def test_functions_in_focus_share_the_time_alike_with_a_little_for_main_and_nothing_else_is_carved(tmp_path):
    campaign = Campaign(tmp_path, TREE, focus=["usage", "large"])
    tasks = campaign.run(60)
    assert shares(tasks) == pytest.approx({"usage": 0.4, "large": 0.4, "main": 0.2, "mutation": 0}, abs=0.03)
    assert campaign.carved(tasks) == [["main"], ["large"], ["usage"]]


@pytest.mark.parametrize("schedule", Schedule)
def test_the_units_of_an_earlier_campaign_get_no_time_outside_the_focus(tmp_path, schedule):
    campaign = Campaign(tmp_path, FLAT, {"a": 20}, focus="b", schedule=schedule)
    campaign.project.store(*(unit_of(FLAT, name) for name in ("main", *"abc")))
    campaign.planner = Planner(campaign.project, campaign.plan)
    assert set(fuzzed(campaign.run(10))) == ({"b"} if schedule is Schedule.PAPER else {"b", "main"})


def test_slices_are_booked_while_they_run_even_if_their_worker_is_lost(tmp_path):
    campaign = Campaign(tmp_path, FLAT, focus="abc", slotless=["main"])
    running = [campaign.next_slice() for _ in range(3)]
    arms = [campaign.planner.state.arms.of(task.unit) for task in running]
    assert sorted(fuzzed(running)) == ["a", "b", "c"]
    campaign.planner.state.absorb(running[1], Result())
    assert [arm.booked_seconds for arm in arms] == [running[0].seconds, 0, running[2].seconds]


def test_coverage_far_from_the_focus_earns_nothing(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"a": 50}, focus="ab", slotless=["main"])
    campaign.uncovered["a"] = campaign.uncovered["c"]
    assert shares(campaign.run(40))["a"] == pytest.approx(0.5, abs=0.05)


def test_the_nearest_caller_with_a_slot_is_fuzzed_in_place_of_a_function_with_none(tmp_path):
    campaign = Campaign(tmp_path, TREE, slotless=["main", "flag", "parse"], focus=["flag", "unused"])
    assert set(fuzzed(campaign.run(10))) == {"step"}
    assert campaign.planner.unreached_focus() == ["no seed reaches unused"]
    told = ["flag has no slot; its caller step was fuzzed", "unused was never reached"]
    assert campaign.planner.indirect_focus() == told


def test_an_imported_input_that_reaches_a_new_function_has_it_carved_and_fuzzed(tmp_path):
    campaign = Campaign(
        tmp_path / "workspace", TREE, slotless=["main"], focus=["unused"], imports=(tmp_path / "theirs",)
    )
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/entry").write_bytes(b"far away")
    task = campaign.planner.next_task(1000)
    assert isinstance(task, ImportTask) and task.inputs == (SystemInput(stdin=b"far away"),)
    judgement = Judgement(Verdict.COVERAGE, task.inputs[0], taken(TREE.edges[TREE.index["unused"]]))
    campaign.planner.state.absorb(task, Result(judgements=[(judgement, SEED.id)]))
    *_, carving, fuzzing = campaign.run(4)
    assert campaign.carved_by(carving) == fuzzed([fuzzing]) == ["unused"]
    assert carving.input == fuzzing.input == task.inputs[0]


def test_what_one_unit_finds_reaches_the_corpus_of_a_unit_that_takes_the_whole_input(tmp_path):
    campaign = Campaign(tmp_path, FLAT, {"a": 1}, focus="a", slotless=["main"])
    (whole,) = campaign.project.store(unit_of(FLAT, "b", slots=[text_slot(0, len(SEED.stdin))]))
    campaign.planner = Planner(campaign.project, campaign.plan)
    campaign.run(4)
    assert campaign.planner.state.corpora.take(whole)[0] == (SEED.stdin, b"reaches 11")


def test_a_unit_that_cannot_be_run_or_is_damaged_is_left_out_with_a_warning(tmp_path):
    campaign = Campaign(tmp_path, FLAT)
    campaign.run(4)
    refused = campaign.next_slice()
    campaign.planner.state.absorb(refused, Result(problem="the engine does not start"))
    damaged = next(unit for unit in campaign.project.units.all() if unit != refused.unit)
    campaign.project.workspace.context_file(damaged.id).write_bytes(b"junk")
    assert set(fuzzed(campaign.run(30))) == {"main", *"abc"} - {refused.unit.function, damaged.function}
    first, second = campaign.project.told
    assert "left out: the engine does not start" in first and f"left out: unit {damaged.id} is damaged" in second


def test_past_the_disk_limit_nothing_more_is_carved(tmp_path):
    campaign = Campaign(tmp_path, FLAT, disk_mb=0)
    assert {type(task) for task in campaign.run(5)} == {MutateTask}
    assert campaign.project.told == ["warning: the workspace has passed 0 MB: no more units or entries are stored"]


def test_the_focus_is_named_by_patterns_and_by_files(tmp_path):
    project = SimulatedProject(tmp_path, TREE)
    chosen = focus_functions(project, ["u*", "flag"], ["parse.c"], None)
    assert sorted(TREE.symbols[number].name for number in chosen) == ["flag", "parse", "unused", "usage"]
    with pytest.raises(BridgeError, match="no function of the program is in"):
        focus_functions(project, [], ["arse.c"], None)


def test_whole_runs_take_the_place_of_a_main_that_has_no_unit(tmp_path):
    campaign = Campaign(tmp_path, FLAT, slotless=["main"], has_floor=True)
    tasks = campaign.run(60)
    assert {task.unit.is_floor for task in tasks if isinstance(task, FuzzTask) and task.unit.symbol == "main"} == {True}
    assert shares(tasks)["main"] > LEAST_ENTRY_SHARE - 0.05
    assert ["fork server" in told for told in campaign.project.told] == [True]
