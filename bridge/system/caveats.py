"""Words for what a run did that was not followed, or not allowed."""

import os
from functools import lru_cache

from bridge.system.journal import Journal, Limit
from bridge.system.server import Refusal
from bridge.toolchain.plugins import is_own_library

_OTHER_PROGRAMS = "the program runs other programs, which are neither fuzzed nor watched for crashes"
# The others are limits of a unit alone.
_OF_LIMITS = {
    Limit.PROCESS: _OTHER_PROGRAMS,
    Limit.SURVIVORS: "processes that outlived the program were ended, so a later crash of theirs is not seen",
    Limit.CAUGHT_FAULT: "the program caught a fatal signal and went on, which is not counted as a crash",
    Limit.FILE_SIZE: "the sandbox kept a file from growing past 64 MB",
    Limit.RESOURCE: "the program's limit on its address space was ignored, since ASan cannot run under one",
    Limit.UNAUDITED: "this system lets no one listen to seccomp, so a crash that the sandbox causes is not told apart",
    Limit.EXEC: _OTHER_PROGRAMS,
    Limit.COPIED: "the Landlock of Linux before 5.19 lets no file change its folder, so a rename or a link made a copy",
}


def caveats_of(journal: Journal, has_failed: bool) -> set[str]:
    # A handler that has ended the program has not made it go on.
    limits = journal.limits - ({Limit.CAUGHT_FAULT} if has_failed else set())
    libraries = {_caveat_of_library(library.path) for library in journal.libraries("") if library.path}
    return libraries | {_OF_LIMITS[limit] for limit in limits if limit in _OF_LIMITS}


@lru_cache
def _caveat_of_library(library: str) -> str:
    why = "no seed loads it" if is_own_library(library) else "carve-cc did not build it"
    return f"{os.path.basename(library)} is loaded with dlopen, and is not instrumented: {why}"


def caveat_of_refusal(refusal: Refusal) -> str:
    """Without its path, of which fuzzing makes ever new ones."""
    if refusal.path:
        return "the sandbox kept the program from changing files outside its folder"
    if refusal.call == "socket":
        return f"the sandbox refused {'a local socket' if refusal.is_routine else 'a socket for the network'}"
    return f"the sandbox did not carry out {refusal}"
