"""Where a campaign's time goes: the statistics that a workspace keeps, and the shares of the side jobs."""

from __future__ import annotations

from bridge.campaign.tasks import CarveTask, Result, Task
from bridge.workspace.index import Index

# Of the workers' time.
LONG_RUN_SHARE = 0.03
# Beyond this share and a first allowance for confirming crashes, each is minimized in a hurry.
CONFIRMING_SHARE, FIRST_CONFIRMING_SECONDS = 0.02, 1.5


class CampaignStatistics:
    def __init__(self, index: Index, has_focus: bool) -> None:
        self._index, self._has_focus = index, has_focus
        self._all = self._confirming = self._long_runs = 0.0

    @property
    def long_run_seconds(self) -> float:
        """What may still go into telling hangs from slow runs."""
        return LONG_RUN_SHARE * self._all - self._long_runs

    @property
    def confirming_seconds(self) -> float:
        """What may still go into confirming crashes at leisure."""
        return FIRST_CONFIRMING_SECONDS + CONFIRMING_SHARE * self._all - self._confirming

    def add(self, task: Task, result: Result) -> None:
        carving = result.seconds * isinstance(task, CarveTask)
        self._all += result.seconds
        self._confirming += result.confirming_seconds
        self._long_runs += result.long_run_seconds
        counts = {
            "work seconds": result.seconds,
            "carving seconds": carving,
            "unit seconds": result.engine_seconds,
            "unit executions": result.executions,
            "system seconds": result.system_seconds,
            "system executions": result.system_runs,
            "focus calls": result.focus_calls,
            "focus seconds": result.engine_seconds * self._has_focus,
        }
        for name, amount in counts.items():
            self._index.counts.add(name, amount)
