"""Build products, kept by the digest of what they are made from."""

import os
import shutil
import threading
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from bridge.processes import ToolFailed, stop_tools, usable_cores
from bridge.workspace.files import atomic_file, digest_of, locked, restore_run_bits, write_atomically

T = TypeVar("T")
R = TypeVar("R")

_SPARE_BYTES = 64 << 20
# All of any object of the runtime. Of a longer product the size counts too.
_CHECKED_BYTES = 1 << 20


class Cache:
    def __init__(self, folder: Path, announce: Callable[[str], None] = lambda message: None) -> None:
        self.folder = folder
        self.announce = announce
        self._announced: set[str] = set()
        self._mutex = threading.Lock()

    def path(self, key: Sequence[bytes | str], name: str) -> Path:
        return self.folder / digest_of(*key)[:24] / name

    def get(self, key: Sequence[bytes | str], name: str, make: Callable[[Path], object], notice: str = "") -> Path:
        """`make` writes the product, unless it is there and whole. `notice` tells the user, once, of the wait."""
        path = self.path(key, name)
        if not _is_whole(path):
            with self._mutex:
                if notice and notice not in self._announced:
                    self._announced.add(notice)
                    self.announce(notice)
            with locked(path.with_name(f"{name}.lock")):
                if not _is_whole(path):
                    with atomic_file(path) as partial:
                        make(partial)
                        write_atomically(_seal_of(path), _checksum(partial))
        restore_run_bits(path)
        with suppress(OSError):  # the cache may be another user's, and only be read
            os.utime(path.parent)
        return path

    def remove_unused(self, since: float) -> None:
        for folder in self.folder.glob("*/"):
            if folder.is_dir() and folder.stat().st_mtime < since:
                shutil.rmtree(folder)


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.sum")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return f"{os.fstat(file.fileno()).st_size} {zlib.crc32(file.read(_CHECKED_BYTES))}"


def _is_whole(path: Path) -> bool:
    """A full disk, a crash or another program may have spoilt it."""
    try:
        return _seal_of(path).read_bytes() == _checksum(path).encode()
    except FileNotFoundError:
        return False


def user_cache(announce: Callable[[str], None]) -> Cache | None:
    """For what is the same in all workspaces. Its code gets run, so only this user may be able to write there."""
    base = os.environ.get("XDG_CACHE_HOME", "")
    folder = Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "carve-bridge")
    try:
        # Under sudo, the home may be someone else's.
        if not folder.is_absolute() or next(filter(Path.exists, folder.parents)).stat().st_uid != os.geteuid():
            return None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        is_private = status.st_uid == os.geteuid() and not status.st_mode & 0o022
        is_usable = os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > _SPARE_BYTES
    except OSError:
        return None
    return Cache(folder, announce) if is_private and is_usable else None


def digest_of_files(paths: Iterable[Path]) -> str:
    return digest_of(*(path.read_bytes() for path in sorted(paths)))


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    with ThreadPoolExecutor(usable_cores()) as pool:
        futures = [pool.submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        except BaseException as error:
            pool.shutdown(wait=False, cancel_futures=True)
            if not isinstance(error, ToolFailed):  # that may be survived, and then other threads need their tools
                stop_tools()
            raise
