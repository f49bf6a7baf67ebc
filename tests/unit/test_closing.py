"""The end of a campaign, with a simulated worker."""

import threading
import time
from collections import Counter
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from bridge.campaign import loop
from bridge.campaign.tasks import MutateTask, Result


@pytest.mark.parametrize(("hands_in", "told"), [(True, 0), (False, 1)])
def test_a_task_that_does_not_end_in_time_is_told(monkeypatch, hands_in, told):
    monkeypatch.setattr(loop, "_CLOSING_SECONDS", 0.1)
    caveats, future = Counter(), Future()
    project = SimpleNamespace(
        is_current=True,
        store_caveats=lambda *more: caveats.update(more),
        results=SimpleNamespace(edges_in=lambda reached: 0),
    )
    planner = SimpleNamespace(
        store=SimpleNamespace(reached=SimpleNamespace(edge_count=0)),
        intake=SimpleNamespace(imports_left=0),
        note_builds=lambda artifacts: None,
        needs_checked_build=False,
        absorb=lambda task, result: [],
        next_task=lambda can_confirm, is_closing=False: None if is_closing else MutateTask(0, ()),
    )
    pool = SimpleNamespace(
        capacity=1, submit=lambda artifacts, task: future, hurry=lambda: hands_in and future.set_result(Result())
    )
    stop, builds = threading.Event(), SimpleNamespace(artifacts=SimpleNamespace(can_confirm=True), is_busy=False)
    loop.run_campaign(project, planner, builds, pool, time.monotonic() + 60, stop, lambda progress: stop.set())
    assert sum("unfinished at the end" in caveat for caveat in caveats.elements()) == told
