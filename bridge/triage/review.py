"""The last step before a crash becomes a finding: a plain build must repeat it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from bridge.processes import ToolFailed
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.toolchain.build import Build
from bridge.triage.judge import Judge
from bridge.triage.plain import PlainBuild
from bridge.triage.verdicts import Category, Incident, Judgement, Verdict

PLAIN_RUNS = 2
# After so many inputs with one failure that the plain build passes, only one in so many is still tried.
_RETRIES = 32
# These do not depend on where objects lie, and the plain build does not look for them.
_TRUSTED_KINDS = ("undefined-behavior", "memory-leak")
_NOTE = "the instrumented program fails on this input, but a plain ASan build does not"


class Reviewer:
    def __init__(self, build: Build, executor: Executor, tell: Callable[[str], None]) -> None:
        self._plain, self._executor, self._tell = PlainBuild(build), executor, tell
        self._tries: Counter[str] = Counter()
        self._given_up = ""  # why

    def compile(self) -> None:
        """Ahead of the first crash, on any thread. May raise ToolFailed."""
        self._plain.binary  # noqa: B018

    def prepare(self) -> bool:
        """Compiles the plain build, and says whether there is one."""
        try:
            return not self._given_up and bool(self._plain.binary)
        except ToolFailed as error:
            self._give_up(f"clang {error.fact}")
            return False

    def review(self, judgement: Judgement, seed: SystemInput | None) -> Judgement:
        """For a crash that is not yet a finding. One that the plain build passes is kept, with the flaky ones."""
        incident = judgement.incident
        assert incident and judgement.input
        if incident.failure.kind in _TRUSTED_KINDS:
            return self._completed(judgement, seed)
        if not self.prepare():
            return self._unchecked(judgement, seed)
        self._tries[incident.signature] += 1
        tries = self._tries[incident.signature]
        if tries > _RETRIES and tries % _RETRIES:
            return _doubted(judgement, incident)
        repeated = next(filter(self._repeats, dict.fromkeys((incident.input, judgement.input))), None)
        if tries == 1 and seed and not self._agrees_on(seed, strictly=not repeated):
            self._give_up("the plain variant does not run the seed as the program does")
            return self._unchecked(judgement, seed)
        if not repeated:
            return _doubted(judgement, incident)
        completed = self._completed(judgement, seed)
        if completed.incident and completed.incident.input != repeated:
            smallest = completed.incident.input
            chosen = smallest if not incident.report and self._repeats(smallest) else repeated
            return replace(completed, incident=replace(completed.incident, input=chosen))
        return completed

    def _completed(self, judgement: Judgement, seed: SystemInput | None) -> Judgement:
        """A judge that took the failure for a known one has neither confirmed nor minimized it."""
        if not judgement.incident or judgement.incident.report:
            return judgement
        judge = Judge(self._executor, Coverage(), (), 0)
        completed = judge.judge(self._executor.run(judgement.incident.input), seed)
        self._executor.add_caveats(judge.caveats)
        return completed

    def _unchecked(self, judgement: Judgement, seed: SystemInput | None) -> Judgement:
        completed = self._completed(judgement, seed)
        if not (incident := completed.incident) or completed.verdict is not Verdict.CRASH:
            return completed
        note = f"not checked on a plain build, since {self._given_up}; try its run.sh on your own ASan build"
        return replace(completed, incident=replace(incident, notes=(*incident.notes, note)))

    def _repeats(self, system_input: SystemInput) -> bool:
        return all(self._executor.run_plain(self._plain.binary, system_input).failed for _ in range(PLAIN_RUNS))

    def _agrees_on(self, seed: SystemInput, strictly: bool) -> bool:
        """A plain build that fails on everything proves no crash. One that only ends otherwise disproves none."""
        run, plain = self._executor.run(seed), self._executor.run_plain(self._plain.binary, seed)
        return not run.passed or (plain.status == run.status if strictly else not plain.failed)

    def _give_up(self, cause: str) -> None:
        self._given_up = cause
        self._tell(f"warning: {self._given_up}, so crashes are confirmed on the instrumented program alone")


def _doubted(judgement: Judgement, incident: Incident) -> Judgement:
    doubt = replace(incident, category=Category.FLAKY, notes=(_NOTE,))
    return replace(judgement, verdict=Verdict.FLAKY, incident=doubt)
