"""One bug is one finding, and different bugs behind one helper stay apart. tests/programs/bugs.c has the bugs."""

import json
import sqlite3
from contextlib import closing

import pytest

LONG = "0123456789"


def found(bench, *lines):
    bench.build("bugs.c", "-O0")
    for number, line in enumerate(lines):
        bench.write(f"seeds/{number}", line + "\n")
    bench.bridge("record", "--seeds", "seeds", "--function", "vdie", "--", "./prog")
    return bench.ask("report")["findings"]


@pytest.mark.parametrize(
    ("lines", "variants"),
    [
        ([f"local {LONG}", "local 01234567", f'"local {LONG}'], [2]),
        ([f"grown {LONG}", f'"grown {LONG}'], [1]),
        ([f"checked {LONG}", f'"checked {LONG}'], [1]),
        (["counted first", "counted second", '"counted first', "counted other"], [2, 0]),
        ([f"wrapped {way}{LONG}" for way in "abcdef"] + [f'"wrapped a{LONG}', '"wrapped e'], [1, 0, 0, 0, 0, 0]),
        (["dangling x1", "dangling x2"], [1]),
        (["dangling x1", "dangling y2"], [0, 0]),
        (["nested [", "nested {"], [1]),
    ],
)
@pytest.mark.slow
def test_ways_to_one_fault_are_variants_of_one_finding(bench, lines, variants):
    findings = found(bench, *lines)
    assert [len(finding["variants"]) for finding in findings] == variants
    assert sum(finding["hits"] for finding in findings) == len(lines)


@pytest.mark.slow
def test_a_variant_can_be_replayed_and_becomes_a_finding_if_the_fix_misses_it(bench):
    (finding,) = found(bench, "counted first", "counted second")
    (variant,) = finding["variants"]
    assert f"VARIANT {variant['id']} of {finding['id']}" in bench.bridge("replay", variant["id"], status=1).stdout
    for form in ([], ["--html", "-"], ["--sarif", "-"]):
        assert variant["id"] in bench.bridge("report", *form).stdout
    bench.build((bench.folder / "prog.c").read_text().replace("own->counts[0]", "0"), "-O0")
    bench.bridge("replay", "--all", status=1)
    after = [(item["id"], item["gone"]) for item in bench.ask("report")["findings"]]
    assert after == [(finding["id"], True), (variant["id"], False)]


def test_findings_that_were_stored_apart_are_grouped_and_keep_their_ids(bench):
    (finding,) = found(bench, f"local {LONG}", f'"local {LONG}')
    with closing(sqlite3.connect(bench.folder / ".carve/index.sqlite")) as index, index:
        for finding_id, data in index.execute("SELECT id, data FROM findings").fetchall():
            stored = json.loads(data)
            stored["failure"] = {key: stored["failure"][key] for key in ("kind", "frames")}
            index.execute("UPDATE findings SET data = ? WHERE id = ?", (json.dumps(stored), finding_id))
        index.execute("UPDATE facts SET value = 'of an older release' WHERE name = 'stamp'")
    ids = [item["id"] for item in bench.ask("report")["findings"]]
    assert ids == [finding["id"], finding["variants"][0]["id"]]
    for finding_id in ids:
        bench.bridge("replay", finding_id, status=1)
    assert bench.ask("report")["findings"] == [finding]


def test_a_reader_of_integers_is_not_to_blame_for_its_callers(bench):
    bench.build(
        """
        #include <stdio.h>
        #include <stdlib.h>
        static int get16(const unsigned char *p) { return p[0] << 8 | p[1]; }
        static int version(const unsigned char *data) { return get16(data + 8) + 1; }
        static int date(const unsigned char *data, int kind)
        {
            if (kind == 'd')
                return get16(data + 8);
            return get16(data + 10);
        }
        int main(void)
        {
            unsigned char *data = malloc(8), c = getchar();
            return c == 'v' ? version(data) : date(data, c);
        }
        """,
        "-O0",
    )
    for letter in "dev":
        bench.write(f"files/{letter}", letter)
    bench.bridge("triage", "files", "--", "./prog", status=1)
    findings = bench.ask("report")["findings"]
    assert sorted((item["stack"][1]["function"], item["files"]) for item in findings) == [("date", 2), ("version", 1)]
