"""Searches for a system input that has a unit's unconfirmed crash."""

from __future__ import annotations

import time

from bridge.campaign.stages.context import StageContext
from bridge.campaign.tasks import Result, SearchTask
from bridge.carving.replay import BrokenUnit
from bridge.triage.search import search


def run_search(stage: StageContext, task: SearchTask) -> Result:
    deadline = min(time.monotonic() + task.seconds, stage.deadline)
    try:
        lift = search(stage.executor, task.target, stage.judge, deadline, task.seed)
    except BrokenUnit as error:
        return Result(problem=error.fact)
    return Result(lifts=[lift] if lift else [])
