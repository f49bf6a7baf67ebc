"""The index: its schema is that of the stored workspace, and each table keeps its own rules."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support import WORKSPACES

from bridge.workspace.index import Index
from bridge.workspace.tables.inputs import Origin
from bridge.workspace.tables.units import StoredFunction, StoredUnit
from bridge.workspace.workspace import FORMAT_VERSION

NOT_UTF8 = os.fsdecode(b"caf\xe9")


@pytest.fixture
def index(tmp_path):
    with closing(Index(tmp_path / "index.sqlite")) as index:
        index.create()
        yield index


def schema(database):
    """Each table and index, with its columns, their types, defaults and keys."""
    names = database.execute("SELECT type, name FROM sqlite_master").fetchall()
    return {name: database.execute(f"PRAGMA {kind}_xinfo({name})").fetchall() for kind, name in names}


def test_a_new_index_has_the_tables_and_columns_of_the_stored_one_of_its_format(index, tmp_path):
    with closing(sqlite3.connect(":memory:")) as stored, closing(sqlite3.connect(tmp_path / "index.sqlite")) as new:
        stored.executescript((WORKSPACES / f"format-{FORMAT_VERSION}/index.sql").read_text())
        assert schema(new) == schema(stored) and all(schema(new).values())


def test_a_transaction_that_fails_undoes_those_inside_it(index):
    with pytest.raises(KeyboardInterrupt), index.transaction():
        index.counts.add("outer", 1)
        with index.transaction():
            index.counts.add("inner", 1)
        raise KeyboardInterrupt
    assert index.counts.all() == {}


def test_counts_add_up_and_are_removed_by_the_exact_start_of_their_names(index):
    for name in ("a_b one", "a_b two", "axb", "axb"):
        index.counts.add(name, 1.5)
    index.counts.remove("a_b")
    assert index.counts.all() == {"axb": 3}


@pytest.mark.parametrize(
    ("first", "second", "kept"),
    [("coverage", "unconfirmed", "coverage"), ("crash", None, "crash"), ("coverage", "crash", "crash")],
)
def test_a_second_look_at_an_entry_loses_nothing(index, first, second, kept):
    index.entries.put("unit", "digest", first, True)
    index.entries.mark_all_unseen()
    assert not index.entries.is_seen("unit", "digest")
    index.entries.put("unit", "digest", second, None)
    assert index.entries.is_seen("unit", "digest") and not index.entries.is_seen("other", "digest")
    assert (index.entries.verdict_counts(), index.entries.arrivals()) == ({kept: 1}, {"unit": (1, 1)})


def test_an_input_keeps_its_place_and_can_become_a_seed_but_not_stop_being_one(index):
    for input_id, origin in (("z", Origin.LIFT), ("a", Origin.SEED), ("z", Origin.SEED), ("a", Origin.LIFT)):
        index.inputs.add(input_id, origin, None, None)
    assert [row.id for row in index.inputs.seeds()] == ["z", "a"]


def test_what_was_carved_from_an_input_adds_up_until_it_is_all(index):
    index.inputs.add("seed", Origin.SEED, None, None)
    for symbols, carved in ((["b"], ("b",)), (["a", "b"], ("a", "b")), (None, None), (["c"], None)):
        index.inputs.add_carved("seed", symbols)
        assert index.inputs.all()[0].carved == carved


def test_a_stale_unit_is_found_only_when_asked_for(index):
    unit = StoredUnit("abcd", "{}")
    index.units.put(unit, "parse", "seed", "like")
    assert index.units.has_like("like", but_for_input="other") and not index.units.has_like("like", "seed")
    assert (index.units.ids("ab"), index.units.ids("%")) == (["abcd"], [])
    index.units.mark_all_stale()
    assert not (index.units.all() or index.units.ids() or index.units.has_like("like", "other"))
    assert index.units.of_function("parse", stale=True) == [unit]


def test_paths_and_the_users_words_need_not_be_utf8(index):
    function = StoredFunction("f@a.c", "f", f"{NOT_UTF8}.c", 1, 0, 3, "")
    index.functions.replace_all([function])
    index.folders.add("unit", Path(NOT_UTF8))
    assert (index.functions.all(), index.folders.all()) == ([function], [("unit", Path(NOT_UTF8))])
    assert (index.functions.symbols_named("f"), index.functions.symbols_named(NOT_UTF8)) == (["f@a.c"], [])
