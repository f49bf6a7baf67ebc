"""Compiles what a campaign needs beyond the system variant, while the campaign is already at work."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bridge.campaign.tasks import Artifacts
from bridge.checks.building import build_checks, engine_for
from bridge.checks.sources import Check, check_sets
from bridge.engines.blind import Blind
from bridge.engines.catalog import WHOLE_RUN_ENGINE
from bridge.engines.engine import Engine
from bridge.processes import ToolFailed, stop_tools
from bridge.project.project import Project
from bridge.system.target import WITHOUT_PROBES
from bridge.toolchain.plain import PlainBuild
from passes.emitter import Variant

# From this size on, the fuzz variant takes several times as long to compile as one more harness takes to link.
LARGE_PROGRAM_EDGES = 4000
_STOPPING_SECONDS = 0.05


class Builds:
    """The most urgent come first. A large program is fuzzed in its system variant meanwhile, a few times slower."""

    def __init__(self, project: Project, engine: Engine, checks: Sequence[Check] = ()) -> None:
        """Raises BridgeError if the engine is not installed."""
        engine.check(project.build)
        if checks:
            engine_for(checks).check(project.build)
        self._project, self._engine, self.checks = project, engine, tuple(checks)
        self._artifacts = Artifacts(
            project.executor.target, engine.name, (), project.workspace.scratch, lacks_checks=bool(checks)
        )
        self._error: Exception | None = None
        self._mutex, self._thread = threading.Lock(), threading.Thread(target=self._compile, daemon=True)
        self._further: dict[str, threading.Thread] = {}  # by the name of their builds
        self._thread.start()

    @property
    def artifacts(self) -> Artifacts:
        """The best so far, at first with no harness. Raises the error that has ended the compiling."""
        if self._error:
            raise self._error
        return self._artifacts

    @property
    def is_busy(self) -> bool:
        return self._thread.is_alive() or any(thread.is_alive() for thread in list(self._further.values()))

    def wait(self) -> Artifacts:
        self._thread.join()
        for thread in self._further.values():
            thread.join()
        return self.artifacts

    def close(self) -> None:
        """The files that are compiled by now stay in the cache."""
        while self.is_busy:
            stop_tools()
            time.sleep(_STOPPING_SECONDS)

    def start_plain(self) -> None:
        """It comes last, unless a failure is waiting for it."""
        self._start(self._project.plain)

    def start_checked(self) -> None:
        self._start(self._project.checked)

    def _start(self, variant: PlainBuild) -> None:
        with self._mutex:
            if variant.name not in self._further:
                thread = threading.Thread(target=self._compile_further, args=(variant,), daemon=True)
                self._further[variant.name] = thread
                thread.start()

    def _compile(self) -> None:
        build = self._project.build
        try:
            if build.graph.edge_count >= LARGE_PROGRAM_EDGES and not build.has(Variant.FUZZ):
                self._add_harness(Variant.SYSTEM)
            self._add_harness(Variant.FUZZ)
            self._add_build(WITHOUT_PROBES, build.binary_without_probes)
            if self._engine.name not in (WHOLE_RUN_ENGINE.name, Blind.name):
                self._change(whole_run_harness=WHOLE_RUN_ENGINE.generic_harness(build)[WHOLE_RUN_ENGINE.target])
            for checks in check_sets(self.checks):
                for name, path in build_checks(build, checks).items():
                    self._add_build(name, path)
            self._change(lacks_checks=False)
            self.start_plain()
        except Exception as error:
            self._error = error

    def _compile_further(self, variant: PlainBuild) -> None:
        try:
            self._add_build(variant.name, variant.binary)
        except ToolFailed as error:
            self._change(**{f"why_no_{variant.name}_build": f"clang {error.fact}"})
        except Exception as error:
            self._error = error

    def _add_harness(self, variant: Variant) -> None:
        files = self._engine.generic_harness(self._project.build, variant)
        for_whole_runs = files[WHOLE_RUN_ENGINE.target] if self._engine is WHOLE_RUN_ENGINE else None
        self._change(harness=tuple(files.items()), whole_run_harness=for_whole_runs)

    def _add_build(self, name: str, binary: Path) -> None:
        with self._mutex:
            self._artifacts = replace(self._artifacts, target=self._artifacts.target.with_build(name, binary))

    def _change(self, **changes: Any) -> None:
        with self._mutex:
            self._artifacts = replace(self._artifacts, **changes)
