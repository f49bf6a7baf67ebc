"""How a library is built outside carve-bridge: its files and flags as its own build has them, counted from its root."""

from __future__ import annotations

import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.engines.templates import make_word, render
from bridge.errors import BridgeError
from bridge.library.sources import Recipe
from bridge.report.sources import source_root
from bridge.toolchain.bundle import Module
from bridge.toolchain.cc.arguments import CXX_MODE
from bridge.toolchain.cc.flags import HEADER_OPTIONS

_FIT_FOR_MAKE = re.compile(r"[^\s:;#$%=*?()\[\]\\'\"&|<>`]+")
# The build chooses the level and the sanitizer, and fortified calls would hide overflows from that. It links no
# shared library.
_LEFT_TO_THE_BUILD = re.compile(
    rf"-O0|{re.escape(CXX_MODE)}|-[DU]_FORTIFY_SOURCE.*|-D\w+_EXPORTS|-Wl,-rpath.*|-lstdc\+\+|-lc\+\+"
)


@dataclass(frozen=True)
class Layout:
    root: Path
    sources: dict[str, list[str]]  # by their flags, the most usual first
    target_flags: str
    libraries: str
    is_cxx: bool
    folders: tuple[Path, ...]  # of headers
    cautions: tuple[str, ...]

    def makefile(self, folder: Path, name: str) -> str:
        """For that folder."""
        if not _FIT_FOR_MAKE.fullmatch(root := os.path.relpath(self.root, folder.resolve())):
            raise BridgeError(f"make cannot follow the path {root}", f"Name a folder inside {self.root}.")
        groups = [(flags, " ".join(_listed(files, self.root))) for flags, files in self.sources.items()]
        suffixes = sorted({Path(file).suffix for files in self.sources.values() for file in files})
        return render("portable/Makefile", layout=self, root=root, project=name, groups=groups, suffixes=suffixes)

    def configuring(self) -> Iterator[str]:
        """The commands, for the root, that write the headers which the project's build generates."""
        above = (parent for folder in self.folders for parent in (folder, *folder.parents))
        for place in dict.fromkeys(one for one in (*above, self.root) if one.is_relative_to(self.root)):
            name = shlex.quote(os.path.relpath(place, self.root))
            if (place / "CMakeCache.txt").exists():
                yield f"cmake -S . -B {name}"
            elif (place / "meson-private").exists():
                yield f"meson setup {name}"
            elif (place / "config.status").exists():
                yield "[ -x configure ] || autoreconf -fi"
                yield f'mkdir -p {name} && (root=$PWD && cd {name} && "$root/configure")'


def layout_of(recipe: Recipe, targets: Sequence[Module]) -> Layout:
    """`targets` are the harnesses, preprocessed."""
    files = [module.file for module in recipe.modules]
    used = [path for flag, path in _options(targets[0]) if flag and any(_reads(one, path) for one in targets)]
    own = files or [f"{path}/" for path in used[:1]] or [f"{recipe.user.directory}/"]
    root = Path(os.path.commonpath([source_root(own[0] + "_"), *map(os.path.dirname, own)]))
    if unfit := next((file for file in files if not _FIT_FOR_MAKE.fullmatch(os.path.relpath(file, root))), None):
        raise BridgeError(f"make cannot follow the path {unfit}", "Rename it, and build the project again.")
    groups = defaultdict(list)
    for module in recipe.modules:
        groups[_words([*module.flags, *_spelled(_options(module))], root)].append(os.path.relpath(module.file, root))
    # A test has folders and macros for its framework too.
    words = _words_below(used)
    needed = [(f, v) for f, v in _options(targets[0]) if (v in used if f else re.split("=", v[2:])[0] in words)]
    folders = [*used, *(path for module in recipe.modules for flag, path in _options(module) if flag)]
    outside = [path for path in dict.fromkeys(folders) if not Path(path).is_relative_to(root)]
    cautions = [f"the Makefile names {path}, which is outside the project" for path in outside if path[:5] != "/usr/"]
    if natives := [native.name for native in recipe.natives]:
        cautions.append(f"no source is known of {', '.join(natives)}: if the library needs that, add it to LIBS")
    return Layout(
        root,
        dict(sorted(groups.items(), key=lambda group: -len(group[1]))),
        _words([*targets[0].flags, *_spelled(needed)], root),
        _words(recipe.link_flags, root),
        any(module.is_cxx for module in (*recipe.modules, *targets)) or "-lstdc++" in recipe.link_flags,
        tuple(map(Path, dict.fromkeys(folders))),
        tuple(cautions),
    )


def _options(module: Module) -> Iterator[tuple[str, str]]:
    """A flag with its absolute path, or none with a macro's word."""
    words = iter(module.options or ())
    for word in words:
        if word in HEADER_OPTIONS:
            path = os.path.normpath(os.path.join(module.directory, given := next(words, "")))
            yield from [(word, path if os.path.exists(path) else given)] * (os.path.exists(path) or word[:3] == "-in")
        else:
            yield "", word + (next(words, "") if word in ("-D", "-U") else "")


def _spelled(options: Iterable[tuple[str, str]]) -> Iterator[str]:
    for flag, value in dict.fromkeys(options):
        yield from [flag + value] if flag in ("", "-I") else [flag, value]


def _reads(target: Module, folder: str) -> bool:
    return b'"%s/' % os.fsencode(folder) in target.source


def _words_below(folders: Iterable[str]) -> set[str]:
    headers = (path for folder in folders if folder[:5] != "/usr/" for path in Path(folder).rglob("*.h*"))
    texts = (path.read_bytes() for path in headers if path.is_file())
    return {word.decode() for text in texts for word in re.findall(rb"\w+", text)} - {"_GNU_SOURCE"}


def _words(words: Iterable[str], root: Path) -> str:
    """As a line of the Makefile."""
    inside = re.compile(re.escape(str(root)) + r"(?![^/\"])")
    kept = (word for word in words if not _LEFT_TO_THE_BUILD.fullmatch(word))
    return " ".join("$(ROOT)".join(part and make_word(part) for part in inside.split(word)) for word in kept)


def _listed(files: Sequence[str], root: Path) -> Iterator[str]:
    """By a pattern where that fits, so that a new file is built too."""
    patterns = defaultdict(set)
    for file in files:
        patterns[os.path.join(os.path.dirname(file), f"*{Path(file).suffix}")].add(root / file)
    for pattern, paths in patterns.items():
        if len(paths) > 2 and paths == set(root.glob(pattern)):
            yield f"$(wildcard $(ROOT)/{pattern})"
        else:
            yield from (f"$(ROOT)/{path.relative_to(root)}" for path in sorted(paths))
