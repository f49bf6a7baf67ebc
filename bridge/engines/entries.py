"""Finds the entries in the folders of engines, which write nothing atomically and move and delete what they wrote."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from bridge.engines.afl import OUTPUT_FOLDER
from bridge.engines.emit import CHECKS, CORPUS, FAILURES
from bridge.engines.folder import WRITTEN
from bridge.errors import BridgeError
from bridge.system.inputs import MAX_INPUT_BYTES

_FAILURE_PREFIXES = ("crash-", "leak-", "minimized-from-")
_SLOW_PREFIXES = ("timeout-", "oom-", "slow-unit-")
# An instance of AFL++ has these folders of entries, and files of its own beside them.
_AFL_FOLDERS = ("queue", "_resume", "crashes", "hangs")
_AFL_MARKS = ("queue", "_resume", "fuzzer_setup", "fuzzer_stats", "plot_data")
# id:000003,sig:06,src:000001.core
_COMPANION = re.compile(r"(id:.*|(check-)?[0-9a-f]{16,})\.(txt|core)")


class Urgency(IntEnum):
    FAILURE = 0
    CHECK = 1
    CORPUS = 2
    SLOW = 3


def entry_files(root: Path, is_harness: bool, failures_only: bool = False) -> Iterator[tuple[str, Urgency]]:
    """Of a harness's own folder only the engines' places count. Of a folder that the user names, all files do."""
    found = _in_harness(str(root), failures_only) if is_harness else _walk(str(root), Urgency.CORPUS, failures_only)
    return (item for item in found if not failures_only or item[1] is Urgency.FAILURE)


@dataclass
class Listing:
    """All that lies in some folders, by absolute paths."""

    files: list[str] = field(default_factory=list)  # the smallest first
    unusable: dict[str, str] = field(default_factory=dict)  # each with the reason
    others: list[str] = field(default_factory=list)  # what a fuzzer or a harness keeps beside its inputs


def list_files(paths: Sequence[Path]) -> Listing:
    """Unlike `entry_files`, it passes over nothing in silence. A file that is named is always an input."""
    listing, sizes, folders = Listing(), dict[str, int](), set[str]()

    def add(path: str, is_named: bool = False) -> None:
        try:
            status = os.stat(path)
            if os.path.basename(path).startswith(".") and not is_named:
                listing.unusable[path] = "it is hidden: name it to have it run"
            elif stat.S_ISDIR(status.st_mode):
                add_folder(path)
            elif not stat.S_ISREG(status.st_mode):
                listing.unusable[path] = "it is not a regular file"
            elif status.st_size > MAX_INPUT_BYTES:
                listing.unusable[path] = f"it is larger than the limit of {MAX_INPUT_BYTES >> 20} MB for an input"
            elif not os.access(path, os.R_OK):
                listing.unusable[path] = "it may not be read"
            else:
                sizes[path] = status.st_size
        except OSError as error:
            listing.unusable[path] = f"it cannot be read: {error.strerror}"

    def add_folder(folder: str) -> None:
        if os.path.realpath(folder) not in folders:
            folders.add(os.path.realpath(folder))
            names = sorted(os.listdir(folder))
            for name, is_input in zip(names, _inputs_among(folder, names), strict=True):
                (add if is_input else listing.others.append)(os.path.join(folder, name))

    for path in paths:
        if not os.path.lexists(path):
            raise BridgeError(f"{path} does not exist", "Check the path. The program goes last, after --.")
        add(os.path.abspath(path), is_named=True)
    if not sizes and not listing.unusable:
        raise BridgeError(
            f"there is no input in {', '.join(map(str, paths))}", "Name the files that a fuzzer has kept."
        )
    listing.files = sorted(sizes, key=sizes.__getitem__)
    return listing


def _inputs_among(folder: str, names: Sequence[str]) -> Iterator[bool]:
    """For each, whether it is an input or may hold some."""
    if WRITTEN in names:
        places = (CORPUS, FAILURES, CHECKS, OUTPUT_FOLDER)
        return (name in places or name.startswith(_FAILURE_PREFIXES + _SLOW_PREFIXES) for name in names)
    if not set(names).isdisjoint(_AFL_MARKS[2:]):
        return (name.startswith(_AFL_FOLDERS) and name != "queue_data" for name in names)
    is_afls = (
        any(name.startswith("id:") for name in names)
        or _urgency_in(os.path.basename(folder), Urgency.CORPUS) is not Urgency.CORPUS
    )
    # With -e, AFL++ gives its inputs any extension.
    companions = {name for name in names if _COMPANION.fullmatch(name) and os.path.splitext(name)[0] in names}
    return (name not in companions and not (is_afls and name in ("README.txt", ".state")) for name in names)


def urgency_of(path: str) -> Urgency:
    """By its name and its folder's."""
    return _urgency_of(os.path.basename(path), _urgency_in(os.path.basename(os.path.dirname(path)), Urgency.CORPUS))


