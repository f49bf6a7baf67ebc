"""The drivers that an export can choose from: a library's own, or new ones from the calls of a tool."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import accumulate, count
from statistics import median

from bridge.engines.dictionary import dictionary_for
from bridge.errors import BridgeError
from bridge.library.choice import MOST_LINES
from bridge.library.from_tool import Tool
from bridge.library.learning.contracts import spread
from bridge.library.model import LibraryOptions, StoredDriver
from bridge.library.sources import Recipe, recipe_for
from bridge.library.store import Written
from bridge.printable import counted, some
from bridge.project.corpus import main_source
from bridge.project.libraries import tools_of
from bridge.project.project import Project
from bridge.system.inputs import SystemInput
from bridge.triage.verdicts import Category
from bridge.workspace.workspace import safe_name

# Of a tool: its seeds, and as many other inputs.
_MOST_TRACED = 24
# Of all inputs from which one corpus is chosen.
_MOST_BYTES = 8 << 20
# libFuzzer's own limit, which a longer file of the corpus would raise. Where most seeds are longer, theirs counts.
_LONG_BYTES = 4096
_OPERATORS = {"operator[]": "subscript", "operator=": "assign", "operator<<": "insert", "operator>>": "extract"}


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str  # of its file less the suffix, and of its corpus
    driver: StoredDriver
    text: str
    inputs: list[bytes]  # the shortest first
    dictionary: str
    model: SystemInput | None  # whose main source can take its inputs, to try them on the whole program
    is_wanted: bool  # by the user, or since it has found a bug


def candidates_of(project: Project, wishes: LibraryOptions, patterns: Sequence[str]) -> tuple[Recipe, list[Candidate]]:
    results, library = project.results, project.library
    inputs = list(map(results.input, results.input_ids()))
    if library and wishes.words:
        raise BridgeError("the drivers of a library are written by `fuzz`", "Give --library and --public to that.")
    if library:
        recipe = recipe_for(library, project.workspace, project.build.cache)[0]
        written = [Written.read(driver, project.workspace) for driver in library.drivers]
    else:
        recipe, written = Tool(project.build.program, wishes, tools_of(project)).drivers(_passing(project, inputs))
    own, failing = defaultdict(list), [*filter(None, map(results.sound_input, results.findings(Category.CRASH)))]
    for given in inputs:
        own[library and library.driver_for(given)].append(given)
    fruitful = {library.driver_for(given) for given in failing} if library else set()
    candidates, unused = [], set[bytes]()
    for one, name in _named(_fit(project, written), _asked(written, patterns)):
        models = own[one.driver if library else None]
        found = [given.read(main_source(given)) for given in models]
        # Those of a driver with the same kind of input go well with this one.
        alike = (other for other in own if other and _takes_same(other, one.driver) and other != one.driver)
        found += (given.read(main_source(given)) for other in alike for given in own[other])
        short = _shortest(one.seeds, found)
        unused |= {*one.seeds, *found} - {b"", *short}
        candidates.append(
            Candidate(
                name,
                one.driver,
                one.source.text,
                short,
                _dictionary(project, one.driver),
                next(iter(models), None),
                bool(patterns) or one.driver in fruitful,
            )
        )
    if unused:
        project.tell(
            f"note: left out of the corpora, as too long: {counted(len(unused), 'input')}; `corpus DIR` has all"
        )
    return recipe, candidates


def _passing(project: Project, inputs: Sequence[SystemInput]) -> list[SystemInput]:
    seeds = {row.id for row in project.workspace.index.inputs.seeds()}
    groups = ([one for one in inputs if (one.id in seeds) is is_seed] for is_seed in (True, False))
    passing = [one for group in groups for one in spread(group, _MOST_TRACED) if project.executor.run(one).passed]
    if not passing:
        raise BridgeError("the workspace has no input that passes", "Record one: carve-bridge record -- ./PROGRAM ARG")
    return passing


def _fit(project: Project, written: Iterable[Written]) -> Iterator[Written]:
    for one in written:
        if one.driver.is_retired:
            project.tell(f"note: {one.driver.name} is left out: it is kept only for a finding")
        elif one.driver.is_untidy:
            project.tell(f"note: {one.driver.name} is left out: one of its calls leaks or prints")
        elif len(one.source.lines) > MOST_LINES:
            project.tell(f"note: {one.driver.name} is left out: it has over {MOST_LINES} lines")
        else:
            yield one


def _asked(written: Sequence[Written], patterns: Sequence[str]) -> set[StoredDriver]:
    written = [one for one in written if not one.driver.is_retired]
    asked = set() if patterns else {one.driver for one in written}
    for pattern in patterns:
        forms = (pattern, f"*::{pattern}")
        found = {w.driver for w in written if any(fnmatch(i.function, form) for i in w.driver.inputs for form in forms)}
        if not found:
            functions = list(dict.fromkeys(one.driver.function for one in written))
            raise BridgeError(f"no driver gives input to {pattern}", f"There are drivers for {some(functions, 12)}.")
        asked |= found
    return asked


def _named(written: Iterable[Written], asked: set[StoredDriver]) -> Iterator[tuple[Written, str]]:
    """A name says how the input is taken, so that it means the same in the next export."""
    taken: set[str] = set()
    for one in written:
        function = "_".join(_OPERATORS.get(word, word) for word in one.driver.function.split("::")[-2:])
        function = re.sub("_+", "_", safe_name(function)).strip("_")
        name = f"fuzz_{function}" + "_pair" * one.driver.is_split + "_pieces" * one.driver.feeds_pieces
        taken.add(name := next(new for n in count(1) if (new := name + f"_{n}" * (n > 1)) not in taken))
        yield from [(one, name)] * (one.driver in asked)


def _takes_same(one: StoredDriver, other: StoredDriver) -> bool:
    return (one.function, one.is_split) == (other.function, other.is_split)


def _shortest(seeds: Sequence[bytes], found: Iterable[bytes]) -> list[bytes]:
    longest = max(_LONG_BYTES, 2 * median(map(len, seeds or [b""])))
    ordered = sorted(
        {data for data in (*seeds, *found) if 0 < len(data) <= longest}, key=lambda data: (len(data), data)
    )
    return [data for data, total in zip(ordered, accumulate(map(len, ordered)), strict=True) if total <= _MOST_BYTES]


def _dictionary(project: Project, driver: StoredDriver) -> str:
    graph = project.graph
    numbers = defaultdict(list)
    for number in graph.functions:
        numbers[graph.symbols[number].c_name].append(number)
    called = [number for name in (driver.function, *driver.calls) for number in numbers[name]]
    reachable = graph.reachable(called[0], called[1:]) if called else []
    return dictionary_for(graph, reachable, project.settings.dictionary, [b"\0"] * driver.is_split)
