"""Turns the unoptimized IR of one module into the IR of a variant."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from passes.analysis import Analysis
from passes.edges import count_edges
from passes.emitter import Emitter, Variant
from passes.facts import ModuleFacts
from passes.lookups import mark_lookups
from passes.probes import insert_probes
from passes.table import Table
from passes.text import NAME

# @llvm.compiler.used = appending global [1 x ptr] [ptr @keep], section "llvm.metadata"
_USED = re.compile(r"@llvm\.compiler\.used = appending global \[(\d+) x [^\]]*\] \[(.*)\], section")
#   %call = call ptr @strcpy(ptr noundef %0, ptr noundef %1)         A loop has a call too: @carve_tick.
_CALLEE = re.compile(rf"call [^@]*@({NAME})\(")


def facts_of(analysis: Analysis) -> ModuleFacts:
    return ModuleFacts(tuple(row.symbol for row in analysis.rows), analysis.debug.structs, analysis.aliases)


def instrument(analysis: Analysis, variant: Variant) -> str:
    module = analysis.module
    if not analysis.rows:
        return "\n".join(module.other_lines)
    emit = Emitter(module, variant)
    table = Table(len(analysis.rows), emit)
    out, used, used_count = [], [table.kept()], 1
    for line in module.other_lines:
        if found := _USED.match(line):
            used, used_count = [*used, found[2]], used_count + int(found[1])
        else:
            out.append(line)
    for definition in module.definitions:
        line, body, header = definition.line, list(definition.body), definition.header
        if (index := analysis.instrumented.get(header.token)) is not None:
            row = analysis.rows[index]
            counted = replace(definition, body=tuple(count_edges(body, row.first_edge, emit).body))
            body = insert_probes(counted, table.address(index), row.first_edge, row.header is not None, emit)
            if variant is Variant.FUZZ:
                body = mark_lookups(body, analysis.tables, emit)
            line = re.sub(r"available_externally (?:dso_local |hidden |protected )*", "internal ", line, count=1)
            # A recorded call is known by the return addresses on its stack, so there all calls must stay calls.
            stays_call = variant is Variant.SYSTEM or not _is_simple(counted.body, analysis)
            if stays_call and "alwaysinline" not in module.attributes_of(header):
                line = line.removesuffix(header.suffix) + re.sub(r"#\d+", r"\g<0> noinline", header.suffix, count=1)
        out += [line, *body, "}"]
    out += table.write(analysis.rows) + emit.declarations(analysis.edges)
    if not any(header.token == "llvm.returnaddress" for header in module.declarations):
        out.append(f"declare {emit.pointer} @llvm.returnaddress(i32)")
    kept = f"[{used_count} x {emit.pointer}] [{', '.join(used)}]"
    out.append(f'@llvm.compiler.used = appending global {kept}, section "llvm.metadata"')
    return "\n".join(out) + "\n"


def _is_simple(body: Sequence[str], analysis: Analysis) -> bool:
    """Whether it neither loops nor calls a library. Inlined, a function that does may overrun a buffer of its caller
    which nothing reads afterwards, and the optimizer would remove the overrun before ASan sees it."""
    callees = (found[1] for line in body if (found := _CALLEE.search(line)))
    return all(name in analysis.instrumented or (name.startswith("llvm.") and ".mem" not in name) for name in callees)
