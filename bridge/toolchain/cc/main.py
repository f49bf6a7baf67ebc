"""The commands carve-cc and carve-c++. One starts for each file of a build, so they import little, and late."""

import os
import sys

from bridge.errors import BridgeError
from bridge.toolchain.cc import response
from bridge.toolchain.cc.arguments import CXX_MODE, STANDARD_INPUT, Command, parse
from bridge.toolchain.cc.flags import without_lto
from bridge.toolchain.cc.runner import NESTING_VARIABLE, Runner, become, exit_on_signals
from bridge.toolchain.clang import find_clang


def main_for_cxx() -> None:
    main(CXX_MODE)


def main(*first: str) -> None:
    try:
        sys.exit(run([*first, *sys.argv[1:]]))
    except (BridgeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        import traceback

        place = traceback.extract_tb(error.__traceback__)[-1]
        print(
            f"error: internal error: {error!r} at {os.path.basename(place.filename)}:{place.lineno}\n"
            "  This is a bug in carve-cc. Please report it, with the command.",
            file=sys.stderr,
        )
        sys.exit(70)


def run(arguments: list[str]) -> int:
    if NESTING_VARIABLE in os.environ:
        raise BridgeError(
            f"{os.environ[NESTING_VARIABLE]} is not the real clang: it calls carve-cc",
            "Name the real one in CARVE_CLANG.",
        )
    clang = os.environ[NESTING_VARIABLE] = find_clang().path
    words = response.expand(arguments)
    command = parse(words)
    if command.makes_code:
        arguments = without_lto(command, words) or arguments
    if command.has("-E") and _is_for_compiler_cache(command):
        from bridge.toolchain.cc.ccache import preprocess

        return preprocess(Runner(clang, None), command, arguments)
    if not _has_something_to_store(command):
        become(clang, arguments)

    from bridge.toolchain.cc.build import build

    if command.uses_cxx_modules:
        print(
            "warning: carve-c++ cannot carve a file that uses C++ modules, and links it as it is\n"
            "  To have it carved, build with the project's headers.",
            file=sys.stderr,
        )
    exit_on_signals()
    reads_stdin = any(source.path in STANDARD_INPUT for source in command.sources)
    return build(Runner(clang, sys.stdin.buffer.read() if reads_stdin else None), command, arguments)


def _has_something_to_store(command: Command) -> bool:
    if not command.makes_code or _is_configure_probe(command):
        return False
    if any(_is_stream(output) for output in command.outputs):
        return False
    # A pipe can be read only once, and a missing file is for clang to report.
    return all(source.path in STANDARD_INPUT or os.path.isfile(source.path) for source in command.sources)


def _is_for_compiler_cache(command: Command) -> bool:
    """Whether ccache or sccache is asking, of a source whose text is stored."""
    if (
        len(command.sources) != 1
        or not command.stores_text_of(command.sources[0])
        or command.has("-P", "-dM", "-M", "-MM")
    ):
        return False
    try:
        return os.path.isfile(command.sources[0].path) and "ccache" in os.readlink(f"/proc/{os.getppid()}/exe")
    except OSError:
        return False


def _is_stream(path: str) -> bool:
    return path == "-" or (os.path.exists(path) and not os.path.isfile(path))


def _is_configure_probe(command: Command) -> bool:
    """A configure script compiles hundreds of these and deletes each at once."""
    return any(source.path in ("conftest.c", "conftest.cpp") for source in command.sources) and os.path.exists(
        "confdefs.h"
    )


if __name__ == "__main__":
    main()
