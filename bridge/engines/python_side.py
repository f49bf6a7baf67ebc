"""What a driver in Python is told of a unit: its slots, its arguments, and the types that those lead to."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence

from bridge.resources import TEMPLATES
from bridge.slots.model import UNBOUND, Slot, SlotKind, Unit
from bridge.slots.plan import RunnableUnit
from passes.callgraph import CallGraph
from passes.facts import UNKNOWN, CType, Member, Shape

# Further ones are read as bytes.
_MOST_TYPES = 2000
_BYTE = {"shape": "integer", "size": 1, "layout": "unsigned", "target": 0, "members": {}}


def support_files(runnable: RunnableUnit, checks: Sequence[str] = ()) -> dict[str, str]:
    """`checks` are the paths of further files with one."""
    unit, types = runnable.unit, _Types(runnable.graph)
    function = runnable.graph.functions[unit.call.function]
    call = {
        "function": unit.function,
        "slots": {
            name: (number, _layout_of(slot), 0 if slot.is_resizable else slot.max_size)
            for number, (name, slot) in enumerate(zip(slot_names(unit), unit.slots, strict=True))
        },
        "recorded": [slot.recorded.hex() for slot in unit.slots],
        "mode": UNBOUND.hex() * unit.has_domains,
        "separator": unit.separator.hex(),
        "arguments": {p.name: (n, types.number(p.type)) for n, p in enumerate(function.parameters) if p.named},
        "result": types.number(function.result) if function.result else None,
        "types": types.table(),
        "checks": list(checks),
    }
    return {"call.json": json.dumps(call) + "\n", "carved.py": (TEMPLATES / "carved.py").read_text()}


def slot_names(unit: Unit) -> list[str]:
    names: list[str] = []
    for number, slot in enumerate(unit.slots):
        names.append(f"{slot.name}#{number}" if slot.name in names else slot.name)
    return names


def _layout_of(slot: Slot) -> str:
    if slot.kind is SlotKind.FLOAT:
        return "d" if slot.max_size == 8 else "f"
    return "" if not slot.is_number else "signed" if slot.signed else "unsigned"


class _Types:
    """Number zero is a byte, which also stands for `void`."""

    def __init__(self, graph: CallGraph) -> None:
        self._graph, self._numbers, self._listed = graph, dict[CType, int](), list[CType]()

    def number(self, c_type: CType | None) -> int:
        c_type = self._graph.complete(c_type or UNKNOWN)
        if c_type not in self._numbers and (c_type.size or c_type.target) and len(self._listed) < _MOST_TYPES:
            self._listed.append(c_type)
            self._numbers[c_type] = len(self._listed)
        return self._numbers.get(c_type, 0)

    def table(self) -> list[dict[str, object]]:
        """The list grows while it is described."""
        return [_BYTE, *map(self._described, self._listed)]

    def _described(self, c_type: CType) -> dict[str, object]:
        layout = "signed" if c_type.signed else "unsigned"
        if c_type.shape not in (Shape.INTEGER, Shape.POINTER):
            layout = {4: "f", 8: "d"}.get(c_type.size, "") if c_type.shape is Shape.FLOAT else ""
        return {
            "shape": c_type.shape.value,
            "size": c_type.size,
            "layout": layout,
            "target": self.number(c_type.target),
            "members": {member.name: (member.offset, self.number(member.type)) for member in _members(c_type)},
        }


def _members(c_type: CType, start: int = 0) -> Iterator[Member]:
    """With those of anonymous structs and of base classes."""
    for member in c_type.members:
        if member.name:
            yield Member(member.name, start + member.offset, member.type)
        else:
            yield from _members(member.type, start + member.offset)