def is_in_corpus(path: str) -> bool:
    """Whether a fuzzer has kept it for its coverage."""
    folder, name = os.path.split(path)
    is_kept = os.path.basename(folder) in (CORPUS, "queue") or bool(re.fullmatch(r"[0-9a-f]{40}", name))
    return is_kept and urgency_of(path) is Urgency.CORPUS


def read_entry(path: str | Path) -> bytes | None:
    """None for a file that has vanished, or that is no entry."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            data = file.read(min(os.fstat(file.fileno()).st_size, MAX_INPUT_BYTES) + 1)
    except OSError:
        return None
    return data if data is not None and len(data) <= MAX_INPUT_BYTES else None


def corpus_entries(harness: Path) -> Iterator[bytes]:
    paths = (path for path, urgency in entry_files(harness, is_harness=True) if urgency is Urgency.CORPUS)
    return (entry for entry in map(read_entry, paths) if entry is not None)


def _listing(folder: str) -> Iterator[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as items:
        yield from (item for item in items if not item.name.startswith("."))


def _in_harness(folder: str, failures_only: bool) -> Iterator[tuple[str, Urgency]]:
    for item in _listing(folder):
        if item.name in (CORPUS, FAILURES, CHECKS, OUTPUT_FOLDER):
            yield from _walk(item.path, Urgency.CORPUS, failures_only)
        elif item.name.startswith(_FAILURE_PREFIXES + _SLOW_PREFIXES):  # from a harness that was started bare
            yield item.path, _urgency_of(item.name, Urgency.CORPUS)


def _walk(folder: str, outer: Urgency, failures_only: bool) -> Iterator[tuple[str, Urgency]]:
    name = os.path.basename(folder)
    if failures_only and name in (CORPUS, "queue"):
        return
    urgency = _urgency_in(name, outer)
    is_instance = any(os.path.exists(os.path.join(folder, mark)) for mark in _AFL_MARKS)
    for item in _listing(folder):
        if item.is_dir(follow_symlinks=False):
            if not is_instance or item.name.startswith(_AFL_FOLDERS):
                yield from _walk(item.path, urgency, failures_only)
        elif not is_instance and not _is_companion(item.name) and _is_file(item):
            yield item.path, _urgency_of(item.name, urgency)


def _is_file(item: os.DirEntry[str]) -> bool:
    try:
        return item.is_file()
    except OSError:  # a link that leads to itself, or to where we may not look
        return False


def _is_companion(name: str) -> bool:
    return name == "README.txt" or bool(_COMPANION.fullmatch(name))


def _urgency_in(folder: str, outer: Urgency) -> Urgency:
    # A resumed AFL++ renames its folders to `crashes.2026-01-31-12:00:00`.
    kinds = {FAILURES: Urgency.FAILURE, "hangs": Urgency.SLOW, CHECKS: Urgency.CHECK}
    return kinds.get(folder.partition(".")[0], outer)


def _urgency_of(name: str, of_folder: Urgency) -> Urgency:
    if name.startswith(_SLOW_PREFIXES):
        return Urgency.SLOW
    if name.startswith("check-") and of_folder is Urgency.FAILURE:
        return Urgency.CHECK
    return Urgency.FAILURE if name.startswith(_FAILURE_PREFIXES) else of_folder
