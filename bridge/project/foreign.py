"""Makes rows of the queue from the files that another fuzzer has left: whole inputs, or entries of a harness."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from bridge.engines.entries import Listing, Urgency, is_in_corpus, read_entry, urgency_of
from bridge.engines.folder import WRITTEN
from bridge.errors import BridgeError
from bridge.project.corpus import main_source
from bridge.project.diagnosis import audit_seed, diagnose
from bridge.project.harnesses import lifts_for, unit_of_folder
from bridge.project.project import Project
from bridge.project.renewal import unit_now
from bridge.system.coverage import Coverage
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.system.executor import Run
from bridge.system.inputs import InputFile, Source, SourceKind, SystemInput
from bridge.triage.queue import Row
from bridge.triage.results import row_of
from bridge.triage.verdicts import FileVerdict, Lift, State
from bridge.workspace.tables.account import Outcome
from bridge.workspace.tables.inputs import Origin

# image.jp2, and AFL++'s id:000000,time:0,orig:image.jp2
_EXTENSION = re.compile(r"\.[A-Za-z]\w{0,7}$")
_MOST_EXTENSIONS = 24
# So many files are tried, to find one on which the program gets far enough to show all that it reads.
_MOST_MODELS = 6
_ENTRIES_AT_ONCE = 200


def invocations_for(invocation: Invocation, paths: Sequence[str]) -> list[Invocation]:
    """On the files that are likeliest to pass. `@@.jp2` gives them all that extension."""
    given = next((found[1] for word in invocation.arguments if (found := re.search(r"@@(\.\w+)$", word))), None)
    arguments = tuple(word.replace(f"{PLACEHOLDER}{given or ''}", PLACEHOLDER) for word in invocation.arguments)
    invocation = replace(invocation, arguments=arguments, fuzzed=(PLACEHOLDER,), fixed_arguments=True, suffix=given)
    ranked = sorted(
        paths,
        key=lambda path: (
            urgency_of(path) is Urgency.SLOW,
            not is_in_corpus(path),
            urgency_of(path) is Urgency.FAILURE,
        ),
    )
    if not any(PLACEHOLDER in word for word in arguments):
        return [replace(invocation, stdin=Path(path)) for path in ranked[:_MOST_MODELS]]
    suffixes = Counter(filter(None, map(_extension, paths))).most_common(_MOST_EXTENSIONS * (not given))
    each: list[Invocation] = []
    for suffix in [suffix for suffix, _ in suffixes] or [given or ""]:
        own = [path for path in ranked if given or _extension(path) in (suffix, "")]
        each += (replace(invocation, seed=Path(path), suffix=suffix) for path in own[:_MOST_MODELS])
    return each


def _extension(path: str) -> str:
    return found[0] if (found := _EXTENSION.search(path)) else ""


class ForeignFiles:
    """`invocations` are from `invocations_for`. Without them, each file goes into a seed of the workspace.
    With `unit`, all files are its entries."""

    def __init__(self, project: Project, invocations: Sequence[Invocation], unit: str | None) -> None:
        self._project, self._invocations, self._unit = project, invocations, unit
        self._folders = {str(path): unit_id for unit_id, path in project.workspace.index.folders.all()}
        self._model, self._unit_in = cache(self._find_model), cache(self._find_unit)

    def rows(self, listing: Listing) -> Iterator[tuple[str, Row]]:
        """What cannot become one is accounted for at once."""
        for path, why in listing.unusable.items():
            self._skip(path, why)
        by_unit: dict[str | None, list[str]] = {}
        for path in listing.files:
            by_unit.setdefault(self._unit or self._unit_in(os.path.dirname(path)), []).append(path)
        for unit_id, paths in by_unit.items():
            for start in range(0, len(paths), _ENTRIES_AT_ONCE if unit_id else 1):
                read = {path: read_entry(path) for path in paths[start : start + (_ENTRIES_AT_ONCE if unit_id else 1)]}
                for path in (path for path, data in read.items() if data is None):
                    self._skip(path, "it has vanished, or cannot be read")
                files = {path: data for path, data in read.items() if data is not None}
                for path, row in self._entries(unit_id, files) if unit_id else self._inputs(files):
                    state = State.SLOW if urgency_of(path) is Urgency.SLOW else State.WAITING
                    yield path, replace(row, state=state, is_claimed=not is_in_corpus(path))

    def _skip(self, path: str, why: str) -> None:
        self._project.workspace.index.account.put(path, 0, "", Outcome(FileVerdict.SKIPPED.value, reason=why))

    def _find_unit(self, folder: str) -> str | None:
        """That of the harness which the folder is in, or a copy of, or that `watch --folder` was told of."""
        units = self._project.workspace.index.units
        for parent in (Path(folder), *Path(folder).parents):
            if unit_id := self._folders.get(os.path.realpath(parent)):
                return unit_id
            unit_id = unit_of_folder(parent)
            if units.get(unit_id) or units.get(unit_id, stale=True) or (parent / WRITTEN).exists():
                return unit_id
        return None

    def _entries(self, unit_id: str, files: dict[str, bytes]) -> list[tuple[str, Row]]:
        try:
            if not (unit := unit_now(self._project, unit_id)):
                raise BridgeError(f"it is an entry of unit {unit_id}, which this workspace lacks on this build")
            lifts = lifts_for(self._project, self._project.runnable(unit), unit_id, list(files.values()))
        except BridgeError as error:
            for path in files:
                self._skip(path, error.fact)
            return []
        return [(path, row_of(unit, lift)) for path, lift in zip(files, lifts, strict=True)]

    def _inputs(self, files: dict[str, bytes]) -> Iterator[tuple[str, Row]]:
        for path, data in files.items():
            model, source, passes = self._model(self._suffix_for(path))
            yield path, Row(State.WAITING, model, Lift(data), source=source, seed_fails=not passes)

    def _suffix_for(self, path: str) -> str | None:
        if not self._invocations:
            return _extension(path)
        suffixes = [invocation.suffix for invocation in self._invocations]
        return _extension(path) if _extension(path) in suffixes else suffixes[0]

    def _find_model(self, suffix: str | None) -> tuple[str, Source, bool]:
        """The id of an input, the part of it that each file takes the place of, and whether it passes."""
        project = self._project
        if self._invocations:
            run, source = self._discover([one for one in self._invocations if one.suffix == suffix])
            project.results.add_input(run.input, Coverage() if run.stop else run.coverage, Origin.SEED)
            return run.input.id, source, run.passed
        if not (rows := project.workspace.index.inputs.seeds()):
            raise BridgeError("the workspace has no seed to show how the program runs", "Name it: -- ./PROGRAM @@")
        seeds = [project.results.input(row.id) for row in rows]
        seed = next((seed for seed in seeds if suffix and main_source(seed).key.endswith(suffix)), seeds[0])
        return seed.id, main_source(seed), project.executor.run(seed).passed

    def _discover(self, invocations: Sequence[Invocation]) -> tuple[Run, Source]:
        executor, runs = self._project.executor, list[Run]()
        for invocation in invocations:
            runs.append(invocation.discover(executor).run)
            if runs[-1].stop or (runs[-1].passed and not runs[-1].status):
                break
        run = max(runs, key=lambda run: (not run.stop, len(run.input.files), run.passed))
        invocation = invocations[runs.index(run)]
        if run.passed and (diagnosis := diagnose(executor, audit_seed(executor, run.input), "the program", [])):
            if diagnosis.is_hopeless and all(other.passed for other in runs):
                raise BridgeError(diagnosis.fact, diagnosis.advice)
            self._project.tell(f"warning: {diagnosis}")
        if source := invocation.source_of_seed(run.input):
            return run, source
        fact = f"the program did not open {invocation.seed}, which it was given as {invocation.seed_name}"
        if all(other.passed for other in runs):
            raise BridgeError(fact, "Check its arguments. If it needs an extension, give that: @@.png")
        self._project.tell(f"warning: {fact}")
        return executor.run(_with_file(run.input, invocation.seed_name)), Source(SourceKind.FILE, invocation.seed_name)


def _with_file(system_input: SystemInput, name: str) -> SystemInput:
    return replace(system_input, files=(*(file for file in system_input.files if file.name != name), InputFile(name)))
