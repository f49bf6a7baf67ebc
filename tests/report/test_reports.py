"""The page, SARIF and the terminal, for a program whose names, source and input are all hostile."""

import html
import json
import os
import re
import shutil
from functools import reduce
from itertools import chain
from urllib.parse import unquote

import pytest
from pydantic_sarif.model import StaticAnalysisResultsFormatSarifVersion210JsonSchema as SarifLog
from support import Bench

MARKUP = "</pre></script><img src=x onerror=document.title='taken'>{{7*7}}"
HOSTILE = f"\x1b]0;title\x07\x1b[2J[bold]{MARKUP}$(touch taken)`touch taken`'\"\\\u202e".encode() + b"\x9b\xff"
HASH = reduce(lambda before, byte: (before * 257 + byte) % 2**32, HOSTILE)
SOURCE_NAME = "src/é <b>\x1b[2J#%.c"
SOURCE = f"""#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static void keep(const char *text) {{
    char *copy = malloc(8);
    unsigned hash = 0; /* so that no smaller input fails */
    for (const char *at = text; *at; at++) hash = hash * 257 + (unsigned char)*at;
    fputs(text, stderr);
    if (hash == {HASH}u) puts(strcpy(copy, text)); // {MARKUP}
    free(copy);
}}
static int share(int ways) {{ return 9000 / ways; }}
static void banner(void) {{ puts("notes"); }}
void unused(int n) {{ while (n--) if (n % 3) puts("never"); }}
int main(int argc, char **argv) {{
    banner();
    keep(argv[1]);
    return atoi(argv[2]) > 0 && share(atoi(argv[2])) == 1;
}}
"""
# Opens the page in a frame, uses it as a reader would, and writes down what it saw.
READER = """<body><script>
function read(frame) {
  const page = frame.contentDocument, all = (query) => Array.from(page.querySelectorAll(query));
  const names = () => all("#functions tbody tr").filter((row) => row.offsetHeight).map((row) => row.cells[0].innerText);
  const seen = {title: page.title, first: names(), foreign: all("img, [src], [onerror], link").length};
  for (const part of ["ins", "del", ".here", "#unreached", "#slotless", "#unconfirmed", "#verdicts", ".commands"])
    seen[part] = all(part).map((element) => element.textContent).join("");
  seen.curve = page.querySelector(".curve").getBBox().height;
  seen.overflows = page.documentElement.scrollWidth > frame.clientWidth;
  const [byName, , , byEdgesLeft] = all("#functions th");
  byEdgesLeft.click(); seen.byEdgesLeft = names();
  byName.click(); byName.click(); seen.reversed = names();
  const search = page.querySelector("#functions input");
  search.value = "NO slot"; search.dispatchEvent(new Event("input")); seen.filtered = names();
  document.querySelector("pre").textContent = JSON.stringify(seen);
}
</script><pre></pre><iframe src="report.html" width="1000" onload="read(this)"></iframe>"""
CHROMIUM_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)


@pytest.fixture(scope="module")
def notes(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("notes"))
    bench.write(SOURCE_NAME, SOURCE)
    bench.run("carve-cc", "-g", SOURCE_NAME, "-o", "prog")
    bench.record("hello", "37")
    bench.lifted = bench.lift("keep", text=HOSTILE)
    bench.lift("share", ways=0)
    (bench.finding,) = bench.ask("report")["findings"]
    return bench


@pytest.fixture(scope="module")
def seen(notes):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    notes.bridge("report", "--html", "report.html")
    flags = [*CHROMIUM_FLAGS.split(), f"--user-data-dir={notes.folder}/profile", *["--no-sandbox"] * (not os.geteuid())]
    page = notes.run(chromium, *flags, notes.write("reader.html", READER).as_uri()).stdout
    return json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", page)[1]))


def test_hostile_bytes_stay_text_in_the_page(seen):
    assert seen["title"] == "prog: 1 finding · carve-bridge"
    assert seen["foreign"] == 0
    assert MARKUP in seen[".here"] and MARKUP in seen["ins"]
    assert "\\x1b[2J" in seen["ins"] and "\\u202e\\x9b\\xff" in seen["ins"]
    assert not seen["overflows"]


def test_the_page_shows_the_finding_the_progress_and_what_blocks_it(notes, seen):
    assert "strcpy(copy, text)" in seen[".here"] and seen["del"].startswith("hello")
    assert f"carve-bridge replay {notes.finding['id']}" in seen[".commands"]
    assert "unused" in seen["#unreached"] and "banner" in seen["#slotless"] and "share" in seen["#unconfirmed"]
    assert "2lifts" in seen["#verdicts"] and "1crash" in seen["#verdicts"]
    assert seen["curve"] > 0


def test_the_table_of_functions_sorts_and_filters(seen):
    assert seen["first"] == ["banner", "keep", "main", "share", "unused"]
    assert seen["reversed"] == seen["first"][::-1]
    assert seen["byEdgesLeft"][0] == "unused"
    assert seen["filtered"] == ["banner"]


def test_sarif_is_valid_and_names_the_line_from_the_root_of_the_repository(notes):
    notes.run("git", "init", "-q")
    notes.run("carve-bridge", "-w", "../.carve", "report", "--sarif", "../out/a.sarif", cwd=notes.folder / "src")
    text = (notes.folder / "out/a.sarif").read_text()
    SarifLog.model_validate_json(text)
    (result,) = json.loads(text)["runs"][0]["results"]
    place = result["locations"][0]["physicalLocation"]
    assert re.fullmatch(r"[\w/%.]+", uri := place["artifactLocation"]["uri"], re.ASCII) and unquote(uri) == SOURCE_NAME
    assert (result["ruleId"], place["region"]["startLine"]) == ("heap-buffer-overflow", 9)
    assert list(result["partialFingerprints"].values()) == [notes.finding["id"]]


def test_a_workspace_with_no_finding_gives_a_page_and_valid_sarif(notes):
    notes.bridge("-w", "other", "record", "--function", "share", "--", "./prog", "hi", "5")
    log = notes.bridge("-w", "other", "report", "--html", "none.html", "--sarif", "-").stdout
    assert SarifLog.model_validate_json(log).runs[0].results == []
    assert "0 findings" in (notes.folder / "none.html").read_text()


def test_a_page_that_cannot_be_written_is_named(notes):
    assert "cannot write src: Is a directory" in notes.bridge("report", "--html", "src", status=2).stderr


def test_no_command_lets_hostile_bytes_act_on_the_terminal(notes):
    word = os.fsdecode(HOSTILE)
    commands = [["report", "--unconfirmed"], ["report", "--json"], ["list", "--functions"], ["show", word], [word]]
    commands += [["replay", notes.finding["id"]], ["list", "--function", word], ["list", word], ["replay", word]]
    runs = [notes.bridge(*words, status=(0, 1, 2)) for words in commands]
    text = "".join([notes.lifted, *chain.from_iterable((run.stdout, run.stderr) for run in runs)])
    assert "\\x1b[2J[bold]" in text
    assert {char for char in text if not char.isprintable() or char == "\ufffd"} <= {"\n", "\t"}


def test_run_sh_hands_hostile_bytes_to_the_program_unchanged(notes):
    echo = notes.write("echo", f"#!/bin/sh\nprintf %s \"$1\" >'{notes.folder}/given'; ls\n")
    echo.chmod(0o755)
    assert notes.run("sh", f"{notes.finding['input']}/run.sh", echo).stdout == ""
    assert (notes.folder / "given").read_bytes() == HOSTILE
    assert not (notes.folder / "taken").exists()
