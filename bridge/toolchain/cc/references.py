"""Asks clang what modules refer to before any optimization, to learn which spare archive members they need."""

import hashlib
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bridge.errors import BridgeError
from bridge.toolchain.cc.names import names_in, to_ir
from bridge.toolchain.cc.records import ModuleRecord
from bridge.toolchain.clang import Clang, find_clang


def needed_spares(
    modules: list[ModuleRecord], spares: list[ModuleRecord], settled: set[str], cache: Path | None
) -> list[ModuleRecord]:
    """The spares that a linker would take for unoptimized `modules`. `settled` names are resolved elsewhere."""
    if not spares:
        return []
    names_of = partial(_names, find_clang(), cache)
    offers = {name: spare for spare in reversed(spares) for name in spare.stored_defines}
    # The real link has not seen what a spare defines only under ASan.
    resolved = settled.difference(*(spare.added_defines for spare in spares))
    needed, pending = set[ModuleRecord](), modules
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        while pending:
            found = list(pool.map(names_of, pending))
            resolved.update(*(defines for defines, _ in found))
            pending = []
            for name in sorted({name for _, needs in found for name in needs}):
                if name in offers and name not in resolved:
                    pending.append(offers[name])
                    resolved.update(offers[name].stored_defines)
            needed.update(pending)
    return [spare for spare in spares if spare in needed]


def defined_by(modules: list[ModuleRecord], cache: Path | None) -> list[str]:
    return [name for module in modules for name in _names(find_clang(), cache, module)[0]]


def _names(clang: Clang, cache: Path | None, module: ModuleRecord) -> tuple[list[str], list[str]]:
    """What a module defines, and what it needs."""
    key = hashlib.sha256(ascii((os.path.realpath(clang.path), module.flags)).encode() + module.source).hexdigest()
    entry = cache / f"{key}.names" if cache else None
    if entry and entry.is_file():
        text = entry.read_bytes()
    else:
        text = os.fsencode("\n".join(map(" ".join, names_in(_unoptimized_ir(clang, module)))))
        if entry:
            entry.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=entry.parent, delete=False) as file:
                file.write(text)
            os.replace(file.name, entry)
    defines, _, needs = os.fsdecode(text).partition("\n")
    return defines.split(), needs.split()


def _unoptimized_ir(clang: Clang, module: ModuleRecord) -> bytes:
    done = subprocess.run([clang.path, *to_ir(module.flags)], input=module.source, capture_output=True)
    if done.returncode:
        first_message = done.stderr.decode(errors="replace").partition("\n")[0]
        raise BridgeError(
            f"{clang.path} cannot compile the stored source of {module.file}",
            f"{first_message}\nName the clang that built the program in CARVE_CLANG.",
        )
    return done.stdout
