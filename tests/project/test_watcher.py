"""The watcher can be left alone: whatever happens to the files or to it, each entry gets one verdict."""

import os
import random
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support import Bench
from triaged import entries_for, moods, stdin_of, wait_for, wait_for_output

from bridge.engines.entries import Urgency
from bridge.triage.backlog import Backlog, Root

WATCH = ("carve-bridge", "watch")
LINES = [
    b"%s%d" % (word, number)
    for number in range(12)
    for word in (b"copy ", b"copy far too long ", b"angry ", b"sad ", b"secret ", b"calm ")
]


def drained(backlog):
    batches = []
    while backlog:
        batches.append(backlog.take())
    return [(batch.urgency, entry) for batch in batches for entry in sorted(batch.paths)]


def entries_done(bench):
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite", timeout=60)) as index:
        return index.execute("SELECT count(*) FROM entries").fetchone()[0]


def outcome(bench):
    report = bench.ask("report")
    assert all(Path(finding["unit_test"], "unit.bin").exists() for finding in report["findings"])
    return (
        sorted((finding["id"], finding["hits"]) for finding in report["findings"]),
        [(alarm["id"], alarm["hits"]) for alarm in report["unconfirmed"]],
        report["coverage"],
        report["lifts"]["crash"],
        entries_done(bench),
    )


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    """A workspace that has no entries, those of LINES, and what one calm watcher makes of them."""
    bench = moods(Bench(tmp_path_factory.mktemp("untouched") / "work"))
    entries = entries_for(bench, *LINES)
    calm = Bench(bench.copy_to(bench.folder.with_name("calm")))
    for number, entry in enumerate(entries):
        calm.write(f"found/{number}", entry)
    calm.bridge("watch", "--once", "--folder", "react", "found", status=1)
    return bench, entries, outcome(calm)


@pytest.fixture
def copy(untouched, tmp_path):
    return Bench(untouched[0].copy_to(tmp_path / "copy"))


def test_failures_come_first_and_what_is_no_entry_never(bench):
    entries = {
        "main/queue/id:000000,orig:seed": b"queued",
        "helper/queue/0a1b": b"queued by another instance",
        "main/crashes.2026-01-31-12:00:00/id:000000,sig:06": b"crashed before a resume",
        "resuming/_resume/id:000000": b"being moved",
        "main/hangs/id:000000": b"hung",
    }
    others = ["main/fuzzer_stats", "main/queue/.state/x", "main/crashes/README.txt", "main/crashes/id:1.core"]
    for name in (*entries, *others, "resuming/cmdline", "main/.synced/helper"):
        bench.write(name, entries.get(name, b"no entry"))
    os.mkfifo(bench.folder / "main/queue/pipe")
    (bench.folder / "main/queue/loop").symlink_to("loop")
    backlog = Backlog()
    backlog.scan([Root("unit", bench.folder, is_harness=False)])
    assert drained(backlog) == [
        (Urgency.FAILURE, b"crashed before a resume"),
        *((Urgency.CORPUS, entry) for entry in (b"being moved", b"queued", b"queued by another instance")),
        (Urgency.SLOW, b"hung"),
    ]


def test_files_that_grow_move_and_vanish_are_read_as_they_end_up(bench):
    backlog, roots = Backlog(), [Root("unit", bench.folder, is_harness=False)]
    growing, moving, vanishing = (bench.write(name, name) for name in ("grow", "move", "vanish"))
    backlog.scan(roots, settling_seconds=3600)
    assert not backlog
    backlog.scan(roots)
    moving.rename(moving.with_name("moved"))
    vanishing.unlink()
    assert drained(backlog) == [(Urgency.CORPUS, b"grow")]
    growing.write_bytes(b"grown")
    backlog.scan(roots)
    assert [entry for _, entry in drained(backlog)] == [b"grown", b"move"]
    backlog.scan(roots)
    assert not backlog


