"""Whether a unit leaves files and descriptors as they were, so that its reset can skip them."""

import re
from collections.abc import Iterable

from bridge.carving.context import Context
from bridge.slots.model import Unit
from passes.standard import STANDARD_NAME

# What it may use from libc. Its output goes nowhere.
_HARMLESS = re.compile(
    r"(__)?((mem|str|stp|wcs|wmem|mb|wc|is|to|ato|ctype_|errno_|isoc\d\d_(v?sscanf|strto))\w*|bcmp|bzero|bcopy|r?index"
    r"|(m|c|re|aligned_)alloc(array)?|free|posix_memalign|abort|assert_fail|_?exit|(_|sig)?(set|long)jmp|qsort(_r)?|bsearch"
    r"|v?(sn?|as)?printf|v?sscanf|puts|putchar(_unlocked)?|stdout|stderr|l{0,2}(abs|div)|s?rand(om)?|time|clock"
    r"|(a?(sin|cos|tan)h?|atan2|exp2?|log(2|10)?|pow|sqrt|cbrt|floor|ceil|trunc|l{0,2}round|fmod|fabs|ldexp|frexp|modf|hypot)[fl]?"
    r"|(hton|ntoh)[sl]|getenv|setlocale|d?c?gettext|re(g(comp|exec|free|error)|_\w+)|nl_langinfo|localeconv"
    r"|(ub|a|l)san_\w+|sanitizer_\w*container\w*|cxa_\w+|dynamic_cast|gxx_personality_v0|libc_single_threaded)"
)
# All of the C++ library but these is harmless too.
_CXX_WITH_FILES = re.compile(r"fstream|filebuf|basic_file|filesystem|cin[E]?$|random_device|thread|sync_with_stdio")
_WRITES_TO_STREAM = re.compile(r"(v?fprintf|fput[cs]|putc|fwrite|fflush|ferror|perror|__overflow)(_unlocked)?")


def is_pure(unit: Unit, context: Context, imports: Iterable[str]) -> bool:
    """`imports` is all that the call can reach outside the program."""
    if any(slot.is_file for slot in unit.slots) or context.points_to_streams() or context.writes_files:
        return False
    return keeps_to_itself(imports)


def keeps_to_itself(imports: Iterable[str]) -> bool:
    return all(_HARMLESS.fullmatch(name) or _WRITES_TO_STREAM.fullmatch(name) or _is_calm_cxx(name) for name in imports)


def _is_calm_cxx(name: str) -> bool:
    is_standard = STANDARD_NAME.match(name) or name.startswith(("_ZT", "_Znw", "_Zna", "_Zdl", "_Zda"))
    return bool(is_standard) and not _CXX_WITH_FILES.search(name)
