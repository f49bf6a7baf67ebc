"""From the seeds that the user names to one run of the program for each."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bridge.errors import BridgeError
from bridge.suite.seeds import SuiteSeed
from bridge.system.discover import PLACEHOLDER, Invocation, read_seed

Seed = Invocation | SuiteSeed
# A campaign learns from so many seeds how the program reads its input, and from one more for each file extension.
MODEL_SEEDS, _MOST_EXTENSIONS = 8, 24


def models_first(seeds: Sequence[Seed]) -> tuple[list[Seed], list[Invocation]]:
    """Those that a campaign records at its start, and the many further files that it takes in while it fuzzes."""
    files = [seed for seed in seeds if isinstance(seed, Invocation) and seed.seed_file]
    if len(files) <= 2 * MODEL_SEEDS:
        return list(seeds), []
    by_extension = {seed.seed_name: seed for seed in reversed(files)}
    models = {*files[:: len(files) // MODEL_SEEDS], *list(by_extension.values())[:_MOST_EXTENSIONS]}
    later = dict.fromkeys(seed for seed in files if seed not in models)
    return [seed for seed in seeds if not isinstance(seed, Invocation) or seed not in later], list(later)


def files_below(path: Path) -> list[Path]:
    """Without hidden ones."""
    if not path.is_dir():
        return [path]
    found = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    return sorted(
        file
        for file in found
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts)
    )


def seed_files(path: Path) -> list[Path]:
    if not (files := files_below(path)):
        raise BridgeError(f"{path} holds no files", "Put at least one input of the program there.")
    return files


def invocations_of(invocation: Invocation, seeds: Sequence[Path]) -> list[Invocation]:
    """One for each seed, which takes the place of `@@`, or else is standard input. All are checked before any runs."""
    placed = any(PLACEHOLDER in word for word in (*invocation.arguments, *map(str, invocation.messages)))
    if placed and not seeds:
        raise BridgeError(
            f"the command has {PLACEHOLDER}, but no seeds were named", "Name a file or a folder with --seeds."
        )
    if seeds and not placed and invocation.stdin:
        raise BridgeError(
            "--seeds and --stdin both give standard input", f"Put {PLACEHOLDER} where the seed's path belongs."
        )
    if not seeds and invocation.stdin and invocation.stdin.is_dir():
        seeds = [invocation.stdin]
    files = [file for path in seeds for file in seed_files(path)]
    sent = [path for path in invocation.messages if str(path) != PLACEHOLDER]
    if folder := next(filter(Path.is_dir, sent), None):
        advice = f"Give one message with each --send, or one run for each file: --send {PLACEHOLDER} --seeds {folder}"
        raise BridgeError(f"--send {folder} is a folder", advice)
    for path in filter(None, (*files, *sent, invocation.stdin)):
        # A pipe can be read only once.
        if path.is_file() or not path.exists():
            read_seed(path)
    each = [replace(invocation, seed=file) if placed else replace(invocation, stdin=file) for file in files]
    return each or [invocation]
