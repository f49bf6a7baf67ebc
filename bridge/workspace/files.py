"""Writes that are whole or absent, whenever the writer is killed, and locks between processes."""

import errno
import fcntl
import hashlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL_PREFIX = ".partial-"
# ELF, of the type EXEC or DYN.
_PROGRAM = re.compile(rb"\x7fELF.{12}[\x02\x03]", re.DOTALL)


def digest_of(*parts: bytes | str) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = os.fsencode(part)
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Gives a name to write to, which becomes `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL_PREFIX}{os.urandom(6).hex()}{path.suffix[:16]}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)  # a failed write names none
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes | str) -> None:
    with atomic_file(path) as partial:
        partial.write_bytes(os.fsencode(data))


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Gives a folder to fill, which becomes `path`. If another writer got there first, its folder stays."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = Path(tempfile.mkdtemp(prefix=PARTIAL_PREFIX, dir=path.parent))
    try:
        partial.chmod(stat.S_IMODE(path.parent.stat().st_mode))
        yield partial
        try:
            partial.rename(path)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def link_or_copy(source: Path, target: Path) -> None:
    with suppress(OSError):
        if target.samefile(source):
            return
    with atomic_file(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copy(source, partial)


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Raises BlockingIOError if `wait` is false and another process holds the lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as handle:
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


@contextmanager
def locked_folder(path: Path, how: int = fcntl.LOCK_EX) -> Iterator[None]:
    """It takes no file, and so neither room nor the right to write."""
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, how)
        yield
    finally:
        os.close(descriptor)


def restore_run_bits(path: Path) -> None:
    """Of a program that has been through a zip file or a CI artifact."""
    if not os.access(path, os.X_OK):
        with path.open("rb") as file:
            if _PROGRAM.match(file.read(17)):
                path.chmod((mode := path.stat().st_mode) | (mode & 0o444) >> 2)
