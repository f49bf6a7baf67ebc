"""Numbers the edges of a function and counts them.

Edges are the source's own branches, taken before any optimization, so that an edge has one number in every variant.
Each way out of a branch or switch leads through a new block that counts it; the optimizer folds those away.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from passes.emitter import Emitter
from passes.text import LABEL, NAME, debug_node

_TARGET = re.compile(f"label %({NAME})")
#   %cond = select i1 %tobool, i32 1, i32 2
_SELECT = re.compile(f"  %{NAME} = select i1 (%{NAME}),")
# The last operand of && or || has no branch of its own:
#   %0 = phi i1 [ false, %while.cond ], [ %cmp2, %land.rhs ]
_LAST_OPERAND = re.compile(rf"\[ (%{NAME}), %({NAME}) \]")


@dataclass(frozen=True)
class Counted:
    body: list[str]
    locations: list[int | None]  # a debug node for each edge after the entry's


def count_edges(body: Sequence[str], first_edge: int, emit: Emitter) -> Counted:
    """The edge `first_edge` is the function's entry, which the caller counts."""
    out: list[str] = []
    new_blocks: list[str] = []
    locations: list[int | None] = []
    starts: dict[str, int] = {}
    rerouted: list[tuple[str, str, str]] = []
    block, switch_location, in_switch = "", None, False
    last_operands = {
        source: value for line in body if " = phi i1 " in line for value, source in _LAST_OPERAND.findall(line)
    }

    def next_edge(location: int | None) -> int:
        locations.append(location)
        return first_edge + len(locations)

    def count_either(condition: str, location: int | None) -> list[str]:
        chosen, pointer = emit.value(), emit.pointer
        taken, other = (emit.counter(next_edge(location)) for _ in range(2))
        return [f"  {chosen} = select i1 {condition}, {pointer} {taken}, {pointer} {other}", *emit.count(chosen)]

    def reroute(line: str, location: int | None) -> str:
        def through_counter(found: re.Match[str]) -> str:
            edge, target = next_edge(location), found[1]
            label = f"carve.edge{edge}"
            tick = emit.tick() if target in starts else []
            new_blocks.extend([f"{label}:", *emit.count(emit.counter(edge)), *tick, f"  br label %{target}"])
            rerouted.append((target, block, label))
            return f"label %{label}"

        return _TARGET.sub(through_counter, line)

    for index, line in enumerate(body):
        if in_switch:
            in_switch = not line.startswith("  ]")
            line = reroute(line, switch_location)
        elif line[:1] not in (" ", "") and (label := LABEL.match(line)):
            block = label[1]
            starts[block] = len(out)
        elif line.startswith("  br i1 %") and "!nosanitize" not in line:
            line = reroute(line, debug_node(line))
        elif line.startswith("  br label"):
            if block in last_operands and "!nosanitize" not in line:
                out += count_either(last_operands[block], debug_node(line) or debug_node(body[index - 1]))
            if _TARGET.findall(line)[0] in starts:
                out += emit.tick()
        elif line.startswith("  indirectbr"):
            out += emit.tick()
        elif line.startswith("  switch ") and "%cleanup.dest" not in line:
            end = next(body[later] for later in range(index, len(body)) if body[later].startswith("  ]"))
            in_switch, switch_location = True, debug_node(end)
            line = reroute(line, switch_location)
        elif " = select i1 %" in line and "!nosanitize" not in line and (found := _SELECT.match(line)):
            out += count_either(found[1], debug_node(line))
        out.append(line)

    for target, source, through in rerouted:
        at = starts[target] + 1
        while " = phi " in out[at]:
            out[at] = out[at].replace(f", %{source} ]", f", %{through} ]", 1)
            at += 1
    return Counted(out + new_blocks, locations)
