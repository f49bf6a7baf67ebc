"""Runs clang as asked, preprocesses beside it, and adds the records to what it wrote."""

import os

from bridge.errors import BridgeError
from bridge.toolchain.cc import records
from bridge.toolchain.cc.arguments import Command, Input
from bridge.toolchain.cc.records import ModuleRecord, NativeRecord
from bridge.toolchain.cc.runner import Runner
from bridge.toolchain.cc.sources import record_source
from bridge.toolchain.elf import Elf, open_elf

Recorded = dict[Input, ModuleRecord | NativeRecord | BridgeError]


def build(runner: Runner, command: Command, arguments: list[str]) -> int:
    """Returns clang's status. No output is left without its records, since make would take it for finished."""
    unfinished = {output: _stamp(output) for output in command.outputs}
    try:
        clang = runner.start(arguments)
        recorded = {
            s: record_source(runner, command, s) for s in command.sources if command.stores_text_of(s) or command.links
        }
        status = runner.wait(clang)
        # Of two sources with one object name, the later is the one that clang leaves there.
        sources = dict(zip(command.outputs, command.sources, strict=False))
        for output, stamp in list(unfinished.items()):
            # When one source of several fails, clang still writes the objects of the others.
            elf = open_elf(output) if _stamp(output) != stamp else None
            if elf and elf.sections and not command.links:
                _store_object(elf, recorded.get(sources[output]))
            elif elf and elf.sections and status == 0:
                _store_linked(runner, command, elf, recorded)
            del unfinished[output]
        return status
    finally:
        runner.stop()
        for output, stamp in unfinished.items():
            if _stamp(output) not in (stamp, None):
                os.unlink(output)


def _store_object(elf: Elf, record: ModuleRecord | NativeRecord | BridgeError | None) -> None:
    if isinstance(record, BridgeError):
        raise record
    if isinstance(record, ModuleRecord):
        record.take_symbols(elf)
    else:
        # An object of another language carries a copy of itself, so that it outlives a link by another driver.
        record = NativeRecord(os.path.basename(elf.name), elf.data[:], archived=False)
    records.write_notes(elf, elf.name, records.OBJECT_SECTION, [records.encode(record)])


def _store_linked(runner: Runner, command: Command, elf: Elf, recorded: Recorded) -> None:
    from bridge.toolchain.cc.link import store_link  # Most calls only compile.

    notes = {}
    for source, record in recorded.items():
        if isinstance(record, BridgeError):
            raise record
        notes[source] = records.encode(record)
    store_link(runner, command, elf, notes)


def _stamp(path: str) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
