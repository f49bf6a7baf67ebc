"""Turns the unoptimized IR of one module into the IR of a variant."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from passes.analysis import Analysis
from passes.cxx import is_coroutine
from passes.edges import count_edges
from passes.emitter import Emitter, Variant
from passes.facts import ModuleFacts
from passes.faults import hide_divisors, keep_accesses, keep_interface
from passes.fortify import Fortifier
from passes.lookups import mark_lookups
from passes.probes import insert_probes, insert_support_probes
from passes.table import Table
from passes.text import ATTRIBUTE_GROUP, NAME, Definition

# @llvm.compiler.used = appending global [1 x ptr] [ptr @keep], section "llvm.metadata"
_USED = re.compile(r"@llvm\.compiler\.used = appending global \[(\d+) x [^\]]*\] \[(.*)\], section")
#   %call = call ptr @strcpy(ptr noundef %0, ptr noundef %1)         A loop has a call too: @carve_tick.
_CALLEE = re.compile(rf"(?:call|invoke) [^@]*@({NAME})\(")
# LLVM refuses `optnone` beside these.
_ALWAYS_OPTIMIZED = frozenset(("alwaysinline", "optsize", "minsize"))


def facts_of(analysis: Analysis) -> ModuleFacts:
    symbols = tuple(row.symbol for row in analysis.rows)
    debug = analysis.debug
    return ModuleFacts(
        symbols, debug.structs, analysis.aliases, analysis.left_out, tuple(debug.declared), analysis.names
    )


def instrument(analysis: Analysis, variant: Variant, fortify_level: int = 0) -> str:
    module = analysis.module
    if not analysis.rows:
        return "\n".join([*module.other_lines, *(line for d in module.definitions for line in (d.line, *d.body, "}"))])
    emit = Emitter(module, variant)
    table = Table(len(analysis.rows), module, emit)
    fortifier = Fortifier(module, fortify_level, emit) if fortify_level else None
    out, used, used_count = [], [table.kept()], 1
    for line in module.other_lines:
        if found := _USED.match(line):
            used, used_count = [*used, found[2]], used_count + int(found[1])
        else:
            out.append(line)
    for definition in module.definitions:
        line, body = definition.line, list(definition.body)
        if definition.header.token in analysis.instrumented:
            line, body = _instrument_function(definition, analysis, table, emit)
            body = fortifier.add_checks(body) if fortifier else body
        elif definition.header.token in analysis.own and analysis.unoptimized:
            optimized = _ALWAYS_OPTIMIZED.intersection(module.attributes_of(definition.header))
            line = _with_attributes(definition, "" if optimized else " noinline optnone")
        elif definition.header.token in analysis.calling_back and variant is Variant.SYSTEM:
            body = insert_support_probes(definition, emit)
        if definition.header.token in analysis.own:
            # Other modules count on this copy.
            line = line.replace("define linkonce_odr ", "define weak_odr ", 1)
            line = re.sub(r"available_externally (?:dso_local |hidden |protected )*", "internal ", line, count=1)
        out += [line, *body, "}"]
    out += (
        table.write(analysis.rows) + emit.declarations(analysis.edges) + (fortifier.declarations() if fortifier else [])
    )
    if not any(header.token == "llvm.returnaddress" for header in module.declarations):
        out.append(f"declare {emit.pointer} @llvm.returnaddress(i32)")
    kept = f"[{used_count} x {emit.pointer}] [{', '.join(used)}]"
    out.append(f'@llvm.compiler.used = appending global {kept}, section "llvm.metadata"')
    return "\n".join(out) + "\n"


def _instrument_function(
    definition: Definition, analysis: Analysis, table: Table, emit: Emitter
) -> tuple[str, list[str]]:
    header = definition.header
    index = analysis.instrumented[header.token]
    row = analysis.rows[index]
    counted = replace(definition, body=tuple(count_edges(definition.body, row.first_edge, emit).body))
    # A coroutine is left and resumed with no call, so it has no frame to follow.
    address = "" if is_coroutine(definition) else table.address(index)
    body = insert_probes(counted, address, row.first_edge, row.header is not None, emit)
    if emit.variant is Variant.FUZZ:
        body = mark_lookups(body, analysis.tables, emit)
    if analysis.unoptimized:
        body = keep_accesses(body, emit)
    body = hide_divisors(body, analysis.unoptimized, emit)
    # As a builtin, a `strcpy` would become stores that nothing keeps.
    attributes = ' "no-builtins"' * analysis.unoptimized
    if "alwaysinline" not in analysis.module.attributes_of(header):
        # A recorded call is known by the return addresses on its stack, so there all calls must stay calls.
        if emit.variant is Variant.SYSTEM or not _is_simple(counted.body, analysis):
            attributes += " noinline"
        elif not analysis.unoptimized:
            body = keep_interface(header, body, emit)
    return _with_attributes(definition, attributes), body


def _with_attributes(definition: Definition, attributes: str) -> str:
    suffix = definition.header.suffix
    return definition.line.removesuffix(suffix) + ATTRIBUTE_GROUP.sub(rf"\g<0>{attributes}", suffix, count=1)


def _is_simple(body: Sequence[str], analysis: Analysis) -> bool:
    """Whether it neither loops nor calls a library. Inlined, a function that does may overrun a buffer of its caller
    which nothing reads afterwards, and the optimizer would remove the overrun before ASan sees it."""
    callees = (found[1] for line in body if (found := _CALLEE.search(line)))
    return all(name in analysis.instrumented or (name.startswith("llvm.") and ".mem" not in name) for name in callees)
