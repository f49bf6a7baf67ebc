"""The program at the base revision, with no second checkout and no second run of the user's build.

It is the workspace's snapshot of that commit, if there is one. Else each module that reads a changed file is
preprocessed again with its own flags, while clang is shown the files as they were.
"""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.sources import Preprocessor
from bridge.printable import some
from bridge.processes import ToolFailed
from bridge.project.changes.revision import Revision
from bridge.project.changes.snapshots import Snapshot, newer_than_program, snapshot_of
from bridge.project.project import Project
from bridge.toolchain.bundle import Module, Program, digest_of_parts, with_sources
from bridge.toolchain.cache import in_parallel
from bridge.toolchain.cc.hooks import without_hooks
from bridge.toolchain.fuzz_target import is_glue
from bridge.toolchain.source_lines import own_files

# Files that no compiler reads as C, but that may decide what it compiles.
_BUILDS = re.compile(
    r"(?i)(^|/)((gnu)?makefile[^/]*|cmakelists\.txt|cmakepresets\.json|configure|meson[._][^/]*|(build|workspace)(\.\w+)?"
    r"|s?conscript|sconstruct|kbuild)$|\.(mk|mak|cmake|ac|am|m4|in|ninja|bzl|gn|gni|gyp|s|asm|a|o|ld|lds|yy?|ll?|re|rl|gperf)$"
)
_PROSE = re.compile(r"(?i)\.(md|rst|txt|adoc|html|png|svg|[1-8])$|(^|/)(\.[^/]*|docs?)/|(^|/)([A-Z]+|\.[^/]*)$")
_SOURCES = re.compile(r"\.(c|cc|cpp|cxx|h|hh|hpp|hxx)$")
# Shows that clang has read a file as it was.
_PROOF = b"#pragma carve base"


@dataclass(frozen=True)
class Pair:
    """One module of the program. The two sides are preprocessed alike."""

    number: int
    before: Module | None  # None if it is new
    after: Module


