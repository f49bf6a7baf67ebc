"""libFuzzer.

The printed command has `-entropic=0`, since that schedule's bookkeeping can take half of the time on a small function.
Its `-malloc_limit_mb` is as high as ASan allows: a huge block that is never touched costs nothing, and a crash may lie
behind it.
"""

from bridge.engines.engine import Command, Engine, Recipe, Session, common_variables, executable_recipe, program_objects
from bridge.errors import BridgeError
from bridge.toolchain.build import Build
from bridge.toolchain.clang import INSTALL_ADVICE
from bridge.toolchain.runtime import CORPUS_FILES, CORPUS_FILES_FLAG, ENGINE_SOURCES, mutator_sources
from passes.emitter import Variant

# Inputs that loop are stopped by their fuel long before. This is for what blocks where no signal of ours can end it.
TIMEOUT_SECONDS = 20
# As much as ASan grants. A block that is never touched costs nothing, and a crash may lie behind it.
_LARGEST_BLOCK_MB = 1 << 20
_COMPARISON_HOOKS = ("switch", *(f"{kind}{size}" for kind in ("cmp", "const_cmp") for size in (1, 2, 4, 8)))
_STRING_HOOKS = ("memcmp", "strcmp", "strncmp", "strcasecmp", "strncasecmp")


class LibFuzzer(Engine):
    name, target = "libfuzzer", "harness"
    mutator_sources = tuple(mutator_sources())
    whole_run_sources = ("engines/whole_runs.c",)

    def check(self, build: Build) -> None:
        if not build.clang.runtime_library("fuzzer"):
            raise BridgeError(f"{build.clang.path} has no libFuzzer (compiler-rt)", INSTALL_ADVICE)

    def recipe(self, build: Build, variant: Variant = Variant.FUZZ) -> Recipe:
        self.check(build)
        objects = program_objects(
            build,
            self.name,
            *ENGINE_SOURCES,
            "engines/libfuzzer.c",
            "engines/comparisons.c",
            CORPUS_FILES,
            variant=variant,
        )
        wraps = [f"-Wl,--wrap=__sanitizer_cov_trace_{hook}" for hook in _COMPARISON_HOOKS]
        wraps += (f"-Wl,--wrap=__sanitizer_weak_hook_{hook}" for hook in _STRING_HOOKS)
        return executable_recipe(build, self.target, objects, "-fsanitize=fuzzer", CORPUS_FILES_FLAG, *wraps)

    def command(self, session: Session) -> Command:
        return Command([str(session.folder / self.target), *libfuzzer_words(session)], common_variables(session))


def libfuzzer_words(session: Session) -> list[str]:
    words = [str(folder) for folder in (session.corpus, session.more_corpus) if folder]
    words += [f"-dict={session.folder / 'dictionary'}", f"-artifact_prefix={session.failures}/"]
    words += [f"-max_len={session.max_size}", f"-timeout={TIMEOUT_SECONDS}", "-print_funcs=0"]
    # Our edges are finer than clang's, and keeping the entropic schedule for them can take half of the time.
    words += ["-entropic=0"]
    words += [f"-malloc_limit_mb={_LARGEST_BLOCK_MB}"]
    words += ["-use_value_profile=1"] * session.value_profile
    if session.seconds:
        words += [f"-max_total_time={session.seconds}", f"-seed={session.seed}", "-verbosity=0", "-reload=0"]
    return words
