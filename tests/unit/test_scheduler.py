"""The rule that shares the time, what is special about `main`, and what counts as within a function's reach."""

from collections import Counter, defaultdict
from dataclasses import replace

import pytest
from simulation import function, graph_of, taken, text_slot, unit_of

from bridge.campaign.scheduler.entry_point import narrowed
from bridge.campaign.scheduler.frontier import FUNCTIONS_PER_TASK, MOST_ROUNDS_PER_FUNCTION, Frontier
from bridge.campaign.scheduler.reachability import Reachability
from bridge.campaign.scheduler.schedule import LEAST_FACTOR, Arm, Kind, Scheduler
from bridge.campaign.statistics import FuzzStats
from bridge.slots.model import SlotKind
from bridge.system.coverage import Coverage

GRAPH = graph_of(function("main", uses=["parse"]), function("parse"))


def arm(name, prior=1, kind=Kind.INNER_UNITS, seconds=1):
    return Arm(kind, name, seconds, lambda: None, prior)


@pytest.fixture
def scheduler():
    return Scheduler(defaultdict(FuzzStats))


def shares(scheduler, arms, yields, tasks=300, costs=None):
    """Each arm's share of the time. `yields` has the edges that one brings in a second."""
    spent = Counter()
    for _ in range(tasks):
        booking = scheduler.choose(arms)
        name = booking.arm.name
        seconds = (costs or {}).get(name, booking.arm.seconds)
        scheduler.settle(booking, seconds, seconds * yields.get(name, 0))
        spent[name] += seconds
    return Counter({name: seconds / spent.total() for name, seconds in spent.items()})


@pytest.mark.parametrize("fruitful", "abcd")
def test_the_time_goes_to_the_arm_that_yields_and_none_starves(scheduler, fruitful):
    spent = shares(scheduler, [arm(name) for name in "abcd"], {fruitful: 20})
    assert spent[fruitful] > 0.75 and all(spent[name] > 0.03 for name in "abcd")


def test_a_yield_counts_for_more_than_a_large_prior(scheduler):
    assert shares(scheduler, [arm("large"), arm("small", 0.1)], {"small": 20})["small"] > 0.55


def test_an_arm_that_has_run_dry_fades_however_much_it_once_brought(scheduler):
    arms = [arm("early"), arm("late")]
    assert shares(scheduler, arms, {"early": 100}, 50)["early"] > 0.8
    shares(scheduler, arms, {"late": 10}, 100)
    assert shares(scheduler, arms, {"late": 10}, 50)["late"] > 0.8


def test_when_nothing_yields_the_time_is_shared_by_the_priors_whatever_a_task_really_costs(scheduler):
    priors = {"a": 0.1, "b": 0.6, "c": 0.3}
    spent = shares(scheduler, [arm(*item) for item in priors.items()], {}, 1000, {"a": 7, "c": 0.5})
    assert spent == pytest.approx(priors, abs=0.02)


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind is not Kind.ENTRY_POINT])
@pytest.mark.parametrize(("rate", "factor"), [(0, 1), (1000, LEAST_FACTOR)], ids=["dry", "gaining"])
def test_each_kind_has_its_prior_beside_the_entry_point_or_a_tenth_while_that_gains(scheduler, kind, rate, factor):
    arms = [arm("main", kind=Kind.ENTRY_POINT), *(arm(name, kind=kind) for name in "abc")]
    share, weight = 1 - shares(scheduler, arms, {"main": rate}, 2000)["main"], kind.prior * factor
    boost = 1 / (1 - share) ** 2 if rate else 1
    assert share == pytest.approx(weight / (weight + Kind.ENTRY_POINT.prior * boost), rel=0.25, abs=0.01)


def test_a_dear_task_waits_until_its_kind_has_earned_it(scheduler):
    arms = [arm("main", kind=Kind.ENTRY_POINT), arm("proof", kind=Kind.HANGS, seconds=10)]
    assert "proof" not in shares(scheduler, arms, {}, 150) and "proof" in shares(scheduler, arms, {}, 50)


def test_a_second_worker_goes_to_an_equal_arm_that_is_not_running(scheduler):
    arms = [arm("one"), arm("other")]
    assert {scheduler.choose(arms).arm.name for _ in range(2)} == {"one", "other"}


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
    tasks = [frontier.take({n: merits[n] for n in frontier.functions - {3}}) for _ in range(3)]
    assert tasks == [("one", [2, 1], True), ("two", [4], True), ("one", [0], True)]
    assert frontier.is_pending(2)
    frontier.done.update([2])
    assert frontier.is_pending(3) and not frontier.is_pending(2)


def test_a_task_carves_a_limited_number_of_functions():
    frontier = Frontier(GRAPH, Counter())
    frontier.add_seed("seed", range(FUNCTIONS_PER_TASK + 3))
    assert [len(frontier.take(dict.fromkeys(frontier.functions, 1))[1]) for _ in range(2)] == [FUNCTIONS_PER_TASK, 3]


def test_a_function_that_was_never_carved_comes_before_one_of_more_merit_that_was():
    frontier = Frontier(chain("a", "b"), Counter({0: 1}))
    frontier.add("one", [0])
    frontier.add("two", [1])
    assert frontier.take({0: 2, 1: 1}) == ("two", [1], False)


def test_a_function_is_carved_again_from_its_newest_lead_a_few_times_and_main_never():
    frontier, tasks = Frontier(GRAPH, Counter()), []
    for _ in range(MOST_ROUNDS_PER_FUNCTION + 1):
        frontier.add("older", [0, 1])
        frontier.add("newer", [0, 1])
        tasks.append(frontier.take({1: 1}) if frontier.functions else None)
    assert tasks == [("newer", [1], False)] * MOST_ROUNDS_PER_FUNCTION + [None]


def test_a_function_that_cannot_be_carved_is_no_lead():
    graph = graph_of(function("a"), function("b", obstacle="it is naked"), function("c"))
    assert Frontier(graph, Counter()).functions_in(taken([3, 12])) == {0}
