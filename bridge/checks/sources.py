"""Finds the checks: the files of the project's folder for them, and what the user has added to emitted harnesses."""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import product
from pathlib import Path

from bridge.engines.emit import DRIVER, SOURCE
from bridge.engines.folder import WrittenFiles
from bridge.errors import BridgeError
from bridge.slots.model import Unit
from bridge.workspace.files import digest_of
from bridge.workspace.toml import encoding_of
from bridge.workspace.workspace import safe_name
from passes.callgraph import CallGraph

_END_OF_EDITS = "# What follows needs no edit."
_C_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_C_CHECK = re.compile(r"\bcheck\s*\(([^{;]*)\)\s*\{")


class Form(Enum):
    PYTHON = ".py"
    C = ".c"
    HARNESS = "harness"  # an emitted one with assertions


@dataclass(frozen=True)
class Check:
    symbol: str
    form: Form
    path: str
    source: str
    layout: str = ""  # of the units that it is for, if it is in a harness's folder

    @property
    def reads_slots(self) -> bool:
        """Then it holds only for a call that has got just those values."""
        return bool(re.search(r"\b(slots|carve_get)\b", self.source))

    @property
    def c_parameters(self) -> int:
        found = _C_CHECK.search(_C_COMMENT.sub("", self.source))
        if not found:
            raise BridgeError(f"{self.path} defines no function `check`", "docs/checks.md has an example.")
        return 0 if found[1].strip() in ("", "void") else re.sub(r"\([^()]*\)", "", found[1]).count(",") + 1

    def is_for(self, unit: Unit) -> bool:
        has_slots = self._named_slots <= {slot.name for slot in unit.slots}
        return self.symbol == unit.symbol and self.layout in ("", digest_of(unit.shape)) and has_slots

    @cached_property
    def _named_slots(self) -> set[str]:
        code = ast.walk(ast.parse(self.source)) if self.form is Form.PYTHON else ()
        keys = (node.slice for node in code if isinstance(node, ast.Subscript) and ast.unparse(node.value) == "slots")
        return {str(key.value).partition("#")[0] for key in keys if isinstance(key, ast.Constant)}


def checks_in(folder: Path, graph: CallGraph) -> tuple[list[Check], list[str]]:
    """And a sentence for each file that is left out. A file is named FUNCTION.c, or FUNCTION.ANYTHING.py."""
    checks, sentences = list[Check](), list[str]()
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.name.startswith((".", "_")) or path.is_dir() or path.suffix in (".h", ".md", ".txt"):
            continue
        name = path.name.partition(".")[0]
        symbols = [graph.symbols[n].name for n in graph.functions if safe_name(graph.symbols[n].c_name) == name]
        if path.suffix not in (".c", ".py"):
            sentences.append(f"{path} is left out: a check is a file FUNCTION.c or FUNCTION.py")
        elif not symbols:
            sentences.append(f"the check {path} is left out: the program has no function {name}")
        else:
            source = _text_of(path)
            if path.suffix == ".py" and not _check_in(path, source):
                raise BridgeError(f"{path} defines no function `check`", "docs/checks.md has an example.")
            checks += (Check(symbol, Form(path.suffix), os.path.abspath(path), source) for symbol in symbols)
    return checks, sentences


def edits_in(folder: Path, unit: Unit) -> Iterator[Check]:
    """Of the harness of this unit."""
    files, layout = WrittenFiles(folder), digest_of(unit.shape)
    if files.is_edited(DRIVER):
        source = _text_of(folder / DRIVER).partition(_END_OF_EDITS)[0]
        if (check := _check_in(folder / DRIVER, source)) and len(check.body) > bool(ast.get_docstring(check)):
            yield Check(unit.symbol, Form.PYTHON, str(folder / DRIVER), source, layout)
    if files.is_edited(SOURCE) and re.search(r"\bassert\s*\(", _C_COMMENT.sub("", source := _text_of(folder / SOURCE))):
        yield Check(unit.symbol, Form.HARNESS, str(folder / SOURCE), source, layout)


def checks_for(checks: Sequence[Check], unit: Unit) -> tuple[Check, ...]:
    """A harness has one `harness.c`, so of several edited ones the first counts."""
    own = [check for check in checks if check.is_for(unit)]
    spare = [check for check in own if check.form is Form.HARNESS][1:]
    return tuple(check for check in own if check not in spare)


def check_sets(checks: Sequence[Check]) -> Iterator[tuple[Check, ...]]:
    """For all that `checks_for` can give, one that has the same builds."""
    for symbol in dict.fromkeys(check.symbol for check in checks):
        own = [check for check in checks if check.symbol == symbol]
        harnesses = [None, *(check for check in own if check.form is Form.HARNESS)]
        for harness, script in product(harnesses, [None, *[one for one in own if one.form is Form.PYTHON][:1]]):
            if chosen := tuple(check for check in own if check.form is Form.C or check in (harness, script)):
                yield chosen


def _text_of(path: Path) -> str:
    data = path.read_bytes()
    return data.decode(encoding_of(data), errors="surrogateescape").replace("\r\n", "\n")


def _check_in(path: Path, source: str) -> ast.FunctionDef | None:
    try:
        body = ast.parse(source, str(path)).body
    except (SyntaxError, ValueError) as error:
        raise BridgeError(f"{path} is not Python: {error}", "Mend it, and save it as UTF-8.") from error
    return next((node for node in reversed(body) if isinstance(node, ast.FunctionDef) and node.name == "check"), None)
