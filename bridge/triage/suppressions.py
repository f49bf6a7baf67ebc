"""The findings that a team has set aside, in a file that it commits. docs/fixing.md has the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from fnmatch import fnmatchcase
from pathlib import Path

from bridge.errors import BridgeError
from bridge.triage.verdicts import Finding, kind_group
from bridge.workspace.files import write_atomically
from bridge.workspace.toml import encoding_of, read_toml

DEFAULT_FILE = Path("carve-suppressions.toml")
_TABLE = "suppress"
_EXAMPLE = f'Each entry is a line [[{_TABLE}]], then lines such as function = "parse" and reason = "see bug 12".'


@dataclass(frozen=True)
class Suppression:
    """All that is given must match."""

    id: str = ""
    function: str = ""
    file: str = ""
    kind: str = ""
    reason: str = ""

    @staticmethod
    def of(finding: Finding, reason: str) -> Suppression:
        """An id holds only in one workspace, since it is made of line numbers. A helper stands for its caller."""
        failure = finding.failure
        if not (frame := failure.place):
            return Suppression(finding.id, reason=reason)
        return Suppression("", frame.function, os.path.basename(frame.file), failure.kind, reason)

    def matches(self, finding: Finding) -> bool:
        failure = finding.failure
        # Where the stack runs out is chance.
        frames = failure.frames if failure.kind == "stack-overflow" else failure.frames[: failure.helpers + 1]
        places = (_fits(f.function, self.function, "::") and _fits(f.file, self.file, "/") for f in frames)
        is_kind = kind_group(self.kind) == kind_group(failure.kind) or _fits(failure.kind, self.kind, "\0")
        return self.id in ("", finding.id) and is_kind and (not (self.function or self.file) or any(places))

    def __str__(self) -> str:
        return ", ".join(f"{key} {value}" for key, value in asdict(self).items() if value and key != "reason")


def _fits(name: str, pattern: str, separator: str) -> bool:
    """The outer scopes or folders of a name may be left out."""
    parts = name.split(separator)
    ends = (separator.join(parts[start:]) for start in range(len(parts)))
    return not pattern or any(end == pattern or fnmatchcase(end, pattern) for end in ends)


def reason_for(suppressions: Iterable[Suppression], ways: Sequence[Finding]) -> str | None:
    """`ways` are a finding and its variants. Which of them comes first differs between workspaces."""
    return next((entry.reason for entry in suppressions if any(map(entry.matches, ways))), None)


def read_suppressions(path: Path) -> list[Suppression]:
    settings = read_toml(path)
    entries = settings.pop(_TABLE, [])
    if settings or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise BridgeError(f"{path}: {next(iter(settings), _TABLE)} is not an entry [[{_TABLE}]]", _EXAMPLE)
    return [_checked(entry, f"{path}: entry {number}") for number, entry in enumerate(entries, 1)]


def _checked(entry: dict[str, object], place: str) -> Suppression:
    known = [field.name for field in fields(Suppression)]
    for key, value in entry.items():
        if key not in known:
            raise BridgeError(f"{place} has the unknown key {key}", f"The keys are: {', '.join(known)}")
        if not isinstance(value, str):
            raise BridgeError(f"{place}: {key} cannot be {value!r}", "It takes a string in quotes.")
    suppression = Suppression(**{key: str(value).strip() for key, value in entry.items()})
    if not suppression.reason:
        raise BridgeError(f"{place} gives no reason", 'Say why it is set aside: reason = "see bug 12"')
    if not str(suppression):
        raise BridgeError(f"{place} names no finding", "Give its function, file, kind or id.")
    return suppression


def add_suppressions(path: Path, added: Iterable[Suppression]) -> None:
    """What the file holds stays, comments too."""
    old = path.read_bytes() if path.exists() else b""
    parts = [old.decode(encoding_of(old)).replace("\r\n", "\n").replace("\r", "\n").rstrip("\n")]
    for entry in added:
        settings = (f"{key} = {_quoted(value)}" for key, value in asdict(entry).items() if value)
        parts.append("\n".join([f"[[{_TABLE}]]", *settings]))
    if _TABLE in (known := read_toml(path) if old else {}) and f"[[{_TABLE}]]" not in parts[0].replace(" ", ""):
        raise BridgeError(
            f"{path} has its {len(known[_TABLE])} entries in one array, which cannot be added to", _EXAMPLE
        )
    text = "\n\n".join(filter(None, parts)) + "\n"
    write_atomically(path.resolve(), text.replace("\n", "\r\n" if b"\r\n" in old else "\n").encode())


def _quoted(text: str) -> str:
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")
