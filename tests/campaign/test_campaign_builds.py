"""The builds that a campaign compiles while it is at work."""

from dataclasses import replace

import pytest
from support import Bench
from triaged import moods

from bridge.campaign import builds
from bridge.campaign.builds import Builds
from bridge.engines.catalog import ENGINES
from bridge.engines.entry_format import EntryFormat
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.target import WITHOUT_PROBES
from bridge.triage.judge import Judge
from bridge.triage.verdicts import Verdict
from passes.emitter import Variant

LIBFUZZER = ENGINES["libfuzzer"]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return moods(Bench(tmp_path_factory.mktemp("builds")))


@pytest.fixture
def executor(recorded):
    with recorded.project() as project:
        executor = Executor(Builds(project, LIBFUZZER).wait().target)
    yield executor
    executor.close()


@pytest.mark.parametrize("line", [b"hello", b"copy this", b"calm", b""])
def test_a_run_without_probes_takes_the_edges_of_one_with_them(executor, line):
    quick, probed = (run(SystemInput(stdin=line)) for run in (executor.run_without_probes, executor.run))
    assert quick.coverage and (quick.coverage, quick.status) == (probed.coverage, probed.status)
    assert executor.can_omit_probes and not executor.take_caveats()


@pytest.mark.parametrize("line", [b"angry", b"stuck"])
def test_a_crash_or_hang_has_its_place_whichever_build_meets_it(executor, line):
    runs = [run(SystemInput(stdin=line), 0.1) for run in (executor.run_without_probes, executor.run)]
    quick, probed = (executor.failure(run.kind, run.report) for run in runs)
    assert quick.frames and quick.signature == probed.signature


def test_a_build_without_probes_that_cannot_start_is_told_and_done_without(executor, recorded):
    broken = recorded.write("broken", "#!/bin/sh\nexit 1\n")
    broken.chmod(0o755)
    other = Executor(executor.target.with_build(WITHOUT_PROBES, broken))
    assert other.run_without_probes(SystemInput(stdin=b"hello")).coverage
    assert ["cannot start" in caveat for caveat in other.take_caveats()] == [True]
    other.close()


@pytest.mark.slow
def test_a_large_program_is_fuzzed_in_its_system_variant_until_the_other_is_compiled(bench, monkeypatch):
    monkeypatch.setattr(builds, "LARGE_PROGRAM_EDGES", 1)
    made, make = {}, LIBFUZZER.generic_harness
    monkeypatch.setattr(LIBFUZZER, "generic_harness", lambda build, kind: made.setdefault(kind, make(build, kind)))
    # It moves to another folder, from which each entry must start anew.
    bench.build(
        f"""
        #include <stdio.h>
        #include <stdlib.h>
        #include <unistd.h>
        const char *never_compiled_before = "{bench.folder}";
        void probe(void) {{ if (getc(fopen("in", "r")) == '!') abort(); chdir("/"); }}
        int main(void) {{ probe(); }}
        """,
        "-w",
    )
    bench.write("in", "a")
    bench.record(options=["--function", "probe"])
    with bench.project() as project:
        assert dict(Builds(project, LIBFUZZER).wait().harness) == made[Variant.FUZZ]
        assert list(made) == [Variant.SYSTEM, Variant.FUZZ]
        unit = project.units.named("probe")
        bench.write("unit.bin", project.runnable(unit).file())
        project.guide_for(unit).write(bench.folder / "guide", EntryFormat.of(project.runnable(unit)))
    for variant, files in made.items():
        paths = {"CARVE_UNIT": "unit.bin", "CARVE_GUIDE": "guide", "CARVE_FAILURES": variant.value}
        bench.run(files["harness"], "-runs=20000", "-seed=1", env={k: str(bench.folder / v) for k, v in paths.items()})
        assert {path.read_bytes()[:1] for path in (bench.folder / variant.value).glob("crash-*")} == {b"!"}


def test_a_slow_crash_is_repeated_and_audited_without_probes(executor, monkeypatch):
    crashed, seed = replace(executor.run(SystemInput(stdin=b"angry")), seconds=1), SystemInput(stdin=b"hello")
    for name in ("run", "audit"):
        monkeypatch.setattr(executor, name, lambda *_, **__: pytest.fail("a run with probes"))
    assert Judge(executor, Coverage(), ()).judge(crashed, seed).verdict is Verdict.CRASH


def test_a_slow_crash_that_does_not_come_again_is_flaky(executor):
    crashed = replace(executor.run(SystemInput(stdin=b"angry")), seconds=1, input=SystemInput(stdin=b"hello"))
    assert Judge(executor, Coverage(), ()).judge(crashed, None).verdict is Verdict.FLAKY
