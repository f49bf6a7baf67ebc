"""Fills in the files of harness_templates/. The filters keep hostile bytes from becoming code."""

from __future__ import annotations

import re
import shlex
from functools import cache
from typing import TYPE_CHECKING

from bridge.errors import BridgeError
from bridge.printable import literal, printable
from bridge.resources import TEMPLATES

if TYPE_CHECKING:
    import jinja2

_LITERAL_LINE_BYTES = 64


def render(name: str, **values: object) -> str:
    return _environment().get_template(f"{name}.j2").render(values)


def c_comment(text: str) -> str:
    """It can neither end the comment, nor start another, nor spell a trigraph."""
    text = printable(text, keep="").encode("ascii", "backslashreplace").decode()
    return re.sub(r"(?<=\*)/|(?<=/)\*|(?<=\?)\?", lambda found: f"\\x{ord(found[0]):02x}", text)


def c_literal(data: bytes) -> str:
    starts = range(0, max(len(data), 1), _LITERAL_LINE_BYTES)
    return "\n    ".join(literal(data[at : at + _LITERAL_LINE_BYTES]) for at in starts)


def make_word(word: str) -> str:
    """One word of a recipe or of a variable that goes into one."""
    if "\n" in word:
        raise BridgeError(f"{word!r} holds a line break, which a Makefile cannot", "Move it to a path without one.")
    return shlex.quote(word).replace("$", "$$").replace("#", "$(HASH)")


def _declare(c_type: str, name: str) -> str:
    return c_type + name if c_type.endswith("*") else f"{c_type} {name}"


@cache
def _environment() -> jinja2.Environment:
    import jinja2  # slow to load, and most commands write no file

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=c_comment, literal=c_literal, make=make_word, declare=_declare)
    return environment
