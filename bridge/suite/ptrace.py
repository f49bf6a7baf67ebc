"""The little of ptrace(2) that the tracer needs. A call on a process that was killed meanwhile raises OSError."""

from __future__ import annotations

import ctypes
import os
import struct
from enum import IntEnum
from typing import NamedTuple

ALL_CHILDREN = 0x40000000  # __WALL
AT_SYSTEM_CALL = 0x85  # SIGTRAP, as TRACESYSGOOD marks it
EXEC_EVENT, STOP_EVENT = 4, 128
# TRACESYSGOOD, TRACEFORK, TRACEVFORK, TRACECLONE and TRACEEXEC
OPTIONS = 0x1F
_ENTRY, _EXIT = 1, 2
_INFO = struct.Struct("=B3xIQQq6Q")
_PAGE_BYTES = 4096

_ptrace = ctypes.CDLL(None, use_errno=True).ptrace
_ptrace.argtypes, _ptrace.restype = (ctypes.c_long, ctypes.c_long, ctypes.c_void_p, ctypes.c_void_p), ctypes.c_long


class Request(IntEnum):
    CONT = 7
    DETACH = 17
    SYSCALL = 24
    GETEVENTMSG = 0x4201
    SEIZE = 0x4206
    LISTEN = 0x4208
    GET_SYSCALL_INFO = 0x420E


class Entry(NamedTuple):
    number: int
    arguments: tuple[int, ...]
    caller: int  # the address of the instruction


def request(what: Request, pid: int, data: int = 0, address: int = 0) -> None:
    if _ptrace(what, pid, address, data) == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def former_id(pid: int) -> int:
    """At an exec, a thread takes the id of its process."""
    message = ctypes.c_ulong()
    request(Request.GETEVENTMSG, pid, ctypes.addressof(message))
    return message.value


def system_call(pid: int) -> Entry | int:
    """The call that is about to be made, or the result of the one that has been."""
    info = ctypes.create_string_buffer(_INFO.size)
    request(Request.GET_SYSCALL_INFO, pid, ctypes.addressof(info), _INFO.size)
    stage, _, caller, _, number, *arguments = _INFO.unpack(info)
    return Entry(number, tuple(arguments), caller) if stage == _ENTRY else number if stage == _EXIT else -1


def read_memory(pid: int, address: int, size: int) -> bytes:
    descriptor = os.open(f"/proc/{pid}/mem", os.O_RDONLY)
    try:
        return os.pread(descriptor, size, address) if address < 1 << 63 else b""
    finally:
        os.close(descriptor)


def read_path(pid: int, address: int) -> str:
    """A read stops short at a page that is not mapped."""
    return os.fsdecode(read_memory(pid, address, _PAGE_BYTES).partition(b"\0")[0])
