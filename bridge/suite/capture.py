"""Notes what one run of the program receives, from its system calls. A file is copied when it is first touched."""

from __future__ import annotations

import os
import re
import stat
import struct
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bridge.suite import calls, ptrace
from bridge.suite.calls import CURRENT_FOLDER, Use
from bridge.system.discover import MAX_FILES
from bridge.system.inputs import MAX_INPUT_BYTES
from bridge.toolchain.plugins import SHARED_LIBRARY

_INSTALLED = ("/usr/", "/lib/", "/lib64/", "/bin/", "/sbin/", "/etc/", "/var/lib/", "/var/cache/", "/run/")
_NO_FILES = re.compile(r"/(dev(?!/shm/)|proc|sys)(/|$)")
# What `<(command)` becomes in a shell.
_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/([3-9]|\d\d+)")
# A larger file that is only looked at comes along empty.
_LOOKED_AT_BYTES = 64 << 10
_AT_BASE, _LOADER_BYTES = 7, 1 << 20


@dataclass(frozen=True)
class TouchedPath:
    """What was at a path before the run came to it."""

    path: str  # as the program has spelled it, from the folder where it started
    data: bytes | None = None  # of a file
    is_folder: bool = False
    is_read: bool = False


@dataclass(frozen=True)
class CapturedRun:
    words: tuple[str, ...]  # the command line, with the program's name
    variables: tuple[tuple[str, str], ...]  # all of them
    folder: str
    stdin: bytes
    terminal: bool
    touched: tuple[TouchedPath, ...]
    status: int | None = field(compare=False)  # None unless it has exited
    seconds: float = field(compare=False)
    program: str = ""  # its real path

    @property
    def takes_input(self) -> bool:
        return bool(self.words[1:] or self.stdin) or any(
            item.is_read and item.data and not SHARED_LIBRARY.fullmatch(item.path) for item in self.touched
        )


