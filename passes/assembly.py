"""Puts the usual way out of the runtime's two most frequent calls in line, in the fuzz variant's x86-64 assembly.

clang adds its calls for comparisons after the optimizer, so no pass on the IR can guard them. A call may change the
flags, so these guards may too. Code for other processors keeps its calls, which decide the same inside.
"""

from __future__ import annotations

import re
from itertools import count

#       callq   __sanitizer_cov_trace_const_cmp4@PLT
_CALL = re.compile(rb"\tcallq\t(?:__sanitizer_cov_trace_(switch|(?:const_)?cmp[1248])|carve_tick)(?:@PLT)?\n")
# The runtime's `enum carve_comparison_class`.
_CLASSES = {b"const_cmp1": 1, b"cmp1": 2, b"cmp2": 8, b"cmp4": 8, b"cmp8": 8}
_WIDER_CONSTANT = 4
_HIDDEN = b"\t.hidden carve_traced_classes, carve_fuel, carve_out_of_fuel\n"


def guard_calls(assembly: bytes) -> bytes:
    numbers = count()

    def guarded(call: re.Match[bytes]) -> bytes:
        label = b".Lcarve_%d" % next(numbers)
        if not call[1]:
            return b"\tdecq carve_fuel(%%rip)\n\tjns %s\n\tcallq carve_out_of_fuel\n%s:\n" % (label, label)
        mask = _CLASSES.get(call[1], _WIDER_CONSTANT)
        return b"\ttestb $%d, carve_traced_classes(%%rip)\n\tjz %s\n%s%s:\n" % (mask, label, call[0], label)

    edited, calls = _CALL.subn(guarded, assembly)
    return edited + _HIDDEN * bool(calls)
