"""Link flags with which a harness finds the program's shared libraries in $OUT/lib, where build.sh copies them."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from bridge.errors import BridgeError
from bridge.processes import run_tool
from bridge.toolchain.clang import Clang
from bridge.toolchain.plugins import SHARED_LIBRARY

#         libz.so.1 => /lib/x86_64-linux-gnu/libz.so.1 (0x00007f5e1c2d1000)
#         libinner.so => not found
_LOADED = re.compile(r"^\t(\S+) => (?:(/.*) \(0x\w+\)|not found)$", re.MULTILINE)
# The machines that fuzz have these, so build.sh leaves them.
_EVERYWHERE = re.compile(r"lib(c|m|dl|rt|pthread|resolv|gcc_s|stdc\+\+)\.so.*")


def library_flags(flags: Sequence[str], clang: Clang, folder: Path, carried: Sequence[str] = ()) -> list[str]:
    """The harness itself asks for every library, even one that only another library needs. The loader would not look
    for that one in the harness's run path. `folder` is filled with links to them. The `carried`
    ones go along even if every machine has one of their name."""
    named = [word for flag in flags for word in _by_name(flag)]
    loaded = _loaded(named, clang, folder.with_name("libraries"))
    loaded |= {os.path.basename(path): path for path in carried}
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, path in loaded.items():
        (folder / name).symlink_to(path)
    needed = [f"-l:{name}" for name in loaded]
    search = ["-Wl,-rpath,$ORIGIN/lib", "-Xlinker", "-rpath", "-Xlinker", str(folder), f"-L{folder}"] if needed else []
    # Unlike DT_RUNPATH, DT_RPATH also serves a library's own calls of dlopen.
    return [*search, *named, "-Wl,--push-state,--no-as-needed", *needed, "-Wl,--pop-state,--disable-new-dtags"]


def _by_name(flag: str) -> list[str]:
    """A library that has no soname and is linked by its path would be loaded by that path."""
    if not (os.path.isabs(flag) and SHARED_LIBRARY.fullmatch(flag)):
        return [flag]
    folder, name = os.path.split(flag)
    return [f"-L{folder}", f"-l:{name}", "-Xlinker", "-rpath", "-Xlinker", folder]


def _loaded(flags: Sequence[str], clang: Clang, probe: Path) -> dict[str, str]:
    """The name and the file of each library that an empty program with these flags loads."""
    lenient = "-Wl,--no-as-needed,--unresolved-symbols=ignore-all,--disable-new-dtags"
    command = [clang.path, "-x", "c", "-", "-x", "none", lenient, *flags, "-o", str(probe)]
    run_tool(command, "link the program's libraries, which the Dockerfile must install", b"int main(void) {}")
    loaded = _LOADED.findall(os.fsdecode(run_tool(["ldd", probe], "list the program's libraries")))
    found = {name: path for name, path in loaded if path}
    if missing := sorted({name for name, _ in loaded} - found.keys()):
        raise BridgeError(
            f"the program needs {', '.join(missing)}, which the loader does not find",
            "Have the Dockerfile install that, or name its folder in LD_LIBRARY_PATH.",
        )
    return {name: path for name, path in found.items() if "/" not in name and not _EVERYWHERE.fullmatch(name)}
