"""The paper's own blind fuzzer, which is part of the runtime."""

from bridge.engines.engine import Command, Engine, Recipe, Session, common_variables, executable_recipe, program_objects
from bridge.toolchain.build import Build
from bridge.toolchain.runtime import ENGINE_SOURCES
from passes.emitter import Variant


class Blind(Engine):
    name, target = "random", "harness-random"

    def recipe(self, build: Build, variant: Variant = Variant.FUZZ) -> Recipe:
        return executable_recipe(
            build, self.target, program_objects(build, self.name, *ENGINE_SOURCES, "engines/random.c", variant=variant)
        )

    def command(self, session: Session) -> Command:
        bounds = [f"-max_total_time={session.seconds}", f"-seed={session.seed}"] if session.seconds else []
        return Command([str(session.folder / self.target), str(session.corpus), *bounds], common_variables(session))
