"""A campaign's entries: which units share them, which are kept, and what comes in from other units and other tools."""

import os
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from simulation import SEED, SimulatedProject, function, graph_of, taken, text_slot, unit_of

from bridge.campaign.corpus import corpora as corpora_module
from bridge.campaign.corpus import imports as imports_module
from bridge.campaign.corpus.corpora import Corpora
from bridge.campaign.corpus.imports import Imports
from bridge.slots.model import UNBOUND, Domain, SlotKind
from bridge.system.inputs import MORE_ARGUMENTS, Source, SourceKind, SystemInput
from bridge.triage.verdicts import Judgement, Lift, Verdict
from bridge.workspace.tables.inputs import Origin

GRAPH = graph_of(function("main"), function("parse"), function("other"))
ONE, TWIN = unit_of(GRAPH, "parse", "one"), unit_of(GRAPH, "parse", "twin", [text_slot(6, 11)])
WHOLE = unit_of(GRAPH, "parse", "whole", [text_slot(0, len(SEED.stdin), name="all")])


@pytest.fixture
def project(tmp_path):
    return SimulatedProject(tmp_path, GRAPH)


def opened(project):
    return Corpora(project)


def plain(entries):
    return dict.fromkeys(entries, False)


def test_units_share_a_corpus_only_if_they_decode_entries_alike(project):
    corpora = opened(project)
    corpora.add(ONE, plain([b"a", b"b", b"a"]))
    assert corpora.take(TWIN)[0] == (b"a", b"b")
    for slots in ([text_slot(name="word")], [text_slot(), text_slot()], [text_slot(domain=Domain(high=9))]):
        assert corpora.take(replace(ONE, slots=tuple(slots))) == ((), ())
    assert corpora.take(unit_of(GRAPH, "other")) == ((), ())


def test_a_unit_is_told_once_of_each_entry_that_another_has_found(project):
    corpora = opened(project)
    corpora.add(ONE, plain([b"a"]))
    assert [corpora.take(unit)[1] for unit in (ONE, TWIN, TWIN)] == [(), (b"a",), ()]
    corpora.add(ONE, plain([b"b"]))
    corpora.add(TWIN, plain([b"c"]))
    assert corpora.take(ONE)[1] == (b"c",) and b"b" in corpora.take(TWIN)[1]


def test_entries_outlast_the_campaign_unless_the_disk_limit_was_reached(project):
    corpora = opened(project)
    corpora.add(ONE, plain([b"early"]))
    corpora.is_full = True
    corpora.add(ONE, plain([b"late"]))
    assert (corpora.take(ONE)[0], opened(project).take(ONE)[0]) == ((b"early", b"late"), (b"early",))


def test_past_the_cap_an_engine_gets_the_fruitful_entries_and_the_newest(project, monkeypatch):
    monkeypatch.setattr(corpora_module, "MOST_ENTRIES", 40)
    corpora, entries = opened(project), [b"%d" % number for number in range(200)]
    corpora.add(ONE, plain(entries[:40]))
    assert corpora.take(ONE)[0] == tuple(entries[:40])
    corpora.add(ONE, {entry: entry in (b"3", b"17") for entry in entries})
    assert corpora.take(ONE)[0] == (b"3", b"17", *entries[-20:])
    assert corpora.take(TWIN)[1] == tuple(entries[-40:])
    project.results.accept_lifts(ONE, [Lift(b"3", Judgement(Verdict.COVERAGE, SystemInput(stdin=b"3"), taken([3])))])
    assert b"3" in opened(project).take(ONE)[0]


def test_after_a_rebuild_the_entries_are_carried_over_to_a_unit_that_shares_a_slot(project):
    project.store(ONE)
    opened(project).add(ONE, plain([b"kept"]))
    project.units.mark_stale()
    assert opened(project).take(replace(ONE, slots=(text_slot(domain=Domain(high=9)),)))[0] == (UNBOUND + b"kept",)
    assert opened(project).take(replace(ONE, slots=(text_slot(6, 9, name="other"),)))[0] == ()


def stored(project, *inputs):
    for system_input in inputs:
        project.results.add_input(system_input, taken([1]), Origin.SEED)
    return [system_input.id for system_input in inputs]


def test_a_unit_that_takes_the_whole_input_gets_the_inputs_so_far_and_those_that_others_find(project):
    project.store(ONE, WHOLE)
    project.results.add_input(SystemInput(stdin=b"earlier"), taken([1]), Origin.MUTATION)
    corpora = opened(project)
    assert [corpora.follow_inputs(unit) for unit in (ONE, WHOLE, WHOLE)] == [False, True, False]
    corpora.add_inputs(stored(project, SystemInput(stdin=b"mutant"), SystemInput(stdin=bytes(5000))), None)
    corpora.add_inputs(stored(project, SystemInput(stdin=b"lifted")), ONE)
    corpora.add_inputs(stored(project, SystemInput(stdin=b"its own")), WHOLE)
    assert corpora.take(WHOLE)[0] == (SEED.stdin, b"earlier", b"mutant", b"lifted")
    assert corpora.take(ONE)[0] == ()


def test_main_follows_the_arguments_too_but_one_argument_makes_no_other_function_a_follower(project):
    seed = SystemInput((b"word",), b"text")
    project.results.add_input(seed, taken([1]), Origin.SEED)
    word = text_slot(0, 4, seed, Source(SourceKind.ARGV, "1"), "argv[1]")
    slots = [text_slot(0, 0, seed, MORE_ARGUMENTS, "argv", SlotKind.ARGUMENTS), word, text_slot(0, 4, seed)]
    main, parse = project.store(unit_of(GRAPH, "main", None, slots, seed), unit_of(GRAPH, "parse", None, [word], seed))
    corpora = opened(project)
    assert corpora.follow_inputs(main) and not corpora.follow_inputs(parse)
    corpora.add_inputs(stored(project, SystemInput((b"-v", b"-x", b"other"), b"more")), None)
    assert corpora.take(main)[0][-1].split(main.separator) == [b"-v\0-x\0", b"other", b"more"]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(imports_module, "time", clock)
    return clock


def texts(imports):
    return [Path(path).read_bytes() for path in imports.new_files()]


def test_an_imported_file_is_taken_once_and_again_when_it_changes(bench, clock):
    imports = Imports([bench.folder, bench.folder.with_name("absent")])
    bench.write("a", "one")
    assert texts(imports) == [b"one"]
    bench.write("b", "two")
    assert texts(imports) == []
    clock.now += 2
    assert texts(imports) == [b"two"]
    bench.write("a", "one more")
    clock.now += 2
    assert texts(imports) == [b"one more"]


def test_of_a_folder_of_afl_only_the_entries_are_imported_and_crashes_first(bench):
    for name in ("queue/id:0", "crashes/id:1", "hangs/id:2", "fuzzer_stats", "crashes/README.txt", "queue/.state/x"):
        bench.write(f"default/{name}", name)
    os.mkfifo(bench.folder / "default/queue/pipe")
    assert texts(Imports([bench.folder])) == [b"crashes/id:1", b"queue/id:0", b"hangs/id:2"]
