"""After an edit, only what it affects is compiled and carved again."""

import json
from pathlib import Path

import pytest
from campaigns import campaign
from triaged import wait_for, wait_for_output

SOURCE = """
#include <stdio.h>
#include <stdlib.h>
{top}
static const int limits[] = {{9, {limit}}};
static char name[32];
static int greet(void) {{ return name[0] == 'x' ? puts(name) : 0; }}
static int scale(int count) {{ return count > 77 ? {factor} * count : 0; }}
int main(void) {{
    int count;
    if (scanf("%31s", name) != 1) return 1;
    greet();
    if (scanf("%d", &count) != 1 || count > limits[name[1] != 0]) return 1;
    return scale(count);
}}
"""
BEFORE = {"top": "", "limit": 5000, "factor": 2}


def units_of(bench):
    with bench.project() as project:
        return {unit.function: unit for unit in project.units.all()}


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        ({"top": 'int more;\nvoid unused(void) { puts(more ? "new" : "text"); }'}, "not affected 2 of 2 units"),
        ({"factor": 3}, "not affected 1 of 2 units"),
        ({"limit": 300}, "carving again"),
    ],
)
@pytest.mark.slow
def test_a_unit_keeps_its_slots_unless_code_or_data_before_its_end_have_changed(bench, edit, told):
    bench.build(SOURCE.format(**BEFORE))
    bench.record(stdin="alice 42", options=["--function", "greet", "--function", "scale"])
    before = units_of(bench)
    bench.build(SOURCE.format(**BEFORE | edit))
    said = bench.bridge("emit", "--function=greet", "--function=scale").stderr
    assert told in said and ("not affected" in said) == ("not affected" in told)
    kept = units_of(bench)
    assert [unit.id for unit in kept.values()] == [unit.id for unit in before.values()]
    assert "the values arrived" in bench.lift("greet", name=b"xerxes")
    bench.bridge("record", "--again")
    assert kept == units_of(bench)


STORE = """
#include <stdlib.h>
#include <string.h>
struct options {{ int width, depth; }};
int store(struct options *options, const char *{name}) {{
    char *copy = malloc({size});
    return options->width + options->depth + strlen(strcpy(copy, {name}));
}}
"""
MAIN = """
#include <stdio.h>
struct options {{ int width, depth; }};
int store(struct options *options, const char *text);
int main(void) {{
    struct options options = {{0}};
    char text[99];
    int depth;
    if (scanf("%d %d %98s", &options.width, &depth, text) != 3) return 1;
    {more}
    return store(&options, text) < 0;
}}
"""


def build_store(bench, name="name", size=16, more="", links=True):
    bench.write("store.c", STORE.format(name=name, size=size))
    bench.run("carve-cc", "-g", "-fPIC", "-shared", "store.c", "-o", "libstore.so")
    if links:
        bench.build(MAIN.format(more=more), "-L.", "-lstore", f"-Wl,-rpath,{bench.folder}")


def emitted_store(bench):
    """Returns the harness, and an entry that overflows."""
    build_store(bench)
    bench.record(stdin="1999 4711 marker", options=["--function", "store"])
    return bench.emit("store")[0], bench.entry("store", name=b"a" * 30)


@pytest.mark.slow
def test_replay_carves_nothing_and_an_entry_stays_one_hit(bench):
    harness, overflow = emitted_store(bench)
    bench.write(Path(harness["directory"], "crashes/crash-1"), overflow)
    assert bench.watch()["findings"][0]["hits"] == 1
    for more in ("puts(text);", "options.depth = depth;"):
        build_store(bench, more=more)
        contexts = {path: path.stat().st_mtime_ns for path in bench.folder.glob(".carve/units/*")}
        assert "carving" not in bench.bridge("replay", "--all", status=1).stderr
        assert contexts == {path: path.stat().st_mtime_ns for path in bench.folder.glob(".carve/units/*")}
        assert bench.watch()["findings"][0]["hits"] == 1


@pytest.mark.slow
def test_only_the_units_that_a_command_needs_are_carved_again(bench):
    bench.build(SOURCE.format(**BEFORE))
    bench.record(stdin="alice 42")
    bench.build(SOURCE.format(**BEFORE | {"limit": 300}))
    bench.emit("greet")
    assert units_of(bench).keys() == {"greet"}
    assert "scale" in bench.bridge("list", "--function=scale").stdout and units_of(bench).keys() == {"greet", "scale"}
    with campaign(bench) as running:
        running.until(lambda: running.ask_index("SELECT count(*) FROM outdated") == [0])
        running.interrupt()


@pytest.mark.slow
def test_a_renamed_parameter_keeps_its_unit_and_its_harness(bench):
    harness, overflow = emitted_store(bench)
    bench.write(Path(harness["directory"], "crashes/crash-1"), overflow)
    build_store(bench, name="label")
    assert [finding["unit"] for finding in bench.watch()["findings"]] == [harness["unit"]]
    assert bench.emit("store")[0]["directory"] == harness["directory"]


@pytest.mark.slow
def test_entries_follow_their_function_slot_by_slot(bench):
    harness, overflow = emitted_store(bench)
    bench.add_entries(harness["corpus"], bench.entry("store", name=b"carried", **{"options->width": 7}))
    bench.write(Path(harness["directory"], "crashes/crash-1"), overflow)
    build_store(bench, more="options.depth = depth;")
    done = bench.bridge("emit", "--json", "--unit", harness["unit"])
    (heir,) = json.loads(done.stdout)["harnesses"]
    assert f"is now {heir['unit']}" in done.stderr and "2 entries" in done.stderr
    wanted = bench.entry("store", name=b"carried", **{"options->width": 7})
    assert wanted in {path.read_bytes() for path in Path(heir["corpus"]).iterdir()}
    assert [finding["unit"] for finding in bench.watch()["findings"]] == [heir["unit"]]


def test_watch_says_when_it_passes_over_a_harness(bench):
    harness, _ = emitted_store(bench)
    bench.build("int main(void) {}")
    assert f"{Path(harness['directory']).name} are passed over" in bench.bridge("watch", "--once").stderr


@pytest.mark.slow
def test_watch_notices_that_a_library_was_rebuilt(bench):
    harness, overflow = emitted_store(bench)
    with bench.started("carve-bridge", "watch") as watcher:
        wait_for_output(watcher, "watching")
        build_store(bench, size=99, links=False)
        wait_for_output(watcher, "watching", times=2)
        bench.write(Path(harness["directory"], "crashes/crash-1"), overflow)
        wait_for(lambda: [file["verdict"] for file in bench.ask("report")["files"]] == ["passes"], watcher)
    assert bench.ask("report")["findings"] == []
