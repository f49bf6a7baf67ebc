"""Keeps a watcher at work while the program is rebuilt under it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from pathlib import Path

from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.project.recarving import unit_named
from bridge.project.watcher import ProgramChanged, Watcher
from bridge.triage.results import Gain

_RETRY_SECONDS = 1.0


def watch(
    open_project: Callable[[], AbstractContextManager[Project]],
    folders: Sequence[tuple[str, Path]],
    once: bool,
    tell: Callable[[str], None],
) -> Iterator[Gain]:
    """`folders` are more to follow from now on, each with the name of its unit."""
    for _, folder in folders:
        if not folder.is_dir() and (once or folder.exists()):
            raise BridgeError(f"{folder} is not a folder", "Check the path.")
    was_rebuilt, told = False, ""
    while True:
        try:
            with open_project() as project, closing(Watcher(project)) as watcher:
                for unit, folder in () if was_rebuilt else folders:
                    watcher.add_folder(unit_named(project, unit), folder)
                if not once:
                    tell(f"watching {project.workspace.harnesses}; Ctrl-C ends it")
                yield from watcher.once() if once else watcher.forever()
            return
        except ProgramChanged:
            was_rebuilt, told = True, ""
        except BridgeError as error:
            # The linker may not have finished the new build, and the next try at one may come much later.
            if once or not was_rebuilt:
                raise
            if error.fact != told:
                tell(f"waiting for a build that can be used: {error.fact}")
            told = error.fact
            time.sleep(_RETRY_SECONDS)
