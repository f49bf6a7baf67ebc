"""Joins a program's objects into one that can be linked with the runtime and an engine."""

import ctypes
import tempfile
from collections.abc import Collection, Sequence
from itertools import chain, repeat
from pathlib import Path

from bridge.errors import BridgeError
from bridge.processes import run_tool
from bridge.resources import RUNTIME
from bridge.toolchain.bundle import Native, Program
from bridge.toolchain.elf import STB_LOCAL, STB_WEAK, STT_OBJECT, STT_TLS, Elf, Symbol, map_file
from bridge.toolchain.fuzz_target import ENGINE_INTERFACE
from bridge.toolchain.plugins import with_deferred_constructors
from bridge.toolchain.runtime import interceptors
from passes.standard import STANDARD_NAME


def symbols_of(path: Path) -> list[Symbol]:
    """The global ones."""
    return [symbol for symbol in Elf(map_file(str(path)), path.name).symbols() if symbol.binding != STB_LOCAL]


def optional_symbols(path: Path) -> list[str]:
    """Those that it uses if anything defines them."""
    return [symbol.name for symbol in symbols_of(path) if symbol.binding == STB_WEAK and not symbol.defined]


def is_joined_in(flag: str) -> bool:
    """Whether a link flag acts between the program's own objects, and so belongs to the join and not the final link."""
    return "--wrap" in flag or (flag.endswith(".a") and not flag.startswith("-"))


def native_inputs(natives: Sequence[Native], folder: Path) -> list[Path]:
    """Writes them into the folder, and returns what the linker is to be given."""
    for native in natives:
        (folder / native.name).write_bytes(native.data)
    inputs = [folder / native.name for native in natives if not native.archived]
    if archived := [folder / native.name for native in natives if native.archived]:
        run_tool(["ar", "rcs", folder / "natives.a", *archived], "archive the program's native objects")
        inputs.append(folder / "natives.a")
    return inputs


def join_program(
    program: Program, objects: Sequence[Path], core: Path, clang: str, unresolved: Collection[str], target: Path
) -> None:
    """`objects` are the modules', named `*.carved.o`, and the runtime's entry.c. `core` holds libc's interceptors.
    The `unresolved` symbols are used only by code that the program's own build threw away."""
    with tempfile.TemporaryDirectory(dir=target.parent) as name:
        folder = Path(name)
        numbers = chain((module.plugin for module in program.modules), repeat(0))
        objects = [
            with_deferred_constructors(path, number, folder / f"{at}-{path.name}")
            for at, (path, number) in enumerate(zip(objects, numbers, strict=False))
        ]
        inputs = [*objects, *native_inputs(program.natives, folder)]
        joined = folder / "joined.o"
        linker = ["--force-group-allocation", "-d", "--allow-multiple-definition", "--build-id=none", "-T"]
        command = [clang, "-r", "-nostdlib", "-no-pie", *(f"-Wl,{flag}" for flag in linker)]
        command += ["-Xlinker", str(RUNTIME / "program.ld")]
        flags = filter(is_joined_in, program.link_flags)
        group = ["-Wl,--start-group", *map(str, inputs), *flags, "-Wl,--end-group"]
        run_tool([*command, *group, "-o", joined], "join the program's objects")

        symbols, libc = symbols_of(joined), ctypes.CDLL("libc.so.6")
        replaced = interceptors([symbol.name for symbol in symbols_of(core)])
        used = {symbol.name for symbol in symbols if not symbol.defined}
        if "main" in used:
            raise BridgeError(
                f"the `main` of {program.path.name} is in a prebuilt library, such as a test framework's",
                f"If it is a library's test, fuzz that from it: carve-bridge fuzz --suite ./{program.path.name}\n"
                "Else build that library with carve-cc too.",
            )
        edits = [f"--redefine-sym={old}={new}" for old, new in replaced.items() if old in used]
        code = [symbol for symbol in symbols if symbol.defined and symbol.kind not in (STT_OBJECT, STT_TLS)]
        # A program's own `getline` or `malloc` is for the program, not for the engine and the sanitizer.
        hidden = [symbol.name for symbol in code if symbol.name.isascii() and hasattr(libc, symbol.name)]
        # Nor may a variable named `listen` meet the runtime's function.
        hidden += (symbol.name for symbol in symbols if symbol.strong and symbol.name in replaced)
        # The engines are C++ too, and must neither get the program's copy of a standard template nor give it theirs.
        hidden += (symbol.name for symbol in code if not symbol.strong and STANDARD_NAME.match(symbol.name))
        (folder / "hidden").write_text("".join(f"{name}\n" for name in ("main", *ENGINE_INTERFACE, *hidden)))
        edits.append(f"--localize-symbols={folder / 'hidden'}")
        edits += [f"--weaken-symbol={name}" for name in unresolved]
        run_tool(["objcopy", *edits, joined, target], "redirect the program's calls of libc")
