"""A workspace together with the current build of its program."""

from __future__ import annotations

import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from bridge.carving.recorder import survey
from bridge.engines import emit
from bridge.engines.catalog import ENGINES
from bridge.engines.engine import Engine
from bridge.engines.guide.guide import FOLDER as GUIDE
from bridge.engines.guide.guide import Guide
from bridge.errors import BridgeError
from bridge.project.functions import store_functions
from bridge.project.grammar import Grammar
from bridge.slots.carve import NOT_FOLLOWED, PERTURBING_SECONDS, Carver
from bridge.slots.codecs.registry import registry
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.plan import RunnableUnit
from bridge.slots.store import DamagedUnit, UnitStore
from bridge.system.coverage import Coverage
from bridge.system.executor import Executor, Run, Target
from bridge.system.inputs import SystemInput
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import read_program
from bridge.toolchain.cache import Cache, user_cache
from bridge.toolchain.clang import INSTALL_ADVICE, find_clang
from bridge.triage.judge import Judge
from bridge.triage.results import Gain, Results
from bridge.triage.review import Reviewer
from bridge.triage.verdicts import Category, Finding, signature_of
from bridge.workspace.error_log import ErrorLog
from bridge.workspace.files import digest_of
from bridge.workspace.program import recorded_program
from bridge.workspace.settings import Settings
from bridge.workspace.tables.facts import RecordedProgram
from bridge.workspace.tables.inputs import Origin
from bridge.workspace.workspace import Workspace


