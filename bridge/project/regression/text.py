"""Turns a driver into a program that gives it one input."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bridge.engines.templates import render
from bridge.toolchain.fuzz_target import ENTRY, INITIALIZER

# A shorter input is written as it is, and so is a piece that comes fewer times in a row.
_LONG_BYTES, _REPEATED = 512, re.compile(rb"(.{1,64}?)\1{63,}", re.DOTALL)
# What `main` needs.
_HEADERS = ("#include <stdint.h>", "#include <stdlib.h>", "#include <string.h>")


def pieces_of(data: bytes) -> Iterator[tuple[bytes, int]]:
    """Each with how often it is repeated."""
    end = 0
    for found in _REPEATED.finditer(data) if len(data) > _LONG_BYTES else ():
        yield from [(data[end : found.start()], 1)] * (end < found.start())
        yield found[1], len(found[0]) // len(found[1])
        end = found.end()
    yield from [(data[end:], 1)] * (end < len(data) or not data)


def test_text(driver: str, pieces: list[tuple[bytes, int]], title: str, flags: str) -> str:
    """`flags` are those that show the bug."""
    standard, _, rest = driver.partition("\n")[2].partition("\n\n")
    includes = sorted({*standard.split("\n"), *_HEADERS}, key=lambda line: (not line.endswith(".h>"), line))
    rest = re.sub(rf'(extern "C" )?int {ENTRY}\(', "static int call_library(", rest)
    rest = re.sub(rf'(extern "C" )?int {INITIALIZER}\(.*', "static int set_up(void)", rest)
    values = {"includes": includes, "calls": rest.strip("\n"), "has_set_up": INITIALIZER in driver}
    size = sum(len(piece) * times for piece, times in pieces)
    return render("portable/regression_test.c", title=title, flags=flags, pieces=pieces, size=size, **values)
