"""Keeps the chosen drivers and their seeds in the workspace."""

from __future__ import annotations

import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from bridge.library.choice import Chosen
from bridge.library.learning.contracts import Contracts
from bridge.library.learning.roles import Role, name_of
from bridge.library.learning.steps import Callback, Data, NumberInput
from bridge.library.model import IN_PIECES, Input, Library, StoredDriver, read_library
from bridge.library.planning.plans import Part
from bridge.library.writing.source import Source
from bridge.system.discover import PLACEHOLDER, Invocation
from bridge.workspace.files import digest_of, write_atomically
from bridge.workspace.workspace import Workspace, safe_name
from passes.tracing.declarations import Function

_ASKED, _OUTLINE = "you have asked for it", ".parts"


@dataclass(frozen=True)
class Written:
    driver: StoredDriver
    source: Source
    seeds: list[bytes]  # those that cover most come first

    @staticmethod
    def of(chosen: Chosen, contracts: Contracts) -> Written:
        plan, writer, useful = chosen.tried.plan, chosen.writer, chosen.tried.useful_seeds
        text, function = chosen.source.text, plan.root.step.function.name
        inputs = tuple(one for part in writer.parts for one in _inputs_of(part, contracts.interface.asked))
        # The first line names one of the test's, which may move.
        name = f"{safe_name(function)[:40]}_{digest_of(*text.splitlines()[1:])[:6]}"
        driver = StoredDriver(
            name,
            ".cc" if contracts.interface.is_cxx else ".c",
            inputs or (Input(function, "", "the tests give it a struct with a callback that reads"),),
            plan.place,
            tuple(dict.fromkeys(called.name for called in writer.functions)),
            has_initializer=bool(plan.start),
            is_untidy=chosen.is_untidy,
        )
        seeds = [*sorted(useful, key=lambda seed: -useful[seed]), *plan.seeds[: plan.own_seeds]]
        return Written(driver, chosen.source, seeds)

    @staticmethod
    def read(driver: StoredDriver, workspace: Workspace) -> Written:
        path = workspace.drivers / (driver.name + driver.suffix)
        outline = parts.read_text() if (parts := path.with_suffix(_OUTLINE)).exists() else ""
        seeds = [seed.read_bytes() for seed in sorted((workspace.driver_seeds / driver.name).glob("[0-9]*"))]
        return Written(driver, Source.parse(os.fsdecode(path.read_bytes()), outline), seeds)


def _inputs_of(part: Part, asked: Collection[tuple[Function, int]]) -> Iterator[Input]:
    function = part.step.function
    for index, recorded in enumerate(part.step.values):
        value, name = part.overrides.get(index, recorded), name_of(function, index)
        data = value.source if isinstance(value, Callback) else value
        if isinstance(value, NumberInput):
            yield Input(function.name, name, _ASKED, number_bytes=len(value.recorded.bits), is_asked=True)
        elif isinstance(data, Data) and data in part.inputs:
            how = "bytes that it reads through this callback" if data is not value else data.role.value
            why, is_asked = f"the tests give it {how}" + IN_PIECES * bool(part.feeding), (function, index) in asked
            why, is_file = _ASKED if is_asked else why, data.role is Role.FILE
            yield Input(function.name, name, why, part.inputs[data], is_asked=is_asked, is_file=is_file)


def store(library: Library, written: Sequence[Written], workspace: Workspace, needed: Collection[str]) -> Library:
    """`needed` are the earlier drivers that must stay."""
    earlier, drivers = read_library(workspace), {one.driver.name: one.driver for one in written}
    for one in written:
        if not (source := workspace.drivers / (one.driver.name + one.driver.suffix)).exists():
            write_atomically(source.with_suffix(_OUTLINE), one.source.outline)
            write_atomically(source, one.source.text)
        add_seeds(workspace, one.driver, one.seeds)
    unused = [driver for driver in (earlier.drivers if earlier else ()) if driver.name not in drivers]
    drivers |= {driver.name: replace(driver, is_retired=True) for driver in unused if driver.name in needed}
    (library := replace(library, drivers=tuple(drivers.values()))).write(workspace)
    for driver in (driver for driver in unused if driver.name not in needed):
        shutil.rmtree(workspace.driver_seeds / driver.name, ignore_errors=True)
        for suffix in (driver.suffix, _OUTLINE):
            (workspace.drivers / (driver.name + suffix)).unlink(missing_ok=True)
    return library


def add_seeds(workspace: Workspace, driver: StoredDriver, seeds: Iterable[bytes]) -> None:
    """Their names keep their order."""
    (folder := workspace.driver_seeds / driver.name).mkdir(parents=True, exist_ok=True)
    known = {path.name.partition("-")[2] for path in folder.iterdir()}
    for seed in seeds:
        if (name := digest_of(seed)[:16]) not in known:
            (folder / f"{len(known):05}-{name}").write_bytes(seed)
            known.add(name)


def seed_runs(library: Library, workspace: Workspace) -> list[Invocation]:
    return [
        Invocation((PLACEHOLDER,), fixed_arguments=True, seed=path, name=driver.name)
        for driver in library.drivers
        for path in sorted((workspace.driver_seeds / driver.name).glob("[0-9]*"))
    ]