class Project:
    """`program` names the program when recording. Without it, the workspace's own is used, and so are its settings,
    but for the `changes`. `tell` takes what the user should know meanwhile."""

    def __init__(
        self,
        workspace: Workspace,
        tell: Callable[[str], None],
        program: str | None = None,
        changes: dict[str, Any] | None = None,
        sandbox: bool = True,
    ) -> None:
        self.workspace, self.tell, self._unaffected = workspace, tell, 0
        facts = workspace.index.facts if workspace.exists or not program else None
        stored, recorded = (facts.settings(), facts.program()) if facts else (None, None)
        self.settings = replace(stored or Settings(), **(changes or {}))
        self._path = find_program(program) if program else recorded_program(workspace)
        self._name = program or (recorded.name if recorded else "")
        if recorded and os.path.basename(self._name) != os.path.basename(recorded.name):
            advice = f"Give {program} a workspace of its own: carve-bridge -w DIR ..."
            raise BridgeError(f"{workspace.root} belongs to {recorded.name}", advice)
        clang = find_clang()
        if not clang.symbolizer:
            raise BridgeError(f"the llvm-symbolizer of {clang.path} was not found", INSTALL_ADVICE)
        self.codecs = registry(self.settings.codecs)
        plugins: dict[Path, list[str]] = defaultdict(list)
        for name, path in self.settings.plugins:
            plugins[Path(os.path.realpath(self.home / path))].append(name)
        cache = workspace.cache if workspace.exists or "CARVE_CACHE" in os.environ else None
        built = read_program(self._path, cache, plugins)
        workspace.create()
        store = Cache(workspace.cache, self._tell_now)
        shared = user_cache(self._tell_now) if workspace.cache == workspace.own_cache else None
        self.build = Build(built, clang, store, self.settings.ubsan, self.codecs.c_code, shared)
        self.graph = self.build.graph
        names = str(self._path), os.path.realpath(built.path)
        self.executor = Executor(
            Target(self.build.system_binary, self.build.graph_file, clang.symbolizer, *names, self.settings, sandbox),
            self.graph,
        )
        self.errors = ErrorLog(workspace, self._tell_now)
        self.units, self.results = (
            UnitStore(workspace),
            Results(workspace, Reviewer(self.build, self.executor, self._tell_now)),
        )

    def _tell_now(self, message: str) -> None:
        """A live panel replaces `tell`."""
        self.tell(message)

    @property
    def home(self) -> Path:
        """The program's folder."""
        return Path(os.path.realpath(self._path)).parent

    def close(self) -> None:
        self.executor.close()

    def store_caveats(self, *more: str) -> list[str]:
        """Keeps those of the runs so far, and `more`, for the summary. Returns them."""
        caveats = self.executor.take_caveats() + Counter(more)
        self.results.caveats.add(caveats)
        return list(caveats)

    @property
    def stamp(self) -> str:
        """Changes whenever the units would come out differently."""
        settings = self.settings
        carving = (settings.matching.value, settings.max_context_mb, settings.max_context_objects, settings.leaks)
        return digest_of(self.build.digest, repr(carving), *settings.codecs)

    @property
    def is_current(self) -> bool:
        """False once another command has brought the workspace to a newer build."""
        return self.workspace.index.facts.stamp() == self.stamp

    def refresh(self, again: bool = False) -> None:
        """Brings the workspace to this build: units are carved again from the stored inputs, and findings stay."""
        index, status = self.workspace.index, self._path.stat()
        with self.workspace.lock("triage"):
            if again or not self.is_current:
                is_upgrade = not again and self._is_same_program(status.st_mtime_ns)
                emitted = self._emitted() if is_upgrade else []
                for note in (notes := (*self.build.program.notes, *self.build.left_out)):
                    self.tell(f"note: {note}")
                self._carve_again(keeps_slots=not (again or is_upgrade) and index.facts.settings() == self.settings)
                self.store_caveats(*notes)
                self._emit_again(emitted)
            relative = os.path.relpath(self._path, self.workspace.root)
            program = RecordedProgram(
                self._name, str(self._path), relative, status.st_mtime_ns, self.build.program.digest
            )
            index.facts.set_build(program, self.settings, self.stamp)

    def _is_same_program(self, changed: int) -> bool:
        facts = self.workspace.index.facts
        if not (recorded := facts.program()) or facts.settings() != self.settings:
            return False
        return recorded.digest == self.build.program.digest if recorded.digest else recorded.changed == changed

    def _emitted(self) -> list[tuple[Path, Engine]]:
        folders = sorted(self.workspace.harnesses.glob("*-*"))
        return [(f, engine) for f in folders for engine in ENGINES.values() if (f / engine.target).exists()]

    def _emit_again(self, harnesses: Sequence[tuple[Path, Engine]]) -> None:
        """After an upgrade of carve-bridge or clang alone, the user's commands for these must go on working."""
        for folder, engine in harnesses:
            try:
                runnable = self.runnable(self._unit_for(folder.name.rpartition("-")[2]))
                guide = self.guide_for(runnable.unit) if engine.mutator_sources and (folder / GUIDE).exists() else None
                emit.emit(runnable, self.build, engine, folder, False, self.executor.target.sandbox, guide)
            except BridgeError as error:
                self.tell(f"warning: the harness in {folder} was not built again: {error}")

    def _unit_for(self, unit_id: str) -> Unit:
        """An id is made of a unit's slots. If an upgrade has corrected those, the call goes on under the old id."""
        if not self.units.get(unit_id) and (old := self.units.get(unit_id, stale=True)):
            kin = (unit for unit in self.units.of_functions([old.symbol]) if unit.input == old.input)
            spans = [span for slot in old.slots for span in slot.spans]
            shared = {unit: sum(any(map(s.spans[0].overlaps, spans)) for s in unit.slots) for unit in kin}
            if heir := max(shared, key=shared.__getitem__, default=None):
                self.units.add([CarvedUnit(replace(heir, id=unit_id), self.units.context(heir).data)])
                self.tell(f"note: unit {unit_id} of {old.function} has other slots now, which its harness gets too")
        return self.units.named(unit_id)

    def _carve_again(self, keeps_slots: bool) -> None:
        index = self.workspace.index
        rows = index.inputs.all()
        self.executor.server  # noqa: B018 (if it cannot start, nothing has been changed yet)
        if rows:
            self.tell("the program, its settings or carve-bridge have changed: carving again from the stored inputs")
        earlier: dict[str, list[Unit]] = defaultdict(list)
        with suppress(DamagedUnit):
            for unit in self.units.all():
                earlier[unit.input].append(unit if keeps_slots else replace(unit, history=""))
        index.facts.clear_stamp()
        self.units.mark_stale()
        for folder in self.workspace.harnesses.glob("*"):
            emit.retire(folder)
        seed = reached = Coverage()
        for row in rows:
            run = self.executor.run(self.results.input(row.id))
            reached |= run.coverage if not run.stop else Coverage()
            seed |= run.coverage if row.is_seed and not run.stop else Coverage()
        with index.transaction():
            store_functions(index, self.graph)
            self.results.set_coverage(seed, reached)
        for finding in self.results.findings(Category.CRASH):
            self.replay(finding)
        for row in rows:
            if row.carved != ():
                self.carve(self.results.input(row.id), row.carved, earlier[row.id])
        if self._unaffected:
            self.tell(f"the change has not affected {self._unaffected} of {sum(map(len, earlier.values()))} units")

    def judge(self, long_run_seconds: float) -> Judge:
        return Judge(self.executor, self.results.reached, self.results.signatures, long_run_seconds)

    def carve(
        self,
        system_input: SystemInput,
        symbols: Sequence[str] | None,
        earlier: Sequence[Unit] = (),
        seconds: float = PERTURBING_SECONDS,
    ) -> tuple[list[Unit], list[Gain], list[str]]:
        """Returns the units that were kept, what the perturbed runs have found by the way, and notes for the user.
        `earlier` are the input's units of the build before."""
        surveyed = survey(self.executor, system_input)
        if surveyed.stop:
            return [], [], [NOT_FOLLOWED]
        numbers = None if symbols is None else {self.graph.index[name] for name in symbols if name in self.graph.index}
        carver = Carver(self.executor, surveyed)
        unaffected = carver.unaffected_units(earlier)
        self._unaffected += len(unaffected)
        had_gateways = symbols is not None and any(unit.symbol not in symbols for unit in earlier)
        others = carver.units(
            numbers, seconds=seconds, with_gateways=had_gateways, but={item.unit.call.function for item in unaffected}
        )
        units = self.add_units(system_input.id, symbols, chain(unaffected, others))
        judge = self.judge(0)
        gains = [
            self.results.accept(judge.judge(run, system_input), Origin.PROBE, system_input.id)
            for run in carver.trials.byproducts
        ]
        return units, gains, [*carver.notes(), *judge.caveats]

    def add_units(self, input_id: str, symbols: Sequence[str] | None, carved: Iterable[CarvedUnit]) -> list[Unit]:
        units = self.units.add(carved)
        self.workspace.index.inputs.add_carved(input_id, symbols)
        return units

    def runnable(self, unit: Unit) -> RunnableUnit:
        return RunnableUnit(unit, self.units.context(unit), self.results.input(unit.input), self.graph, self.codecs)

    def guide_for(self, unit: Unit) -> Guide:
        """For the mutator in an emitted harness."""
        grammar = Grammar(self.results, self.codecs)
        grammar.add_units(self.units.all())
        return Guide(self.results.reached, fields=grammar.fields_for(unit), is_supervised=False)

    def replay(self, finding: Finding, run: Run | None = None) -> Finding:
        """Notes whether a finding's input still fails on this build, where its lines may have moved."""
        run = run or self.executor.run(self.results.finding_input(finding))
        if finding.category in (Category.CHECK, Category.FLAKY, Category.SANDBOX):
            return finding
        if run.passed or (run.stop and finding.category is Category.CRASH):
            return self.results.update(replace(finding, gone=True))
        failure = self.executor.failure(run.kind, run.report)
        self.results.add_signature(signature_of(finding.category, failure), finding.id)
        return self.results.update(replace(finding, failure=failure, gone=False))

    def write_unit_test(self, finding: Finding) -> Path | None:
        """Returns its folder, or None if the finding has no unit on this build."""
        unit = self.units.get(finding.unit) if finding.unit and finding.category is not Category.HANG else None
        if not unit:
            return None
        folder = self.workspace.finding_folder(finding.id) / "unit-test"
        return emit.write_unit_test(self.runnable(unit), self.build, finding.values, folder, finding.id).path


def find_program(program: str) -> Path:
    found = program if os.sep in program or os.path.exists(program) else shutil.which(program)
    if not found:
        raise BridgeError(f"{program} was not found, here or on PATH", "Build it with carve-cc, and give its path.")
    return Path(os.path.abspath(found))
