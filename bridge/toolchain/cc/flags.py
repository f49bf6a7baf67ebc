"""Chooses which of the user's flags each further run of clang gets. Nothing here touches the system."""

import os
import re
from collections.abc import Sequence

from bridge.toolchain.cc.arguments import CXX_MODE, Command, Input, Option, words_of

_HEADERS = os.path.join(os.path.dirname(__file__), "include")
# -fNAME and -fno-NAME change what preprocessed C or C++ means, or whether it is accepted.
_LANGUAGE_FEATURES = words_of("""
    asm associative-math blocks bracket-depth builtin c++-abi char8_t common declspec delete-null-pointer-checks
    denormal-fp-math digraphs dollars-in-identifiers double-square-bracket-attributes enable-matrix excess-precision
    exceptions fast-math finite-loops finite-math-only fixed-point fp-contract fp-eval-method fp-exception-behavior
    fp-model freestanding gnu-inline-asm gnu-keywords gnu89-inline gnuc-version heinous-gnu-extensions honor-infinities
    honor-nans hosted lax-vector-conversions math-errno ms-anonymous-structs ms-compatibility ms-extensions openmp
    pack-struct pascal-strings pcc-struct-return reciprocal-math reg-struct-return rounding-math short-enums
    short-wchar signed-bitfields signed-char signed-zeros strict-aliasing strict-flex-arrays strict-float-cast-overflow
    strict-overflow trapping-math trapv trivial-auto-var-init unsafe-math-optimizations unsigned-char wrapv
    writable-strings
    access-control aligned-allocation aligned-new check-new clang-abi-compat constexpr coroutines cxx-exceptions
    delayed-template-parsing elide-constructors experimental-library new-alignment operator-names
    relaxed-template-template-args rtti sized-deallocation strict-enums strict-return template-depth threadsafe-statics
""")
_DIALECT = ("-std=", "--std=", "--target=", "-enable-trivial-auto-var-init-zero")
_DIALECT_NAMES = ("-ansi", "--ansi", "--std", "-pthread", "-target")
# Machine flags that only harden, profile or tune the code.
_NEUTRAL_MACHINE = words_of("""
    -mllvm -momit-leaf -mno-omit-leaf -mstack-protector -mfentry -mnop-mcount -mrecord-mcount -mbranch-protection
    -mretpoline -mharden-sls -mfunction-return -mindirect-branch -module
""")
_LTO = ("-flto", "-fthinlto", "-ffat-lto-objects", "-fwhole-program-vtables", "-fvirtual-function-elimination")

# These say what clang writes and where, which a further run decides for itself.
_OUTPUT_NAMES = words_of("""
    -c -o -x -C -CC -P -H -v -dD -dI -dM -dN --comments --no-line-commands -dependency-file -dependency-dot
    -serialize-diagnostics --serialize-diagnostics --write-dependencies --write-user-dependencies
    -frewrite-includes -fdirectives-only -fuse-line-directives -fminimize-whitespace -fkeep-system-includes
""")
_OUTPUT_PREFIXES = words_of("""
    -M -save-temps --save-temps -save-stats -ftime-trace -fproc-stat-report -fstack-usage -gsplit-dwarf
    -fsave-optimization-record -foptimization-record -ftest-coverage -fprofile-arcs --coverage -coverage
""")
HEADER_OPTIONS = ("-I", "-isystem", "-iquote", "-idirafter", "-include", "-imacros")
_DEPENDENCY_VALUES = ("-MD", "-MMD", "-MF", "-MT", "-MQ", "-dependency-file")


def module_flags(command: Command, source: Input) -> list[str]:
    """The flags that preprocessed text needs to keep its meaning, and -O0 if the compile is unoptimized."""
    meaning = [word for option in command.options if _carries_meaning(option.name) for word in option.words]
    meaning = [CXX_MODE, *meaning] if source.is_cxx else meaning
    return meaning if _is_optimized(command) else [*meaning, "-O0"]


