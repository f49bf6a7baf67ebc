"""Writes the folder of an OSS-Fuzz or ClusterFuzzLite project."""

from __future__ import annotations

import hashlib
import platform
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from importlib import metadata
from modulefinder import ModuleFinder
from pathlib import Path

from bridge.engines.dictionary import dictionary_of
from bridge.engines.emit import SOURCE
from bridge.engines.entry_format import EntryFormat
from bridge.engines.folder import SourceFolder
from bridge.engines.source import harness_source, stale_call
from bridge.engines.templates import render
from bridge.errors import BridgeError
from bridge.export import rebuild
from bridge.export.selection import FuzzTarget
from bridge.export.snapshot import OUTLINE, write_snapshot
from bridge.project.project import Project
from bridge.report.summary import Summary
from bridge.resources import RUNTIME
from bridge.system.sanitizer import FOR_UNITS
from bridge.toolchain.join import optional_symbols
from bridge.toolchain.plugins import SHARED_LIBRARY
from bridge.toolchain.runtime import NOT_EXPORTED
from bridge.workspace.files import PARTIAL_PREFIX, write_atomically
from bridge.workspace.workspace import safe_name
from passes.emitter import Variant

# All that an export replaces is in this folder. The files beside it are the user's to edit.
CARVED = "carved"
_EDITABLE = ("build.sh", "Dockerfile", "project.yaml")
_LITE_FOLDER = ".clusterfuzzlite"
# OSS-Fuzz's presubmit wants the address of this licence in every source file that is not in a folder of this name.
_TOOLS = "third_party"
_LICENCE_ADDRESS = "http://www.apache.org/licenses/LICENSE-2.0"
_LICENCE = f"Licensed under the Apache License, Version 2.0: {_LICENCE_ADDRESS}"
# Where a build.sh of the first release looks for the tools.
_FORMER_TOOLS = "tools"
_PROJECT_NAME = re.compile(r"(?!.*g(oo|00)gle)[a-z0-9_-]+")
_PACKAGES = Path(rebuild.__file__).parents[2]
# What OSS-Fuzz's image has without being asked.
_USUAL_LIBRARY = re.compile(r"-l(c|m|dl|rt|pthread|util|resolv|gcc\w*|stdc\+\+|c\+\+)")


def check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise BridgeError(f"{folder} is a file", "Name a new folder.")
    taken = [name for name in (CARVED, "build.sh", "Dockerfile") if (folder / name).exists()]
    if taken and not (folder / CARVED / "source" / OUTLINE).exists():
        raise BridgeError(f"{folder / taken[0]} is not from an earlier export", "Name a new folder.")


def write_project(project: Project, targets: Sequence[FuzzTarget], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder) as name:
        carved = Path(name, CARVED)
        _write_source(project, carved / "source")
        _write_tools(carved / _TOOLS)
        if (folder / CARVED / _FORMER_TOOLS).exists():
            (carved / _FORMER_TOOLS).symlink_to(_TOOLS)
        for target in targets:
            _write_harness(project, target, carved / "harnesses" / target.name)
        if not is_lite(folder):
            for source in (*carved.glob("source/*.c"), *carved.glob("harnesses/*/*.c")):
                source.write_bytes(f"/* {_LICENCE} */\n".encode() + source.read_bytes())
        (carved / ".gitignore").write_text("# The build needs all of this, whatever the repository ignores.\n!*\n")
        (carved / "README.md").write_text(render("oss-fuzz/README.md", targets=targets), encoding="utf-8")
        if (folder / CARVED).exists():
            (folder / CARVED).rename(Path(name, "old"))
        carved.rename(folder / CARVED)
    values = project_values(project, folder) | {"llvmlite": metadata.version("llvmlite"), "portable": False}
    for file in _EDITABLE:
        if not (folder / file).exists():
            write_atomically(folder / file, render(f"oss-fuzz/{file}", **values))
    (folder / "build.sh").chmod(0o755)


def project_values(project: Project, folder: Path) -> dict[str, object]:
    return {
        "program": safe_name(project.name if project.library else project.build.program.path.name),
        "lite": is_lite(folder),
        "licence": _LICENCE,
        "ubsan": project.settings.ubsan,
        "language": "c++" if project.build.program.cxx_library else "c",
    }


