"""Links the harnesses that run a function's checks on any of its units."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from bridge.checks.sources import Check, Form
from bridge.engines.atheris import PRELOADED, Atheris
from bridge.engines.catalog import ENGINES
from bridge.engines.engine import Engine, executable_recipe, linked, program_objects
from bridge.engines.libfuzzer import LibFuzzer
from bridge.engines.source import check_arguments
from bridge.engines.templates import render
from bridge.errors import BridgeError
from bridge.printable import literal
from bridge.processes import ToolFailed, run_tool
from bridge.resources import RUNTIME
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import ANY_UNIT, ENGINE_SOURCES
from bridge.workspace.files import digest_of

CHECKER = "checker"
_FLAGS = ("-g", "-gdwarf-4", "-O1", "-fPIC", "-fno-omit-frame-pointer", "-w", "-UNDEBUG", "-I", str(RUNTIME))
# An edited harness then takes the unit that it is told, and decodes an entry as all others do.
_FOR_ANY_UNIT = ("-Dcarve_init=carve_init_named", "-Dcarve_begin=carve_begin_all", "-Dcarve_set=carve_set_nothing")


def engine_for(checks: Sequence[Check]) -> Engine:
    return ENGINES[Atheris.name if any(check.form is Form.PYTHON for check in checks) else LibFuzzer.name]


def build_names(checks: Sequence[Check]) -> dict[str, str]:
    """For each file that runs these checks, its name among a target's builds."""
    engine = engine_for(checks)
    key = digest_of(engine.name, *(check.symbol + check.source for check in checks if check.form is not Form.PYTHON))[
        :16
    ]
    files = (engine.target, PRELOADED if engine.name == Atheris.name else CHECKER)
    return {file: f"checks {key} {file}" for file in files}


def build_checks(build: Build, checks: Sequence[Check]) -> dict[str, Path]:
    """By the names that they get among a target's builds. Raises BridgeError for a fault in a check."""
    engine, objects = engine_for(checks), list(check_objects(build, checks).values())
    try:
        files = engine.generic_harness(build, more=objects)
        if engine.name != Atheris.name:
            own = program_objects(build, CHECKER, *ENGINE_SOURCES, ANY_UNIT, "engines/checker.c")
            files[CHECKER] = linked(build, executable_recipe(build, CHECKER, own), objects)
    except ToolFailed as error:
        paths = ", ".join(check.path for check in checks if check.form is not Form.PYTHON)
        if not paths or "undefined reference" not in error.output:
            raise
        advice = "A check can call libc, and the program's functions that are not static."
        raise BridgeError(f"{paths} cannot be linked", f"{error.advice}\n{advice}") from error
    return {name: files[file] for file, name in build_names(checks).items()}


def check_objects(build: Build, checks: Sequence[Check]) -> dict[str, Path]:
    """Of those in C, by a name for each."""
    compiled = (check for check in checks if check.form is not Form.PYTHON)
    return {f"check-{number}.o": _compile(build, check, number) for number, check in enumerate(compiled)}


def _compile(build: Build, check: Check, number: int) -> Path:
    """With the macros and the folders of headers that the function's own file has."""
    function = build.graph.functions[build.graph.index[check.symbol]]
    modules = build.program.modules
    module = next((module for module in modules if module.file == function.file), modules[0])
    folders = (os.path.dirname(check.path), os.path.dirname(function.file))
    options = (word for word in module.options or () if not word.startswith(("-std", "-DNDEBUG")))
    flags = [*options, *_FLAGS, *(f"-I{folder}" for folder in folders)]
    if check.form is Form.HARNESS:
        source, flags = f'#line 1 "{os.path.basename(check.path)}"\n{check.source}', [*flags, *_FOR_ANY_UNIT]
    else:
        source = render(
            "check.c",
            number=number,
            path=literal(os.fsencode(check.path)),
            source=check.source,
            arguments=check_arguments(function, check.c_parameters, check.path),
            keeps_output="carve_output" in check.source,
        )
    folder, purpose = Path(module.directory if os.path.isdir(module.directory) else "/"), f"compile {check.path}"
    # Its headers may have changed, so the cache goes by what they come to.
    text = run_tool([build.clang.path, *flags, "-E", "-x", "c", "-"], purpose, os.fsencode(source), cwd=folder)

    def make(target: Path) -> None:
        command = [build.clang.path, *_FLAGS, "-Werror=implicit-function-declaration", "-c", "-x", "cpp-output", "-"]
        run_tool([*command, "-o", target], purpose, text)

    return build.cache.get([build.clang.version, text, *_FLAGS], "check.o", make)
