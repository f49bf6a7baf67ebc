"""An OSS-Fuzz or ClusterFuzzLite project that builds the portable harnesses from the project's own checkout."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bridge.engines.folder import WrittenFiles
from bridge.engines.templates import render
from bridge.errors import BridgeError
from bridge.export.oss_fuzz import is_lite, presubmit_cautions, project_values
from bridge.export.portable.layout import Layout
from bridge.processes import run_tool
from bridge.project.project import Project

_PACKAGES = {"autoreconf": "autoconf automake libtool pkg-config", "meson": "meson"}
_UNKNOWN = "ADDRESS_OF_THE_REPOSITORY"


def write_project(project: Project, layout: Layout, harnesses: Path, folder: Path) -> Iterator[str]:
    """Yields what the user should know."""
    if not harnesses.resolve().is_relative_to(layout.root):
        raise BridgeError(f"{harnesses} is outside {layout.root}, so a checkout lacks it", "Name a folder in there.")
    configuring, files, repository = list(layout.configuring()), WrittenFiles(folder), _repository(layout.root)
    values = project_values(project, folder) | {
        "folder": shlex.quote(os.path.relpath(harnesses.resolve(), layout.root)),
        "configuring": configuring,
        "packages": " ".join(names for tool, names in _PACKAGES.items() if tool in " ".join(configuring)),
        "repository": repository,
        "portable": True,
    }
    for template in ("portable/build.sh", "portable/Dockerfile", "oss-fuzz/project.yaml"):
        files.write(os.path.basename(template), render(template, **values))
    (folder / "build.sh").chmod(0o755)
    yield from (f"{folder / name} is yours, and is kept; delete it to get a new one" for name in files.kept)
    if configuring:
        yield f"build.sh configures the project with no options: add yours to `{configuring[-1]}`"
    if any(word not in ("-lm", "-ldl", "-lpthread", "-pthread", "-lrt") for word in layout.libraries.split()):
        yield f"the library links with {layout.libraries}: have the Dockerfile install that, and link it statically"
    if not is_lite(folder):
        yield from [f"the project has no remote named origin: replace {_UNKNOWN} in the Dockerfile"] * (
            repository == _UNKNOWN
        )
        yield from presubmit_cautions(folder)


def _repository(root: Path) -> str:
    """Without a name or a password."""
    with suppress(BridgeError):
        address = os.fsdecode(run_tool(["git", "remote", "get-url", "origin"], "find the remote", cwd=root)).strip()
        scheme, _, rest = address.rpartition("://")
        place = rest.rpartition("@")[2]
        if scheme.startswith("http") or "@" in rest:
            return shlex.quote(f"https://{place if scheme else place.replace(':', '/', 1)}")
    return _UNKNOWN
