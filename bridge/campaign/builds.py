"""Compiles what a campaign needs beyond the system variant, while the campaign is already at work."""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import replace

from bridge.campaign.tasks import Artifacts
from bridge.engines.blind import Blind
from bridge.engines.catalog import FLOOR_ENGINE
from bridge.engines.engine import Engine
from bridge.processes import ToolFailed, stop_tools
from bridge.project.project import Project
from passes.emitter import Variant

# From this size on, the fuzz variant takes several times as long to compile as one more harness takes to link.
LARGE_PROGRAM_EDGES = 4000
_STOPPING_SECONDS = 0.05


class Builds:
    """The most urgent come first. A large program is fuzzed in its system variant meanwhile, a few times slower."""

    def __init__(self, project: Project, engine: Engine) -> None:
        """Raises BridgeError if the engine is not installed."""
        engine.check(project.build)
        self._project, self._engine = project, engine
        self._artifacts = Artifacts(project.executor.target, engine.name, (), project.workspace.scratch)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._compile, daemon=True)
        self._thread.start()

    @property
    def artifacts(self) -> Artifacts:
        """The best so far, at first with no harness. Raises the error that has ended the compiling."""
        if self._error:
            raise self._error
        return self._artifacts

    @property
    def is_busy(self) -> bool:
        return self._thread.is_alive()

    def wait(self) -> Artifacts:
        self._thread.join()
        return self.artifacts

    def close(self) -> None:
        """The files that are compiled by now stay in the cache."""
        while self.is_busy:
            stop_tools()
            self._thread.join(_STOPPING_SECONDS)

    def _compile(self) -> None:
        build, reviewer = self._project.build, self._project.results.reviewer
        try:
            if build.graph.edge_count >= LARGE_PROGRAM_EDGES and not build.has(Variant.FUZZ):
                self._add_harness(Variant.SYSTEM)
            self._add_harness(Variant.FUZZ)
            target = replace(self._artifacts.target, binary_without_probes=build.binary_without_probes)
            self._artifacts = replace(self._artifacts, target=target)
            if self._engine.name not in (FLOOR_ENGINE.name, Blind.name):
                self._artifacts = replace(
                    self._artifacts, floor=FLOOR_ENGINE.generic_harness(build)[FLOOR_ENGINE.target]
                )
        except Exception as error:
            self._error = error
            return
        # Compiled at the first crash, the plain variant would hold up the campaign.
        if reviewer:
            with suppress(ToolFailed, OSError):  # the first crash tries again, and tells the user
                reviewer.compile()

    def _add_harness(self, variant: Variant) -> None:
        files = self._engine.generic_harness(self._project.build, variant)
        floor = files[FLOOR_ENGINE.target] if self._engine is FLOOR_ENGINE else None
        self._artifacts = replace(self._artifacts, harness=tuple(files.items()), floor=floor)
