"""A workspace: the one class that knows where things are in it. docs/formats.md describes the layout."""

import fcntl
import os
import re
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from functools import cached_property
from pathlib import Path

from bridge.errors import BridgeError
from bridge.workspace.files import PARTIAL_PREFIX, locked, locked_folder, write_atomically
from bridge.workspace.index import Index

FORMAT_VERSION = 4
DEFAULT_CHECKS = Path("carve-checks")


def _add_queue(index: Index) -> None:
    """Format 1 has signatures that outlive their findings, and ones that stand for any overflow of the stack."""
    index.create()
    index.signatures.remove_those_of("")
    index.signatures.remove_those_ending("|stack-overflow")


def _add_account(index: Index) -> None:
    """A finding now says itself whether it is minimized."""
    index.create()
    index.queue.rename_state("unminimized", "finding")


# `MIGRATIONS[n]` turns format n into n + 1. It must be safe to run again after a kill.
MIGRATIONS: dict[int, Callable[[Index], None]] = {1: _add_queue, 2: _add_account, 3: Index.create}


class Workspace:
    def __init__(self, root: Path, checks: Path = DEFAULT_CHECKS) -> None:
        """`checks` is the project's own folder of them."""
        self.root, self.checks = Path(os.path.abspath(root)), checks
        self.opened = time.time()
        self.inputs = self.root / "inputs"
        self.units = self.root / "units"
        self.harnesses = self.root / "harnesses"
        self.findings = self.root / "findings"
        self.unconfirmed = self.root / "alarms"
        self.corpora = self.root / "corpora"
        self.lines = self.root / "lines"
        self.bases = self.root / "bases"
        self.library = self.root / "library" / "library.json"
        self.drivers = self.root / "library" / "drivers"
        self.driver_seeds = self.root / "library" / "seeds"
        self.export_failures = self.root / "export-failures"
        self.scratch = self.root / "scratch"
        self.own_cache = self.root / "cache"
        self.first_place = self.own_cache / "first-place"
        self.error_log = self.root / "errors.log"
        self._format = self.root / "format"
        self._index = self.root / "index.sqlite"

    @property
    def cache(self) -> Path:
        """CARVE_CACHE lets several workspaces share what they compile."""
        shared = os.environ.get("CARVE_CACHE")
        return Path(os.path.abspath(shared)) if shared else self.own_cache

    @property
    def exists(self) -> bool:
        return self._format.exists()

    def create(self) -> None:
        """Makes the workspace, or checks the one that is there."""
        if not self.exists:
            if self.root.exists() and not self.root.is_dir():
                raise BridgeError(f"{self.root} is a file, not a workspace", "Name a folder with -w.")
            ours = ("index.sqlite", "locks", "cache", ".gitignore", PARTIAL_PREFIX)
            if any(not path.name.startswith(ours) for path in self.root.glob("*")):
                raise BridgeError(f"{self.root} holds other files and is not a workspace", "Name a new folder with -w.")
            with self.lock("format"):
                # Made now, so that `clean` can take them on a full disk.
                for name in ("campaign", "triage"):
                    (self.root / "locks" / name).touch()
                index = Index(self._index)
                index.create()
                index.close()
                write_atomically(self.root / ".gitignore", "*\n")
                write_atomically(self._format, f"{FORMAT_VERSION}\n")
        self.check_format()

    @cached_property
    def index(self) -> Index:
        self.check_format()
        index = self._open_index()
        if self._version() < FORMAT_VERSION:
            index.add_missing_in_memory()
        return index

    def _open_index(self) -> Index:
        if not self._index.exists():
            raise BridgeError(f"{self._index} is missing", "Restore it, or record into a new workspace with -w.")
        return Index(self._index)

    def check_format(self) -> None:
        """Migrates an older workspace, unless it can only be read. Refuses a newer one."""
        if self._version() < FORMAT_VERSION and os.access(self.root, os.W_OK):
            with self.lock("format"), closing(self._open_index()) as index:
                for version in range(self._version(), FORMAT_VERSION):
                    MIGRATIONS[version](index)
                    write_atomically(self._format, f"{version + 1}\n")

    def _version(self) -> int:
        if not self.exists:
            raise BridgeError(
                f"there is no workspace at {self.root}",
                "Start one with: carve-bridge record -- ./PROGRAM ARGUMENTS\nOr name another with -w.",
            )
        text = self._format.read_text(errors="replace").strip()
        if not re.fullmatch(r"[1-9][0-9]{0,17}", text):
            raise BridgeError(f"{self._format} does not hold a format version", "Restore it, or use a new workspace.")
        if int(text) > FORMAT_VERSION:
            raise BridgeError(
                f"{self.root} has format {text}, from a newer carve-bridge; this one reads up to {FORMAT_VERSION}",
                "Upgrade carve-bridge. The workspace was not changed.",
            )
        return int(text)

    def lock(self, name: str, wait: bool = True) -> AbstractContextManager[None]:
        return locked(self.root / "locks" / name, wait)

    def in_use(self, alone: bool = False) -> AbstractContextManager[None]:
        """For as long as a command needs the cache. With `alone`, it raises BlockingIOError if another does."""
        return locked_folder(self.root, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)

    def input_folder(self, input_id: str) -> Path:
        return self.inputs / input_id

    def context_file(self, unit_id: str) -> Path:
        return self.units / f"{unit_id}.context"

    def harness_folder(self, function: str, unit_id: str) -> Path:
        return self.harnesses / f"{safe_name(function)}-{unit_id}"

    def driver_source(self, arguments: Sequence[bytes]) -> Path | None:
        """Of the driver that a system input with these arguments is for."""
        names = (safe_name(os.fsdecode(word)) + suffix for word in arguments[:1] for suffix in (".c", ".cc"))
        return next((path for name in names if (path := self.drivers / name).is_file()), None)

    def finding_folder(self, finding_id: str) -> Path:
        return self.findings / finding_id

    def corpus_folder(self, function: str, layout: str) -> Path:
        """A campaign's entries, shared by the units of a function that decode them alike."""
        return self.corpora / f"{safe_name(function)}-{layout}"

    def clean(self) -> int:
        """Removes what can be made again, and returns how many bytes that was."""
        self.check_format()
        doomed = [
            self.own_cache,
            self.scratch,
            *self.harnesses.glob("*/build"),
            *self.findings.glob("*/unit-test/build"),
            *self.root.glob(f"*/{PARTIAL_PREFIX}*"),
        ]
        before = self.size()
        for path in doomed:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        return before - self.size()

    def size(self) -> int:
        """On the disk, where the smallest file takes a block."""
        sizes = {}
        for folder, folders, names in os.walk(self.root):
            for name in (*folders, *names):
                try:
                    status = os.lstat(os.path.join(folder, name))
                except FileNotFoundError:
                    continue
                sizes[status.st_ino] = 512 * status.st_blocks
        return sum(sizes.values())


def safe_name(function: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", function)[:80]
