"""A workspace together with the current build of its program."""

from __future__ import annotations

import math
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from bridge.carving.recorder import survey
from bridge.engines import emit
from bridge.engines.guide.guide import Guide
from bridge.errors import BridgeError
from bridge.project.grammar import Grammar
from bridge.slots.carve import NOT_FOLLOWED, PERTURBING_SECONDS, Carver
from bridge.slots.codecs.registry import registry
from bridge.slots.model import CarvedUnit, Unit
from bridge.slots.plan import RunnableUnit
from bridge.slots.store import UnitStore
from bridge.system.executor import Executor, Run, Target
from bridge.system.inputs import SystemInput
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import read_program
from bridge.toolchain.cache import Cache, user_cache
from bridge.toolchain.clang import INSTALL_ADVICE, find_clang
from bridge.toolchain.plain import PlainBuild
from bridge.triage.judge import Judge
from bridge.triage.results import Gain, Results
from bridge.triage.review import Reviewer
from bridge.triage.verdicts import Category, Finding, signature_of
from bridge.workspace.error_log import ErrorLog
from bridge.workspace.files import digest_of
from bridge.workspace.program import recorded_program
from bridge.workspace.settings import Settings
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
        self.workspace, self.tell, self.unaffected = workspace, tell, 0
        facts = workspace.index.facts if workspace.exists or not program else None
        stored, recorded = (facts.settings(), facts.program()) if facts else (None, None)
        self.settings = replace(stored or Settings(), **(changes or {}))
        self.path = find_program(program) if program else recorded_program(workspace)
        self.name = program or (recorded.name if recorded else "")
        if recorded and os.path.basename(self.name) != os.path.basename(recorded.name):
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
        built = read_program(self.path, cache, plugins)
        workspace.create()
        store = Cache(workspace.cache, self._tell_now)
        shared = user_cache(self._tell_now) if workspace.cache == workspace.own_cache else None
        self.build = Build(built, clang, store, self.settings.ubsan, self.codecs.c_code, shared)
        self.graph = self.build.graph
        names = str(self.path), os.path.realpath(built.path)
        self.executor = Executor(
            Target(self.build.system_binary, self.build.graph_file, clang.symbolizer, *names, self.settings, sandbox),
            self.graph,
        )
        self.errors = ErrorLog(workspace, self._tell_now)
        self.units, self.results = UnitStore(workspace), Results(workspace)
        self.plain = PlainBuild(self.build)
        self.reviewer = Reviewer(self.executor, lambda: self.plain.binary, lambda text: self.tell(f"warning: {text}"))

    def _tell_now(self, message: str) -> None:
        """A live panel replaces `tell`."""
        self.tell(message)

    @property
    def home(self) -> Path:
        """The program's folder."""
        return Path(os.path.realpath(self.path)).parent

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
        return digest_of(self.build.digest, repr(carving), str(settings.max_len), *settings.codecs)

    @property
    def is_current(self) -> bool:
        """False once another command has brought the workspace to a newer build."""
        return self.workspace.index.facts.stamp() == self.stamp

    def judge(self, patience: float = math.inf) -> Judge:
        return Judge(self.executor, self.results.reached, self.results.signatures, self.reviewer, patience=patience)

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
        self.unaffected += len(unaffected)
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
        return Guide(self.results.reached, fields=grammar.fields_for(unit.whole_source), is_supervised=False)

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
