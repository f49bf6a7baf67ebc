"""A workspace together with the current build of its program."""

from __future__ import annotations

import math
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bridge.carving.recorder import survey
from bridge.engines import emit
from bridge.engines.folder import SourceFolder
from bridge.engines.guide.guide import Guide
from bridge.errors import BridgeError
from bridge.library.model import read_library
from bridge.library.sources import library_program
from bridge.project.grammar import Grammar
from bridge.slots.carve import NOT_FOLLOWED, PERTURBING_SECONDS, Carver
from bridge.slots.codecs.registry import registry
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.plan import RunnableUnit
from bridge.slots.store import UnitStore
from bridge.slots.succession import converted, with_earlier_ids
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.target import Target
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import read_program
from bridge.toolchain.cache import Cache, user_cache
from bridge.toolchain.checked import CheckedBuild
from bridge.toolchain.clang import INSTALL_ADVICE, Clang, find_clang
from bridge.toolchain.moved_tree import move_between
from bridge.toolchain.plain import PlainBuild
from bridge.triage.findings import UNIT_TEST_FOLDER
from bridge.triage.judge import Judge
from bridge.triage.results import Gain, Results
from bridge.triage.review import Reviewer
from bridge.triage.verdicts import Category, Finding, Lift
from bridge.workspace.error_log import ErrorLog
from bridge.workspace.files import digest_of
from bridge.workspace.program import recorded_program
from bridge.workspace.settings import Settings
from bridge.workspace.tables.inputs import Origin
from bridge.workspace.workspace import Workspace
from passes.callgraph import CallGraph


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
        self.workspace, self.tell, self.unaffected = workspace, tell, 0
        facts = workspace.index.facts if workspace.exists or not program else None
        stored, recorded = (facts.settings(), facts.program()) if facts else (None, None)
        self.settings = replace(stored or Settings(), **(changes or {}))
        self.path = find_program(program) if program else recorded_program(workspace)
        self.library = read_library(workspace) if self.path == workspace.library else None
        self.name = self.library.name if self.library else program or (recorded.name if recorded else "")
        is_same = (
            bool(self.library)
            if workspace.library.exists()
            else not recorded or os.path.basename(self.name) == os.path.basename(recorded.name)
        )
        if recorded and not is_same:
            advice = f"Give {program} a workspace of its own: carve-bridge -w DIR ..."
            raise BridgeError(f"{workspace.root} belongs to {recorded.name}", advice)
        clang = usable_clang()
        self.codecs = registry(self.settings.codecs)
        plugins: dict[Path, list[str]] = defaultdict(list)
        for name, path in self.settings.plugins:
            plugins[Path(os.path.realpath(self.home / path))].append(name)
        cache = workspace.cache if workspace.exists or "CARVE_CACHE" in os.environ else None
        if self.library:
            built = library_program(self.library, workspace, clang, Cache(workspace.cache))
        else:
            built = read_program(self.path, cache, plugins)
        workspace.create()
        self._holding = ExitStack()
        self._holding.enter_context(workspace.in_use())
        store, shared = caches_of(workspace, self._tell_now)
        first = workspace.first_place
        self.first_place = Path(os.fsdecode(first.read_bytes())) if first.exists() else self.path
        move = move_between(self.first_place, self.path, built.modules) if self.first_place != self.path else None
        self.build = Build(built, clang, store, self.settings.ubsan, self.codecs.c_code, shared, move)
        self.errors, self._sandbox = ErrorLog(workspace, self._tell_now), sandbox
        self.units, self.results = UnitStore(workspace), Results(workspace)
        self.plain, self.checked = PlainBuild(self.build), CheckedBuild(self.build)

    @property
    def graph(self) -> CallGraph:
        """The first use compiles, as does that of the executor."""
        return self.build.graph

    @cached_property
    def executor(self) -> Executor:
        build, names = self.build, (str(self.path), os.path.realpath(self.build.program.path))
        graph_file, symbolizer = build.graph_file, build.clang.symbolizer or ""
        target = Target(build.system_binary, graph_file, symbolizer, *names, self.settings, self._sandbox)
        return self._holding.enter_context(closing(Executor(target, self.graph)))

    @cached_property
    def reviewer(self) -> Reviewer:
        return Reviewer(self.executor, lambda: self.plain.binary, lambda text: self.tell(f"warning: {text}"))

    def _tell_now(self, message: str) -> None:
        """A live panel replaces `tell`."""
        self.tell(message)

    @property
    def home(self) -> Path:
        """The program's folder."""
        return Path(os.path.realpath(self.path)).parent

    @property
    def built_at(self) -> int:
        """In nanoseconds. A library is built from its sources as they are."""
        files = self.build.program.own_libraries if self.library else ()
        return max(os.stat(path).st_mtime_ns for path in (str(self.path), *files) if os.path.exists(path))

    def close(self) -> None:
        self._holding.close()

    def set_damaged_inputs_aside(self) -> None:
        for sentence in (sentences := self.results.set_damaged_inputs_aside()):
            self.tell(f"warning: {sentence}")
        self.store_caveats(*sentences)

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
        return digest_of(self.build.digest, repr(carving), str(settings.max_len), *settings.codecs)

    @property
    def is_current(self) -> bool:
        """False once another command has brought the workspace to a newer build."""
        return self.workspace.index.facts.stamp() == self.stamp

    @cached_property
    def build_id(self) -> str:
        """Changes with whatever could fix a bug."""
        libraries = ((os.path.basename(path), os.stat(path)) for path in self.build.program.prebuilt_libraries)
        return digest_of(self.build.program.digest, *(f"{n} {s.st_size} {s.st_mtime_ns}" for n, s in libraries))[:16]

    @property
    def is_as_recorded(self) -> bool:
        """Whether the program is the one that the units are of."""
        recorded = self.workspace.index.facts.program()
        if recorded and not recorded.digest:
            return recorded.changed == self.path.stat().st_mtime_ns
        return recorded is not None and recorded.digest == self.build.program.digest

    def judge(self, patience: float = math.inf) -> Judge:
        return Judge(self.executor, self.results.reached, self.results.signatures, self.reviewer, patience=patience)

    def carve(
        self, system_input: SystemInput, symbols: Sequence[str] | None, seconds: float = PERTURBING_SECONDS
    ) -> tuple[list[Unit], list[Gain], list[str]]:
        """Returns the units that were kept, what the perturbed runs have found by the way, and notes for the user."""
        surveyed = survey(self.executor, system_input)
        if surveyed.stop:
            return [], [], [NOT_FOLLOWED]
        numbers = None if symbols is None else {self.graph.index[name] for name in symbols if name in self.graph.index}
        carver, earlier = Carver(self.executor, surveyed), self.units.outdated(system_input.id, symbols)
        units = self.add_units(system_input.id, symbols, carver.units(numbers, seconds=seconds, earlier=earlier))
        self.unaffected += carver.unaffected
        judge = self.judge(0)
        gains = [
            self.results.accept(judge.judge(run, system_input), Origin.PROBE, system_input.id)
            for run in carver.trials.byproducts
        ]
        return units, gains, [*carver.notes(), *judge.caveats]

    def add_units(self, input_id: str, symbols: Sequence[str] | None, carved: Iterable[CarvedUnit]) -> list[Unit]:
        index, earlier = self.workspace.index, self.units.outdated(input_id)
        units = self.units.add(with_earlier_ids(list(carved), earlier) if earlier else carved)
        with index.transaction():
            index.inputs.add_carved(input_id, symbols)
            owed = (symbol for symbol, _ in index.outdated.of_input(input_id))
            index.outdated.remove(input_id, list(owed) if symbols is None else [*symbols, *(u.symbol for u in units)])
            self._hand_on(earlier)
        return units

    def _hand_on(self, earlier: Sequence[Unit]) -> None:
        """Gives the rows that wait for a stale unit to its heir. A corpus is kept by the names of its slots."""
        queue, outdated = self.results.queue, {unit_id for _, _, unit_id in self.workspace.index.outdated.all()}
        for old in filter(None, (self.units.get(unit_id, stale=True) for unit_id in queue.units_awaited() - outdated)):
            if heir := self.units.heir_of(old):
                for row in list(queue.waiting_for(old.id)):
                    lift = Lift(row.lift.entry, decoded=converted(row.lift.as_decoded, old, heir))
                    queue.put(replace(row, seed=heir.input, unit=heir.id, source=heir.whole_source, lift=lift))
        for old in earlier:
            before = self.workspace.corpus_folder(old.function, old.layout)
            if (unit := self.units.get(old.id)) and unit.layout != old.layout and before.exists():
                shutil.copytree(before, self.workspace.corpus_folder(unit.function, unit.layout), dirs_exist_ok=True)

    def runnable(self, unit: Unit) -> RunnableUnit:
        return RunnableUnit(unit, self.units.context(unit), self.results.input(unit.input), self.graph, self.codecs)

    def guide_for(self, unit: Unit) -> Guide:
        """For the mutator in an emitted harness."""
        grammar = Grammar(self.results, self.codecs)
        grammar.add_units([*self.units.outdated(), *self.units.all()])
        return Guide(self.results.reached, fields=grammar.fields_for(unit.whole_source), is_supervised=False)

    def lack_unit_tests(self) -> list[Finding]:
        """Those that have got their unit later than their input, or whose test is of an earlier build."""
        findings = (finding for finding in self.results.findings(Category.CRASH, Category.FLAKY) if finding.unit)
        folders = ((one, self.workspace.finding_folder(one.id) / UNIT_TEST_FOLDER) for one in findings)
        return [one for one, folder in folders if not SourceFolder(folder, "").is_of(self.build)]

    def write_unit_tests(self) -> None:
        for finding in self.lack_unit_tests():
            self.write_unit_test(finding)

    def write_unit_test(self, finding: Finding) -> Path | None:
        """Returns its folder, or None if the finding has no unit on this build."""
        unit = (
            self.units.get(finding.unit)
            if finding.unit and finding.category not in (Category.HANG, Category.CHECK)
            else None
        )
        if not unit:
            return None
        folder = self.workspace.finding_folder(finding.id) / UNIT_TEST_FOLDER
        return emit.write_unit_test(self.runnable(unit), self.build, finding.values, folder, finding.id).path


def usable_clang() -> Clang:
    clang = find_clang()
    if not clang.symbolizer:
        raise BridgeError(f"the llvm-symbolizer of {clang.path} was not found", INSTALL_ADVICE)
    return clang


def caches_of(workspace: Workspace, tell: Callable[[str], None]) -> tuple[Cache, Cache | None]:
    """The workspace's, and the one for what all workspaces share."""
    return Cache(workspace.cache, tell), user_cache(tell) if workspace.cache == workspace.own_cache else None


def find_program(program: str) -> Path:
    found = program if os.sep in program or os.path.exists(program) else shutil.which(program)
    if not found:
        raise BridgeError(f"{program} was not found, here or on PATH", "Build it with carve-cc, and give its path.")
    return Path(os.path.abspath(found))
