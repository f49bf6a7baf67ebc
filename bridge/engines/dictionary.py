"""The tokens that a unit's fuzzer should know: the literals and compared constants of the functions that it reaches."""

from __future__ import annotations

import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from bridge.engines.entry_format import EntryFormat
from bridge.errors import BridgeError
from bridge.system import keys
from passes.callgraph import CallGraph

# AFL++ stops trying each token in each place above 256, and every token dilutes the others.
MAX_TOKENS = 250
MAX_TOKEN_BYTES = 64
# "cannot open %s", "out of memory\n": for people, not from the input.
_MESSAGE = re.compile(rb"%[-+ #0-9.*lhz]*[sdiuxcfgp]|\w+ \w+ \w+")
# keyword@1="if\x28"
_LINE, _ESCAPE = re.compile(rb'[^"#]*"(.*)"'), re.compile(rb'\\([\\"])|\\x([0-9A-Fa-f]{2})')


def read_dictionary(path: Path) -> tuple[bytes, ...]:
    try:
        lines = path.read_bytes().removeprefix(BOM_UTF8).splitlines()
    except OSError as error:
        raise BridgeError(f"cannot read the dictionary {path}: {error.strerror}", "Check the path.") from error
    tokens = []
    for number, line in enumerate(map(bytes.strip, lines), 1):
        if found := _LINE.fullmatch(line):
            tokens.append(_ESCAPE.sub(lambda escape: escape[1] or bytes.fromhex(escape[2].decode()), found[1]))
        elif line and not line.startswith(b"#"):
            raise BridgeError(f"{path}:{number} is no line of a dictionary", 'One looks like this: name="<\\x00>"')
    return tuple(filter(None, tokens))


def dictionary_of(entries: EntryFormat, given: Sequence[bytes] = ()) -> str:
    marks = (*entries.separators, *keys.SEQUENCES * entries.takes_keys)
    return dictionary_for(entries.graph, entries.reachable, given, marks)


def dictionary_for(graph: CallGraph, reachable: Sequence[int], given: Sequence[bytes], marks: Sequence[bytes]) -> str:
    """In the format that libFuzzer and AFL++ share. The user's tokens come first, then those of functions near the
    carved one."""
    tokens: dict[bytes, None] = {}
    messages: dict[bytes, None] = {}
    for token in chain(marks, _tokens(graph, reachable)):
        if 0 < len(token) <= MAX_TOKEN_BYTES:
            (messages if _MESSAGE.search(token) else tokens)[token] = None
        if len(tokens) == MAX_TOKENS:
            break
    # An engine refuses an empty dictionary.
    chosen = dict.fromkeys([*given, *tokens, *list(messages)[: max(0, MAX_TOKENS // 10 - len(tokens))]] or [b"0"])
    return "".join(f'"{"".join(map(_spelling, token))}"\n' for token in chosen)


def _tokens(graph: CallGraph, reachable: Sequence[int]) -> Iterator[bytes]:
    for number in reachable:
        symbol = graph.symbols[number]
        yield symbol.literal.rstrip(b"\0")
        for constant in symbol.function.compared if symbol.function else ():
            size = next((size for size in (1, 2, 4, 8) if -(1 << 8 * size - 1) <= constant < 1 << 8 * size), 0)
            if size and constant not in (0, 1, -1):
                little = (constant % (1 << 8 * size)).to_bytes(size, "little")
                yield from (little, little[::-1], b"%d" % constant if size > 1 else b"")


def _spelling(byte: int) -> str:
    return chr(byte) if bytes([byte]).isalnum() else f"\\x{byte:02x}"
