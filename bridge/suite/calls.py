"""What system calls mean for a run's input."""

from __future__ import annotations

import os
import platform
import struct
from collections.abc import Iterator
from enum import Enum, auto

from bridge.suite import ptrace

CURRENT_FOLDER = -100  # AT_FDCWD
_CLONE_UNTRACED = 0x800000
_MOST_VECTORS = 1024


class Use(Enum):
    LOOK = auto()
    READ = auto()
    CHANGE = auto()  # what was there before may matter
    REPLACE = auto()


# Each call's numbers on x86-64 and AArch64, and for each of its paths the arguments that hold its folder and itself.
_PLAIN, _AT = ((None, 0),), ((0, 1),)
_CALLS: dict[str, tuple[int, int | None, Use | None, tuple[tuple[int | None, int], ...]]] = {
    "read": (0, 63, None, ()),
    "readv": (19, 65, None, ()),
    "recvfrom": (45, 207, None, ()),
    "getdents64": (217, 61, None, ()),
    "clone": (56, 220, None, ()),
    "open": (2, None, None, _PLAIN),
    "openat": (257, 56, None, _AT),
    "openat2": (437, 437, None, _AT),
    "creat": (85, None, Use.REPLACE, _PLAIN),
    "stat": (4, None, Use.LOOK, _PLAIN),
    "lstat": (6, None, Use.LOOK, _PLAIN),
    "newfstatat": (262, 79, Use.LOOK, _AT),
    "statx": (332, 291, Use.LOOK, _AT),
    "access": (21, None, Use.LOOK, _PLAIN),
    "faccessat": (269, 48, Use.LOOK, _AT),
    "faccessat2": (439, 439, Use.LOOK, _AT),
    "readlink": (89, None, Use.LOOK, _PLAIN),
    "readlinkat": (267, 78, Use.LOOK, _AT),
    "chdir": (80, 49, Use.LOOK, _PLAIN),
    "truncate": (76, 45, Use.CHANGE, _PLAIN),
    "mkdir": (83, None, Use.CHANGE, _PLAIN),
    "mkdirat": (258, 34, Use.CHANGE, _AT),
    "rmdir": (84, None, Use.CHANGE, _PLAIN),
    "unlink": (87, None, Use.CHANGE, _PLAIN),
    "unlinkat": (263, 35, Use.CHANGE, _AT),
    "rename": (82, None, Use.CHANGE, ((None, 0), (None, 1))),
    "renameat": (264, 38, Use.CHANGE, ((0, 1), (2, 3))),
    "renameat2": (316, 276, Use.CHANGE, ((0, 1), (2, 3))),
    "link": (86, None, Use.CHANGE, ((None, 0), (None, 1))),
    "linkat": (265, 37, Use.CHANGE, ((0, 1), (2, 3))),
    "symlink": (88, None, Use.CHANGE, ((None, 1),)),
    "symlinkat": (266, 36, Use.CHANGE, ((1, 2),)),
}
_NAMES = {call[1] if platform.machine() == "aarch64" else call[0]: name for name, call in _CALLS.items()}


def name_of(call: ptrace.Entry) -> str:
    """Empty for one that has no bearing on the input."""
    return _NAMES.get(call.number, "")


def starts_leak_check(call: ptrace.Entry) -> bool:
    """LeakSanitizer traces its own process from such a child, and fails if another does already."""
    return name_of(call) == "clone" and bool(call.arguments[0] & _CLONE_UNTRACED)


def descriptor_of(argument: int) -> int:
    return (argument + (1 << 31)) % (1 << 32) - (1 << 31)


def paths_of(pid: int, call: ptrace.Entry) -> Iterator[tuple[int, str, Use]]:
    """Each with the descriptor of the folder that it counts from."""
    _, _, use, places = _CALLS[name := name_of(call)]
    for folder, place in places:
        if call.arguments[place] and (path := ptrace.read_path(pid, call.arguments[place])):
            flags = call.arguments[place + 1]
            if name == "openat2":
                flags = int.from_bytes(ptrace.read_memory(pid, flags, 8), "little")
            start = CURRENT_FOLDER if folder is None else descriptor_of(call.arguments[folder])
            yield from ((start, path, each) for each in ([use] if use else _uses_of_open(flags)))


def _uses_of_open(flags: int) -> list[Use]:
    if flags & os.O_TRUNC:
        return [Use.REPLACE]
    if flags & os.O_PATH:
        return [Use.LOOK]
    return {os.O_RDONLY: [Use.READ], os.O_RDWR: [Use.READ, Use.CHANGE]}.get(flags & os.O_ACCMODE, [Use.CHANGE])


def bytes_read(pid: int, call: ptrace.Entry, count: int) -> bytes:
    """Of a call that has read so many."""
    _, address, length, flags, *_ = call.arguments
    if name_of(call) != "readv":
        is_peek = name_of(call) == "recvfrom" and flags & 2
        return b"" if is_peek else ptrace.read_memory(pid, address, count)
    data = b""
    for start, size in struct.iter_unpack("QQ", ptrace.read_memory(pid, address, 16 * min(length, _MOST_VECTORS))):
        data += ptrace.read_memory(pid, start, min(size, count - len(data)))
    return data
