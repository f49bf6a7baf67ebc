"""What a campaign tells its mutator: the program's tables, and the fields and records of its input."""

import struct
from dataclasses import replace

from simulation import STDIN, SimulatedProject, function, graph_of, text_slot, unit_of

from bridge.engines.guide.fields import Count, FieldKind, fields_of
from bridge.engines.guide.tables import Column, columns, live_symbols, name_tables
from bridge.project.grammar import Grammar
from bridge.slots.model import LengthField, Slot, SlotKind, Span
from bridge.triage.verdicts import Lift
from passes.facts import CType, Member, Shape, Symbol, SymbolKind

CHAR, SHORT = CType(Shape.INTEGER, 1, "char"), CType(Shape.INTEGER, 2, "short")
MEMBERS = (
    Member("run", 0, CType(Shape.POINTER, 8)),
    Member("tag", 8, SHORT),
    Member("name", 10, CType(Shape.ARRAY, 6, target=CHAR)),
)
ROW = CType(Shape.STRUCT, 16, "struct row", members=MEMBERS)


def literals(*texts):
    return [Symbol(text, SymbolKind.CONSTANT, literal=text.encode() + b"\0") for text in texts]


def table(name, *holds):
    return Symbol(name, SymbolKind.CONSTANT, 64, holds, CType(Shape.ARRAY, 64, target=ROW))


PRELUDE = "def first: .[0]; def second: .[1]; " * 10
GRAPH = graph_of(
    function("main", uses=["strings", "maths", "Math.max", "--all", "no such file", "%s", PRELUDE]),
    function("never", uses=["unused", "ab", "cd"]),
    table("strings", "rep", "len"),
    table("maths", "sin", "cos"),
    table("unused", "ab", "cd"),
    *literals("rep", "len", "sin", "cos", "ab", "cd", "Math.max", "--all", "no such file", "%s", PRELUDE),
)


def test_the_tables_are_those_that_entered_functions_lead_to():
    live = live_symbols(GRAPH, [GRAPH.index["main"]])
    assert {b" ".join(names) for names in name_tables(GRAPH, live)} == {
        b"rep len",
        b"sin cos",
        b"rep len sin cos",
        b"Math.max max --all",
        b"def first second",
    }
    strings = GRAPH.index["strings"]
    assert [c for c in columns(GRAPH, live) if c.symbol == strings] == [
        Column(strings, 8, 16, 2, False),
        Column(strings, 10, 16, 6, True),
    ]


def integer(name, start, codec="le16"):
    return Slot(name, SlotKind.INTEGER, (Span(STDIN, start, start + 2),), codec, b"\0\0", 2, 2)


def records_of(data, *slots):
    return [field for field in fields_of(data, slots, {}) if field.kind is FieldKind.RECORDS]


def test_one_member_at_even_distances_shows_records_and_the_number_before_them_their_count():
    data = b"HEAD" + struct.pack("<H", 5) + bytes(30)
    tags = [integer(name, 6 + 6 * n) for n, name in ((0, "dir->tag"), (2, "dir[2].tag"), (3, "entry->tag"))]
    (records,) = records_of(data, integer("count", 4), *tags)
    assert (records.offset, records.size, records.counts) == (6, 6, (Count(4, 2, False, 5, 0),))
    assert records_of(data, *tags[:2], integer("other", 24)) == []


def test_a_chain_of_lengths_that_ends_with_the_input_shows_records_with_their_type_and_checksum():
    data = b"MAG" + b"".join(
        b"T" + struct.pack(">H", len(text)) + text + b"CRC" for text in (b"hello", b"a", b"longer one")
    )
    payload = Slot(
        "data",
        SlotKind.BYTES,
        (Span(STDIN, 6, 11),),
        "raw",
        b"hello",
        0,
        99,
        lengths=(LengthField(Span(STDIN, 4, 6), "be16"),),
    )
    (records,) = records_of(data, payload)
    assert (records.offset, records.size, records.sizer) == (3, 11, Count(4, 2, True, 5, 1))
    assert records_of(data + bytes(range(1, 20)), payload) == []


def test_a_unit_that_takes_the_whole_input_gets_the_fields_and_the_useful_values_of_the_others(tmp_path):
    project = SimulatedProject(tmp_path, GRAPH)
    grammar, inner = Grammar(project.results, project.codecs), unit_of(GRAPH, "never", slots=[text_slot(6, 11)])
    whole = unit_of(GRAPH, "main", slots=[text_slot(0, 12, kind=SlotKind.STREAM)])
    grammar.add_units([whole, inner, replace(inner, slots=(text_slot(0, 5, confirmed=False),))])
    grammar.add_lifts(inner, [Lift(b"", values=(b"planet",))])
    (field,) = grammar.fields_for(whole.whole_source)
    assert (field.offset, field.anchor, field.end, field.values) == (6, b"llo ", b"\n", (b"planet",))
    assert grammar.fields_for(inner.whole_source) == ()
