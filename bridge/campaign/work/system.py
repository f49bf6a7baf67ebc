"""Runs of the whole program: on blind mutants, and on files that the user has given as seeds or as imports."""

from __future__ import annotations

import random
from collections import defaultdict, deque
from functools import partial

from bridge.campaign.corpus.imports import Imports
from bridge.campaign.scheduler.schedule import Arm, Kind
from bridge.campaign.store import Store
from bridge.campaign.tasks import ImportTask, MutateTask, Result
from bridge.campaign.work.work import Plan, Work
from bridge.engines.entries import Urgency, read_entry, urgency_of
from bridge.project.corpus import main_source
from bridge.system.inputs import MAX_INPUT_BYTES, Source
from bridge.triage.queue import Row
from bridge.triage.results import Gain
from bridge.triage.verdicts import FileVerdict, Lift, State
from bridge.workspace import serial
from bridge.workspace.tables.account import Outcome
from bridge.workspace.tables.inputs import Origin

MUTANTS_PER_SEED = 10  # as in the paper
_TASK_SECONDS = 0.25
_PARENTS_PER_TASK = 8
_FILES_PER_TASK, _BYTES_PER_TASK = 200, 4 << 20

# The id of an input, the source of it that the files take the place of, and whether they are seeds.
_Model = tuple[str, Source, bool]


class Mutation(Work[MutateTask]):
    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, plan)
        self._rng = random.Random(plan.seed)
        self._unmutated = [seed.id for seed in store.index.inputs.seeds() if not seed.mutated]

    def arms(self) -> list[Arm]:
        return [Arm(Kind.MUTATION, "mutating", _TASK_SECONDS, self._task)]

    def first_mutants(self) -> list[Arm]:
        """With which the paper begins."""
        return [Arm(Kind.MUTATION, "mutating", _TASK_SECONDS, self._first_task)] * bool(self._unmutated)

    def _task(self) -> MutateTask:
        inputs = self._results.input_ids()
        # Newer inputs more often.
        parents = (inputs[int(len(inputs) * self._rng.random() ** 0.5)] for _ in range(_PARENTS_PER_TASK))
        return MutateTask(_TASK_SECONDS, tuple(map(self._results.input, parents)))

    def _first_task(self) -> MutateTask:
        parents, self._unmutated = self._unmutated[:_PARENTS_PER_TASK], self._unmutated[_PARENTS_PER_TASK:]
        return MutateTask(_TASK_SECONDS, tuple(map(self._results.input, parents)), MUTANTS_PER_SEED)

    def absorb(self, task: MutateTask, result: Result) -> list[Gain]:
        self._store.index.inputs.mark_mutated(seed.id for seed in task.parents if task.each)
        return self._accept(result, Origin.MUTATION)


class ImportWork(Work[ImportTask]):
    """A file is kept if it adds coverage."""

    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, plan)
        first = self._results.input(store.index.inputs.seeds()[0].id)
        self._imports, self._of_imports = Imports(plan.imports), (first.id, main_source(first), False)
        if plan.imports and store.project.library:
            store.project.tell(f"note: the imported files all go to the driver {main_source(first).key}")
        self._waiting: dict[_Model, deque[str]] = defaultdict(deque)
        for path, model, source in store.index.seeds.waiting():
            self._waiting[model, serial.loads(Source, source), True].append(path)

    @property
    def imports_left(self) -> int:
        return len(self._waiting[self._of_imports])

    def arms(self) -> list[Arm]:
        if not self.imports_left and (new := self._imports.new_files()):
            self._waiting[self._of_imports] += new
            with self._store.index.transaction():
                for path in new:
                    self._account(path, 0, FileVerdict.WAITING)
        models = (model for model, paths in self._waiting.items() if paths)
        return [Arm(Kind.INTAKE, f"taking in for {m[0]} {m[2]}", _TASK_SECONDS, partial(self._task, m)) for m in models]

    def _task(self, model: _Model) -> ImportTask | None:
        paths, files, size = self._waiting[model], list[tuple[str, bytes]](), 0
        while paths and len(files) < _FILES_PER_TASK and size < _BYTES_PER_TASK:
            if (data := read_entry(path := paths.popleft())) is not None:
                files, size = [*files, (path, data)], size + len(data)
            elif not model[2]:
                self._account(path, 0, FileVerdict.SKIPPED, f"it is gone, or is over {MAX_INPUT_BYTES >> 20} MB")
            else:
                self._project.store_caveats(f"a seed was skipped: it is gone, or is over {MAX_INPUT_BYTES >> 20} MB")
                self._store.index.seeds.mark_taken([path])
        return (
            ImportTask(_TASK_SECONDS, self._results.input(model[0]), model[1], tuple(files), model[2])
            if files
            else None
        )

    def absorb(self, task: ImportTask, result: Result) -> list[Gain]:
        """A task that was lost is put down to its first file."""
        paths, rows = [path for path, _ in task.files], []
        self._waiting[task.model.id, task.source, task.are_seeds].extendleft(
            reversed(paths[max(1, len(result.files)) :])
        )
        for (path, data), state in zip(task.files, result.files, strict=False):
            is_claimed = not task.are_seeds and urgency_of(path) is Urgency.FAILURE
            if state or is_claimed:
                row = Row(state or State.WAITING, task.model.id, Lift(data), source=task.source, is_claimed=is_claimed)
                rows.append((path, row))
            elif not task.are_seeds:
                self._account(path, len(data), FileVerdict.PASSES)
        self._results.queue.add_files(rows)
        self._store.index.seeds.mark_taken(paths[: len(result.files)] * task.are_seeds)
        return self._accept(result, Origin.SEED if task.are_seeds else Origin.IMPORT)

    def _account(self, path: str, size: int, verdict: FileVerdict, reason: str = "") -> None:
        self._store.index.account.put(path, size, "", Outcome(verdict.value, reason=reason))
