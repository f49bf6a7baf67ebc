"""Numbers the edges of a function and counts them.

Edges are the source's own branches, taken before any optimization, so that an edge has one number in every variant.
Each way out of a branch or switch leads through a new block that counts it; the optimizer folds those away.
Every cycle has a jump to a block at or above the one that jumps, and each such jump burns fuel.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from passes.emitter import Emitter
from passes.text import LABEL, NAME, debug_node, split_operands

_TARGET = re.compile(f"label %({NAME})")
# A condition is a local, or in older clangs a constant expression such as `icmp ne (ptr @weak, ptr null)`.
_CONDITION = r"i1 (?!true\b|false\b|undef\b|poison\b)"
_BRANCH = re.compile(f"  br {_CONDITION}")
#   %cond = select i1 %tobool, i32 1, i32 2
_SELECT = re.compile(f"  %{NAME} = select (?:[a-z]+ )*(?={_CONDITION})i1 (.*)")
# The last operand of && or || has no branch of its own:
#   %0 = phi i1 [ false, %while.cond ], [ %cmp2, %land.rhs ]
_BOOLEAN_PHI = " = phi i1 "
# These repeat code with no jump in the function, and with no stack that could overflow.
_REPEATING_CALL = re.compile(r"musttail call |call void @(?:_*(?:sig)?longjmp(?:_chk)?|llvm\.eh\.sjlj\.longjmp)\(")
# C++ has branches that no source shows: around destructors, for the first use of a static, and over an array's objects.
_IMPLICIT = re.compile(r"label %(?:cleanup\.action|nrvo\.|init\.(?:check|end)|array(?:destroy|ctor)\.|\w+\.notnull)")
# The further lines of an instruction: the cases of a switch and their end, or `to label` after callbr and invoke.
_CONTINUATIONS = ("    i", "  ]", "          to label ")


@dataclass(frozen=True)
class Counted:
    body: list[str]
    locations: list[int | None]  # a debug node for each edge after the entry's
    targets: dict[int, str]  # the block that each edge enters or lies in
    branching: frozenset[str]  # the blocks that are left only by counted edges


def count_edges(body: Sequence[str], first_edge: int, emit: Emitter) -> Counted:
    """The edge `first_edge` is the function's entry, which the caller counts."""
    out: list[str] = []
    new_blocks: list[str] = []
    locations: list[int | None] = []
    starts: dict[str, int] = {}
    rerouted: list[tuple[str, str, str]] = []
    targets: dict[int, str] = {}
    block, last_operands = "", _last_operands(body)

    def next_edge(location: int | None, target: str = "") -> int:
        locations.append(location)
        targets[first_edge + len(locations)] = target or block
        return first_edge + len(locations)

    def count_either(condition: str, location: int | None) -> list[str]:
        chosen, pointer = emit.value(), emit.pointer
        taken, other = (emit.counter(next_edge(location)) for _ in range(2))
        return [f"  {chosen} = select i1 {condition}, {pointer} {taken}, {pointer} {other}", *emit.count(chosen)]

    def reroute(line: str, location: int | None) -> str:
        def through_counter(found: re.Match[str]) -> str:
            edge, target = next_edge(location, found[1]), found[1]
            label = f"carve.edge{edge}"
            tick = emit.tick() if target in starts else []
            new_blocks.extend([f"{label}:", *emit.count(emit.counter(edge)), *tick, f"  br label %{target}"])
            rerouted.append((target, block, label))
            return f"label %{label}"

        return _TARGET.sub(through_counter, line)

    for line in instructions_of(body):
        if line[:1] not in (" ", "") and (label := LABEL.match(line)):
            block = label[1]
            starts[block] = len(out)
        elif "label %" in line:
            is_switch = line.startswith("  switch ") and "%cleanup.dest" not in line
            if is_switch or (_BRANCH.match(line) and "!nosanitize" not in line and not _IMPLICIT.search(line)):
                line = reroute(line, debug_node(line))
            else:
                if block in last_operands and line.startswith("  br label") and "!nosanitize" not in line:
                    out += count_either(last_operands[block], debug_node(line) or debug_node(out[-1]))
                if any(target in starts for target in _TARGET.findall(line)):
                    out += emit.tick()
        elif " = select " in line and "!nosanitize" not in line and (found := _SELECT.match(line)):
            out += count_either(split_operands(found[1])[0], debug_node(line))
        elif "@__cxa_begin_catch(" in line:
            out += emit.count(emit.counter(next_edge(debug_node(line))))
        elif ("musttail" in line or "longjmp" in line) and _REPEATING_CALL.search(line):
            out += emit.tick()
        out += line.split("\n")

    for target, source, through in rerouted:
        at = starts[target] + 1
        while " = phi " in out[at]:
            out[at] = out[at].replace(f", %{source} ]", f", %{through} ]", 1)
            at += 1
    return Counted(out + new_blocks, locations, targets, frozenset(source for _, source, _ in rerouted))


def instructions_of(body: Sequence[str]) -> list[str]:
    """The lines, with those of one instruction joined."""
    joined: list[list[str]] = []
    for line in body:
        if line.startswith(_CONTINUATIONS):
            joined[-1].append(line)
        else:
            joined.append([line])
    return ["\n".join(lines) for lines in joined]


def _last_operands(body: Sequence[str]) -> dict[str, str]:
    """For each block that ends in the last operand of && or ||, that operand."""
    incoming = (split_operands(line.partition(_BOOLEAN_PHI)[2]) for line in body if _BOOLEAN_PHI in line)
    pairs = (split_operands(item[1:-1]) for items in incoming for item in items if item.startswith("["))
    return {block[1:]: value for value, block in pairs if re.match(_CONDITION, f"i1 {value}")}