class Base:
    def __init__(self, project: Project, revision: Revision) -> None:
        self.revision, self._project, self._program = revision, project, project.build.program
        self.pairs: list[Pair] = []  # of the modules that may differ
        self.removed: list[Module] = []
        self.by_lines: dict[int, set[str]] = {}  # modules whose earlier code cannot be had, with their changed files
        self.unfollowed: list[str] = []  # what may have changed the program in an unknown place
        self.notes: list[str] = []
        self._snapshot = snapshot_of(project, revision)
        self._reads = [{os.path.realpath(name): name for name in own_files(one)} for one in self._program.modules]
        self.files = sorted({*revision.changed, *revision.untracked} & {path for own in self._reads for path in own})
        # Drivers are no part of a commit. Today's are linked with the base's library.
        from_git = [n for n, one in enumerate(self._program.modules) if not self._snapshot or is_glue(one.file)]
        with tempfile.TemporaryDirectory(prefix="carve-base") as folder:
            self._from_git(from_git, Path(folder))
        if self._snapshot:
            self._from_snapshot(self._snapshot)
        else:
            self._note_unfollowed_files()
        self._note_unbuilt_files()

    def program(self) -> Program:
        """Raises BridgeError if it cannot be had."""
        if self.unfollowed and not self._snapshot:
            raise BridgeError(self.unfollowed[0])
        if self.by_lines:
            raise BridgeError(f"{_named(set().union(*self.by_lines.values()))} could not be compiled as it was")
        now, pairs = self._program, {pair.number: pair for pair in self.pairs}
        kept = (pairs[n].before if n in pairs else module for n, module in enumerate(now.modules))
        modules = [*filter(None, kept), *self.removed]
        natives, flags = (self._snapshot or now).natives, (self._snapshot or now).link_flags
        if not self._snapshot:
            # An untracked file may be generated, or hold what a deleted one did. The linker takes the first definition.
            new = [pair.after for pair in self.pairs if not pair.before and not self.revision.deleted]
            modules += (module for module in new if os.path.realpath(module.file) in self.revision.untracked)
            sources = without_hooks([module.source for module in modules])[0]
            modules = with_sources(modules, sources, natives, self._project.build.cache.folder)
        digest = digest_of_parts(tuple(modules), natives, flags)
        return replace(now, digest=digest, modules=tuple(modules), natives=natives, link_flags=flags)

    def _from_snapshot(self, snapshot: Snapshot) -> None:
        earlier = defaultdict[str, list[Module]](list)
        for module in (module for module in snapshot.modules if not is_glue(module.file)):
            earlier[module.file].append(module)
        for number, module in enumerate(self._program.modules):
            before = earlier[module.file].pop(0) if earlier[module.file] else None
            if not is_glue(module.file) and before != module:
                self.pairs.append(Pair(number, before, module))
        self.removed = [module for modules in earlier.values() for module in modules]
        if objects := {one.name for one in set(snapshot.natives) ^ set(self._program.natives)}:
            self.unfollowed.append(f"{some(sorted(objects))} has changed, and has no C source")
        if flags := set(snapshot.link_flags) ^ set(self._program.link_flags):
            self.unfollowed.append(f"the link has changed in {some(sorted(flags))}")

    def _from_git(self, numbers: Collection[int], folder: Path) -> None:
        changed, untracked = self.revision.changed, self.revision.untracked
        sources = {n: os.path.realpath(self._program.modules[n].file) for n in numbers}
        touched = [n for n in numbers if changed.keys() & self._reads[n].keys() or sources[n] in untracked]
        overlay = self._overlay(folder) if touched else folder
        preprocessor = Preprocessor(self._project.build.clang, self._project.build.cache)

        def pair_of(number: int) -> Pair | None:
            module, source = self._program.modules[number], sources[number]
            if source in untracked or (source in changed and not changed[source]):
                return Pair(number, None, module)
            try:
                before = preprocessor.preprocessed(module, "-ivfsoverlay", str(overlay))
                after = preprocessor.preprocessed(module)
            except ToolFailed:
                return None
            is_sound = _PROOF in before.source and module.options is not None
            return Pair(number, replace(before, source=before.source.replace(_PROOF, b"")), after) if is_sound else None

        for number, pair in zip(touched, in_parallel(pair_of, touched), strict=True):
            self.pairs += filter(None, [pair])
            # A grammar is only named, by the `#line` of the file that is generated from it.
            read = {os.path.realpath(name) for name in own_files(pair.after, only_read=True)} if pair else set()
            if files := changed.keys() & self._reads[number].keys() - read:
                self.by_lines[number] = files

    def _overlay(self, folder: Path) -> Path:
        """clang finds a file there by the path with which it is included."""
        names = defaultdict[str, set[str]](set)
        for path, name in (pair for own in self._reads for pair in own.items()):
            names[path].add(name)
        roots: list[dict[str, str]] = []
        for number, (path, blob) in enumerate(self.revision.changed.items()):
            if blob and (path in names or _SOURCES.search(path) or path.endswith((".inc", ".def"))):
                (copy := folder / str(number)).write_bytes(blob.read() + b"\n\n" + _PROOF + b"\n")
                roots += ({"type": "file", "name": one, "external-contents": str(copy)} for one in {path, *names[path]})
        listed = json.dumps({"version": 0, "use-external-names": False, "roots": roots}, ensure_ascii=False)
        (overlay := folder / "overlay.json").write_bytes(os.fsencode(listed))
        return overlay

    def _note_unfollowed_files(self) -> None:
        """Anything but prose may be what a generated file is made from."""
        revision, read = self.revision, {path for own in self._reads for path in own}
        others = {os.path.relpath(path, revision.root): path for path in revision.changed.keys() - read}
        unsure = {path for name, path in others.items() if _BUILDS.search(name)}
        if (
            rest := {path for name, path in others.items() if not (_PROSE.search(name) or _SOURCES.search(name))}
            - unsure
        ):
            unsure |= rest if revision.has_generated({path for path in read if not is_glue(path)}) else set()
        if unsure:
            why = f"the workspace has no build of {revision.name} to compare with"
            self.unfollowed.append(f"{_named(unsure)} may have changed what is compiled, and {why}")
        self.notes += revision.notes

    def _note_unbuilt_files(self) -> None:
        name, revision = self._project.name, self.revision
        if newer := newer_than_program(self._project, set(self.files)):
            self.notes.append(f"{_named(newer)} has changed since {name} was built, so build it again")
        foreign = revision.changed.keys() - revision.deleted - set(self.files)
        if sources := [path for path in foreign if _SOURCES.search(path)]:
            self.notes.append(f"not fuzzed, since {name} is not built from it: {_named(sources)}")


def _named(paths: Collection[str]) -> str:
    return some(sorted(map(os.path.relpath, paths)), 3)
