"""The interface of an engine's adapter."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bridge.processes import run_tool
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import ANY_UNIT, IDLE_PROBES
from bridge.workspace.settings import NO_SANDBOX_VARIABLE
from passes.emitter import Variant


@dataclass(frozen=True)
class Recipe:
    """How to link a harness: with these objects, by the names that they get in its folder, and these flags."""

    target: str
    objects: dict[str, Path]
    flags: list[str]
    companions: dict[str, Path] = field(default_factory=dict)  # needed when it runs


@dataclass(frozen=True)
class Session:
    """One run of an engine. `folder` holds the harness as `Recipe.target`, its companions, and the dictionary."""

    folder: Path
    corpus: Path  # new entries go here, if the engine has no layout of its own
    failures: Path
    max_size: int
    symbolizer: str = ""
    more_corpus: Path | None = None  # only read
    seconds: int = 0
    seed: int = 0
    value_profile: bool = False  # reward getting closer in comparisons too
    sandbox: bool = True


@dataclass(frozen=True)
class Command:
    words: list[str]
    variables: dict[str, str]


class Engine(ABC):
    name: str
    target: str
    has_driver = False  # in Python
    mutator_sources: tuple[str, ...] = ()  # files of the runtime, if the engine can take our mutator
    whole_run_sources: tuple[str, ...] = ()  # and if it can fuzz whole runs

    def check(self, build: Build) -> None:  # noqa: B027
        """Raises BridgeError if the engine is not installed."""

    @abstractmethod
    def recipe(self, build: Build, variant: Variant = Variant.FUZZ) -> Recipe:
        """Checks first, and then compiles."""

    @abstractmethod
    def command(self, session: Session) -> Command:
        """The engine itself, set to go on after a failure."""

    def with_mutator(self, recipe: Recipe, build: Build) -> Recipe:
        """The same recipe if the engine keeps to its own mutations."""
        if not self.mutator_sources:
            return recipe
        return replace(
            recipe, objects={**recipe.objects, "mutator.o": build.runtime.object("mutator.o", self.mutator_sources)}
        )

    def generic_harness(
        self, build: Build, variant: Variant = Variant.FUZZ, more: Sequence[Path] = ()
    ) -> dict[str, Path]:
        """The files, by name, of a harness that runs whichever unit CARVE_UNIT names, with `more` objects."""
        recipe = self.with_mutator(self.recipe(build, variant), build)
        any_unit = build.runtime.object("any-unit.o", [ANY_UNIT, *self.whole_run_sources])
        return {recipe.target: linked(build, recipe, [*more, any_unit]), **recipe.companions}


def linked(build: Build, recipe: Recipe, first: Sequence[Path]) -> Path:
    objects = [*first, *recipe.objects.values()]

    def make(target: Path) -> None:
        run_tool([build.clang.path, *objects, *recipe.flags, "-o", target], f"link {recipe.target}")

    return build.cache.get([*map(str, objects), *recipe.flags], recipe.target, make)


def program_objects(build: Build, name: str, *sources: str, variant: Variant = Variant.FUZZ) -> dict[str, Path]:
    """The program, the runtime, and the part of it that is for one engine. Each has a `name` of its own, since all
    engines share a folder."""
    sources += (IDLE_PROBES,) * (variant is Variant.SYSTEM)
    return {
        f"program-{variant.value}.o": build.program_object(variant),
        "core.o": build.core,
        f"{name}.o": build.runtime.object(f"{name}.o", sources),
    }


def executable_recipe(build: Build, target: str, objects: dict[str, Path], *flags: str) -> Recipe:
    hooks, hook_flags = build.runtime.beside_sanitizer()
    linking = [f"-fsanitize={build.sanitizers}", "-pie", "-Wl,-z,now", *flags, *hook_flags, *build.link_flags]
    return Recipe(target, {**objects, "hooks.o": hooks}, linking)


def common_variables(session: Session) -> dict[str, str]:
    variables = {"CARVE_FAILURES": str(session.failures)}
    if session.symbolizer:
        variables["ASAN_SYMBOLIZER_PATH"] = session.symbolizer
    if not session.sandbox:
        variables[NO_SANDBOX_VARIABLE] = "1"
    return variables
