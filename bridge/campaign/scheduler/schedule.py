"""The one rule that decides what a worker does next.

Each piece of work on offer is an arm, of some kind. The rule picks the best arm of each kind, and then among those:

1. Each has a weight: its prior, times the square of its recent reward over what the average would have got in its time.
2. While any task runs, all that were on offer earn that time between them, by their weights. The one that runs pays.
3. Next is the one that will be first to have earned the cost of its task.

So the time is shared by the weights, and nothing starves. Kinds are judged as a whole because one untried function
rarely beats the unit that is doing best, while a hundred of them may.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

from bridge.campaign.statistics import FuzzStats
from bridge.campaign.tasks import Task

# Rewards are in new edges of the whole program.
BUG_REWARD, VARIANT_REWARD = 50.0, 2.0
# It shares the detectors' time among them, and does not raise that.
WARNING_REWARD = 5.0
# While the entry point still gains, it would soon have reached most of the edges that other work brings.
SIDE_EDGE_REWARD = 1 / 3
# Less than this is put down to chance.
_TELLING_REWARD = 10.0
# What is left of its prior to work that brings nothing.
LEAST_FACTOR = 0.1
# A reward fades to a third within these seconds and this share of the time so far: finds grow rarer.
_FADING_SECONDS, _FADING_SHARE = 5.0, 0.25


class Schedule(Enum):
    ADAPTIVE = "adaptive"
    PAPER = "paper"


class Kind(Enum):
    """Each with its prior."""

    NEW_FAILURES = "new failures", 20.0
    WARNINGS = "warnings", 4.0  # so that it gets the share that it is held to
    FOCUS = "focus", 2.2
    AIMED = "entry point, towards a change", 2.2
    INTAKE = "seeds and imports", 2.0
    FIXES = "fixes", 2.0
    CHECKS = "functions with checks", 5.0  # about a third of the time, even while it brings no edge
    ENTRY_POINT = "entry point", 0.55
    MINIMIZING = "minimizing", 0.5
    EXPLORING = "carving and first turns", 0.2
    INNER_UNITS = "inner units", 0.15
    SEARCH = "search", 0.15
    FURTHER_FAILURES = "further failures", 0.05
    SLOW_INPUTS = "slow inputs", 0.04
    HANGS = "hangs", 0.03
    MUTATION = "mutation", 0.01

    def __init__(self, words: str, prior: float) -> None:
        self.key, self.prior = f"({words})", prior


@dataclass(frozen=True)
class Arm:
    kind: Kind
    name: str
    seconds: float  # what its task is expected to cost
    task: Callable[[], Task | None]  # None if it turns out that there is nothing to do
    prior: float = 1  # at most one. That of a kind is scaled by its best arm's


@dataclass(frozen=True)
class RunningTask:
    """An arm's task is running."""

    arm: Arm
    shares: tuple[Mapping[str, float], Mapping[str, float]]  # among the kinds, and among the arms of its own


class _Contest:
    """Among the kinds, or among the arms of one."""

    def __init__(self, stats: defaultdict[str, FuzzStats]) -> None:
        self._stats, self._earned, self._seconds = stats, defaultdict[str, float](float), 0.0

    def shares(self, priors: Mapping[str, float]) -> dict[str, float]:
        stats = {name: self._stats[name] for name in priors}
        average = sum(s.recent_reward for s in stats.values()) / (sum(s.recent_seconds for s in stats.values()) or 1)

        def factor(own: FuzzStats) -> float:
            ratio = (own.recent_reward + _TELLING_REWARD) / (average * own.recent_seconds + _TELLING_REWARD)
            return max(ratio**2, LEAST_FACTOR)

        weights = {name: prior * factor(stats[name]) for name, prior in priors.items()}
        total = sum(weights.values())
        return {name: weight / total for name, weight in weights.items()}

    def first(self, shares: Mapping[str, float], costs: Mapping[str, float]) -> str:
        return min(shares, key=lambda name: (costs[name] - self._earned[name]) / shares[name])

    def pay(self, name: str, shares: Mapping[str, float], seconds: float) -> None:
        self._earned[name] -= seconds
        for other, share in shares.items():
            self._earned[other] += share * seconds

    def learn(self, name: str, seconds: float, reward: float) -> None:
        self._seconds += seconds
        kept = 1 / (1 + seconds / (_FADING_SECONDS + _FADING_SHARE * self._seconds))
        for stats in map(self._stats.__getitem__, self._earned):
            stats.recent_seconds, stats.recent_reward = kept * stats.recent_seconds, kept * stats.recent_reward
        self._stats[name].seconds += seconds
        self._stats[name].recent_seconds += seconds
        self._stats[name].recent_reward += reward


class Scheduler:
    def __init__(self, stats: defaultdict[str, FuzzStats]) -> None:
        self._kinds, self._arms = _Contest(stats), {kind: _Contest(stats) for kind in Kind}
        self._stats, self._last_kinds = stats, dict[str, Kind]()  # by arm

    def choose(self, arms: Sequence[Arm]) -> RunningTask:
        """The expected cost is paid at once, so that a second worker is given something else."""
        best: dict[str, tuple[Arm, dict[str, float]]] = {}
        priors: dict[str, float] = {}
        for kind, contest in self._arms.items():
            if own := {arm.name: arm for arm in arms if arm.kind is kind}:
                shares = contest.shares({name: arm.prior for name, arm in own.items()})
                best[kind.key] = own[contest.first(shares, {name: arm.seconds for name, arm in own.items()})], shares
                priors[kind.key] = kind.prior * max(arm.prior for arm in own.values())
        of_kinds = self._kinds.shares(priors)
        arm, shares = best[self._kinds.first(of_kinds, {key: arm.seconds for key, (arm, _) in best.items()})]
        self._pay(booking := RunningTask(arm, (of_kinds, shares)), arm.seconds)
        return booking

    def settle(self, booking: RunningTask, seconds: float, reward: float) -> None:
        arm = booking.arm
        self._pay(booking, seconds - arm.seconds)
        self._kinds.learn(arm.kind.key, seconds, reward)
        self._arms[arm.kind].learn(arm.name, seconds, reward)
        self._last_kinds[arm.name] = arm.kind

    def credit(self, name: str, reward: float) -> None:
        """For an arm whose failing entry has turned out to be a bug."""
        if kind := self._last_kinds.get(name):
            self._stats[name].recent_reward += reward
            self._stats[kind.key].recent_reward += reward

    def _pay(self, booking: RunningTask, seconds: float) -> None:
        self._kinds.pay(booking.arm.kind.key, booking.shares[0], seconds)
        self._arms[booking.arm.kind].pay(booking.arm.name, booking.shares[1], seconds)
