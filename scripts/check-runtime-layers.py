#!/usr/bin/env python3
"""Checks that each folder of the C runtime uses only those before it in layers.txt, and that no files form a circle.

Usage: check-runtime-layers.py RUNTIME_FOLDER COMPILER [FLAG...]

A file uses another if it includes it, or if its compiled object refers to a symbol that the other defines. A C file and
the header of the same name count as one module.
"""

import ctypes
import graphlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

LAYERS = "layers.txt"
# #include "base/wire.h"
_INCLUDE = re.compile(r'^\s*#\s*include\s*["<]([^">]+)[">]', re.MULTILINE)
_UNDEFINED = "Uwv"  # nm's letters


@dataclass(frozen=True, order=True)
class Use:
    """The paths are relative to the runtime's folder."""

    user: Path
    used: Path
    symbol: str = ""  # none for an include

    def __str__(self) -> str:
        return f"{self.user} uses {self.symbol} of {self.used}" if self.symbol else f"{self.user} includes {self.used}"


def read_layers(root: Path) -> list[str]:
    """The files in the runtime's own folder come first."""
    lines = (root / LAYERS).read_text().splitlines()
    return [".", *(line.split()[0] for line in lines if line.strip() and not line.startswith("#"))]


def layer_of(file: Path) -> str:
    return file.parts[0] if len(file.parts) > 1 else "."


def includes(root: Path, files: Sequence[Path]) -> Iterator[Use]:
    by_place = {(root / file).resolve(): file for file in files}
    for file in files:
        for name in _INCLUDE.findall((root / file).read_text()):
            places = ((root / folder / name).resolve() for folder in (file.parent, "."))
            if used := next(filter(None, map(by_place.get, places)), None):
                yield Use(file, used)


def symbols_of(source: Path, compiler: Sequence[str]) -> dict[str, str]:
    """Each global symbol with nm's letter for it."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*compiler, "-c", source, "-o", f"{folder}/part.o"], check=True)
        listing = subprocess.check_output(["nm", "-g", "-P", f"{folder}/part.o"], text=True)
    return {words[0]: words[1] for words in map(str.split, listing.splitlines())}


def references(root: Path, sources: Sequence[Path], compiler: Sequence[str]) -> Iterator[Use]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        symbols = dict(zip(sources, pool.map(lambda file: symbols_of(root / file, compiler), sources), strict=True))
    libc = ctypes.CDLL("libc.so.6")
    definers: dict[str, list[Path]] = {}
    for source, own in symbols.items():
        for name, kind in own.items():
            # Whoever calls `free` means libc's, even where a file of the runtime steps in front of that.
            is_ours = name != "main" and not name.startswith("_") and not hasattr(libc, name)
            if is_ours and kind not in _UNDEFINED:
                definers.setdefault(name, []).append(source)
    for source, own in symbols.items():
        for name in (name for name, kind in own.items() if kind in _UNDEFINED):
            # Files that define the same symbol are never linked together, and a folder is linked with its own.
            candidates = definers.get(name, [])
            near = [file for file in candidates if file.parent == source.parent]
            yield from (Use(source, file, name) for file in near or candidates)


def circle_in(uses: Sequence[Use]) -> list[Use]:
    between = {(use.user.with_suffix(""), use.used.with_suffix("")): use for use in uses}
    order: graphlib.TopologicalSorter[Path] = graphlib.TopologicalSorter()
    for user, used in between:
        if user != used:
            order.add(used, user)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        return [between[step] for step in pairwise(error.args[1])]
    return []


def faults_of(root: Path, compiler: Sequence[str]) -> list[str]:
    layers, files = read_layers(root), sorted(path.relative_to(root) for path in root.rglob("*.[ch]"))
    if unlisted := sorted({layer_of(file) for file in files} - set(layers)):
        return [f"{name}/ is no layer\n  Give it its place in {root / LAYERS}." for name in unlisted]
    if gone := [name for name in layers if not (root / name).is_dir()]:
        return [f"there is no folder {name}/\n  Take it out of {root / LAYERS}." for name in gone]
    uses = sorted({*includes(root, files), *references(root, [f for f in files if f.suffix == ".c"], compiler)})
    upward = [use for use in uses if layers.index(layer_of(use.used)) > layers.index(layer_of(use.user))]
    faults = [
        f"{use}, but {layer_of(use.used)}/ comes after {layer_of(use.user)}/ in {root / LAYERS}\n"
        "  Move what is needed down, or have the later layer hand over a callback."
        for use in upward
    ]
    if circle := circle_in([use for use in uses if use not in upward]):
        steps = "".join(f"    {use}\n" for use in circle)
        faults.append(f"files use each other in a circle:\n{steps}  Move what they share into a file of its own.")
    return faults


def main(arguments: Sequence[str]) -> int:
    if len(arguments) < 2:
        print(__doc__, file=sys.stderr)
        return 2
    try:
        faults = faults_of(Path(arguments[0]), arguments[1:])
    except subprocess.CalledProcessError as error:
        faults = [f"cannot check the layers, because this has failed: {shlex.join(map(str, error.cmd))}"]
    except OSError as error:
        faults = [f"cannot check the layers: {error}"]
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
