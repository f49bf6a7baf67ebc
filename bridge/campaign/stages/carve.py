"""Makes units from one system input."""

from __future__ import annotations

from collections import Counter

from bridge.campaign.stages.context import StageContext
from bridge.campaign.tasks import CarveTask, Result
from bridge.carving.recorder import survey
from bridge.slots.carve import NOT_FOLLOWED, Carver
from bridge.slots.codecs.registry import registry
from bridge.triage.baselines import keep_baseline


def carve(stage: StageContext, task: CarveTask) -> Result:
    executor = stage.executor
    surveyed = survey(executor, task.input)
    if surveyed.stop:
        return Result(caveats=Counter([NOT_FOLLOWED]))
    keep_baseline(executor, surveyed, registry(executor.settings.codecs))
    carver = Carver(executor, surveyed, stage.judge.known)
    units = list(
        carver.units(
            set(task.functions), task.calls, min(task.seconds, task.seconds_left), task.with_gateways, task.earlier
        )
    )
    judgements = stage.judged(((run, task.input) for run in carver.trials.byproducts), float("inf"))
    return Result(units=units, judgements=judgements, caveats=Counter(carver.notes()))
