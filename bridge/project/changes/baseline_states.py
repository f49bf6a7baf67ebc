"""Tells the findings that a change has brought from those that were there, and from those that it has fixed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import replace

from bridge.errors import BridgeError
from bridge.project.changes.base import Base
from bridge.project.changes.comparison import BaselineState
from bridge.project.project import Project
from bridge.system.executor import Executor
from bridge.system.jobs import Want
from bridge.toolchain.fuzz_target import NO_DRIVER
from bridge.toolchain.stubs import MISSING_STATUS
from bridge.triage.verdicts import Category, Finding

# A finding fails at least four times in five, so an old one is called new once in 3,000 times at worst.
_RUNS = 5


def ages_by_base(project: Project, base: Base) -> dict[str, BaselineState]:
    """Raises BridgeError if the base cannot be built or run."""
    before = judged.open_before if (judged := project.workspace.index.facts.judged_build()) else ()
    # One that has been gone for long is not worth a build.
    if not any(not crash.gone or crash.id in before for crash in project.results.findings(Category.CRASH)):
        return {}
    project.tell(f"running the findings' inputs on {base.revision.name}")
    build = project.build.of(base.program())
    target = replace(project.executor.target, binary=build.system_binary, graph=build.graph_file, builds={})
    with closing(Executor(target, build.graph)) as executor:

        def has_failed(crash: Finding) -> bool:
            if not (failing := project.results.sound_input(crash)):
                return crash.id in before
            for attempt in range(_RUNS):
                run = executor.run(failing, want=Want.NOTHING if attempt else Want.PINNED)
                if run.status == MISSING_STATUS << 8 and build.unresolved:
                    raise BridgeError("it calls a function of a file that is gone")
                if not run.passed or (project.library and run.status == NO_DRIVER << 8):
                    return not run.passed
            return False

        return _ages(project, has_failed)


def ages_by_history(project: Project, open_before: Collection[str]) -> dict[str, BaselineState]:
    """A further crash of a finding that was open says nothing here."""
    crashes = project.results.findings(Category.CRASH)
    heads = {crash.variant_of or crash.id for crash in crashes if crash.id in open_before}
    return _ages(project, lambda crash: (crash.variant_of or crash.id) in heads)


def _ages(project: Project, has_failed: Callable[[Finding], bool]) -> dict[str, BaselineState]:
    groups = defaultdict(list)
    for crash in project.results.findings(Category.CRASH):
        groups[crash.variant_of or crash.id].append(crash)
    return {head: age for head, crashes in groups.items() if (age := _age_of(crashes, has_failed))}


def _age_of(crashes: Sequence[Finding], has_failed: Callable[[Finding], bool]) -> BaselineState | None:
    """A finding is new if it fails in some place where the base fails on none of its inputs."""
    by_place = defaultdict(list)
    for crash in (crash for crash in crashes if not crash.gone):
        by_place[crash.failure.place].append(crash)
    if not by_place:
        return BaselineState.FIXED if any(map(has_failed, crashes)) else None
    return BaselineState.OLD if all(any(map(has_failed, own)) for own in by_place.values()) else BaselineState.NEW
