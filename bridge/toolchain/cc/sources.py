"""Turns the sources of a command into records.

The stored text is what clang sees with the user's flags, `-fsanitize=address` and no other sanitizer.
`__SANITIZE_ADDRESS__` is defined only if that clang defines it. glibc's headers are read without `_FORTIFY_SOURCE`,
since its `_chk` calls would hide from ASan what they read and write; a pragma keeps the level. A file that does not
compile with ASan is stored as a build without it sees it.
"""

import os
import re

from bridge.errors import BridgeError
from bridge.toolchain.cc import flags
from bridge.toolchain.cc.arguments import PREPROCESSED_C, PREPROCESSED_CXX, STANDARD_INPUT, Command, Input, object_name
from bridge.toolchain.cc.embedded import with_embedded_files
from bridge.toolchain.cc.names import names_in, to_ir
from bridge.toolchain.cc.records import ModuleRecord, NativeRecord, View
from bridge.toolchain.cc.runner import Runner
from passes.standard import is_standard_header

# 1 "/usr/include/stdio.h" 1 3 4
_ENTERED_FILE = re.compile(rb'\n# 1 "(.*)"')
_SANITIZER_TESTS = (b"address_sanitizer", b"__SANITIZE_ADDRESS__")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def record_source(runner: Runner, command: Command, source: Input) -> ModuleRecord | NativeRecord | BridgeError:
    """An error is returned, not raised: if the real compile fails too, clang's own message is the one to show."""
    try:
        if not command.stores_text_of(source):
            return NativeRecord(object_name(source.path), compile_native(runner, command, source), archived=False)
        file = os.path.abspath("<stdin>" if source.path in STANDARD_INPUT else source.path)
        text, view = _preprocess(runner, command, source)
        meaning = flags.module_flags(command, source)
        if source.is_cxx and not flags.names_standard(meaning):
            meaning += _default_standard(runner, command)
        record = ModuleRecord(
            file, os.getcwd(), with_embedded_files(text, flags.assembler_folders(command)), meaning, view
        )
        record.options = flags.preprocessor_options(command)
        return record
    except BridgeError as error:
        return error


def compile_native(runner: Runner, command: Command, source: Input) -> bytes:
    """The object that clang makes and throws away when it compiles and links in one command."""
    import tempfile

    with tempfile.TemporaryDirectory(prefix="carve-cc-") as folder:
        output = os.path.join(folder, "native.o")
        succeeded, messages = runner.capture([*flags.quiet_flags(command), "-c", "-o", output, *_naming(source)])
        if not succeeded:
            raise BridgeError(f"{source.path} cannot be compiled on its own", messages.decode(errors="replace"))
        with open(output, "rb") as file:
            return file.read()


def _preprocess(runner: Runner, command: Command, source: Input) -> tuple[bytes, View]:
    if source.language in (PREPROCESSED_C, PREPROCESSED_CXX):
        if source.path in STANDARD_INPUT:
            return runner.stdin or b"", View(View.PREPROCESSED)
        with open(source.path, "rb") as file:
            return file.read(), View(View.PREPROCESSED)

    # A source may insist, with #error, on what an attempt takes away, or refuse what it adds.
    # Clang puts -Xclang after -D and -Wp, whatever their order on the command line.
    for added in (("-Xclang", "-U_FORTIFY_SOURCE"), ()):
        chosen = flags.preprocessor_flags(command, "-fsanitize=address", *added)
        succeeded, text = runner.capture([*chosen, "-E", *_naming(source)])
        if succeeded and not _asks_for_sanitizer(text, [*map(os.fsencode, chosen), runner.stdin or b""]):
            return text, View(View.SANITIZED)
        # The real compile does not show that this text is valid, or what it defines.
        succeeded, output = (
            runner.capture(to_ir(flags.module_flags(command, source)), text) if succeeded else (False, text)
        )
        if succeeded:
            return text, View(View.SANITIZED, names=names_in(output))
    refusal = View(View.REFUSED, _first_error(output))
    for choose in (flags.preprocessor_flags, flags.quiet_flags):
        succeeded, text = runner.capture([*choose(command), "-E", *_naming(source)])
        if succeeded:
            return text, refusal
    raise BridgeError(f"{source.path} compiles, but cannot be preprocessed", text.decode(errors="replace"))


def _default_standard(runner: Runner, command: Command) -> list[str]:
    """The headers were read for it, and the clang that compiles the variants may have another."""
    _, text = runner.capture([*flags.quiet_flags(command), "-E", "-P", "-x", "c++", "-"], b"year __cplusplus\n")
    return [f"-std=gnu++{year.decode()}" for year in re.findall(rb"^year 20(1[147]|2[03])", text, re.MULTILINE)]


def _asks_for_sanitizer(preprocessed: bytes, other_texts: list[bytes]) -> bool:
    """Whether anything that went into it may test for ASan. Reading that is much cheaper than a further compile."""
    texts = list(other_texts)
    for path in set(_ENTERED_FILE.findall(b"\n" + preprocessed)):
        # What the C++ library does for ASan defines no name, and is known to compile.
        if not path.startswith(b"<") and not is_standard_header(os.fsdecode(path)):
            if not os.path.isfile(path):
                return True
            with open(path, "rb") as file:
                texts.append(file.read())
    return any(word in text for text in texts for word in _SANITIZER_TESTS)


def _first_error(messages: bytes) -> str:
    lines = _COLOUR.sub("", messages.decode(errors="replace")).replace("\0", "").splitlines()
    return next((line for line in lines if "error" in line.partition(": ")[2]), "".join(lines[:1]))


def _naming(source: Input) -> list[str]:
    return ["-x", source.language, source.path]
