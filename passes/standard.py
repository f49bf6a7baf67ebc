"""How the C++ standard library is known: by the paths of its headers, and by its mangled names."""

import re
from enum import Enum

# In `std`, with one of its abbreviations, or in `__gnu_cxx`.
STANDARD_NAME = re.compile(r"_ZZ?(N[KVRO]*)?(S[tabsiod]|9__gnu_cxx)")
# /usr/include/c++/12/vector, /usr/include/x86_64-linux-gnu/c++/12/bits/c++config.h, /usr/include/c++/v1/vector
_HEADER = re.compile(r"/include/([\w-]+/)?(c\+\+/(v1|\d[\d.]*)|g\+\+-v[\d.]+)/")


class CxxLibrary(Enum):
    """By the name that the linker is given."""

    GNU = "stdc++"
    LLVM = "c++"


def is_standard_header(path: str) -> bool:
    return bool(_HEADER.search(path))
