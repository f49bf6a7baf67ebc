"""Parses a clang command line. Nothing here touches the system."""

import os

C, PREPROCESSED_C, LINKER_INPUT = "c", "cpp-output", "linker-input"
CXX, PREPROCESSED_CXX = "c++", "c++-cpp-output"
# Among a stored module's flags, it says that the module is C++.
CXX_MODE = "--driver-mode=g++"
STANDARD_INPUT = ("-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0")


def words_of(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_LANGUAGES = {
    suffix: language
    for language, suffixes in {
        C: ".c",
        PREPROCESSED_C: ".i",
        "c-header": ".h",
        "c++-header": ".hh .hpp .hxx .H",
        CXX: ".cc .cp .cpp .cxx .c++ .C .CC .CPP .CXX .C++",
        PREPROCESSED_CXX: ".ii",
        "c++-module": ".cppm .ccm .cxxm .c++m",
        "assembler": ".s .asm",
        "assembler-with-cpp": ".S",
        "objective-c": ".m",
        "objective-c++": ".mm .M",
        "ir": ".ll .bc",
    }.items()
    for suffix in suffixes.split()
}
_AS_CXX = {C: CXX, PREPROCESSED_C: PREPROCESSED_CXX}

# Options whose value is the next word.
_SEPARATE = frozenset(
    words_of("""
    -A -B -D -F -G -I -L -MF -MJ -MQ -MT -T -U -Xanalyzer -Xassembler -Xclang -Xlinker -Xopenmp-target -Xpreprocessor
    -arch -cxx-isystem -dependency-dot -dependency-file -dumpdir -e -fdebug-compilation-dir -framework -idirafter
    -iframework -imacros -imultilib -include -include-pch -iprefix -iquote -isysroot -isystem -isystem-after
    -ivfsoverlay -iwithprefix -iwithprefixbefore -iwithsysroot -l -meabi -mllvm -mthread-model -o -resource-dir -rpath
    -serialize-diagnostics -target -u -working-directory -x -z --config --define-macro --for-linker --force-link
    --imacros --include --include-directory --language --library-directory --output --param --prefix --rtlib
    --serialize-diagnostics --std --stdlib --sysroot --undefine-macro
    """)
)
# The spellings with an attached value, and the long ones, of the options that carve-cc has to understand.
_ATTACHED = {
    "--output=": "-o",
    "--language=": "-x",
    "--library-directory=": "-L",
    "--for-linker=": "-Xlinker",
    **{name: name for name in ("-o", "-x", "-l", "-L")},
}
_ALIASES = {prefix.rstrip("="): name for prefix, name in _ATTACHED.items()} | {"--compile": "-c", "--force-link": "-u"}
_MODULE_FLAGS = ("-fmodules-ts", "-fmodule-file=", "-fmodule-output", "-fprebuilt-module-path=")
# With one of these, clang writes neither an object nor a program.
_NO_OUTPUT = frozenset(
    words_of("""
    -E -M -MM -S -### -cc1 -cc1as -dumpmachine -dumpversion -emit-ast -emit-llvm -fsyntax-only -help --analyze
    --assemble --dependencies --help --precompile --preprocess --user-dependencies --version
    """)
)


class Option:
    """`words` are as they were written; `name` and `value` are in the usual spelling."""

    def __init__(self, words: list[str], name: str, value: str = "") -> None:
        self.words = words
        self.name = name
        self.value = value


class Input:
    def __init__(self, path: str, language: str) -> None:
        self.path = path
        self.language = language

    @property
    def is_c(self) -> bool:
        return self.language in (C, PREPROCESSED_C)

    @property
    def is_cxx(self) -> bool:
        return self.language in (CXX, PREPROCESSED_CXX)


class Command:
    """The options and inputs of one call, in their order."""

    def __init__(self, items: list[Option | Input]) -> None:
        self.items = items
        self.options = [item for item in items if isinstance(item, Option)]
        self.inputs = [item for item in items if isinstance(item, Input)]
        self.sources = [i for i in self.inputs if i.language != LINKER_INPUT and not i.language.endswith("-header")]
        self.links = not self.has("-c")

    def has(self, *names: str) -> bool:
        return any(option.name in names for option in self.options)

    @property
    def makes_code(self) -> bool:
        """Whether clang will write an object, a library or a program."""
        if any(o.name in _NO_OUTPUT or o.name.startswith(("-print-", "--print-")) for o in self.options):
            return False
        linked = any(i.language == LINKER_INPUT for i in self.inputs) or self.has("-l", "-Xlinker")
        linked = linked or any(option.name.startswith("-Wl,") for option in self.options)
        return bool(self.sources) or (self.links and linked)

    @property
    def uses_cxx_modules(self) -> bool:
        """Preprocessing leaves an `import` as it is, so such a source cannot be compiled again from its text."""
        has_flag = any(option.name.startswith(_MODULE_FLAGS) for option in self.options)
        return any(source.language == "c++-module" or (source.is_cxx and has_flag) for source in self.sources)

    def stores_text_of(self, source: Input) -> bool:
        return source.is_c or (source.is_cxx and not self.uses_cxx_modules)

    @property
    def outputs(self) -> list[str]:
        """The file that a link writes, or else the object of each source."""
        named = [option.value for option in self.options if option.name == "-o"][-1:]
        if self.links:
            return named or ["a.out"]
        return named * len(self.sources) or [object_name(source.path) for source in self.sources]


def stored_language(flags: "list[str] | tuple[str, ...]") -> list[str]:
    """What names the language of the preprocessed source that has these flags."""
    return ["-x", PREPROCESSED_CXX if CXX_MODE in flags else PREPROCESSED_C]


def object_name(source: str) -> str:
    return os.path.splitext(os.path.basename(source))[0] + ".o"


def parse(words: list[str]) -> Command:
    """`words` are the arguments, with response files expanded. Whatever is wrong with them is for clang to say."""
    items: list[Option | Input] = []
    as_cxx = CXX_MODE in words
    forced, options_ended = "none", False
    rest = iter(words)
    for word in rest:
        if options_ended or word == "-" or not word.startswith("-"):
            language = _LANGUAGES.get(os.path.splitext(word)[1], LINKER_INPUT)
            language = _AS_CXX.get(language, language) if as_cxx else language
            if word:
                items.append(Input(word, language if forced == "none" else forced))
        elif word == "--":
            options_ended = True
        else:
            value = next(rest, None) if word in _SEPARATE or word.startswith("-Xarch_") else None
            option = _single(word) if value is None else Option([word, value], _ALIASES.get(word, word), value)
            forced = option.value if option.name == "-x" else forced
            items.append(option)
    return Command(items)


def _single(word: str) -> Option:
    for prefix, name in _ATTACHED.items():
        if word.startswith(prefix) and not word.startswith(("-objcmt-", "-object-file-name")):
            return Option([word], name, word[len(prefix) :])
    return Option([word], _ALIASES.get(word, word))
