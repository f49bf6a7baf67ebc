"""ASan's options, from the table that the runtime has too."""

import re

from bridge.resources import RUNTIME

# #define CARVE_ASAN_UNIT "detect_leaks=0"
_TABLE = dict(re.findall(r'#define CARVE_ASAN_(\w+) "(.*)"', (RUNTIME / "base/sanitizer_options.h").read_text()))

# With these, anyone's ASan build shows what ours has.
FOR_ANY_BUILD = f"{_TABLE['ALWAYS']}:{_TABLE['SIGNALS']}"
FOR_WHOLE_RUNS = f"{FOR_ANY_BUILD}:{_TABLE['PARSED']}:{_TABLE['RETURNS']}"
FOR_UNITS = f"{_TABLE['ALWAYS']}:{_TABLE['UNIT']}"
FOR_ENGINES = f"{FOR_UNITS}:{_TABLE['ENGINE']}"


def options_for(kind: str | None) -> str:
    """What ASan needs besides, to show a failure of this kind. Inlined, a use after return is one after a scope."""
    return "detect_stack_use_after_return=1" * (kind in ("stack-use-after-return", "stack-use-after-scope"))
