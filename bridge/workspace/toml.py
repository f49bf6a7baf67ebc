"""Reads the TOML files that users write, whatever editor has saved them."""

import codecs
import sys
from pathlib import Path
from typing import Any

from bridge.errors import BridgeError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MAX_BYTES = 1 << 20
# UTF-32's mark starts with UTF-16's.
_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise BridgeError(f"{path} is larger than the limit of {_MAX_BYTES >> 20} MB", "Is it a file of settings?")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BridgeError(f"{path}: line {line} is not in UTF-8", "Save the file as UTF-8.") from error
    if "\0" in text:
        raise BridgeError(f"{path} is binary, or UTF-16 with no byte-order mark", "Save the file as UTF-8.")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        advice = 'A line is `key = value`, and text needs straight quotes: name = "text"'
        raise BridgeError(f"{path} is not valid TOML: {error}", advice) from error


def encoding_of(data: bytes) -> str:
    return next((name for marks, name in _ENCODINGS if data.startswith(marks)), "utf-8-sig")
