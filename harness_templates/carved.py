"""What driver.py needs: the harness, entries by the names of slots, and the call's memory. `emit` replaces it."""

from __future__ import annotations

import ctypes
import inspect
import json
import os
import runpy
import signal
import struct
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any

HERE = os.path.dirname(os.path.abspath(sys.argv[0]))
with open(os.path.join(HERE, "call.json"), "rb") as _file:
    _CALL = json.load(_file)
_SLOTS: dict[str, tuple[int, str, int]] = _CALL["slots"]
_NO_LIMIT = 1 << 30


class _Value(ctypes.Structure):
    _fields_ = (("data", ctypes.c_void_p), ("size", ctypes.c_size_t))


harness = ctypes.PyDLL(os.path.join(HERE, "harness.so"))
for _name, _result, _parameters in (
    ("LLVMFuzzerTestOneInput", ctypes.c_int, (ctypes.c_char_p, ctypes.c_size_t)),
    ("carve_get", _Value, (ctypes.c_uint,)),
    ("carve_output", _Value, ()),
    ("carve_result", ctypes.c_void_p, ()),
    ("carve_argument", ctypes.c_void_p, (ctypes.c_uint,)),
    ("carve_readable", ctypes.c_size_t, (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_bool)),
    ("carve_failure", ctypes.c_char_p, ()),
    ("carve_unpack", None, (ctypes.c_char_p, ctypes.c_size_t)),
    ("carve_save_as", None, (ctypes.c_char_p, ctypes.c_char_p, ctypes.c_size_t)),
):
    getattr(harness, _name).restype, getattr(harness, _name).argtypes = _result, _parameters
harness.LLVMFuzzerInitialize(None, None)


def _read(address: int, size: int) -> bytes:
    if size < 0 or harness.carve_readable(address, size, False) < size:
        raise IndexError(f"the check reads {size} bytes at {address:#x}, which are not the program's to read")
    return ctypes.string_at(address, size)


def _number(data: bytes, layout: str) -> Any:
    if layout in ("signed", "unsigned"):
        return int.from_bytes(data, "little", signed=layout == "signed")
    return struct.unpack(layout, data)[0] if layout else data


def _value(address: int, number: int) -> Any:
    """Of the type with this number."""
    kind = _CALL["types"][number]
    if kind["shape"] == "struct":
        return Pointer.to(address, number)
    if kind["shape"] == "array":
        return Pointer.to(address, kind["target"])
    value = _number(_read(address, kind["size"]), kind["layout"])
    return Pointer.to(value, kind["target"]) if kind["shape"] == "pointer" else value


class Pointer(int):
    """An address. `p.member`, `p[2]` and `p[:size]` read what it points to, and `bytes(p)` the string there."""

    _target: int

    @staticmethod
    def to(address: int, target: int) -> Pointer:
        pointer = Pointer(address)
        pointer._target = target
        return pointer

    def __bytes__(self) -> bytes:
        return _read(self, harness.carve_readable(self, _NO_LIMIT, True) + 1)[:-1]

    def __getitem__(self, key: int | slice | str) -> Any:
        kind = _CALL["types"][self._target]
        if isinstance(key, str):
            offset, member = kind["members"][key]
            return _value(self + offset, member)
        if not isinstance(key, slice):
            return _value(self + key * kind["size"], self._target)
        if key.stop is None:
            raise IndexError("a slice of a pointer needs its end")
        if kind["size"] == 1:
            return _read(self, key.stop)[key]
        return [self[index] for index in range(key.stop)[key]]

    def __getattr__(self, name: str) -> Any:
        members = _CALL["types"][self._target]["members"]
        if name not in members:
            raise AttributeError(f"there is no member {name}, only: {', '.join(members) or 'none'}")
        return self[name]

    __iter__ = None  # it has no end


