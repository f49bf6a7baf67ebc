"""Where the time goes: among arms, among a function's units, and what counts as within a function's reach."""

from collections import Counter
from dataclasses import replace

import pytest
from simulation import function, graph_of, taken, text_slot, unit_of

from bridge.campaign.scheduler.entry_point import SHARE, EntryPoint, narrowed
from bridge.campaign.scheduler.frontier import FUNCTIONS_PER_TASK, MOST_ROUNDS_PER_FUNCTION, Frontier
from bridge.campaign.scheduler.reachability import Reachability
from bridge.campaign.scheduler.schedule import (
    FIRST_SLICE_SECONDS,
    LONGEST_SLICE_SECONDS,
    MUTATION_ARM,
    Arm,
    FuzzStats,
    Schedule,
    choose_arm,
    choose_unit,
)
from bridge.slots.model import SlotKind
from bridge.system.coverage import Coverage

GRAPH = graph_of(function("main", uses=["parse"]), function("parse"))


def arm(name, potential=0.25, covered=0, booked_seconds=0, **stats):
    return Arm(name, FuzzStats(**stats), [], potential, covered, booked_seconds)


def shares(spent):
    return Counter({name: seconds / spent.total() for name, seconds in spent.items()})


def time_of_arms(arms, yields, slices=200):
    """Each arm's share of the time. `yields` has the edges that one brings in a second."""
    spent = Counter()
    for _ in range(slices):
        chosen = choose_arm(Schedule.ADAPTIVE, arms)
        seconds = chosen.stats.slice_seconds
        chosen.stats.add(seconds, seconds * yields.get(chosen.name, 0))
        spent[chosen.name] += seconds
    return shares(spent)


@pytest.mark.parametrize("fruitful", "abcd")
def test_the_time_goes_to_the_arm_that_yields_and_each_other_gets_a_try(fruitful):
    spent = time_of_arms([arm(name) for name in "abcd"], {fruitful: 2})
    assert spent[fruitful] > 0.95 and spent.keys() == set("abcd")


def test_a_yield_counts_for_more_than_a_large_potential():
    assert time_of_arms([arm("large", 0.95), arm("small", 0.05)], {"small": 2})["small"] > 0.9


def test_an_arm_that_has_run_dry_fades_however_much_it_once_brought():
    arms = [arm("early"), arm("late")]
    assert time_of_arms(arms, {"early": 100})["early"] > 0.95
    assert time_of_arms(arms, {"late": 1})["late"] > 0.9


def test_when_nothing_yields_the_arms_share_the_time_by_their_potentials():
    potentials = {"a": 0.1, "b": 0.6, "c": 0.3}
    assert time_of_arms([arm(*item) for item in potentials.items()], {}) == pytest.approx(potentials, abs=0.02)


HANDICAPS = pytest.mark.parametrize(
    "handicap", [{"lifts": 27, "arrived": 0}, {"engine_seconds": 1, "executions": 500}], ids=["strays", "slow"]
)


@HANDICAPS
def test_an_arm_whose_lifts_do_not_arrive_or_that_runs_slowly_gets_less(handicap):
    sound = arm("sound", lifts=27, arrived=27, engine_seconds=1, executions=100_000)
    assert time_of_arms([arm("poor", **handicap), sound], {})["poor"] == pytest.approx(1 / 11, abs=0.02)


@pytest.mark.parametrize("history", [{}, {"recent_gain": 10, "recent_seconds": 1, "potential": 0}])
def test_a_second_worker_goes_to_an_equal_arm_that_is_not_running(history):
    arms = [arm("running", booked_seconds=1, **history), arm("idle", **history)]
    assert choose_arm(Schedule.ADAPTIVE, arms).name == "idle"


def test_slices_start_short_and_grow_to_a_limit():
    stats, lengths = FuzzStats(), []
    for _ in range(20):
        lengths.append(stats.slice_seconds)
        stats.add(lengths[-1], 0)
    assert (lengths[0], lengths[-1]) == (FIRST_SLICE_SECONDS, LONGEST_SLICE_SECONDS) and lengths == sorted(lengths)


def test_the_papers_order_is_fewest_executions_then_least_covered_whatever_they_yield():
    arms = [
        arm(MUTATION_ARM),
        arm("running", booked_seconds=0.5),
        arm("much run", executions=900, potential=1, recent_gain=500, recent_seconds=1),
        arm("well covered", executions=10, covered=0.9),
        arm("hardly covered", executions=10, covered=0.1),
        arm("never run", covered=1),
    ]
    order = []
    while arms:
        order.append(choose_arm(Schedule.PAPER, arms))
        arms.remove(order[-1])
    expected = ["never run", "hardly covered", "well covered", "much run", "running", MUTATION_ARM]
    assert [chosen.name for chosen in order] == expected


def turns_of_units(units, yields, all_stats=None, slices=200):
    """The ids of the units that were chosen, for slices of one second."""
    parse, all_stats, turns = Arm("parse", FuzzStats(), units), all_stats or {}, []
    for _ in range(slices):
        turns.append(choose_unit(parse, all_stats).id)
        all_stats.setdefault(turns[-1], FuzzStats()).add(1, yields.get(turns[-1], 0))
    return turns


