"""Follows the findings from one build to the next. It carves nothing, so `replay` waits only for the compiler."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from bridge.project.project import Project
from bridge.project.repeat import Repetition, repeat_system
from bridge.toolchain.source_lines import SourceLines, source_lines
from bridge.triage.moved_lines import Moves, files_named
from bridge.triage.verdicts import Category, Finding, signature_of
from bridge.workspace.files import write_atomically
from bridge.workspace.tables.facts import JudgedBuild
from bridge.workspace.tables.inputs import Origin

_UNKNOWN_BUILD = "unknown"


def open_crashes(project: Project) -> tuple[str, ...]:
    return tuple(crash.id for crash in project.results.findings(Category.CRASH) if not crash.gone)


def follow_findings(project: Project) -> list[Repetition]:
    """Replays each crash, unless that was done on this build."""
    index, results = project.workspace.index, project.results
    with project.workspace.lock("triage"):
        before = index.facts.judged_build()
        if before and before.id == project.build_id:
            build = replace(before, stamp=project.stamp, changed=project.built_at)
        else:
            build = JudgedBuild(
                project.build_id, project.stamp, project.built_at, project.workspace.opened, open_crashes(project)
            )
        repetitions = []
        if not before or (before.id, before.stamp) != (build.id, build.stamp):
            project.executor.server  # noqa: B018 (if it cannot start, nothing has been changed yet)
            project.set_damaged_inputs_aside()
            _move(project, build, before.id if before else build.id if project.is_as_recorded else _UNKNOWN_BUILD)
            repetitions = repeat_system(project, results.findings(Category.CRASH))
            _judge_dismissed_again(project)
            _forget_lines(project, results.findings())
        elif index.facts.settings() != project.settings:  # a higher limit may settle a doubt
            repetitions = repeat_system(project, [finding for finding in results.findings() if _is_in_doubt(finding)])
        index.facts.set_judged_build(build)
    return repetitions


def _is_in_doubt(finding: Finding) -> bool:
    """A warning or a violation is left to the commands that compile what it takes anyway."""
    return bool(finding.doubt) and finding.category not in (Category.WARNING, Category.CHECK)


def _judge_dismissed_again(project: Project) -> None:
    """Another build, or an older release, may have had a wrong plain variant, a stricter sandbox or a full disk."""
    results = project.results
    for finding in results.findings(Category.FLAKY, Category.SANDBOX):
        if finding.confirmed_as or not (failing := results.sound_input(finding)):
            continue
        run, seed = project.executor.run(failing), finding.seed
        if run.failed:
            gain = results.accept(project.judge(0).judge(run, results.input(seed) if seed else None), Origin.SEED, seed)
            if gain.finding and gain.finding.category is Category.CRASH:
                why = "as flaky" if finding.category is Category.FLAKY else "for the sandbox"
                project.tell(f"note: {finding.id} was dismissed {why}, and is now the finding {gain.finding.id}")


def _move(project: Project, build: JudgedBuild, earlier: str) -> None:
    """Gives each finding the lines of this build. A crash's signature comes back only when it fails again."""
    index, results, lines = project.workspace.index, project.results, source_lines(project.build.program)
    _write_lines(project, project.build_id, lines)
    is_first, moves = not index.facts.judged_build(), dict[str, Moves | None]()
    with index.transaction():
        index.signatures.clear()
        for finding in results.findings():
            failed_on = _UNKNOWN_BUILD if is_first and finding.gone else finding.failed_on or earlier
            if failed_on not in moves:
                old = _read_lines(project, failed_on)
                moves[failed_on] = None if old is None else Moves(old, lines, project.graph)
            moved = known.of(finding.failure) if (known := moves[failed_on]) else None
            results.update(finding := replace(finding, failed_on=failed_on, moved=moved))
            if finding.category is not Category.CRASH and not finding.gone:
                results.add_signature(signature_of(finding.category, finding.current), finding.id)
        index.facts.set_judged_build(replace(build, stamp="", changed=0))
        if not project.is_current:
            index.facts.clear_stamp()  # which stops the commands that work on the earlier build


def _forget_lines(project: Project, findings: Sequence[Finding]) -> None:
    """Of an earlier build, only the files of those that last failed on it stay."""
    for path in project.workspace.lines.glob("[0-9a-f]*"):
        if path.name != project.build_id:
            lines, own = _read_lines(project, path.name) or {}, [f for f in findings if f.failed_on == path.name]
            needed = {file for finding in own for file in files_named(finding.failure, lines)}
            if not own:
                os.unlink(path)
            elif needed != lines.keys():
                _write_lines(project, path.name, {file: lines[file] for file in needed})


def _write_lines(project: Project, build: str, lines: SourceLines) -> None:
    write_atomically(project.workspace.lines / build, zlib.compress(json.dumps(lines).encode(), 1))


def _read_lines(project: Project, build: str) -> SourceLines | None:
    """None for the build of an older release. Bugs are then told by their functions."""
    with suppress(OSError, zlib.error):
        lines: SourceLines = json.loads(zlib.decompress((project.workspace.lines / build).read_bytes()))
        return lines
    return None
