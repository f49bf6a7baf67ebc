"""Exports the confirmed system inputs as plain files, to seed a whole-program fuzzer."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.system.coverage import cover
from bridge.system.inputs import MESSAGES, Source, SourceKind, SystemInput
from bridge.toolchain.fuzz_target import REJECTED, TargetMain
from bridge.workspace.files import write_atomically


def main_source(system_input: SystemInput) -> Source:
    """What a whole-program fuzzer would vary: the messages, the seed's file, or else the largest stream."""
    streams = [s for s in system_input.sources if s.kind.is_stream]

    def claim(source: Source) -> tuple[bool, bool, int]:
        return source == MESSAGES, source.key.partition(".")[0] == "input", len(system_input.read(source))

    return max(streams, key=claim)


def export_corpus(project: Project, folder: Path, source_name: str | None) -> tuple[int, int, str]:
    """Each file holds one source of an input, and is judged with all else as in a seed, as such a fuzzer would run it.
    Returns how many files were written, out of how many inputs, and which source they are."""
    if folder.exists() and not folder.is_dir():
        raise BridgeError(f"{folder} is not a folder", "Name a folder, or a path where one can be made.")
    results = project.results
    seeds = project.workspace.index.inputs.seeds()
    if not seeds:
        raise BridgeError("the workspace has no inputs", "Start with: carve-bridge record -- ./PROGRAM ARGUMENTS")
    ids = results.input_ids()
    if project.library and source_name:
        raise BridgeError("--source is for a program, and a driver's input has one part", "Leave it out.")
    if project.library:
        drivers, models = defaultdict(list), dict[Source, SystemInput]()
        for item in filter(project.library.driver_for, map(results.input, ids)):
            models.setdefault(own := main_source(item), item)
            drivers[own].append(item.read(own))
        count = sum(_export(project, models[one], one, data, folder / one.key) for one, data in drivers.items())
        return count, len(ids), "each driver in a folder of its own"
    seed, contents = results.input(seeds[0].id), []
    source = _exported_source(seed, source_name)
    for item in map(results.input, ids):
        if source in item.sources:
            contents.append(item.read(source))
        elif not source_name:  # the file of another seed may have another name
            contents.append(item.read(main_source(item)))
    return _export(project, seed, source, contents, folder), len(ids), str(source)


def _export(project: Project, seed: SystemInput, source: Source, contents: Iterable[bytes], folder: Path) -> int:
    """A fuzz target returns -1 for what is not to be in its corpus."""
    smallest_first = sorted(set(contents), key=lambda data: (len(data), data))
    runs = ((data, project.executor.run(seed.with_sources({source: data}))) for data in smallest_first)
    rejected = REJECTED << 8 if project.build.program.fuzz_target is TargetMain.GIVEN else None
    chosen = cover((data, run.coverage) for data, run in runs if run.passed and run.status != rejected)
    suffix = Path(source.key).suffix if source.kind is SourceKind.FILE else ""
    for data in chosen:
        write_atomically(folder / f"{hashlib.sha1(data).hexdigest()}{suffix}", data)
    return len(chosen)


def _exported_source(seed: SystemInput, name: str | None) -> Source:
    names = f"Name one of these with --source: {', '.join(map(str, seed.sources))}"
    if name is None:
        if not seed.read(main_source(seed)) and any(seed.sources.values()):
            raise BridgeError("the seed has neither a file nor standard input to export", names)
        return main_source(seed)
    for source in seed.sources:
        if str(source) == name:
            return source
    raise BridgeError(f"the seed has no source {name}", names)