def cautions(project: Project, targets: Sequence[FuzzTarget], folder: Path) -> Iterator[str]:
    program, summary = project.build.program, Summary(project.workspace)
    yield "the source in it is a snapshot, which no fix reaches until you export again; --portable builds your checkout"
    yield "nothing lifts there, so a crash may be a false alarm: bring it back, and confirm it with `lift`"
    fuzzed = {unit.symbol for unit in summary.units if unit.id in summary.arrivals or unit.id in summary.all_stats}
    if untried := sorted({target.unit.function for target in targets if target.unit.symbol not in fuzzed}):
        yield f"not fuzzed here yet, so their false alarms are not known: {', '.join(untried)}"
    if built := [native.name for native in program.natives] + [f for f in program.link_flags if f.endswith(".a")]:
        yield f"{', '.join(built)}: no source is known, so it goes as it was compiled, without instrumentation"
    libraries = (flag for flag in program.link_flags if flag.startswith("-l") or SHARED_LIBRARY.fullmatch(flag))
    if needed := [flag for flag in libraries if not _USUAL_LIBRARY.fullmatch(flag)]:
        yield f"the program links with {' '.join(needed)}: have the Dockerfile install that"
    if program.cxx_library:
        yield (
            f"the contexts point into this machine's lib{program.cxx_library.value}, so a copy of it goes along. "
            "It needs a C library as new as this machine's"
        )
    if platform.machine() != "x86_64":
        yield f"the source and the contexts fit only {platform.machine()}, and they fuzz on x86_64: export on that"
    if is_lite(folder):
        yield (
            f"on GitHub, ClusterFuzzLite builds from a clone of its own: commit {folder}, and again after each export. "
            "Put actions/checkout before its steps, or it misses base_os_version and runs on an older libc"
        )
    else:
        yield from presubmit_cautions(folder)


def is_lite(folder: Path) -> bool:
    return folder.resolve().name == _LITE_FOLDER


def presubmit_cautions(folder: Path) -> Iterator[str]:
    for file in (folder / "build.sh", folder / "Dockerfile"):
        if _LICENCE_ADDRESS.encode() not in file.read_bytes():
            yield f"OSS-Fuzz's presubmit wants a licence in {file}: add the line `# {_LICENCE}`"
    place = folder.resolve()
    if place.parent.name == "projects" and not _PROJECT_NAME.fullmatch(place.name):
        yield f"OSS-Fuzz's presubmit refuses the name {place.name}: use a-z, 0-9, _ and -, and not the word google"


def _write_source(project: Project, folder: Path) -> None:
    write_snapshot(project.build.program, project.build.clang, folder)
    optional = [*optional_symbols(project.build.program_object(Variant.SYSTEM)), *project.build.unresolved]
    (folder / rebuild.UNRESOLVED).write_text("".join(f"{name}\n" for name in optional))
    for number, code in enumerate(project.build.codec_code, 1):
        (folder / rebuild.CODECS.replace("*", str(number))).write_text(code)


def _write_tools(folder: Path) -> None:
    """The part of carve-bridge that build.sh runs. So the image needs no package of ours, and no versions differ."""
    others = {path.name.partition(".")[0] for path in _PACKAGES.iterdir()} | sys.stdlib_module_names
    finder = ModuleFinder([str(_PACKAGES)], excludes=sorted(others - {"bridge", "passes"}))
    finder.import_hook(rebuild.__name__)
    for module in finder.modules.values():
        source = Path(vars(module)["__file__"])
        write_atomically(folder / source.relative_to(_PACKAGES), source.read_bytes())
    shutil.copytree(RUNTIME, folder / "runtime", ignore=shutil.ignore_patterns(*NOT_EXPORTED))
    if licence := metadata.distribution("carve-bridge").read_text("licenses/LICENSE"):
        (folder / "LICENSE").write_text(licence)


def _write_harness(project: Project, target: FuzzTarget, folder: Path) -> None:
    runnable, unit = target.runnable, target.unit
    function = runnable.graph.functions[unit.call.function]
    emitted = SourceFolder(project.workspace.harness_folder(unit.function, unit.id), SOURCE)
    # `lift` decodes entries as an edited harness does, so that is the one to go.
    write_atomically(
        folder / SOURCE,
        (emitted.path / SOURCE).read_bytes() if emitted.is_edited(SOURCE) else harness_source(unit, function),
    )
    if emitted.is_edited(SOURCE) and (warning := stale_call(emitted.path / SOURCE, unit, function)):
        project.tell(f"warning: {warning}")
    (folder / "unit.bin").write_bytes(runnable.file(portable=True))
    (folder / f"{target.name}.dict").write_text(dictionary_of(EntryFormat.of(runnable), project.settings.dictionary))
    value_profile = any(slot.is_number for slot in unit.slots)
    for_asan = [option.replace("=", " = ") for option in FOR_UNITS.split(":")]
    options = render(
        "oss-fuzz/options",
        max_size=EntryFormat.of(runnable).max_size,
        value_profile=value_profile,
        sanitizer_options=for_asan,
    )
    (folder / f"{target.name}.options").write_text(options)
    with zipfile.ZipFile(folder / f"{target.name}_seed_corpus.zip", "w") as archive:
        for entry in target.seeds:
            # With no date in it, the same corpus gives the same file.
            member = zipfile.ZipInfo(hashlib.sha1(entry).hexdigest())
            member.external_attr = 0o644 << 16
            archive.writestr(member, entry, zipfile.ZIP_DEFLATED)