class Capture:
    """Starts when `pid` has just become the program. Its threads and forked children take part."""

    def __init__(self, pid: int) -> None:
        self.pid, self.system_calls, self.is_too_large = pid, 0, False
        self.status: int | None = None
        self._started, self._size, self._files = time.monotonic(), 0, 0
        self._words, self._settings = _strings(pid, "cmdline"), _strings(pid, "environ")
        self._folder, self._program = os.readlink(f"/proc/{pid}/cwd"), os.readlink(f"/proc/{pid}/exe")
        self._spellings = {self._folder: ""}  # of folders, by their real paths
        self._touched: dict[str, TouchedPath] = {}
        self._unread: set[str] = set()  # large files that have come along empty so far
        self._streams: dict[tuple[int, int], bytearray] = {}  # what was read from pipes and terminals, by inode
        self._piped: dict[str, bytearray] = {}  # those of them that have a path
        self._reading: dict[int, tuple[ptrace.Entry, bytearray]] = {}  # by thread
        self._stdin, self._terminal = bytearray(), False
        self._loader = dict(struct.iter_unpack("QQ", Path(f"/proc/{pid}/auxv").read_bytes())).get(_AT_BASE)
        with suppress(OSError):  # it may be closed
            self._follow_stdin(f"/proc/{pid}/fd/0")

    def result(self) -> CapturedRun:
        touched = self._touched | {
            path: TouchedPath(path, bytes(data), is_read=True) for path, data in self._piped.items()
        }
        variables = tuple((name, value) for name, _, value in (text.partition("=") for text in self._settings))
        rest = bytes(self._stdin), self._terminal, tuple(touched.values()), self.status
        return CapturedRun(self._words, variables, self._folder, *rest, time.monotonic() - self._started, self._program)

    def enter(self, pid: int, call: ptrace.Entry) -> None:
        self.system_calls += 1
        # The libraries that are loaded before the program starts are no input.
        if self._loader and 0 <= call.caller - self._loader < _LOADER_BYTES:
            return
        self._loader, name, descriptor = None, calls.name_of(call), calls.descriptor_of(call.arguments[0])
        if name in ("read", "readv", "recvfrom"):
            if self._streams and (stream := self._streams.get(_inode(f"/proc/{pid}/fd/{descriptor}"))) is not None:
                self._reading[pid] = call, stream
        elif name == "getdents64":
            for entry in sorted(os.listdir(f"/proc/{pid}/fd/{descriptor}"))[:MAX_FILES]:
                if not entry.startswith("."):
                    self._touch(pid, descriptor, entry, Use.LOOK)
        elif name:
            for start, path, use in calls.paths_of(pid, call):
                if use in (Use.CHANGE, Use.REPLACE) and os.path.dirname(path):
                    self._touch(pid, start, os.path.dirname(path), Use.LOOK)
                self._touch(pid, start, path, use)

    def leave(self, pid: int, result: int) -> None:
        if (reading := self._reading.pop(pid, None)) and result > 0 and self._has_room(result):
            reading[1].extend(calls.bytes_read(pid, reading[0], result))

    def _follow_stdin(self, path: str) -> None:
        if stat.S_ISREG(os.stat(path).st_mode):
            position = int(Path(path.replace("/fd/", "/fdinfo/")).read_text().split()[1])
            self._stdin += self._contents(path, position)
        else:
            self._terminal = os.readlink(path).startswith(("/dev/pts/", "/dev/tty"))
            self._streams[_inode(path)] = self._stdin

    def _touch(self, pid: int, start: int, path: str, use: Use) -> None:
        base = f"/proc/{pid}/cwd" if start == CURRENT_FOLDER else f"/proc/{pid}/fd/{start}"
        seen, spelled = os.path.join(base, path), path
        if passed := _DESCRIPTOR.fullmatch(path):
            seen = f"/proc/{pid}/fd/{passed[1]}"
        elif not os.path.isabs(path):
            spelled = os.path.join(self._spelling_of(os.readlink(base)), path)
        if not passed and self._is_the_machines(spelled):
            return
        key = os.path.normpath(spelled)
        if key not in self._touched or (key in self._unread and use is not Use.LOOK):
            self._unread.discard(key)
            self._touched[key] = TouchedPath(spelled) if use is Use.REPLACE else self._copy(seen, spelled, use)
            self._files += self._touched[key] != TouchedPath(spelled)
            self.is_too_large |= self._files > MAX_FILES
        if use is Use.READ:
            self._touched[key] = replace(self._touched[key], is_read=True)

    def _spelling_of(self, folder: str) -> str:
        is_inside = folder.startswith(self._folder + "/")
        return self._spellings.get(folder, folder.removeprefix(self._folder + "/") if is_inside else folder)

    def _is_the_machines(self, path: str) -> bool:
        """A project may lie in /usr/src, and a test may name an installed file as input."""
        if not path.startswith(_INSTALLED):
            return bool(_NO_FILES.match(path))
        return not path.startswith(self._folder + "/") and not any(path in word for word in self._words[1:])

    def _copy(self, seen: str, spelled: str, use: Use) -> TouchedPath:
        with suppress(OSError):  # then the program finds nothing there either
            status = os.stat(seen)
            if stat.S_ISDIR(status.st_mode):
                self._spellings.setdefault(os.path.realpath(seen), spelled)
                return TouchedPath(spelled, is_folder=True)
            if stat.S_ISFIFO(status.st_mode):
                self._piped[os.path.normpath(spelled)] = self._streams.setdefault(_inode(seen), bytearray())
            elif use is Use.LOOK and status.st_size > _LOOKED_AT_BYTES:
                self._unread.add(os.path.normpath(spelled))
                return TouchedPath(spelled, b"")
            elif stat.S_ISREG(status.st_mode):
                return TouchedPath(spelled, self._contents(seen))
        return TouchedPath(spelled)

    def _contents(self, path: str, position: int = 0) -> bytes:
        with open(path, "rb") as file:
            size = max(0, os.fstat(file.fileno()).st_size - position)
            return os.pread(file.fileno(), size, position) if self._has_room(size) else b""

    def _has_room(self, size: int) -> bool:
        self._size += size
        self.is_too_large |= self._size > MAX_INPUT_BYTES
        return not self.is_too_large


def _strings(pid: int, name: str) -> tuple[str, ...]:
    return tuple(map(os.fsdecode, Path(f"/proc/{pid}/{name}").read_bytes().split(b"\0")[:-1]))


def _inode(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino
