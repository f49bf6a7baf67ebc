"""Cutting a large seed down to what its run depends on."""

import pytest
from simulation import Behaviour, SimulatedExecutor

from bridge.project.trimming import trimmed
from bridge.system.inputs import SystemInput

FILLER = b"." * (1 << 20)


@pytest.mark.parametrize(
    "seed", [b"HEAD" + FILLER, FILLER + b"TAIL", b"HEAD" + FILLER + b"TAIL"], ids=["start", "end", "both"]
)
def test_what_matters_stays_and_the_rest_goes_in_few_runs(seed):
    executor = SimulatedExecutor(
        lambda job: Behaviour([n for n, word in enumerate((b"HEAD", b"TAIL")) if word in job.text])
    )
    smaller = trimmed(executor, executor.run(SystemInput(stdin=seed))).input.stdin
    assert len(smaller) < 1000 and smaller.replace(b".", b"") == seed.replace(b".", b"") and len(executor.jobs) < 50


@pytest.mark.parametrize("size", [1000, len(FILLER)])
def test_a_seed_stays_whole_if_it_is_small_or_all_of_it_matters(size):
    executor = SimulatedExecutor(lambda job: Behaviour([len(job.text) in (len(FILLER), *range(1001))]))
    seed = executor.run(SystemInput(stdin=FILLER[:size]))
    assert trimmed(executor, seed) is seed
