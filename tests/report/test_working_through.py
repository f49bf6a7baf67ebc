"""The table of findings, their severity, suppressions, and coverage by line."""

import json
import re
import shutil

import pytest
from support import Bench

from bridge.toolchain.clang import find_clang

FAULTS = """#include <stdlib.h>
#include <string.h>
char *volatile block;
int read_null(void) { return block[8]; }
int read_past(void) { block = malloc(4); return block[4]; }
int write_past(void) { block = malloc(4); return block[4] = 1; }
int read_freed(void) { free(block = malloc(4)); return block[0]; }
int write_wild(void) { block = (char *)0x10000000; return block[0] = 1; }
int main(int argc, char **argv) {
    int (*faults[])(void) = {read_null, read_past, write_past, read_freed, write_wild};
    char first = 0;
    return read(0, &first, 1) == 1 && faults[first - '0']();
}
"""
HEADER = """static inline int clamp(int value)
{
    /* never negative */
    if (value < 0)
        return 0;
    return value > 9 ? 9 : value;
}
"""
PARTS = {
    "odd name/clamp.h": HEADER,
    "part.c": '#include "odd name/clamp.h"\n\nint twice(int value)\n{\n    return clamp(2 * value);\n}\n',
    "prog.c": """#include <stdio.h>
#include <stdlib.h>
#include "odd name/clamp.h"
int twice(int value);

#line 70 "grammar.y"
int unused;
#line 3
static int never(int value)
{
    return value && value < 3;
}
#line 1 "not/there.c"

int main(void)
{
    int sum = 0;
    for (int c; (c = getchar()) != EOF;) {
#if 0
        sum++;
#endif
        switch (c) {
        case '1':
        case '2':
            sum += twice(c - '0');
            break;
        case '<':
            sum += never(sum);
        }
    }
    printf("%d\\n",
           clamp(sum));
    return 0;
}
""",
    "seeds/a": "1x",
    "seeds/b": "2222",
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("faults"))
    bench.build("#include <unistd.h>\n" + FAULTS, "-O0")
    for number in "01234":
        bench.write(f"seeds/{number}", number)
    bench.record(options=("--seeds", "seeds", "--function", "read_null", "--matching", "substring"))
    return bench


@pytest.fixture
def faults(original, bench):
    original.copy_to(bench.folder)
    return bench


def test_the_report_opens_with_the_worst_finding(faults):
    heading, *rows = (re.split(r"  +", line) for line in faults.bridge("report").stdout.splitlines()[:6])
    assert heading == ["ID", "SEVERITY", "KIND", "ACCESS", "PLACE", "VARIANTS", "FIRST SEEN", "STATE"]
    assert [(row[4].split()[0], row[1], row[3]) for row in rows] == [
        *(("write_past", "high", "write"), ("write_wild", "high", "write"), ("read_freed", "high", "read")),
        *(("read_past", "medium", "read"), ("read_null", "low", "read")),
    ]
    findings = {finding["id"]: finding for finding in faults.ask("report")["findings"]}
    assert [findings[row[0]]["exploitability"] for row in rows] == [*["EXPLOITABLE"] * 2, *["NOT_EXPLOITABLE"] * 3]
    for result in json.loads(faults.bridge("report", "--sarif", "-").stdout)["runs"][0]["results"]:
        assert (
            result["properties"]["severity"] == findings[result["partialFingerprints"]["carveFinding/v1"]]["severity"]
        )


