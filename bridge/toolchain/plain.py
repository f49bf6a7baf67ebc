"""The program as plain clang builds it with the sanitizer, with no probe or counter of ours in it.

Probes keep dead stores alive and move objects, so a stray access can hit a red zone in the system variant alone.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from bridge.processes import run_tool
from bridge.toolchain.binding import mangled_renamings
from bridge.toolchain.build import Build
from bridge.toolchain.bundle import Module
from bridge.toolchain.elf import parse_elf
from bridge.toolchain.join import native_inputs
from bridge.toolchain.plugins import with_deferred_constructors
from bridge.toolchain.stubs import missing_in, stubs_for
from passes.cxx import ALLOCATOR

# Inlining would take functions out of the stack, and the bugs of those whose results nothing uses.
# A module that the user has compiled with -O0 says so in its own flags, which come later.
FLAGS = ("-O1", "-fno-inline", "-fsanitize=address")
# Where two of the user's files export one name, the loader takes the first too.
_LINK_FLAGS = ("-Wl,--allow-multiple-definition", "-Wl,--no-demangle")


class PlainBuild:
    name, purpose = "plain", "to confirm crashes"
    flags: tuple[str, ...] = FLAGS
    idle_symbols: re.Pattern[str] | None = None

    def __init__(self, build: Build) -> None:
        self._build = build

    @cached_property
    def binary(self) -> Path:
        """The first use compiles, and may raise ToolFailed."""
        return self._build.cache.get([self._build.digest, *self.flags], self.name, self.link)

    def _as_compiled(self, module: Module) -> Module:
        return self._build.move.at_home(module)

    def _made_with(self, module: Module) -> Sequence[str]:
        """What its object depends on, besides its source and its flags."""
        return ()

    def _runtime(self) -> list[str]:
        return [*self._build.runtime.for_plain_variant(), *self._build.cxx_sanitizer_flags]

    def _compile(self, module: Module) -> Path:
        module = self._as_compiled(module)
        clang, flags = self._build.clang, [*self.flags, *module.flags, "-fPIE", "-w"]

        def make(target: Path) -> None:
            self._run_clang([clang.path, *flags, *module.language], module, target)
            if module.is_cxx:
                _edit_symbols(target, mangled_renamings(module.source))

        key: list[str | bytes] = [clang.version, module.source, *flags, *self._made_with(module)]
        return self._build.cache.get(key, f"{self.name}.o", make, f"compiling the {self.name} variant, {self.purpose}")

    def _run_clang(self, command: list[str], module: Module, target: Path) -> None:
        purpose = f"compile the {self.name} variant of {module.file}"
        run_tool([*command, "-c", "-o", target, "-"], purpose, module.source)

    def link(self, target: Path, is_taken: Callable[[Module], bool] = bool, *others: Path) -> None:
        """Some of its modules, with other objects in the place of the rest."""
        build = self._build
        modules = build.program.modules
        objects = build.for_each_module(f"compiling the {self.name} variant", lambda n: self._compile(modules[n]))
        with tempfile.TemporaryDirectory(dir=target.parent) as name:
            inputs: list[str | Path] = [
                with_deferred_constructors(path, modules[n].plugin, Path(name, f"{n}.plain.o"))
                for n, path in enumerate(objects)
                if is_taken(modules[n])
            ]
            inputs += (*others, *native_inputs(build.program.natives, Path(name)))
            # Last, so that the program's own function of the same name is the one that counts.
            inputs += self._runtime()
            command = [build.clang.path, *self.flags, *_LINK_FLAGS, *map(str, inputs)]

            def link(*stubs: Path) -> None:
                words = [*command, *map(str, stubs), *build.program.link_flags, "-o", str(target)]
                run_tool(words, f"link the {self.name} variant of {build.program.path}")

            if missing := missing_in(link):
                link(*stubs_for(missing, build.clang, build.cache, self.idle_symbols))


def _edit_symbols(path: Path, renamed: Mapping[str, str]) -> None:
    """As in the other variants, the program's own `new` and `delete` would hide its blocks from ASan."""
    elf = parse_elf(path.read_bytes(), path.name)
    edits = [
        f"--weaken-symbol={s.name}" for s in (elf.symbols() if elf else ()) if s.defined and ALLOCATOR.fullmatch(s.name)
    ]
    if edits := edits + [f"--redefine-sym={old}={new}" for old, new in renamed.items()]:
        run_tool(["objcopy", *edits, path], "edit the program's symbols")
