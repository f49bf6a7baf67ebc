"""The unnamed arguments of a variadic function.

Their types are known only to the function, but not needed: the ABIs pass them in the integer registers, in the float
registers, and then on the stack. So a call is carved with a cell for each of those, and repeated by passing them all.
"""

from __future__ import annotations

import re

from passes.text import Definition

# The integer registers that are left and then the stack, and the float registers. runtime/recorder/variadic.c agrees.
WORDS, FLOAT_REGISTERS = 16, 8
#   call void @llvm.va_start.p0(ptr %arraydecay)
_START = re.compile(r"call void (@llvm\.va_start[.\w]*)\(")
_IN_FLOAT_REGISTER = re.compile(r"half|bfloat|float|double|fp128|<.*>")
#   [3 x double]: on AArch64, a struct of floats takes a register for each
_FLOAT_ARRAY = re.compile(r"\[(\d+) x (?:float|double)\]")


def va_start_of(definition: Definition) -> str:
    """The intrinsic with which the function starts on its unnamed arguments. Empty if it never does."""
    found = (_START.search(line) for line in definition.body) if definition.header.variadic else ()
    return next((match[1] for match in found if match), "")


def unnamed_types(definition: Definition) -> tuple[str, ...]:
    """The IR types of the cells that follow those of the named arguments."""
    if not va_start_of(definition):
        return ()
    taken = 0
    for argument in definition.header.arguments:
        array = _FLOAT_ARRAY.fullmatch(argument.type)
        taken += int(array[1]) if array else bool(_IN_FLOAT_REGISTER.fullmatch(argument.type))
    return ("i64",) * WORDS + ("double",) * max(0, FLOAT_REGISTERS - taken)
