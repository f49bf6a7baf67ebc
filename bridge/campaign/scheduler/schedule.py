"""Decides what gets the next slice. An arm is a function with its units, or system-level mutation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

from bridge.slots.model import Unit

MUTATION_ARM = "(mutation)"
FIRST_SLICE_SECONDS, LONGEST_SLICE_SECONDS = 0.25, 10.0
# How much of an arm's recent record is left after one more slice.
_MEMORY = 0.6
# The edges a second that an untried arm with the whole of the potential is hoped to bring, times the seconds tried.
_HOPE = 20.0
# In edges a second: what a unit that brings nothing still counts for among those of its function.
_LEAST_RATE = 0.2
_SLUGGISH_PER_SECOND = 5000
# Whole runs count for half as much as a quick unit of `main` that is unfaithful.
_FLOOR_TRUST = 0.1
# An engine starts by running its corpus, which may take this much of a slice.
_LOADING_SHARE, _LEAST_LOADED = 0.15, 16


class Schedule(Enum):
    ADAPTIVE = "adaptive"
    PAPER = "paper"


@dataclass
class FuzzStats:
    """What an arm or a unit has cost and brought. It is stored, so the next campaign goes on from it."""

    slices: int = 0
    seconds: float = 0
    engine_seconds: float = 0
    executions: int = 0
    lifts: int = 0
    arrived: int = 0
    gain: float = 0
    recent_gain: float = 0
    recent_seconds: float = 0

    def add(self, seconds: float, gain: float) -> None:
        self.slices += 1
        self.seconds += seconds
        self.gain += gain
        self.recent_gain = _MEMORY * self.recent_gain + gain
        self.recent_seconds = _MEMORY * self.recent_seconds + seconds

    def add_credit(self, gain: float) -> None:
        """For what others have gained from its finds."""
        self.gain += gain
        self.recent_gain += gain

    @property
    def rate(self) -> float:
        return self.recent_gain / (self.recent_seconds + FIRST_SLICE_SECONDS)

    @property
    def arrival(self) -> float:
        """Starts at one, and falls towards the share of lifts that arrive."""
        return (self.arrived + 3) / (self.lifts + 3)

    @property
    def briskness(self) -> float:
        """One, and less for what runs not much faster than the whole program would."""
        return min(1.0, (self.executions + 1) / (self.engine_seconds * _SLUGGISH_PER_SECOND + 1))

    def most_entries(self, seconds: float) -> int | None:
        """What a slice of that length can start with."""
        speed = self.executions / self.engine_seconds if self.executions and self.engine_seconds else 0
        return max(_LEAST_LOADED, int(_LOADING_SHARE * seconds * speed)) if speed else None

    @property
    def slice_seconds(self) -> float:
        """Grows with the time had, since an engine learns as it runs, and each start runs the corpus again."""
        return min(FIRST_SLICE_SECONDS + self.seconds / 2, LONGEST_SLICE_SECONDS)


@dataclass(eq=False)
class Arm:
    name: str  # the function's symbol
    stats: FuzzStats
    units: list[Unit] = field(default_factory=list)
    potential: float = 0  # its share of the uncovered code that is within reach; all arms' add up to one
    covered: float = 0  # the share of its own function's edges
    booked_seconds: float = 0  # of slices that are running
    weight: float | None = None  # its part of the entry point's claim, if it stands for the whole program
    least_share: float = 0  # of the slices' time
    is_untried: bool = False  # it has had no slice since it got a new unit


def choose_arm(schedule: Schedule, arms: Sequence[Arm]) -> Arm:
    if schedule is Schedule.PAPER:
        return min(
            arms,
            key=lambda arm: (arm.name == MUTATION_ARM, bool(arm.booked_seconds), arm.stats.executions, arm.covered),
        )
    # What the whole program can gain grows with the finds of others, which its own record does not show.
    spent = sum(arm.stats.seconds + arm.booked_seconds for arm in arms)
    starved = (arm for arm in arms if arm.stats.seconds + arm.booked_seconds < arm.least_share * spent)
    return next(starved, None) or max(arms, key=_promise)


def _promise(arm: Arm) -> float:
    """What it has brought of late, and a hope that shrinks with the time had. Once nothing brings anything, the arms
    share the time by their potentials."""
    stats = arm.stats
    proven = stats.rate * stats.recent_seconds / (stats.recent_seconds + arm.booked_seconds + 1e-9)
    # The whole program is no slower than itself.
    hope = _HOPE * arm.potential * (stats.arrival * stats.briskness if arm.weight is None else 1)
    return (arm.weight or 1) * (proven + hope / (stats.seconds + arm.booked_seconds + FIRST_SLICE_SECONDS))


def choose_unit(arm: Arm, all_stats: dict[str, FuzzStats]) -> Unit:
    def claim(unit: Unit) -> tuple[float, tuple[int, ...]]:
        stats = all_stats.get(unit.id, FuzzStats())
        if not stats.slices:
            return 0, unit.rank
        trust = _FLOOR_TRUST if unit.is_floor else stats.arrival * stats.briskness * (1 if unit.faithful else 0.2)
        merit = trust * (_LEAST_RATE + stats.rate)
        return (stats.seconds + FIRST_SLICE_SECONDS) / merit, unit.rank

    return min(arm.units, key=claim)
