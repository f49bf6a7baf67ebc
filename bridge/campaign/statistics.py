"""What a workspace keeps of the time that its campaigns have spent."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bridge.workspace import serial
from bridge.workspace.index import Index

if TYPE_CHECKING:  # `report` reads the statistics, and should not have to load all that a task needs
    from bridge.campaign.tasks import Result


@dataclass
class FuzzStats:
    """What an arm or a kind of work has cost and brought. The next campaign goes on from it."""

    seconds: float = 0
    recent_seconds: float = 0
    recent_reward: float = 0
    engine_seconds: float = 0
    executions: int = 0
    lifts: int = 0
    arrived: int = 0


class Statistics:
    def __init__(self, index: Index, has_focus: bool) -> None:
        self._index, self._has_focus = index, has_focus
        stored = {name: serial.loads(FuzzStats, data) for name, data in index.fuzzing_stats.all().items()}
        self.by_name = defaultdict(FuzzStats, stored)

    def add(self, result: Result, *names: str, share: str = "") -> None:
        """Its time also counts under the name `share`."""
        for name in names:
            stats = self.by_name[name]
            stats.engine_seconds += result.engine_seconds
            stats.executions += result.executions
            stats.lifts += sum(bool(lift.judgement) for lift in result.lifts)
            stats.arrived += sum(bool(lift.arrived) for lift in result.lifts)
            self._index.fuzzing_stats.put(name, serial.dumps(stats))
        counts = {
            "work seconds": result.seconds,
            **({share: result.seconds} if share else {}),
            "unit seconds": result.engine_seconds,
            "starting seconds": result.starting_seconds,
            "unit executions": result.executions,
            "system seconds": result.system_seconds,
            "system executions": result.system_runs,
            "focus calls": result.focus_calls,
            "focus seconds": result.engine_seconds * self._has_focus,
        }
        for name, amount in counts.items():
            self._index.counts.add(name, amount)
