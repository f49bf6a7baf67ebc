"""What a finding is handed over with: a small input, and commands that show it on a plain build."""

import html
import re
import shlex
import shutil
import struct
import zlib
from pathlib import Path

import pytest

FILL = """
#include <stdio.h>
#include <stdlib.h>
#include "limit.h"
void fill(long size);
int main(void) { long size; if (scanf("%ld", &size) == 1) fill(size * FACTOR + LIMIT); }
"""
RECORDS = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>
static unsigned char data[1 << 16];
static unsigned word(const unsigned char *at) { return at[0] << 24 | at[1] << 16 | at[2] << 8 | at[3]; }
static void name(const unsigned char *text, unsigned size) { puts(memcpy(calloc(1, 16), text, size)); }
int main(void)
{
    size_t size = fread(data, 1, sizeof data, stdin), names = 0;
    if (size < 4 || word(data) != size - 4)
        return 1;
    for (size_t at = 4, length; at + 9 <= size; at += 9 + length) {
        length = word(data + at + 1);
        if (length > size - at - 9 || crc32(0, data + at + 5, length) != word(data + at + 5 + length))
            return 1;
        if (data[at] == 'N' && length > 16)
            name(data + at + 5, length);
    }
}
"""


def test_a_bug_report_shows_the_bug_with_nothing_of_ours(bench, tmp_path):
    bench.write("include/limit.h", "#define LIMIT 0\n")
    bench.write("src/main.c", FILL)
    bench.write(
        "src/fill.c", "#include <stdlib.h>\nvoid fill(long size)\n{\n    *(volatile char *)malloc(size) = 1;\n}\n"
    )
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "first"]):
        bench.run(*git, *words)
    bench.run("carve-cc", "-g", "-c", "-DFACTOR=-1", "-I../include", "main.c", cwd=bench.folder / "src")
    bench.run("carve-cc", "-g", "src/fill.c", "src/main.o", "-o", "prog")
    bench.record(stdin="4711", options=["--function=fill"])
    (finding,) = bench.ask("report")["findings"]
    said = bench.bridge("export", "--finding", finding["id"], "bug").stderr
    assert said.startswith("note: it has no regression test") and "warning" not in said
    bug = Path(shutil.move(bench.folder / "bug", tmp_path / "their bug"))
    texts = "".join(path.read_text() for path in bug.rglob("*") if path.is_file())
    assert "carve" not in texts.lower() and str(bench.folder) not in texts and "runtime/" not in texts
    assert "SUMMARY: AddressSanitizer: SEGV src/fill.c:4 in fill" in (bug / "report.txt").read_text()
    readme = (bug / "README.md").read_text()
    assert bench.run("git", "rev-parse", "HEAD").stdout.strip() in readme

    bench.run("git", "clone", "-q", ".", theirs := tmp_path / "theirs")
    steps, command = re.findall(r"```sh\n(.*?)```", readme, re.DOTALL)
    assert "SEGV" in bench.run("sh", "-c", steps, env={"out": str(bug)}, cwd=theirs, status=1).stderr
    assert "SEGV" in bench.run("sh", "-c", command, cwd=bug, status=1).stderr
    own = {"ASAN_OPTIONS": "allocator_may_return_null=0"}
    assert "allocation-size-too-big" in bench.run("sh", bug / "run.sh", bug / "program", env=own, status=1).stderr

    page = bench.bridge("report", "--no-sources", "--html", "-").stdout
    commands = list(map(html.unescape, re.findall(r'class="command"><code>(.*?)</code>', page)))
    assert any("build.sh" in line for line in commands)
    for line in commands:
        done = bench.run("sh", "-c", line, status=1)
        assert "AddressSanitizer: SEGV" in done.stdout + done.stderr, shlex.split(line)
    assert "no bug report" in bench.bridge("export", "--finding", finding["id"], "src", status=2).stderr


def records(*pairs):
    body = b"".join(
        kind + struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data)) for kind, data in pairs
    )
    return struct.pack(">I", len(body)) + body


def crash_in_records(bench):
    bench.build(RECORDS, "-lz")
    noise = [(b"T", bytes(range(number, number + 30))) for number in range(100, 106)]
    bench.write("crash", records(*noise[:3], (b"N", bytes(range(50, 250))), *noise[3:]))
    bench.bridge("triage", "crash", "--", "./prog", status=1)
    return bench.ask("report")["findings"][0]


@pytest.mark.slow
def test_minimize_repairs_lengths_and_checksums_and_says_when_it_has_not_finished(bench):
    finding = crash_in_records(bench)
    report = bench.ask("report")
    assert not finding["minimal"] and any("not minimized to the end" in caveat for caveat in report["caveats"])
    assert "not finished" in bench.bridge("minimize", "--time=0.1", finding["id"]).stdout
    assert "no pass makes it smaller" in bench.bridge("minimize", finding["id"]).stdout
    (now,) = bench.ask("report")["findings"]
    assert now["minimal"] and (now["id"], now["input"]) == (finding["id"], finding["input"])
    assert Path(now["input"], "stdin").stat().st_size == len(records((b"N", bytes(17))))
    assert (
        Path(now["input"]).with_name("unminimized").joinpath("stdin").read_bytes()
        == (bench.folder / "crash").read_bytes()
    )
    bench.bridge("replay", now["id"], status=1)
