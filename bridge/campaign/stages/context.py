"""What every stage has to work with."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass

from bridge.campaign.tasks import Artifacts
from bridge.detectors.traces import SeedBlocks
from bridge.engines.running import RunningEngine
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.run import Run
from bridge.triage.judge import Judge
from bridge.triage.verdicts import Judgement, Verdict

# When the campaign's time is up, the last turn's entries still get this long.
CLOSING_SECONDS = 1.0


@dataclass(frozen=True)
class StageContext:
    artifacts: Artifacts
    executor: Executor
    judge: Judge
    engines: dict[str, RunningEngine]  # that wait for their next turn, by the id of what they fuzz
    seed_blocks: SeedBlocks  # so that no task runs a seed for them again
    deadline: float  # of the campaign
    stop: threading.Event  # set to end the task early, with what it has

    def judged(self, runs: Iterable[tuple[Run, SystemInput]], deadline: float) -> list[tuple[Judgement, str]]:
        """The verdicts that are worth keeping, each with the id of the input that its run was made from."""
        judgements = []
        for run, parent in runs:
            judgement = self.judge.judge(run, parent)
            if judgement.verdict is not Verdict.UNCONFIRMED or judgement.incident or judgement.pending:
                judgements.append((judgement, parent.id))
            if self.stop.is_set() or time.monotonic() > deadline:
                break
        return judgements
