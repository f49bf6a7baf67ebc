"""An entry keeps its meaning when its unit's slots change."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st
from simulation import STDIN, function, graph_of, text_slot, unit_of

from bridge.slots.model import Slot, SlotKind, Span
from bridge.slots.succession import converted

GRAPH = graph_of(function("main"))
SLOTS = [
    text_slot(0, 2, name="first"),
    text_slot(2, 4, name="second"),
    Slot("count", SlotKind.INTEGER, (Span(STDIN, 4, 5),), "decimal", b"\1\0", 2, 2),
    Slot("size", SlotKind.INTEGER, (Span(STDIN, 5, 6),), "decimal", b"\2\0", 2, 2),
]
SOME = st.lists(st.sampled_from(SLOTS), min_size=1, unique=True)


@given(SOME, SOME, st.lists(st.binary(min_size=2, max_size=2), min_size=4, max_size=4), st.booleans())
def test_shared_slots_keep_their_values_and_others_get_the_recorded_ones(before, after, values, are_renamed):
    value = dict(zip(SLOTS, values, strict=True))
    old = unit_of(GRAPH, "main", slots=before)
    new = unit_of(GRAPH, "main", slots=[replace(slot, name=slot.name + "_" * are_renamed) for slot in after])
    wanted = [value[slot] if slot in before else slot.recorded for slot in after]
    assert converted(old.joined([value[slot] for slot in before]), old, new) == new.joined(wanted)