class _Slots(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        number, layout, _ = _SLOTS[name]
        value = harness.carve_get(number)
        return _number(ctypes.string_at(value.data, value.size), layout)

    def __iter__(self) -> Iterator[str]:
        return iter(_SLOTS)

    def __len__(self) -> int:
        return len(_SLOTS)


def unpack(entry: bytes) -> dict[str, Any]:
    """The values that the call gets for this entry. Not for use inside a check."""
    harness.carve_unpack(bytes(entry), len(entry))
    return dict(_Slots())


def pack(values: Mapping[str, Any] | None = None, /, **more: Any) -> bytes:
    """The entry with these values. A slot that is not named keeps its recorded value."""
    given, parts = {**(values or {}), **more}, []
    if unknown := given.keys() - _SLOTS.keys():
        raise KeyError(f"there is no slot {min(unknown)}, only: {', '.join(_SLOTS)}")
    separator = bytes.fromhex(_CALL["separator"])
    for name, (number, layout, size) in _SLOTS.items():
        recorded = bytes.fromhex(_CALL["recorded"][number])
        value = given.get(name, _number(recorded, layout))
        if layout in ("signed", "unsigned"):
            data = (value % (1 << 8 * size)).to_bytes(size, "little")
        else:
            data = struct.pack(layout, value) if layout else value.encode() if isinstance(value, str) else bytes(value)
        is_last = number == len(_SLOTS) - 1
        if size:
            parts.append(data[:size] + recorded[len(data) :])
        else:
            parts.append(data if is_last else data.partition(separator)[0] + separator)
    return bytes.fromhex(_CALL["mode"]) + b"".join(parts)


def _output() -> bytes:
    value = harness.carve_output()
    return ctypes.string_at(value.data, value.size)


def _readers_for(check: Callable[..., object]) -> list[Callable[[], object]]:
    """A check names what it wants."""

    def argument(index: int, kind: int) -> Callable[[], object]:
        return lambda: _value(harness.carve_argument(index), kind)

    readers: dict[str, Callable[[], object]] = {
        "slots": _Slots,
        "result": lambda: None if _CALL["result"] is None else _value(harness.carve_result(), _CALL["result"]),
        "output": _output,
    }
    names = list(inspect.signature(check).parameters)
    if names != ["slots", "result"]:
        for name, (index, kind) in _CALL["arguments"].items():
            readers[name + "_" * (name in readers)] = argument(index, kind)
    if unknown := [name for name in names if name not in readers]:
        if len(unknown) != 2 or len(names) != 2:
            sys.exit(f"error: a check of {_CALL['function']} cannot take {unknown[0]}, only: {', '.join(readers)}")
        names = ["slots", "result"]
    if "output" in names:
        harness.carve_keep_output()
    return [readers[name] for name in names]


def _add(checks: list[Callable[..., object]]) -> None:
    prepared = [(check, _readers_for(check)) for check in checks]

    def run_checks() -> None:
        for check, readers in prepared:
            try:
                check(*(read() for read in readers))
            except (Exception, SystemExit) as error:
                file = check.__code__.co_filename
                lines = [
                    line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file
                ]
                place = f"{type(error).__name__} at {os.path.basename(file)}:{lines[-1] if lines else 0}"
                harness.carve_foreign_check_failed(
                    *(text.encode(errors="backslashreplace").replace(b"\0", b"\\0") for text in (place, str(error)))
                )
                return

    if prepared:
        _kept.append(callback := ctypes.CFUNCTYPE(None)(run_checks))
        harness.carve_add_foreign_check(callback)


_kept: list[object] = []


def _load(path: str) -> Callable[..., object]:
    sys.path.append(os.path.dirname(path))
    check: Callable[..., object] = runpy.run_path(path)["check"]
    return check


def _rewrite(paths: list[str], change: Callable[[bytes], bytes]) -> None:
    for path in paths:
        with open(path, "r+b") as file:
            changed = change(file.read())
            file.seek(0)
            file.write(changed)
            file.truncate()


def _failure_of(entry: bytes) -> bytes:
    harness.LLVMFuzzerTestOneInput(entry, len(entry))
    failure: bytes = harness.carve_failure()
    return failure


def fuzz(names: Mapping[str, Any]) -> None:
    """`names` are those of the driver, which may have `check`, `decode`, `custom_mutator` and `custom_crossover`."""
    decode = names.get("decode")
    if sys.argv[1:2] == ["--decode"]:
        _rewrite(sys.argv[2:], decode or bytes)
        return
    own = names.get("check")
    # One with a docstring alone would only cost time.
    is_empty = not own or (
        not own.__code__.co_names and len(own.__code__.co_code) <= len((lambda: None).__code__.co_code)
    )
    _add([*([] if is_empty or not own else [own]), *(_load(os.path.join(HERE, path)) for path in _CALL["checks"])])
    # From the first input on, the low descriptors are the program's.
    sys.stdout, sys.stderr = (os.fdopen(os.dup(fd), "w", buffering=1, errors="backslashreplace") for fd in (1, 2))
    if sys.argv[1:2] == ["--check"]:
        _rewrite(sys.argv[2:], _failure_of)
        os._exit(0)

    def test_one_input(data: bytes) -> None:
        entry = data
        if decode:
            harness.carve_save_as(entry := decode(data), data, len(data))
        harness.LLVMFuzzerTestOneInput(entry, len(entry))

    import atheris

    # libFuzzer leaves Ctrl-C alone if it has a handler, and under atheris Python's own has no effect.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    atheris.Setup(
        sys.argv, test_one_input, **{key: names[key] for key in ("custom_mutator", "custom_crossover") if key in names}
    )
    atheris.Fuzz()
