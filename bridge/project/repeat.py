"""Runs findings again, on the whole program or on their units, and decides which are gone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from bridge.carving.replay import Mode, replay_job
from bridge.errors import BridgeError
from bridge.project.checks import repeat_check
from bridge.project.project import Project
from bridge.project.warnings import repeat_warning
from bridge.system.blame import family_of
from bridge.system.coverage import Coverage
from bridge.system.folders import DamagedInput, read_input
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.run import Run, kind_of
from bridge.system.server import Stop
from bridge.toolchain.fuzz_target import NO_DRIVER
from bridge.triage.judge import incident_of
from bridge.triage.queue import Row
from bridge.triage.verdicts import Category, Finding
from bridge.workspace.tables.inputs import Origin

# Of calling a bug gone that is still there, given how often it has failed.
_RISK, _MOST_RUNS = 0.001, 200
# The queue keeps the rest, for the next `fuzz` or `watch`.
_MOST_OTHER_INPUTS = 64


@dataclass(frozen=True)
class Repetition:
    finding: Finding  # as it stands now
    fails: bool
    output: bytes = b""
    report: str = ""
    unit_test: Path | None = None
    other: Run | None = None  # it has failed with another bug
    other_finding: Finding | None = None


def repeat_system(project: Project, findings: Sequence[Finding]) -> list[Repetition]:
    """One that is gone already gets a single run."""
    results, repetitions = project.results, [_repeat(project, finding) for finding in findings]
    # Last, since those bugs may be findings that had not been replayed yet.
    for number, repetition in enumerate(repetitions):
        if repetition.other:
            found = project.workspace.index.signatures.finding_of
            if not found(signature := incident_of(project.executor, repetition.other).signature):
                results.accept(project.judge().judge(repetition.other, None), Origin.FIX, repetition.finding.seed)
            other = found(signature)
            repetitions[number] = replace(repetition, other_finding=results.finding(other) if other else None)
    return repetitions


def _repeat(project: Project, finding: Finding) -> Repetition:
    executor, results = project.executor, project.results
    if finding.category in (Category.WARNING, Category.CHECK):
        finding, again = (repeat_check if finding.category is Category.CHECK else repeat_warning)(project, finding)
        return Repetition(finding, not finding.gone, report=again.report if again else "")
    try:
        run = executor.run(results.finding_input(finding), want=Want.PINNED | Want.OUTPUT)
    except DamagedInput as error:
        # The same crash from another input then takes the place of this one.
        results.stops_failing(finding := replace(finding, doubt=error.fact))
        return Repetition(finding, not finding.gone)
    if finding.category is Category.CRASH:
        return _repeat_crash(project, finding, run)
    if finding.category in (Category.HANG, Category.MEMORY):
        if run.stop:
            finding = results.fails_again(finding, incident_of(executor, run, finding.category))
        else:
            results.stops_failing(finding := replace(finding, gone=True))
        return replace(_shown(project, finding, run, not run.passed), other=run if run.failed else None)
    return _shown(project, finding, run, not run.passed)


def _repeat_crash(project: Project, finding: Finding, first: Run) -> Repetition:
    results, runs = project.results, list[Run]()
    for run in [first] if finding.gone else _runs(project, finding, first):
        if run.failed and _is_same_bug(project, finding, run):
            if runs and run.input == first.input:
                finding = replace(finding, failures=finding.failures + 1, misses=finding.misses + len(runs))
            return _shown(project, results.fails_again(finding, incident_of(project.executor, run)), run, True)
        runs.append(run)
        if run.stop:
            break
    other = next((run for run in runs if run.failed), None)
    doubt = _doubt(project, finding, runs)
    if not doubt and not finding.gone and first.passed:
        # Its coverage is counted with that of all inputs, on the next build.
        results.add_input(first.input, Coverage(), Origin.FIX, finding.seed)
        finding = replace(finding, fixed_input=first.input.id)
    results.stops_failing(finding := replace(finding, gone=not doubt, doubt=doubt))
    return replace(_shown(project, finding, other or runs[-1], bool(doubt)), other=other)


def _runs(project: Project, finding: Finding, first: Run) -> Iterator[Run]:
    """Its input often enough for how often it has failed, and then the other inputs that have had the bug."""
    yield first
    for _ in range(_runs_for_proof(project, finding)):
        with project.executor.fresh_server():
            run = project.executor.run(first.input, want=Want.OUTPUT)
        yield run
    for other in islice(_other_inputs(project, finding, first.input), _MOST_OTHER_INPUTS):
        yield project.executor.run(other, want=Want.PINNED | Want.OUTPUT)


def _runs_for_proof(project: Project, finding: Finding) -> int:
    """By Laplace's rule of succession. One that was listed as flaky is taken to fail every other time."""
    twins = project.results.findings(Category.FLAKY)
    was_flaky = any(twin.confirmed_as == (finding.variant_of or finding.id) for twin in twins)
    misses, chance, runs = max(finding.misses, finding.failures * was_flaky) + 1, 1.0, 0
    while chance > _RISK and runs < _MOST_RUNS:
        chance, runs = chance * (misses + runs) / (finding.failures + 1 + misses + runs), runs + 1
    return runs


