"""Carries the slots of a unit over to the same call in a new build."""

from __future__ import annotations

from dataclasses import replace

from bridge.slots.inference.subject import Subject
from bridge.slots.model import Sink, Slot, Unit
from bridge.system.jobs import FIRST_SYMBOL_ROOT, Route


def slots_in(subject: Subject, old: Unit) -> tuple[Slot, ...] | None:
    """None if the context is laid out otherwise. A route that starts at a global gets that one's new number."""
    if subject.call.context.outline != old.outline:
        return None
    routes = {_way(node.object, node.anchor, node.route): node.route for node in subject.view.nodes}

    def moved(sink: Sink) -> Sink:
        return replace(sink, route=routes[_way(sink.object, sink.offset - sink.relative, sink.route)])

    try:
        return tuple(replace(slot, sinks=tuple(map(moved, slot.sinks))) for slot in old.slots)
    except KeyError:
        return None


def _way(target: int, anchor: int, route: Route) -> tuple[int, int, Route]:
    return target, anchor, replace(route, root=min(route.root, FIRST_SYMBOL_ROOT))
