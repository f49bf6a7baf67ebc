"""Workspaces of each format so far, made by scripts/store-workspace.sh. Never change one to make a test pass."""

import json
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from support import WORKSPACES

from bridge.carving.replay import replay
from bridge.engines.emit import as_decoded
from bridge.slots.model import CarvedUnit
from bridge.system.coverage import Coverage
from bridge.workspace.workspace import FORMAT_VERSION


def outline(report):
    findings = [(item["id"], item["kind"], item["function"], item["gone"]) for item in report["findings"]]
    return findings, [Path(folder).name for folder in report["corpus"]], +Counter(report["lifts"])


def restore(bench, stored):
    shutil.copytree(stored / "workspace", bench.folder / ".carve")
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite")) as index:
        index.executescript((stored / "index.sql").read_text())


def rebuild(bench, stored):
    shutil.copy(stored / "ledger.c", bench.folder)
    bench.run("carve-cc", "-g", "ledger.c", "-o", "prog")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_workspace_of_every_format_opens_whole(bench, version):
    stored = WORKSPACES / f"format-{version}"
    restore(bench, stored)
    then = json.loads((stored / "report.json").read_text())
    assert then["findings"] and then["unconfirmed"]

    now = bench.ask("report")
    assert outline(now) == outline(then) and now["coverage"] == then["coverage"]
    assert [crash["id"] for crash in now["unconfirmed"]] == [crash["id"] for crash in then["unconfirmed"]]
    assert {"tag_account", "split_balance"} <= {unit["function"] for unit in bench.units() if unit["slots"]}
    assert "urgent:" in bench.bridge("report", "--html", "-").stdout

    rebuild(bench, stored)
    assert "0 gone" in bench.bridge("replay", "--all", status=1).stdout
    assert outline(bench.ask("report")) == outline(then)
    bench.fuzz(bench.emit("tag_account")[0], "-runs=10")


def test_signatures_of_format_1_that_would_hide_crashes_are_dropped(bench):
    restore(bench, WORKSPACES / "format-1")
    hiding = [("unit|SEGV|parse", ""), ("unit|stack-overflow", "93179aa8")]
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite")) as index:
        with index:
            index.executemany("INSERT INTO signatures VALUES (?, ?)", hiding)
        assert bench.ask("report")["findings"]
        left = index.execute("SELECT * FROM signatures").fetchall()
    assert left and not {*hiding} & {*left} and all(finding for _, finding in left)


@pytest.mark.parametrize("old", sorted(WORKSPACES.glob("*/harnesses/*")), ids=lambda folder: folder.name)
def test_a_released_harness_builds_as_an_edited_one_and_its_entries_mean_the_same(bench, old):
    """harness.c is as a release emitted it. entries.json has what that release made of each entry, in hexadecimal."""
    restore(bench, old.parents[1])
    rebuild(bench, old.parents[1])
    unit_id, folder = old.name.rpartition("-")[2], bench.folder / ".carve/harnesses" / old.name
    source = bench.write(folder / "harness.c", edited := (old / "harness.c").read_text() + "/* edited */\n")
    rows = json.loads((old / "entries.json").read_text())
    entries = [bytes.fromhex(row["entry"]) for row in rows]

    (harness,) = bench.ask("emit", "--unit", unit_id)["harnesses"]
    assert Path(harness["source"]) == source and source.read_text() == edited
    bench.feed(harness, *entries)
    failing = {entry for entry, row in zip(entries, rows, strict=True) if row["failure"]}
    assert failing and {path.read_bytes() for path in folder.glob("crashes/crash-*")} == failing

    with bench.project() as project:
        runnable = project.runnable(project.units.named(unit_id))
        for decoded in (entries, as_decoded(folder, runnable, project.build, entries)):
            replays = replay(project.executor, runnable.file(), decoded, Coverage())
            now = [([value.hex() for value in played.values], played.kind) for played in replays]
            assert now == [(row["values"], row["failure"]) for row in rows]


def test_a_harness_outlives_an_upgrade_that_gives_its_unit_another_id(bench):
    bench.bridge("record", "--function", "tag_account", *bench.example("ledger"))
    with bench.project() as project:
        unit = project.units.named("tag_account")
        project.units.put(CarvedUnit(replace(unit, id="0123abcd"), project.units.context(unit).data))
    (harness,) = bench.ask("emit", "--unit", "0123abcd")["harnesses"]
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite")) as index, index:
        index.execute("UPDATE facts SET value = 'of an older release' WHERE name = 'stamp'")
    assert "unit 0123abcd of tag_account has other slots now" in bench.bridge("watch", "--once").stderr
    assert "Done 10 runs" in bench.fuzz(harness, "-runs=10").stderr


def test_the_command_of_an_emitted_harness_outlives_an_upgrade(bench):
    bench.bridge("record", "--function", "tag_account", *bench.example("ledger"))
    harness = bench.emit("tag_account")[0]
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite")) as index, index:
        index.execute("UPDATE facts SET value = 'of an older release' WHERE name = 'stamp'")
        index.execute("UPDATE facts SET value = json_remove(value, '$.digest') WHERE name = 'program'")
    assert "carving again" in bench.bridge("watch", "--once").stderr
    assert "Done 10 runs" in bench.fuzz(harness, "-runs=10").stderr
