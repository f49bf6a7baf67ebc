"""The manual against the product: the tutorial is run, and the reference is compared with the JSON."""

import re

import pytest
from manual import SECTIONS, blocks


def pattern(line):
    """Ids and numbers vary, and `...` stands for anything."""
    return ".*".join(re.sub(r"\b[0-9a-f]{8,12}\b|\d+", r"\\w+", re.escape(part)) for part in line.split("..."))


def keys(document):
    if isinstance(document, dict):
        return set(document) | keys([value for key, value in document.items() if key != "env"])
    return set().union(*map(keys, document)) if isinstance(document, list) else set()


@pytest.mark.parametrize(("page", "source"), [("tutorial.md", "strings.c"), ("servers.md", "notes.c")])
@pytest.mark.slow
def test_a_walk_through_does_what_it_shows(bench, page, source):
    bench.write(source, *blocks(page, "c"))
    steps = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]
    assert len(steps) > 5
    for command, *shown in map(str.splitlines, steps):
        fails = "report" not in command and re.search("CRASH|AddressSanitizer", "".join(shown))
        done = bench.run("sh", "-c", command, status=1 if fails else 0)
        for line in shown:
            assert re.search(pattern(line), done.stdout + done.stderr), (command, line, done.stdout, done.stderr)


def test_the_reference_has_every_key_of_the_json(bench):
    bench.bridge("record", *bench.example("ledger"))
    bench.lift("tag_account", text=b"urgent:" + b"x" * 20)
    bench.lift("split_balance", ways=0)
    for command, *flags in (["list"], ["report"], ["emit", "--function", "tag_account"]):
        assert keys(bench.ask(command, *flags)) - set(re.findall(r"`(\w+)`", SECTIONS[command])) == set()