def _other_inputs(project: Project, finding: Finding, own: SystemInput) -> Iterator[SystemInput]:
    results, seen = project.results, {own.id}
    folders = sorted(project.workspace.finding_folder(finding.id).glob("[iu]*/input.json"))

    def queued(row: Row) -> SystemInput | None:
        return row.system_input(results.input(row.seed) if row.seed else None)

    readers = [partial(read_input, path.parent) for path in folders]
    later = (partial(queued, row) for row in results.queue.rows_of(finding.id))
    for read in chain[Callable[[], SystemInput | None]](readers, later):
        try:
            other = read()
        except DamagedInput as error:
            project.tell(f"warning: {error.fact}")
            continue
        if other and other.id not in seen:
            seen.add(other.id)
            yield other


def _is_same_bug(project: Project, finding: Finding, failed: Run) -> bool:
    now, then = project.executor.failure(failed.kind, failed.report), finding.current
    is_family = family_of(now.kind) == family_of(then.kind)
    if not then.frames:  # an older release has found no place for it
        return is_family
    if then.marks and (finding.moved or not finding.failed_on):
        # Another release may have blamed another frame of the same stack.
        return not set(now.marks).isdisjoint(then.marks) or (is_family and now.frames == then.frames)
    # An older release has not kept what it takes to follow the lines.
    blamed = {*now.cycle, *(frame.function for frame in now.frames[: now.helpers + 1])} or {""}
    return is_family and not blamed.isdisjoint(then.cycle or [then.place.function if then.place else ""])


def _doubt(project: Project, finding: Finding, runs: Sequence[Run]) -> str:
    """Why these runs, none of which has met the bug, do not show a fix."""
    settings, kind = project.settings, finding.failure.kind
    if runs[-1].stop is Stop.OUT_OF_TIME:
        return f"its input now hangs: the run was stopped after {settings.timeout:g} s (--timeout), which proves no fix"
    if runs[-1].stop:
        return f"its run was stopped at {settings.memory_mb} MB (--memory-mb), which proves no fix"
    if finding.gone:
        return ""
    if project.library and runs[0].status == NO_DRIVER << 8:
        return "its driver no longer compiles, which proves no fix"
    for flag, is_on in (
        ("--ubsan", settings.ubsan or kind != "undefined-behavior"),
        ("--leaks", settings.leaks or kind != "memory-leak"),
    ):
        if not is_on:
            return f"it shows only with {flag}, which is off"
    if finding.failed_on in ("", project.build_id):
        return f"it did not show in {len(runs)} runs, but the program has not changed since it failed"
    return ""


def _shown(project: Project, finding: Finding, run: Run, fails: bool) -> Repetition:
    report = project.executor.frames.readable(run.report)
    if run.stop:  # the report is of our own signal
        report = "\n".join(["it was stopped in:", *(line for line in report.split("\n") if line.startswith("    #"))])
    # What a program draws on its terminal means nothing once the escapes are taken out.
    return Repetition(finding, fails, b"" if run.input.terminal else run.output, report)


def repeat_unit(project: Project, finding: Finding) -> Repetition:
    unit = project.units.get(finding.unit) if finding.unit else None
    if not unit:
        why = "its unit is gone from this build" if finding.unit else "it came from a run of the whole program"
        raise BridgeError(f"{finding.id} cannot be replayed on a unit: {why}", f"Use: carve-bridge replay {finding.id}")
    runnable = project.runnable(unit)
    reply = replay_job(project.executor, runnable.file(), [runnable.entry(finding.values)], Coverage(), Mode.REPORT)
    report = project.executor.frames.readable(reply.report)
    return Repetition(finding, kind_of(reply) is not None, b"", report, project.write_unit_test(finding))