def test_suppressed_findings_are_listed_and_leave_the_status_alone(faults):
    first, *others = (finding["id"] for finding in faults.ask("report")["findings"])
    faults.write("carve-suppressions.toml", "# ours\n")
    faults.bridge("suppress", *others, "--reason", 'see "bug" 12')
    faults.bridge("watch", "--once", status=1)
    faults.bridge("suppress", first, "--reason", "harmless")
    assert "findings: 5 (5 suppressed)" in faults.bridge("watch", "--once").stdout
    assert (faults.folder / "carve-suppressions.toml").read_text().startswith("# ours\n")
    results = json.loads(faults.bridge("report", "--sarif", "-").stdout)["runs"][0]["results"]
    assert [result["suppressions"][0]["justification"] for result in results] == ["harmless", *['see "bug" 12'] * 4]
    assert (
        json.loads(faults.bridge("report", "--no-sarif-suppressed", "--sarif", "-").stdout)["runs"][0]["results"] == []
    )
    assert "Suppressed: harmless" in faults.bridge("report", "--no-sources", "--html", "-").stdout
    faults.bridge("replay", "--all")
    faults.bridge("replay", first, status=1)

    # Another workspace, in which the lines have moved and the ids differ.
    faults.build("#include <unistd.h>\n\n\n" + FAULTS, "-O0")
    faults.bridge("-w", "new", "record", "--stdin", "seeds/2", "--function", "read_null", "--", "./prog")
    (finding,) = faults.ask("-w", "new", "report")["findings"]
    assert finding["id"] not in others and (finding["state"], finding["reason"]) == ("suppressed", 'see "bug" 12')
    assert "a suppression matches no crash here: function read_null" in faults.bridge("-w", "new", "report").stdout


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[suppress]]\nfunction = "f"', "entry 1 gives no reason"),
        ('[[suppress]]\nreason = "r"', "entry 1 names no finding"),
        ('[[suppress]]\nfuntion = "f"', "unknown key funtion"),
        ("[[suppress]]\nid = 12345678", "id cannot be 12345678"),
        ('[suppress]\nid = "a"', "suppress is not an entry [[suppress]]"),
    ],
)
def test_a_mistake_in_the_file_stops_a_campaign_before_it_starts(bench, text, complaint):
    bench.write("mine.toml", text)
    bench.write("carve.toml", 'suppressions = "mine.toml"')
    assert complaint in bench.bridge("fuzz", "--", "./prog", status=2).stderr


def counts_in(tracefile):
    """For each file: its lines, its functions, and its branches in order."""
    records = (record.strip() for record in tracefile.split("end_of_record")[:-1])
    return {
        re.match("SF:(.*)", record)[1]: (
            re.findall(r"^DA:(.*)", record, re.MULTILINE),
            sum(map(int, re.findall(r"^FNDA:(\d+)", record, re.MULTILINE))),
            # A line that has not run has no tested branch, or lcov would refuse the file.
            [
                (line, "-" if f"\nDA:{line},0\n" in record else count)
                for line, count in re.findall(r"^BRDA:(\d+),.*,(.*)", record, re.MULTILINE)
            ],
        )
        for record in records
    }


def test_lcov_agrees_with_llvm_cov_and_the_page_links_to_lines(bench):
    for name, text in PARTS.items():
        bench.write(name, text)
    bench.run("carve-cc", "-O2", "prog.c", "part.c", "-o", "prog")
    bench.record(options=("--seeds", "seeds", "--function", "main", "--matching", "substring"))
    bench.bridge("report", "--lcov", "ours.info", "--html", "page.html")
    clang = find_clang()
    bench.run(clang.path, "-fprofile-instr-generate", "-fcoverage-mapping", "prog.c", "part.c", "-o", "counting")
    for folder in bench.ask("report")["corpus"]:
        bench.run("sh", f"{folder}/run.sh", "counting", env={"LLVM_PROFILE_FILE": f"{bench.folder}/%m.profraw"})
    bench.run(clang.tool("llvm-profdata"), "merge", *bench.folder.glob("*.profraw"), "-o", "merged")
    theirs = counts_in(
        bench.run(clang.tool("llvm-cov"), "export", "-format=lcov", "counting", "-instr-profile=merged").stdout
    )
    ours, header = counts_in((bench.folder / "ours.info").read_text()), str(bench.folder / "odd name/clamp.h")
    # llvm-cov lists a header's branches once for each file that includes it.
    assert ours.pop(header)[:2] == theirs.pop(header)[:2] and ours == theirs and len(ours) == 2
    if shutil.which("genhtml"):
        assert "branches" in bench.run("genhtml", "--branch-coverage", "-o", "html", "ours.info").stdout

    page = (bench.folder / "page.html").read_text()
    anchor = re.search(r'<a href="#([\w-]+)"><code>never</code>', page)[1]
    assert f'id="{anchor}">static int never(int value)\n</span><span class="miss">{{' in page

    (bench.folder / "prog").unlink()
    bench.bridge("report", "--lcov", "ours.info", status=2)
    assert "the page shows no sources" in bench.bridge("report", "--html", "page.html").stderr
