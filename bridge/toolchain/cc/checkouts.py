"""A compiler cache may hand a build the object of another checkout, which holds that one's paths."""

import filecmp
import os
import re
from pathlib import Path

from bridge.toolchain.cc.records import ModuleRecord


def move_to_checkout(module: ModuleRecord, linked_in: str) -> None:
    """`linked_in` is the folder of the link, which no cache does."""
    if roots := _roots(Path(module.file), Path(module.directory), Path(linked_in)):
        old, new = (str(root) for root in roots)
        inside = re.compile(rf"(?<![^\"=I]){re.escape(old)}(?![^/\"])")
        module.file, module.directory = new + module.file[len(old) :], new + module.directory[len(old) :]
        module.options = module.options and [inside.sub(lambda _: new, word) for word in module.options]
        marker = re.compile(rb'^(# \d+ ")%s(?=/)' % re.escape(os.fsencode(old)), re.MULTILINE)
        module.source = marker.sub(lambda found: found[1] + os.fsencode(new), module.source)


def _roots(file: Path, compiled_in: Path, linked_in: Path) -> tuple[Path, Path] | None:
    """Two trees side by side, of which the one has compiled the file, and the other has it too and has linked it."""
    olds = (one for one in (compiled_in, *compiled_in.parents) if not linked_in.is_relative_to(one))
    news = [one for one in (linked_in, *linked_in.parents) if not compiled_in.is_relative_to(one)]
    for old in (one for one in olds if file.is_relative_to(one)):
        for new in news:
            twin = new / file.relative_to(old)
            is_there = os.path.isfile(twin) and os.path.isdir(new / compiled_in.relative_to(old))
            if is_there and (
                not os.path.isfile(file) or _are_clones(old, new) or filecmp.cmp(file, twin, shallow=False)
            ):
                return old, new
    return None


def _are_clones(one: Path, other: Path) -> bool:
    """And no two submodules of one project."""
    common = Path(os.path.commonpath([one, other]))
    is_inside = any(os.path.exists(folder / ".git") for folder in (common, *common.parents))
    return os.path.exists(one / ".git") and os.path.exists(other / ".git") and not is_inside