def preprocessor_options(command: Command) -> list[str]:
    """What someone else needs to compile the same source. Each folder of headers is a word of its own."""
    chosen = (option for option in command.options if option.name.startswith(("-D", "-U", *HEADER_OPTIONS)))
    words = (word for option in chosen for word in option.words)
    split = ((word, next(filter(word.startswith, HEADER_OPTIONS), "")) for word in words)
    return [part for word, name in split for part in (name, word.removeprefix(name)) if part]


def assembler_folders(command: Command) -> list[str]:
    """Where `.incbin` and `.include` look."""
    words = preprocessor_options(command)
    words += (word for option in command.options if option.name.startswith("-Wa,") for word in option.name.split(","))
    return [
        word.removeprefix("-I") for before, word in zip(("", *words), words, strict=False) if "-I" in (before, word[:2])
    ]


def names_standard(words: list[str]) -> bool:
    return any(word.startswith(("-std=", "--std", "-ansi", "--ansi")) for word in words)


def quiet_flags(command: Command) -> list[str]:
    """The user's flags for a further run on one source, which writes no side files and gives no warnings."""
    options = [o for o in command.options if not _is_output(o.name) and not o.name.startswith(_LTO)]
    direct = [word for option in options if not _forwarded(option) for word in option.words]
    forwarded = _without_outputs([word for option in options for word in _forwarded(option)])
    return [*direct, *(w for word in forwarded for w in ("-Xpreprocessor", word)), "-w", "-Qunused-arguments"]


def preprocessor_flags(command: Command, *added: str) -> list[str]:
    """With no sanitizer but one that is `added`, and without the fortified calls that would hide overflows from it."""
    plain = Command([o for o in command.options if not o.name.startswith(("-fsanitize", "-fno-sanitize"))])
    own = quiet_flags(plain)
    return ["-I", _HEADERS, "-imacros", f"{_HEADERS}/carve_unfortified.h", *own, *fortify_level(own), *added]


def fortify_level(words: Sequence[str]) -> list[str]:
    """The flag that tells include/features.h which level these ask for."""
    asked = re.findall(r"-([DU]) ?(?:-Xpreprocessor )?_FORTIFY_SOURCE\b(?:=(\d))?", " ".join(words))
    return [f"-D__CARVE_FORTIFY_FLAG={number or 1}" for action, number in asked[-1:] if action == "D"]


def without_lto(command: Command, words: list[str]) -> list[str] | None:
    """`words` less the flags that would make objects bitcode, or None if no object is affected."""
    unwanted = {option.name for option in command.options if option.name.startswith(_LTO)}
    return [word for word in words if word not in unwanted] if unwanted and command.sources else None


def _carries_meaning(name: str) -> bool:
    if name.startswith("-f"):
        feature = name[2:].removeprefix("no-")
        return any(feature == known or feature.startswith((known + "=", known + "-")) for known in _LANGUAGE_FEATURES)
    if name.startswith("-m"):
        return not name.startswith(_NEUTRAL_MACHINE)
    return name in _DIALECT_NAMES or name.startswith(_DIALECT)


def _is_optimized(command: Command) -> bool:
    """The last level counts, and clang puts those of -Xclang after the others."""
    words = [o.name for o in command.options] + [o.value for o in command.options if o.name == "-Xclang"]
    levels = [word for word in words if word.startswith(("-O", "--optimize")) and not word.startswith("-ObjC")]
    return bool(levels) and set(levels[-1].removeprefix("-O").removeprefix("--optimize=")) != {"0"}


def _is_output(name: str) -> bool:
    return name in _OUTPUT_NAMES or name.startswith(_OUTPUT_PREFIXES)


def _forwarded(option: Option) -> list[str]:
    """What an option hands straight to the preprocessor."""
    if option.name == "-Xpreprocessor":
        return [option.value]
    return option.name.split(",")[1:] if option.name.startswith("-Wp,") else []


def _without_outputs(forwarded: list[str]) -> list[str]:
    kept = []
    rest = iter(forwarded)
    for word in rest:
        if word in _DEPENDENCY_VALUES:
            next(rest, None)
        elif word and not _is_output(word):
            kept.append(word)
    return kept
