"""The text of a driver, from which optional calls can still be taken out."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

# const char *name = ...    static void on_row(...    std::string name(...
_DECLARED = re.compile(r"\s*(?!(?:return|delete|try|if|for)\b)\w[\w:<>, *&]*?[ *&](\w+)(?:\[\w*\])?( = |\(|;)")
_HEAD = re.compile(r"(if|for) \(.*[^;}]$|(try )?\{$|.* = \{$")
# What a declaration may call and yet be dropped.
_HARMLESS = re.compile(r"[^(]*$|.*\b(strndup|malloc|calloc|fmemopen|fopen|memchr)\(")


@dataclass(frozen=True)
class Source:
    """Each line comes with the numbers of the optional parts that it is in, the outermost first."""

    lines: tuple[tuple[tuple[int, ...], str], ...]

    @property
    def text(self) -> str:
        return "".join(f"{text}\n" for _, text in self.lines)

    @property
    def outline(self) -> str:
        return "".join(" ".join(map(str, path)) + "\n" for path, _ in self.lines)

    @staticmethod
    def parse(text: str, outline: str) -> Source:
        """No part is optional if the two do not fit."""
        lines, paths = text.removesuffix("\n").split("\n"), outline.splitlines()
        paths = paths if len(paths) == len(lines) else [""] * len(lines)
        return Source(tuple((tuple(map(int, path.split())), line) for path, line in zip(paths, lines, strict=True)))

    @property
    def parts(self) -> list[int]:
        return list(dict.fromkeys(part for path, _ in self.lines for part in path))

    def parts_calling(self, function: str) -> list[tuple[int, ...]]:
        """Each with those that it is in."""
        named = re.compile(rf"\b{re.escape(function.rpartition('::')[2])}[(<]")
        return list(dict.fromkeys(path for path, text in self.lines if path and named.search(text)))

    def only(self, kept: Container[int]) -> str:
        """Without the other parts, and without all that only they have needed."""
        texts = [text for _, text in self.lines]
        lines = [
            text
            for at, (path, text) in enumerate(self.lines)
            if all(part in kept for part in path) or _HEAD.match(text.strip()) or _is_end(texts, at)
        ]
        while (shorter := _without_empty_block(lines) or _without_unused_name(lines)) is not None:
            lines = shorter
        return re.sub(r"\n{3,}", "\n\n", "".join(f"{line}\n" for line in _without_needless_braces(lines)))


def _depth(line: str) -> int:
    return len(line) - len(line.lstrip())


def _is_end(lines: Sequence[str], at: int) -> bool:
    return at < len(lines) and lines[at].lstrip().startswith("}")


def _without_empty_block(lines: list[str]) -> list[str] | None:
    for at, line in enumerate(lines[:-1]):
        if _depth(line) and _HEAD.match(line.strip()) and _depth(lines[at + 1]) <= _depth(line):
            return lines[:at] + lines[at + 1 + line.endswith("{") :]
    return None


def _without_needless_braces(lines: list[str]) -> Iterator[str]:
    rest = iter(enumerate(lines))
    for at, line in rest:
        is_single = line.lstrip().startswith("if (") and line.endswith(" {") and _is_end(lines, at + 2)
        if is_single and not _DECLARED.match(lines[at + 1]) and not lines[at + 1].lstrip().startswith(("if", "try")):
            yield from (line.removesuffix(" {"), next(rest)[1])
            next(rest)
        else:
            yield line


def _without_unused_name(lines: list[str]) -> list[str] | None:
    """A result that nothing uses loses its variable, and its call stays."""
    for at, line in enumerate(lines):
        found = _DECLARED.match(line)
        if not found or not (_depth(line) or line.startswith("static")) or _is_in_helper(lines, at):
            continue
        name, value = found[1], line[found.end() :]
        is_function = not _depth(line) and found[2] == "("
        is_harmless = is_function or (found[2] != "(" and _HARMLESS.match(value)) or line.lstrip().startswith("std::")
        upkeep = re.compile(rf"\s*(if \(!{name}\) .*return|(free|fclose|memcpy|save_input|unlink)\({name}\b|{name}\[)")
        release = re.compile(rf"(free|fclose|unlink)\({name}\); ")
        is_open = line.endswith("{") or (is_function and not line.endswith("}"))
        closing = " " * _depth(line) + ("}" if is_function else "};")
        end = lines.index(closing, at) + 1 if is_open else at + 1
        start = at - (is_function and lines[at - 1].startswith("/*"))
        others = [*lines[:start], *lines[end:]]
        others = [release.sub("", one) for one in others if not upkeep.match(one)] if is_harmless else others
        if any(re.search(rf"(?<![.>])\b{name}\b", one) for one in others[_depth(line) and at :]):
            continue
        if is_harmless:
            return [one.replace("{ return 0; }", "return 0;") if _depth(one) else one for one in others]
        if found[2] == " = ":
            return [*lines[:at], " " * _depth(line) + "(void)" * value.endswith("];") + value, *lines[at + 1 :]]
    return None


def _is_in_helper(lines: Sequence[str], at: int) -> bool:
    head = next((line for line in reversed(lines[:at]) if "(" in line and not _depth(line)), "")
    return bool(_depth(lines[at])) and head.startswith("static")
