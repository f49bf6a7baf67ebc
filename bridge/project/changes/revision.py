"""Asks git which files differ between a revision and the working tree, in submodules too."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bridge.errors import BridgeError
from bridge.processes import ToolFailed, run_tool

_SUBMODULE, _NONE = "160000", "000000"
# :100644 100644 8ab686e 0000000 R086, and then the old and the new name
_ROW = re.compile(r":(\d+) (\d+) (\w+) \w+ (?:R\d+\0([^\0]+)|\w)\0([^\0]+)\0")
_DEEPER = (
    "This clone is shallow. With actions/checkout, set `fetch-depth: 2` for HEAD^, or 0 for any revision.\n"
    "Elsewhere, run `git fetch --deepen=1` for HEAD^, or `git fetch origin BRANCH:BRANCH` for a branch."
)


@dataclass(frozen=True)
class Blob:
    repository: Path
    id: str

    def read(self) -> bytes:
        return run_tool(["git", "cat-file", "blob", self.id], f"read the git object {self.id}", cwd=self.repository)


@dataclass
class Revision:
    """All paths are real ones."""

    name: str
    commit: str
    root: Path
    changed: dict[str, Blob | None] = field(default_factory=dict)  # with what each was, unless it is new
    deleted: set[str] = field(default_factory=set)  # these are among the changed
    untracked: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def compare(self, repository: Path, commit: str) -> None:
        diff = ("diff", "--raw", "-z", "--no-abbrev", "--find-renames", "--ignore-submodules=none", commit, "--")
        for old_mode, new_mode, old_id, old_name, name in _ROW.findall(_git(repository, *diff)):
            path = os.path.realpath(repository / name)
            if new_mode == _SUBMODULE:
                self._compare_submodule(Path(path), old_id if old_mode == _SUBMODULE else "")
            elif old_mode != _SUBMODULE:
                self.changed[path] = None if old_mode == _NONE else Blob(repository, old_id)
                if old_name or new_mode == _NONE:
                    self.deleted.add(gone := os.path.realpath(repository / (old_name or name)))
                    self.changed[gone] = self.changed[path]
        self.untracked.update(_files(repository, "--others", "--exclude-standard"))

    def has_generated(self, paths: set[str]) -> bool:
        """Whether git does not know one of these files of the repository."""
        inside = {path for path in paths if Path(path).is_relative_to(self.root) and os.path.exists(path)}
        return not inside.issubset(_files(self.root, "--recurse-submodules"))

    def _compare_submodule(self, folder: Path, commit: str) -> None:
        if not (folder / ".git").exists():  # it is not checked out, so nothing was built from it
            return
        if commit and _commit_of(commit, folder):
            self.compare(folder, commit)
            return
        self.changed |= dict.fromkeys(_files(folder, "--recurse-submodules"))
        if commit:
            name = os.path.relpath(folder)
            self.notes.append(
                f"the submodule {name} lacks its earlier commit, so all its files count as new. "
                f"Fetch it first: git -C {name} fetch origin {commit}"
            )


def read_revision(name: str) -> Revision:
    """In the repository around the current folder."""
    try:
        root = Path(os.path.realpath(_git(Path.cwd(), "rev-parse", "--show-toplevel").removesuffix("\n")))
    except ToolFailed as failure:
        advice = f"{failure.output.strip()}\nRun this in the program's repository, or leave out --changed."
        raise BridgeError("--changed has found no git repository here", advice) from failure
    if not (commit := _commit_of(name, root)):
        is_shallow = _git(root, "rev-parse", "--is-shallow-repository").strip() == "true"
        advice = _DEEPER if is_shallow else "Check its name, or get it with: git fetch origin BRANCH:BRANCH"
        raise BridgeError(f"the repository has no revision {name}", advice)
    revision = Revision(name, commit, root)
    revision.compare(root, commit)
    return revision


def head_if_unchanged() -> Revision | None:
    """None outside a repository, or if a tracked file has been edited."""
    with suppress(BridgeError):
        return None if (head := read_revision("HEAD")).changed else head
    return None


def _commit_of(name: str, repository: Path) -> str:
    with suppress(ToolFailed):
        return _git(repository, "rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}").strip()
    return ""


def _files(repository: Path, *flags: str) -> list[str]:
    return [str(repository / name) for name in _git(repository, "ls-files", "-z", *flags).split("\0") if name]


def _git(repository: Path, *words: str) -> str:
    return os.fsdecode(run_tool(["git", "--no-optional-locks", *words], f"run git {words[0]}", cwd=repository))
