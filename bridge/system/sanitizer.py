"""ASan's options, from the table that the runtime has too."""

import re

from bridge.resources import RUNTIME

# #define CARVE_ASAN_UNIT "detect_leaks=0"
_TABLE = dict(re.findall(r'#define CARVE_ASAN_(\w+) "(.*)"', (RUNTIME / "base/sanitizer_options.h").read_text()))

# With these, anyone's ASan build shows what ours has.
FOR_ANY_BUILD = f"{_TABLE['ALWAYS']}:{_TABLE['SIGNALS']}"
FOR_WHOLE_RUNS = f"{FOR_ANY_BUILD}:{_TABLE['PARSED']}"
FOR_UNITS = f"{_TABLE['ALWAYS']}:{_TABLE['UNIT']}"
FOR_ENGINES = f"{FOR_UNITS}:{_TABLE['ENGINE']}"
