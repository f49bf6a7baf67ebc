"""The builds of one program that an executor can run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from bridge.workspace.settings import Settings

# Names of further builds. The first has a fork server as the system variant has. Any other is started for each run.
WITHOUT_PROBES, PLAIN, CHECKED = "without probes", "plain", "checked"


@dataclass(frozen=True)
class Target:
    """All that an executor needs to know of a build."""

    binary: Path  # the system variant
    graph: Path
    symbolizer: str
    name: str  # the program's argv[0]: the absolute path by which the user has named it, as a run.sh passes it
    executable: str  # the file that this leads to
    settings: Settings
    sandbox: bool = True
    builds: Mapping[str, Path] = field(default_factory=dict)  # further ones of the same source, by name

    def with_build(self, name: str, binary: Path) -> Target:
        return replace(self, builds={**self.builds, name: binary})

    def with_paths(self, moved: Callable[[Path], Path]) -> Target:
        builds = {name: moved(binary) for name, binary in self.builds.items()}
        return replace(self, binary=moved(self.binary), graph=moved(self.graph), builds=builds)
