"""Real files with seeded damage, against the properties in parsers.py."""

import sqlite3
import zlib
from contextlib import closing

import parsers
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import WORKSPACES

from bridge.system.journal import Record
from bridge.system.wire import pack

STORED = WORKSPACES / "format-1"
REPORT = b"""==7==ERROR: AddressSanitizer: attempting free on address 0x6020
    #0 0x55d1c0de4f1e  (/work/prog+0xdef1e) (BuildId: 0a1b)
    #1 0x55d1c0de4f2e  (/work/my (prog)+0xdef2e)
SUMMARY: AddressSanitizer: bad-free (/work/prog+0xa3e52)
"""
PIECES = st.binary(max_size=8) | st.sampled_from(
    [b"\xff" * 8, bytes(8), b"null", b"[]", b"{}", b"1e999", b'"', b"\\", b"\n", b" -o", b" -Wl,", b"[" * 5000]
)
# Where, as a share of the file; what to put there; and whether that takes the place of as many bytes.
EDITS = st.lists(st.tuples(st.integers(0, 1000), PIECES, st.booleans()), max_size=4)


@pytest.fixture(scope="module")
def samples():
    with closing(sqlite3.connect(":memory:")) as index:
        index.executescript((STORED / "index.sql").read_text())
        unit, data = index.execute("SELECT id, data FROM units").fetchone()
    records = [pack(Record.CALL, bytes(64)), pack(Record.PATH, bytes(pack(0, "/run", "file")))]
    records += [pack(Record.COMPARED, bytes(pack(1, 0, 0, "a", "b"))), pack(Record.PEEKED, bytes(pack(*range(5), "a")))]
    return {
        "context": zlib.decompress((STORED / f"workspace/units/{unit}.context").read_bytes()),
        "journal": b"".join(records),
        "sanitizer_report": REPORT,
        "workspace_json": data.encode(),
        "command_line": b"-O1 -x c 'a b.c' -MF a.d -o prog -L. -Wl,-Bstatic,-l,m -Xlinker --whole-archive x.a",
        "settings": b'seeds = ["a"]\nenv = {A = 1}\n[fuzz]\nprogram = "./p @@"\n[watch]\nfolder = [["a", "b"]]',
    }


@pytest.mark.parametrize(
    "parser", ["context", "journal", "sanitizer_report", "workspace_json", "command_line", "settings"]
)
@settings(max_examples=200)
@given(edits=EDITS)
def test_a_parser_takes_or_refuses_damaged_data_cleanly(samples, parser, edits):
    data = bytearray(samples[parser])
    for share, piece, replaces in edits:
        at = len(data) * share // 1000
        data[at : at + len(piece) * replaces] = piece
    getattr(parsers, parser)(bytes(data))
