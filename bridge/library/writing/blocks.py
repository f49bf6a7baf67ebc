"""Lines of a driver, and the blocks that they form."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_DECLARATION = re.compile(r"[\w:<>]+ [\w *&]+( =|\(|;)")
# (a || b), with nothing around it
_ALTERNATIVES = re.compile(r"\([^&]*\|\|[^&]*\)")


class Line(NamedTuple):
    part: int  # the number of the one that needs it, so that a compiler's error can be blamed on that. Zero for none
    text: str


def shared(*texts: str) -> list[Line]:
    return [Line(0, text) for text in texts]


def indented(lines: Iterable[Line]) -> list[Line]:
    return [Line(part, f"    {text}") for part, text in lines]


def braced(head: str, lines: Sequence[Line], tail: str = "") -> list[Line]:
    return [Line(lines[0].part, f"{head} {{".lstrip()), *indented(lines), Line(lines[0].part, "}" + tail)]


def block(head: str, lines: Sequence[Line]) -> list[Line]:
    """A single statement needs no braces."""
    if len(lines) == 1 and not _DECLARATION.match(lines[0].text):
        return [Line(lines[0].part, head), *indented(lines)]
    return braced(head, lines) if lines else []


def guarded(tests: Iterable[str], lines: Sequence[Line]) -> list[Line]:
    """Empty tests hold."""
    if not (joined := " && ".join(dict.fromkeys(filter(None, tests)))):
        return list(lines)
    return block(f"if {joined}" if _ALTERNATIVES.fullmatch(joined) else f"if ({joined})", lines)


def caught(lines: Sequence[Line]) -> list[Line]:
    if len(lines) == 1:
        return [Line(lines[0].part, f"try {{ {lines[0].text} }} catch (...) {{}}")]
    return braced("try", lines, " catch (...) {}")
