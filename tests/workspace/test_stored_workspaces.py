"""Workspaces of each format so far, made by scripts/store-workspace.sh. Never change one to make a test pass."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from bridge.workspace.workspace import FORMAT_VERSION

STORED = Path(__file__).parents[1] / "workspaces"


def outline(report):
    findings = [(item["id"], item["kind"], item["function"], item["gone"]) for item in report["findings"]]
    return findings, [Path(folder).name for folder in report["corpus"]], report["lifts"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_workspace_of_every_format_opens_whole(bench, version):
    stored = STORED / f"format-{version}"
    shutil.copytree(stored / "workspace", bench.folder / ".carve")
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite")) as index:
        index.executescript((stored / "index.sql").read_text())
    then = json.loads((stored / "report.json").read_text())
    assert then["findings"] and then["unconfirmed"]

    now = bench.ask("report")
    assert outline(now) == outline(then) and now["coverage"] == then["coverage"]
    assert [alarm["id"] for alarm in now["unconfirmed"]] == [alarm["id"] for alarm in then["unconfirmed"]]
    assert {"tag_account", "split_balance"} <= {unit["function"] for unit in bench.units() if unit["slots"]}
    assert "urgent:" in bench.bridge("report", "--html", "-").stdout

    shutil.copy(stored / "ledger.c", bench.folder)
    bench.run("carve-cc", "-g", "ledger.c", "-o", "prog")
    assert "0 gone" in bench.bridge("replay", "--all", status=1).stdout
    assert outline(bench.ask("report")) == outline(then)
    bench.fuzz(bench.emit("tag_account")[0], "-runs=10")