def test_each_unit_gets_a_first_slice_and_the_best_ranked_comes_first():
    units = [unit_of(GRAPH, "parse", "unfaithful", edges=99, divergence="it turns")]
    units += [unit_of(GRAPH, "parse", "shallow", edges=1), unit_of(GRAPH, "parse", "deep", edges=9)]
    assert turns_of_units(units, {"deep": 100}, slices=4) == ["deep", "shallow", "unfaithful", "deep"]


@pytest.mark.parametrize("fruitful", "abc")
def test_a_functions_time_goes_to_the_unit_that_yields(fruitful):
    turns = Counter(turns_of_units([unit_of(GRAPH, "parse", name) for name in "abc"], {fruitful: 5}))
    assert turns[fruitful] > 170 and min(turns.values()) > 1


def test_an_unfaithful_unit_gets_less():
    units = [unit_of(GRAPH, "parse", "unfaithful", divergence="it turns"), unit_of(GRAPH, "parse", "faithful")]
    assert 20 < turns_of_units(units, {}).count("unfaithful") < 50


@HANDICAPS
def test_a_unit_whose_lifts_do_not_arrive_or_that_runs_slowly_gets_less(handicap):
    units = [unit_of(GRAPH, "parse", name) for name in ("poor", "sound")]
    assert 10 < turns_of_units(units, {}, {"poor": FuzzStats(**handicap)}).count("poor") < 30


def test_the_entry_point_has_a_fixed_share_and_the_others_divide_the_rest():
    entry_point, rest = EntryPoint(GRAPH), 1 - SHARE
    assert entry_point.shares({0: 1, 1: 300, 2: 100}) == pytest.approx({0: SHARE, 1: rest * 0.75, 2: rest * 0.25})
    assert entry_point.shares({1: 300, 2: 100}) == pytest.approx({1: 0.75, 2: 0.25})


def test_only_the_entry_point_gets_a_further_unit_for_each_of_its_streams():
    stream = text_slot(name="stdin", kind=SlotKind.STREAM)
    whole = unit_of(GRAPH, "main", slots=[text_slot(name="argv[1]"), stream])
    (narrow,) = narrowed(whole)
    assert narrow.slots == (stream,) and narrow.id != whole.id and narrow.likeness != whole.likeness
    assert narrowed(narrow) == narrowed(replace(whole, symbol="parse")) == []


def chain(*names):
    """Each calls the next."""
    return graph_of(*(function(name, 100, names[number + 1 : number + 2]) for number, name in enumerate(names)))


def test_uncovered_code_counts_for_less_the_more_calls_away_it_is():
    graph = chain("a", "b", "c", "d")
    reachability = Reachability(graph, Coverage())
    before, losses = reachability.of(0), []
    for edges in graph.edges.values():
        reachability.update(taken(edges))
        losses.append(before - reachability.of(0))
    assert losses[0] > losses[1] > losses[2] > losses[3] == 0


def test_a_covered_function_keeps_a_little_potential():
    reachability = Reachability(chain("a", "b"), taken(range(25, 200)))
    assert (reachability.covered_share(0), reachability.covered_share(1)) == (0.75, 1)
    assert reachability.of(0) > reachability.of(1) > 0


def test_carving_takes_the_functions_of_most_merit_and_leaves_those_of_little_for_later():
    frontier, merits = Frontier(chain(*"abcde"), Counter()), {0: 1, 1: 50, 2: 100, 3: 0, 4: 70}
    frontier.add_seed("one", [0, 1, 2, 3])
    frontier.add_seed("two", [4])
    tasks = [frontier.take(merits.get) for _ in range(4)]
    assert tasks == [("one", [2, 1], True), ("two", [4], True), ("one", [0], True), None]
    assert frontier.is_pending(3) and not frontier.is_pending(2)


def test_a_task_carves_a_limited_number_of_functions():
    frontier = Frontier(GRAPH, Counter())
    frontier.add_seed("seed", range(FUNCTIONS_PER_TASK + 3))
    assert [len(frontier.take(lambda _: 1)[1]) for _ in range(2)] == [FUNCTIONS_PER_TASK, 3]


def test_a_function_that_was_never_carved_comes_before_one_of_more_merit_that_was():
    frontier = Frontier(chain("a", "b"), Counter({0: 1}))
    frontier.add("one", [0])
    frontier.add("two", [1])
    assert frontier.take({0: 2, 1: 1}.get) == ("two", [1], False)


def test_a_function_is_carved_again_from_its_newest_lead_a_few_times_and_main_never():
    frontier, tasks = Frontier(GRAPH, Counter()), []
    for _ in range(MOST_ROUNDS_PER_FUNCTION + 1):
        frontier.add("older", [0, 1])
        frontier.add("newer", [0, 1])
        tasks.append(frontier.take(lambda _: 1))
    assert tasks == [("newer", [1], False)] * MOST_ROUNDS_PER_FUNCTION + [None]


def test_a_function_that_cannot_be_carved_is_no_lead():
    graph = graph_of(function("a"), function("b", obstacle="it is naked"), function("c"))
    assert Frontier(graph, Counter()).functions_in(taken([3, 12])) == {0}
