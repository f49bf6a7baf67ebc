"""The sizes of IR types, from llvmlite.

It is shown the types alone. Each LLVM drops some of the instructions and constant expressions that older clangs print,
and does not know those of newer ones.
"""

from __future__ import annotations

from collections.abc import Iterable

import llvmlite.binding as llvm

from passes.text import ModuleText


def sizes_of(types: Iterable[str], module: ModuleText) -> dict[str, int]:
    """In bytes, and 0 for a struct that the module only declares. Raises RuntimeError if llvmlite refuses a type."""
    sizes = dict.fromkeys(types, 0)
    sized = [item for item in sizes if module.types.get(item) != "opaque"]
    lines = [f'target datalayout = "{module.data_layout}"']
    lines += (f"{name} = type {members}" for name, members in module.types.items())
    lines += (f"@g{number} = external global {item}" for number, item in enumerate(sized))
    # The module is closed before its context: left to the garbage collector, they could go in the other order.
    with llvm.create_context() as context, llvm.parse_assembly("\n".join(lines), context) as parsed:
        layout = llvm.create_target_data(parsed.data_layout)
        for item, variable in zip(sized, parsed.global_variables, strict=True):
            sizes[item] = layout.get_abi_size(variable.global_value_type)
    return sizes