@pytest.mark.slow
def test_a_watcher_that_is_killed_again_and_again_ends_as_a_calm_one_does(copy, untouched):
    _, entries, expected = untouched
    rng, waiting = random.Random(5), list(enumerate(entries))
    rng.shuffle(waiting)
    while waiting:
        with copy.started(*WATCH, "--folder", "react", "found") as watcher:
            wait_for_output(watcher, "watching")
            for number, entry in (waiting.pop() for _ in range(9)):
                # Dated back, so that the watcher does not wait for it to settle.
                os.utime(copy.write("arriving", entry), (0, 0))
                os.renames(copy.folder / "arriving", copy.folder / f"found/{number}")
            # The moment is drawn in the watcher's own reads and writes, which do not depend on the machine's speed.
            target = system_calls(watcher) + rng.choice([1, 10, 100]) * rng.randrange(1, 10)
            arrived = len(entries) - len(waiting)
            while system_calls(watcher) < target and entries_done(copy) < arrived:
                assert watcher.poll() is None, watcher.log.read_text()
            watcher.send_signal(signal.SIGKILL)
    copy.bridge("watch", "--once", status=1)
    assert outcome(copy) == expected


def system_calls(process):
    counts = dict(line.split(": ") for line in Path(f"/proc/{process.pid}/io").read_text().splitlines())
    return int(counts["syscr"]) + int(counts["syscw"])


def test_two_watchers_count_nothing_twice(copy, untouched):
    _, entries, expected = untouched
    with copy.started(*WATCH, "--folder", "react", "found") as first, copy.started(*WATCH) as second:
        for watcher in (first, second):
            wait_for_output(watcher, "watching")
        for number, entry in enumerate(entries):
            copy.write(f"found/{number}", entry)
        wait_for(lambda: entries_done(copy) >= len(entries), first)
        for watcher in (first, second):
            watcher.send_signal(signal.SIGINT)
            assert watcher.wait(60) == 130
    copy.bridge("watch", "--once", status=1)
    assert outcome(copy) == expected


@pytest.mark.slow
def test_a_watcher_takes_up_later_harnesses_and_outlives_a_rebuild(copy):
    with copy.started(*WATCH) as watcher:
        wait_for_output(watcher, "watching")
        (harness,) = copy.emit("react")
        copy.write(Path(harness["directory"], "crashes/crash-1"), entries_for(copy, b"angry")[0])
        wait_for_output(watcher, "CRASH")
        copy.write("prog", "half linked")
        wait_for_output(watcher, "waiting for a build")
        copy.build("moods.c", "-DFIXED")
        wait_for_output(watcher, "watching", times=2)
        (harness,) = copy.emit("react")
        copy.write(Path(harness["corpus"], "2"), entries_for(copy, b"sad")[0])
        wait_for_output(watcher, "CRASH", times=2)
    assert [stdin_of(finding) for finding in copy.ask("report")["findings"]] == [b"angry", b"sad"]


def test_lift_shows_the_input_before_and_after_and_a_second_lift_changes_no_count(copy):
    printed = copy.lift("react", line=b"copy \x1b[2J")
    assert "coverage; the values arrived" in printed
    assert "hello there" in printed and r"copy \x1b[2J" in printed
    lifts = copy.ask("report")["lifts"]
    copy.bridge("lift", "react", "entry")
    assert copy.ask("report")["lifts"] == lifts


def test_a_hang_that_is_being_proved_holds_up_neither_other_entries_nor_the_end(bench):
    moods(bench, options=("--timeout", 10_000))
    slow, angry = entries_for(bench, b"stuck", b"angry")
    with bench.started(*WATCH, "--folder", "react", "found") as watcher:
        bench.write("found/slow", slow)
        # The prover is the watcher's one further thread.
        wait_for(
            lambda: len(os.listdir(f"/proc/{watcher.pid}/task")) > 1 and "watching" in watcher.log.read_text(), watcher
        )
        bench.write("found/angry", angry)
        wait_for_output(watcher, "CRASH")
        watcher.send_signal(signal.SIGINT)
        assert watcher.wait(60) == 130
    assert bench.ask("report")["queue"]["waiting"] == 1, "the slow entry is still to be judged"
