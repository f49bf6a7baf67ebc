"""Exports the confirmed system inputs as plain files, to seed a whole-program fuzzer."""

from __future__ import annotations

import hashlib
from pathlib import Path

from bridge.errors import BridgeError
from bridge.project.project import Project
from bridge.system.coverage import cover
from bridge.system.inputs import MESSAGES, Source, SourceKind, SystemInput
from bridge.workspace.files import write_atomically


def main_source(system_input: SystemInput) -> Source:
    """What a whole-program fuzzer would vary: the messages, the seed's file, or else the largest stream."""
    streams = [s for s in system_input.sources if s.kind.is_stream]

    def claim(source: Source) -> tuple[bool, bool, int]:
        return source == MESSAGES, source.key.partition(".")[0] == "input", len(system_input.read(source))

    return max(streams, key=claim)


def export_corpus(project: Project, folder: Path, source_name: str | None) -> tuple[int, int, Source]:
    """Each file holds one source of an input, and is judged with all else as in a seed, as such a fuzzer would run it.
    Returns how many files were written, out of how many inputs, and which source they are."""
    if folder.exists() and not folder.is_dir():
        raise BridgeError(f"{folder} is not a folder", "Name a folder, or a path where one can be made.")
    results = project.results
    seeds = project.workspace.index.inputs.seeds()
    if not seeds:
        raise BridgeError("the workspace has no inputs", "Start with: carve-bridge record -- ./PROGRAM ARGUMENTS")
    seed, input_ids = results.input(seeds[0].id), results.input_ids()
    source = _exported_source(seed, source_name)
    contents = set()
    for item in map(results.input, input_ids):
        if source in item.sources:
            contents.add(item.read(source))
        elif not source_name:  # the file of another seed may have another name
            contents.add(item.read(main_source(item)))
    smallest_first = sorted(contents, key=lambda data: (len(data), data))
    runs = ((data, project.executor.run(seed.with_sources({source: data}))) for data in smallest_first)
    chosen = cover((data, run.coverage) for data, run in runs if run.passed)
    suffix = Path(source.key).suffix if source.kind is SourceKind.FILE else ""
    for data in chosen:
        write_atomically(folder / f"{hashlib.sha1(data).hexdigest()}{suffix}", data)
    return len(chosen), len(input_ids), source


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
