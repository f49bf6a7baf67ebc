"""Writes what a benchmark has printed into the manual: `python -m benchmarks.X | python -m benchmarks.publish NAME`.

Its tables go between the marks of that name in docs/benchmarks.md, and its headline between those in the README. A mark
holds a digest of its text, so that a test notices a figure which was edited by hand.
"""

from __future__ import annotations

import hashlib
import re
import sys
from pathlib import Path

from benchmarks.tables import HEADLINE

ROOT = Path(__file__).resolve().parent.parent
TABLES, README = ROOT / "docs/benchmarks.md", ROOT / "README.md"
# <!-- figures: overhead 3f9a07c2 -->
_BLOCK = re.compile(r"<!-- figures: (?P<name>[\w-]+) (?P<digest>\w+) -->\n(?P<text>.*?)<!-- end -->", re.DOTALL)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def edited_blocks(page: str) -> list[str]:
    return [block["name"] for block in _BLOCK.finditer(page) if block["digest"] != _digest(block["text"])]


def without_blocks(page: str) -> str:
    return _BLOCK.sub("", page)


def with_block(page: str, name: str, text: str) -> str:
    text = f"\n{text.strip()}\n\n"
    new = f"<!-- figures: {name} {_digest(text)} -->\n{text}<!-- end -->"
    return _BLOCK.sub(lambda block: new if block["name"] == name else block[0], page)


def publish(name: str, printed: str, tables: Path = TABLES, readme: Path = README) -> None:
    names = [block["name"] for block in _BLOCK.finditer(tables.read_text())]
    if name not in names:
        sys.exit(f"error: {tables.name} has no place for {name}\n  It has: {', '.join(names)}")
    if not (found := re.findall(r"(?m)(?:^\|.*\n)+", printed)):
        sys.exit("error: the benchmark has printed no table, so nothing was changed\n  Run it alone to see why.")
    tables.write_text(with_block(tables.read_text(), name, "\n".join(found)))
    if headline := re.search(rf"(?m)^{HEADLINE}(.*)", printed):
        readme.write_text(with_block(readme.read_text(), name, headline[1]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    publish(sys.argv[1], sys.stdin.read())
