"""Learns from the seeds which of the project's own libraries the program loads with dlopen."""

from __future__ import annotations

import os
from collections.abc import Sequence

from bridge.project.project import Project
from bridge.project.seeds import Seed
from bridge.system.journal import Library
from bridge.toolchain.cc import locate
from bridge.toolchain.plugins import is_own_library


def plugins_of(project: Project, seeds: Sequence[Seed]) -> tuple[tuple[str, str], ...]:
    """For the settings. Once the new ones are linked in, they may turn out to load others."""
    is_named = any(b"dlopen" in module.source for module in project.build.program.modules)
    if not (seeds and is_named and "dlopen" in project.graph.imports(project.graph.functions)):
        return project.settings.plugins
    plugins, executor = dict(project.settings.plugins), project.executor
    for seed in seeds:
        for library, origin in seed.discover(executor).libraries:
            if is_own_library(path := _file_of(project, library, origin)):
                name = library.name.removeprefix("./")
                plugins[name] = os.path.relpath(os.path.realpath(path), project.home)
    executor.take_caveats()
    return tuple(plugins.items())


def _file_of(project: Project, library: Library, origin: str) -> str:
    """The user's own file, not the copy in the run's folder. A variant may have failed to load it."""
    if "/" in library.name:
        return origin
    if library.path:
        return origin if library.path.startswith(project.executor.server.folder) else library.path
    return locate.find_library(library.name, locate.open_program(str(project.build.program.path)), None, []) or origin
